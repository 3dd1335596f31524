"""Cutting an array into parts. The cuts follow from the request alone, never from the machine."""

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pellucid.core.runtime.tiling import Region, Tile
from pellucid.pipeline.steps import Step, by_planes

# Parts begin on the grids of the filters, the network, a codec's blocks and a mosaic.
_ALIGNMENT = {"T": 4, "Z": 4, "Y": 64, "X": 64}
# Files are stored in rows, so a cut along X counts as this many times as wasteful.
_ROW_COST = 1.5
# In a picture of one row, the denoisers take up to 7 times their usual bytes for a sample, and `deblur` 15.
_LEAST_THICKNESS = 16


def counted_samples(shape: Sequence[int]) -> int:
    """What memory is reckoned by. Tables and padding along an axis cost the same however thin the data is."""
    return max(math.prod(shape), _LEAST_THICKNESS * max(shape))


def halos_of(steps: Sequence[Step], axes: str) -> dict[str, int]:
    """For those of the working axes that may be cut."""
    repairs = [[step] for step in steps if step.method.keeps_noise]
    # A repair is worse only at a tile's very rim, which barely reaches the core. So its halo adds nothing.
    others = ([step for step in own if not step.method.keeps_noise] for own in by_planes(steps))
    each = [_summed_halos(group, axes) for group in (*repairs, *others)]
    cut = (letter for letter in axes if all(letter in halos for halos in each))
    return {letter: max(halos[letter] for halos in each) for letter in cut}


def _summed_halos(steps: Sequence[Step], axes: str) -> dict[str, int]:
    halos = dict.fromkeys(axes, 0)
    for step, letter in itertools.product(steps, axes):
        if letter not in halos or letter in step.params.independent.upper():
            continue
        if (halo := step.halo) is None or letter in getattr(step.params, "periodic", "").upper():
            del halos[letter]
        else:
            halos[letter] += halo.plane if letter in "YX" else halo.stack
    return halos


@dataclass(frozen=True)
class Cutting:
    axes: str
    shape: tuple[int, ...]
    halos: Mapping[str, int]
    bytes_per_sample: int

    def outer(self, size: Sequence[int]) -> list[int]:
        return [
            min(side + 2 * self.halos.get(letter, 0), length)
            for letter, side, length in zip(self.axes, size, self.shape, strict=True)
        ]


def part_size(cutting: Cutting, memory: int, fixed: Mapping[str, int] | None = None) -> list[int] | None:
    """The core that fits with its halo and wastes least, or None. Along the `fixed` axes it is given."""
    fixed = fixed or {}
    size = [fixed.get(letter, length) for letter, length in zip(cutting.axes, cutting.shape, strict=True)]

    def smaller(axis: int) -> list[int]:
        step = _ALIGNMENT[cutting.axes[axis]]
        side = max(min(int(0.94 * size[axis]), size[axis] - 1) // step * step, step)
        return [*size[:axis], side, *size[axis + 1 :]]

    def waste(axis: int) -> float:
        """For the memory that it saves. Of equals, the first axis is cut."""
        letter, (before, after) = cutting.axes[axis], (size[axis], smaller(axis)[axis])
        halo = 2 * cutting.halos[letter] * (_ROW_COST if letter == "X" else 1)
        first_cut = 2 if before == cutting.shape[axis] else 1
        return first_cut * halo / (after + halo)

    while counted_samples(cutting.outer(size)) * cutting.bytes_per_sample > memory:
        axes = [
            axis
            for axis, letter in enumerate(cutting.axes)
            if letter in cutting.halos and letter not in fixed and size[axis] > _ALIGNMENT[letter]
        ]
        if not axes:
            return None
        size = smaller(min(axes, key=waste))
    return size


def edges(letter: str, length: int, size: int) -> tuple[int, ...]:
    """Where the parts begin, and the end. The last two share what is left, so that none is a sliver."""
    found = [*range(0, length, size), length]
    if len(found) > 2:
        step = _ALIGNMENT[letter]
        found[-2] = min(found[-2], found[-3] + max(round((length - found[-3]) / 2 / step), 1) * step)
    return tuple(found)


@dataclass(frozen=True)
class Grid:
    """Parts, numbered with the last axis running fastest."""

    edges: tuple[tuple[int, ...], ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(each) - 1 for each in self.edges)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def core(self, number: int) -> Region:
        place = np.unravel_index(number, self.counts)
        return tuple(slice(each[at], each[at + 1]) for each, at in zip(self.edges, place, strict=True))

    def tile(self, number: int, halos: Sequence[int]) -> Tile:
        core = self.core(number)
        outer = tuple(
            slice(max(part.start - halo, 0), min(part.stop + halo, each[-1]))
            for part, halo, each in zip(core, halos, self.edges, strict=True)
        )
        return Tile(core, outer, relative(core, outer))

    def touching(self, region: Region) -> Iterator[int]:
        spans = (
            range(bisect.bisect_right(each, part.start) - 1, bisect.bisect_left(each, part.stop))
            for each, part in zip(self.edges, region, strict=True)
        )
        return (int(np.ravel_multi_index(place, self.counts)) for place in itertools.product(*spans))


def overlap(one: Region, other: Region) -> Region:
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True))


def relative(region: Region, frame: Region) -> Region:
    """Counted from the frame's corner."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, frame, strict=True))


def without_channels(region: Region, axes: str) -> Region:
    return tuple(part for part, letter in zip(region, axes, strict=True) if letter != "C")

"""The tiles and halos with which some work fits its budget."""

import math
from dataclasses import dataclass

from pellucid.axes import working_axes
from pellucid.errors import TooLargeError
from pellucid.parts.budget import BASE_MEMORY, bytes_per_sample
from pellucid.parts.geometry import Cutting, Grid, edges, halos_of, part_size
from pellucid.parts.work import Work

# The most frames in a part of a clip.
_LONGEST_RUN = 48
# What a decoder and an encoder hold, in frames.
_FRAMES_IN_CODECS = 60


@dataclass(frozen=True)
class Cuts:
    """For each layer."""

    tiles: tuple[Grid, ...]
    halos: tuple[tuple[int, ...], ...]

    @property
    def is_whole(self) -> bool:
        return all(len(grid) == 1 for grid in self.tiles)

    def gives_the_same(self, other: "Cuts") -> bool:
        return self.tiles == other.tiles and (self.is_whole or self.halos == other.halos)


def cut(work: Work, budget: int, least_need: int = 0) -> Cuts:
    """`least_need` is in bytes for each sample."""
    if (cuts := cut_if_possible(work, budget, least_need)) is None:
        raise TooLargeError(f"No part of this input fits in {budget / 1e6:,.0f} MB. Allow more memory.")
    return cuts


def cut_if_possible(work: Work, budget: int, least_need: int = 0) -> Cuts | None:
    need = max(bytes_per_sample(work.steps, work.extent, gaps=work.layers[0].may_have_gaps), least_need)
    cuttings = [
        Cutting(layer.axes, layer.shape, halos_of(work.steps, working_axes(layer.axes, layer.shape)), need)
        for layer in work.layers
    ]
    memory = budget - BASE_MEMORY
    options: list[tuple[int, dict[str, int]]] = [(memory, {})]
    if work.source.is_clip and "T" in cuttings[0].halos:
        runs = sorted({min(run, work.source.shape[0]) for run in range(4, _LONGEST_RUN + 1, 4)}, reverse=True)
        runs = [work.source.shape[0], *runs]
        options = [
            (memory - _held_by_run(work, run, cuttings[0].halos["T"], memory), {"T": run}) for run in runs
        ]
    found = [[part_size(cutting, *option) for cutting in cuttings] for option in options]
    possible = [[size for size in sizes if size] for sizes in found if all(sizes)]
    if not possible:
        return None
    choices = (
        tuple(
            _without_empty_parts(work, Grid(tuple(map(edges, each.axes, each.shape, size))), each.axes)
            for each, size in zip(cuttings, sizes, strict=True)
        )
        for sizes in possible
    )
    tiles = min(choices, key=lambda grids: sum(map(_samples_filtered, grids, cuttings)))
    return Cuts(tiles, tuple(tuple(each.halos.get(letter, 0) for letter in each.axes) for each in cuttings))


def _without_empty_parts(work: Work, grid: Grid, axes: str) -> Grid:
    """A border that the output leaves out belongs to the part beside it."""
    if not work.grid:
        return grid
    first, found = work.grid.regrids[0], dict(zip(axes, grid.edges, strict=True))
    for letter, start, length in zip("YX", first.start, first.length, strict=True):
        found[letter] = (0, *(at for at in found[letter] if start < at < start + length), found[letter][-1])
    return Grid(tuple(found.values()))


def _held_by_run(work: Work, run: int, halo: int, memory: int) -> int:
    """The bytes of a run's decoded frames, of what is made of them, and of the codecs' frames.

    A mask is small, and is left out so that `auto`, which has none, is cut as its plan is.
    """
    frame = sum(layer.samples.image.data[0].nbytes for layer in work.layers)
    count = sum(output.kind not in ("mask", "psf") for output in work.outputs[1:])
    maps = 4 * count * frame // work.source.image.data.itemsize
    growth = math.ceil(math.prod(work.extent.output_shape(work.steps)) / math.prod(work.source.shape))
    made = run * (frame + maps) * growth
    return (run + 2 * halo) * frame + made + min(_FRAMES_IN_CODECS * frame * growth, memory // 3)


def _samples_filtered(grid: Grid, cutting: Cutting) -> int:
    """Halos included."""
    axes = zip(cutting.axes, cutting.shape, grid.counts, strict=True)
    return math.prod(
        length + 2 * cutting.halos.get(letter, 0) * (count - 1) for letter, length, count in axes
    )

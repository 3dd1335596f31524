"""Comparing coded samples with a result: in all of it, and in a patchwork of tiles for quick trials."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.lazy import LazyImage
from pellucid.formats.samples import arranged, length_of, plain
from pellucid.formats.tolerance import CELL, Tolerance, allowance, detail, errors, region_starts

#: A frame's number, and rows and columns of it.
Block = tuple[int, slice, slice]
#: A frame's number, and a tile's row and column.
Tile = tuple[int, int, int]

# The tiles lie on every codec's grid. Their rims mix with those of strangers, and are not judged.
_TILE, _TILES_A_ROW, _RIM = 64, 8, 2
# So many tiles are spread over all frames, and so many are added for each way of being hard to code.
_SPREAD, _HARD = 16, 8
# Beyond this many times the slack in detail, a fine coder's error grows no further.
_SATURATING_DETAIL = 16
# Those of further blocks are worked out again, so that memory stays bounded.
_MOST_ALLOWANCES_KEPT = 256


@dataclass(frozen=True, eq=False)
class Patchwork:
    """One frame to try settings on, as (1, Y, X, channels)."""

    samples: Array
    judged: Array | None
    allowed: Array
    #: The rows of regions that are a fair sample of the whole.
    typical: slice
    colours: int

    def errors(self, recoded: Array) -> Array:
        colours, frame = np.s_[..., : self.colours], self.samples[0]
        return errors(recoded.reshape(*frame.shape[:2], -1)[colours], frame[colours], self.judged)


class Subject:
    """A result that is to be coded, beside what it was made from."""

    def __init__(
        self,
        restored: LazyImage,
        given: LazyImage,
        tolerance: Tolerance,
        *,
        block: tuple[int, int] = (256, 4096),
        channels_are_frames: bool = False,
    ) -> None:
        """It is read in pieces of the size `block`."""
        self._restored, self._given, self._block, self.tolerance = restored, given, block, tolerance
        image, self._stacked = restored.image, "TZC" if channels_are_frames else "TZ"
        self._places = list(np.ndindex(*(length_of(image, letter) for letter in self._stacked)))
        self._sides = length_of(image, "Y"), length_of(image, "X")
        self._colours = 1 if channels_are_frames else length_of(image, "C") - bool(image.alpha)
        self._allowances: dict[tuple[int, int, int], Array] = {}
        #: Whether the patchwork is all of it.
        self.is_small = len(self._places) == 1 and math.prod(self._sides) <= (_SPREAD + 2 * _HARD) * _TILE**2
        self._tiles = [] if self.is_small else self._spread_tiles() + self._hard_tiles()

    def read(self, block: Block) -> Array:
        """The result, as (Y, X, channels)."""
        return self._read(self._restored, block)

    def passes(self, recoded: Callable[[Block], Array]) -> bool:
        """Whether all of it is within the tolerance. The tiles that do worst join the patchwork."""
        strain, worst = 0.0, _Highest()
        for block in self._blocks():
            samples = self.read(block)
            written = recoded(block).reshape(*samples.shape[:2], -1)[..., : self._colours]
            found = errors(written, samples[..., : self._colours], self._visible(samples))
            allowed = self._allowance(block, samples)
            strain = max(strain, self.tolerance.strain(found, allowed))
            worst.offer(block, self.tolerance.strains(found, allowed))
        self._tiles += worst.tiles()
        return strain <= 1

    def patchwork(self) -> Patchwork:
        if self.is_small:
            frame = self.read(whole := (0, slice(0, self._sides[0]), slice(0, self._sides[1])))
            allowed = self._allowance(whole, frame)
            return Patchwork(plain(frame[None]), self._visible(frame), allowed, slice(None), self._colours)
        restored, given = self._joined(self._restored), self._joined(self._given)
        down, across = (np.arange(side) % _TILE for side in given.shape[:2])
        judged = np.outer(*((at >= _RIM) & (at < _TILE - _RIM) for at in (down, across)))
        if (visible := self._visible(restored)) is not None:
            judged &= visible
        allowed = allowance(restored[..., : self._colours], given[..., : self._colours], judged)
        typical = slice(_SPREAD // _TILES_A_ROW * _TILE // CELL)
        return Patchwork(plain(restored[None]), judged, allowed, typical, self._colours)

    def _blocks(self) -> Iterator[Block]:
        rows, columns = map(_spans, self._sides, self._block)
        return itertools.product(range(len(self._places)), rows, columns)

    def _allowance(self, block: Block, restored: Array) -> Array:
        key = block[0], block[1].stop, block[2].stop
        if (allowed := self._allowances.get(key)) is None:
            given, colours = self._read(self._given, block), np.s_[..., : self._colours]
            allowed = allowance(restored[colours], given[colours], self._visible(restored))
            if len(self._allowances) < _MOST_ALLOWANCES_KEPT:
                self._allowances[key] = allowed
        return allowed

    def _visible(self, samples: Array) -> Array | None:
        return samples[..., -1] > 0 if self._restored.image.alpha else None

    def _spread_tiles(self) -> list[Tile]:
        """One at random from each stretch, so that they fall in no one column."""
        grid = (len(self._places), *(-(-side // _TILE) for side in self._sides))
        picks = (np.arange(_SPREAD) + np.random.default_rng(0).random(_SPREAD)) * math.prod(grid) / _SPREAD
        return [*map(tuple, np.transpose(np.unravel_index(picks.astype(int), grid)).tolist())]

    def _hard_tiles(self) -> list[Tile]:
        """Those with the most detail, and those whose detail is greatest for what they are allowed."""
        detailed, demanding = _Highest(), _Highest()
        for block in self._blocks():
            samples = self.read(block)
            own = detail(samples[..., : self._colours])
            detailed.offer(block, own)
            likely = np.minimum(own, _SATURATING_DETAIL * self.tolerance.slack)
            demanding.offer(block, self.tolerance.strains(likely, self._allowance(block, samples)))
        return detailed.tiles() + demanding.tiles()

    def _joined(self, lazy: LazyImage) -> Array:
        def tile(number: int, *place: int) -> Array:
            rows, columns = (
                slice(at * _TILE, min(at * _TILE + _TILE, side))
                for at, side in zip(place, self._sides, strict=True)
            )
            samples = self._read(lazy, (number, rows, columns))
            return np.pad(samples, [(0, _TILE - len(samples)), (0, _TILE - samples.shape[1]), (0, 0)], "edge")

        tiles = np.array([tile(*each) for each in self._tiles])
        rows = tiles.reshape(-1, _TILES_A_ROW, *tiles.shape[1:]).swapaxes(1, 2)
        return rows.reshape(-1, _TILES_A_ROW * _TILE, tiles.shape[-1])

    def _read(self, lazy: LazyImage, block: Block) -> Array:
        spans = {"Y": block[1], "X": block[2], "C": slice(0, length_of(lazy.image, "C"))}
        spans |= {
            letter: slice(at, at + 1)
            for letter, at in zip(self._stacked, self._places[block[0]], strict=True)
        }
        axes = str(lazy.image.axes)
        return arranged(lazy.read(tuple(spans[letter] for letter in axes)), axes, "YXC")


class _Highest:
    """The tiles that hold the regions with the highest scores."""

    def __init__(self) -> None:
        self._scores: dict[Tile, float] = {}

    def offer(self, block: Block, scores: Array) -> None:
        """`scores` are as (measures, rows, columns)."""
        pooled = scores.max(axis=0)
        highest = np.argsort(pooled, axis=None, kind="stable")[-_HARD * (_TILE // CELL) ** 2 :]
        for row, column in np.transpose(np.unravel_index(highest, pooled.shape)).tolist():
            tile = block[0], (block[1].start + row * CELL) // _TILE, (block[2].start + column * CELL) // _TILE
            self._scores[tile] = max(self._scores.get(tile, 0), float(pooled[row, column]))
        self._scores = dict(heapq.nlargest(_HARD, self._scores.items(), key=lambda item: item[1]))

    def tiles(self) -> list[Tile]:
        return list(itertools.islice(itertools.cycle(self._scores), _HARD))


def _spans(length: int, side: int) -> list[slice]:
    return [*itertools.starmap(slice, itertools.pairwise([*region_starts(length, side), length]))]

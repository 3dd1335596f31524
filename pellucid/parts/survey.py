"""A small picture that stands for a large one: blocks from all over it, side by side."""

import math
from dataclasses import replace

import numpy as np

from pellucid.core.context import Pair
from pellucid.formats.lazy import everything
from pellucid.image import Image
from pellucid.parts.geometry import counted_samples
from pellucid.parts.work import Layer

# Enough frames or slices for their differences to show the noise.
_DEPTH = {1: 8, 2: 5}
_GRID, _DEEP = 4, 32
# Blocks begin and end on the grid of a codec's blocks, and are as large as the network's tiles.
_STEP, _TILE = 16, 64
_BANDS, _BAND_WIDTH, _BAND_DEPTH = 32, 32, 2
# Each place in time costs a clip a seek.
_MOST_TIMES_OF_A_CLIP = 4


def survey_blocks(layer: Layer, samples: int, *, is_clip: bool, side: int = _TILE) -> tuple[Image, Pair]:
    """Of about this many samples, in blocks of at least this side if it can be, and the number of those.

    The blocks of a column share their place along X, and those of a row Y.
    """
    if counted_samples(layer.shape) <= samples:
        return layer.read(everything(layer.shape)), (1, 1)
    sizes = dict(zip(layer.axes, layer.shape, strict=True))
    stacked = [letter for letter in "TZ" if sizes.get(letter, 1) > 1]
    block = {letter: min(sizes[letter], _DEPTH[len(stacked)]) for letter in stacked}
    if side > _TILE and "Z" in block:  # A blur along Z shows only in many slices.
        block["Z"] = min(sizes["Z"], _DEEP)
    across = math.isqrt(samples // (math.prod(block.values()) * sizes.get("C", 1)))
    count = min(max(across // side, 1), _GRID)
    block |= {letter: _fitted(max(across // count // _TILE, 1) * _TILE, sizes[letter]) for letter in "YX"}
    grid = {letter: count if sizes[letter] >= _STEP else 1 for letter in "YX"}
    thin, long = sorted("YX", key=sizes.__getitem__)
    if sizes[thin] < _STEP:  # Square blocks would hold too few samples to show the noise.
        length = min(across**2 // _STEP, sizes[long]) // count // _TILE * _TILE
        block[long] = max(block[long], length)
    return _gathered(layer, block, grid, is_clip), (grid["Y"], grid["X"])


def survey_lines(layer: Layer, along: str, samples: int, *, is_clip: bool) -> Image:
    """Bands that reach across the whole, along Y or X."""
    sizes, other = dict(zip(layer.axes, layer.shape, strict=True)), "YX".replace(along, "")
    block = {letter: min(sizes[letter], _BAND_DEPTH) for letter in "TZ" if letter in sizes}
    block |= {along: sizes[along], other: _fitted(_BAND_WIDTH, sizes[other])}
    count = min(max(samples // (math.prod(block.values()) * sizes.get("C", 1)), 1), _BANDS)
    if count * block[other] >= sizes[other] and block.keys() == {"Y", "X"}:
        return layer.read(everything(layer.shape))
    return _gathered(layer, block, {along: 1, other: count if sizes[other] >= _STEP else 1}, is_clip)


def _fitted(side: int, length: int) -> int:
    step = _TILE if length >= _TILE else _STEP
    return min(side, length // step * step) or length


def _gathered(layer: Layer, block: dict[str, int], grid: dict[str, int], is_clip: bool) -> Image:
    sizes, cells = dict(zip(layer.axes, layer.shape, strict=True)), grid["Y"] * grid["X"]
    times = min(cells, _MOST_TIMES_OF_A_CLIP) if is_clip else cells

    def span(letter: str, index: int, count: int) -> slice:
        """The middle of one of `count` equal stretches."""
        side, step = block.get(letter, sizes[letter]), _STEP if letter in "YX" else 2
        start = min(max(int((index + 0.5) / count * sizes[letter] - side / 2), 0), sizes[letter] - side)
        return slice(start // step * step, start // step * step + side)

    def turn(cell: tuple[int, ...]) -> int:
        """Each row and each column of the grid gets times from all over."""
        return (sum(cell) % grid["X"] * grid["Y"] + cell[0]) * times // cells

    blocks = {}
    for cell in sorted(np.ndindex(grid["Y"], grid["X"]), key=turn):
        places = {"Y": (cell[0], grid["Y"]), "X": (cell[1], grid["X"]), "T": (turn(cell), times)}
        places |= {"Z": (turn(cell) * (3 if "T" in sizes else 1) % times, times), "C": (0, 1)}
        blocks[cell] = layer.read(tuple(span(letter, *places[letter]) for letter in layer.axes))

    def joined(name: str, axes: str) -> np.ndarray:
        rows = [[getattr(blocks[y, x], name) for x in range(grid["X"])] for y in range(grid["Y"])]
        return np.concatenate([np.concatenate(row, axes.index("X")) for row in rows], axes.index("Y"))

    certainty = joined("certainty", layer.axes.replace("C", "")) if layer.factors else None
    return replace(blocks[0, 0], data=joined("data", layer.axes), certainty=certainty)

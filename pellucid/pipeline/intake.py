"""From the caller's image to the signal that a method sees."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.axes import position_axes
from pellucid.classes import declared_classes
from pellucid.core.context import Context
from pellucid.core.filters.sampling import spread_out
from pellucid.core.runtime.tiling import Region, Tile, map_tiles
from pellucid.core.signal import Floats, Signal, Units
from pellucid.errors import InvalidInputError
from pellucid.image import Image
from pellucid.pipeline import glow
from pellucid.pipeline.layout import Layout

_SURVEYED_SAMPLES = 1 << 14
_BLOCK_SAMPLES = 1 << 17
# Working values stay below this, so that their fourth powers fit a float32.
_LARGEST_WORKING_VALUE = 1e8


@dataclass(frozen=True, eq=False)
class Intake:
    """A signal, with what is needed to put an estimate of it back in the caller's form."""

    image: Image
    layout: Layout
    signal: Signal
    #: The caller's samples as (channels, *positions), without alpha.
    samples: NDArray[Any]
    #: The alpha channel, in working order.
    alpha: NDArray[Any] | None
    #: Whether the colour is light that alpha does not limit. It is then restored as if there were no alpha.
    glows: bool
    #: Positions that the data itself marks as missing, or None if there are none.
    marked: NDArray[np.bool_] | None


def take_in(image: Image, whole: tuple[Units | None, Context | None] = (None, None)) -> Intake:
    """Turn a settled image into a float32 signal in working units, with 0 for what is missing.

    A part of something larger takes the units and the context of the `whole`, if its values fit those.
    """
    layout = Layout(str(image.axes), image.data.shape)
    samples, alpha = _samples_and_alpha(image, layout)
    marked, certainty, glows = _what_is_known(image, layout)
    known = None if certainty is None else certainty > 0
    if known is not None and not known.any():
        raise InvalidInputError(
            "Nothing is known: every sample is missing (NaN, nodata, transparent, masked or of certainty 0)."
        )
    is_divided = image.alpha == "premultiplied" and not glows
    straight = samples * _inverse(opacity(image, alpha)) if is_divided else samples
    units, context = whole
    if units is None or not _fits(straight, known, units):
        units, context = _units(straight, known, image), context and replace(context, findings={})
    classes = declared_classes(image.metadata)
    signal = Signal(
        _working_values(straight, known, units),
        certainty,
        layout.working_axes,
        _relative_spacing(image, layout),
        units,
        image.metadata.get("hints", {}) | ({"classes": classes} if classes else {}),
        context,
    )
    return Intake(image, layout, signal, samples, alpha, glows, marked)


def is_anything_known(image: Image) -> bool:
    """Of a settled image."""
    _, certainty, _ = _what_is_known(image, Layout(str(image.axes), image.data.shape))
    return certainty is None or bool(certainty.any())


def find_glow(pieces: Iterable[Image]) -> bool:
    """Whether the image that these settled pieces make up glows. Parts are told, so that they agree."""
    peaks = glow.NO_PEAKS
    for piece in pieces:
        layout = Layout(str(piece.axes), piece.data.shape)
        samples, alpha = _samples_and_alpha(piece, layout)
        certainty = _combined_certainty(piece, layout, _marked_positions(samples, piece.nodata))
        peaks = np.maximum(peaks, glow.peaks_of(samples, alpha, certainty))
    return glow.is_shown_by(peaks)


def storable_range(image: Image) -> tuple[float, float]:
    """The least and greatest value that the image's samples can hold."""
    dtype = image.data.dtype
    if image.value_range is not None:
        return image.value_range
    if dtype.kind == "b":
        return 0, 1
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return np.iinfo(dtype).min, np.iinfo(dtype).max


def opaque_value(image: Image) -> float:
    return 1.0 if image.data.dtype.kind == "f" else storable_range(image)[1]


def opacity(image: Image, alpha: NDArray[Any] | None) -> Floats:
    return np.asarray(alpha, np.float32) / np.float32(opaque_value(image))


def is_marked(samples: NDArray[Any], nodata: float | None) -> NDArray[np.bool_]:
    """Which samples are NaN, infinite or equal to `nodata`."""
    marked: NDArray[np.bool_] = ~np.isfinite(samples)
    if nodata is not None:
        with np.errstate(over="ignore"):
            marked |= samples == nodata
    return marked


def block_size(shape: tuple[int, ...]) -> list[int]:
    """A tile size for point-wise work on (channels, *positions): whole rows, few enough to stay in cache."""
    sizes, samples_left = [], _BLOCK_SAMPLES // shape[0]
    for length in reversed(shape[1:]):
        sizes.append(max(1, min(length, samples_left)))
        samples_left //= length
    return sizes[::-1]


def _samples_and_alpha(image: Image, layout: Layout) -> tuple[NDArray[Any], Any]:
    """In working order. Alpha is None if there is none."""
    channels = layout.samples_inward(image.data)
    return (channels[:-1], channels[-1]) if image.alpha else (channels, None)


def _what_is_known(image: Image, layout: Layout) -> tuple[NDArray[np.bool_] | None, Floats | None, bool]:
    """The positions that the data marks as missing, the certainty with those at 0, and whether it glows."""
    samples, alpha = _samples_and_alpha(image, layout)
    marked = _marked_positions(samples, image.nodata)
    certainty = _combined_certainty(image, layout, marked)
    if (glows := glow.told(image)) is None:
        glows = glow.is_possible(image) and glow.is_shown_by(glow.peaks_of(samples, alpha, certainty))
    if alpha is not None and not glows and (clear := ~(alpha > 0)).any():
        marked = clear if marked is None else marked | clear
        certainty = np.ones(clear.shape, np.float32) if certainty is None else certainty
        certainty[clear] = 0
    return marked, certainty, glows


def _inverse(values: Floats) -> Floats:
    inverse: Floats = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
    return inverse


def _marked_positions(samples: NDArray[Any], nodata: float | None) -> NDArray[np.bool_] | None:
    marked = np.zeros(samples.shape[1:], bool)
    if samples.dtype.kind == "f" or nodata is not None:
        for channel in samples:
            marked |= is_marked(channel, nodata)
    return marked if marked.any() else None


def _combined_certainty(image: Image, layout: Layout, marked: NDArray[np.bool_] | None) -> Floats | None:
    if image.certainty is None:
        return None if marked is None else (~marked).astype(np.float32, order="C")
    certainty = np.array(layout.map_inward(image.certainty), np.float32, order="C")
    if marked is not None:
        certainty[marked] = 0
    return None if certainty.min() == 1 else certainty


def _fits(samples: NDArray[Any], known: NDArray[np.bool_] | None, units: Units) -> bool:
    if samples.dtype.kind != "f" and samples.dtype.itemsize <= 2:
        return True
    ends = (find(samples if known is None else samples[:, known]) for find in (np.min, np.max))
    return all(abs(float(end) - units.offset) <= _LARGEST_WORKING_VALUE * units.scale for end in ends)


def _units(samples: NDArray[Any], known: NDArray[np.bool_] | None, image: Image) -> Units:
    """Centre on the median and scale by the 1st to 99th percentile, which a few wild values do not move."""
    surveyed = _survey(samples, known)
    ordered = np.sort(surveyed.astype(np.float64), axis=None)
    low, offset, high = (float(ordered[round(part * (len(ordered) - 1))]) for part in (0.01, 0.5, 0.99))
    where = True if known is None else known
    least = float(samples.min(where=where, initial=surveyed.flat[0]))
    most = float(samples.max(where=where, initial=surveyed.flat[0]))
    if not np.isfinite(most - least):
        raise InvalidInputError(f"The data runs from {least} to {most}, too far apart to compute with.")
    scale = max(high - low or most - least, (most - least) / _LARGEST_WORKING_VALUE) or abs(offset) or 1.0
    if image.data.dtype.kind == "f":
        return Units(scale, offset)
    floor, ceiling = storable_range(image)
    return Units(scale, offset, 1 / scale, ((floor - offset) / scale, (ceiling - offset) / scale))


def _survey(samples: NDArray[Any], known: NDArray[np.bool_] | None) -> NDArray[Any]:
    """Some of the known positions' samples, scattered so that no periodic pattern can hide from them."""
    candidates = None if known is None else np.flatnonzero(known)
    count = samples[0].size if candidates is None else len(candidates)
    picks = spread_out(count, _SURVEYED_SAMPLES)
    where = np.unravel_index(picks if candidates is None else candidates[picks], samples.shape[1:])
    return np.moveaxis(samples, 0, -1)[where]


def _working_values(samples: NDArray[Any], known: NDArray[np.bool_] | None, units: Units) -> Floats:
    values = np.empty(samples.shape, np.float32)
    # Narrow integers are exact in float32; the rest may sit on an offset that float32 would swallow.
    exact = np.float32 if samples.dtype.kind != "f" and samples.dtype.itemsize <= 2 else np.float64

    def convert(tile: Tile) -> None:
        block: Region = (slice(None), *tile.core)
        with np.errstate(all="ignore"):  # Missing samples may hold anything.
            centred = np.subtract(samples[block], units.offset, dtype=exact, order="C")
            np.divide(centred, units.scale, out=values[block], casting="same_kind")
        if known is not None:
            np.copyto(values[block], 0, where=~known[tile.core])

    map_tiles(convert, samples.shape[1:], block_size(samples.shape))
    return values


def _relative_spacing(image: Image, layout: Layout) -> tuple[float, ...]:
    given = dict(zip(position_axes(layout.axes), image.spacing or (), strict=False))
    in_space = {letter: given.get(letter, 1.0) for letter in layout.working_axes if letter != "T"}
    finest = min(in_space.values())
    return tuple(in_space.get(letter, finest) / finest for letter in layout.working_axes)

"""Masks, certainty maps and point-spread functions, from files of any depth and with any channels."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.axes import guess_axes
from pellucid.errors import InvalidInputError
from pellucid.formats.contents import MAX_SAMPLES, Array
from pellucid.formats.lazy import LazyImage
from pellucid.formats.opening import Source
from pellucid.formats.reading import probe, read, read_lazily
from pellucid.formats.samples import arranged, white_of
from pellucid.formats.table import FORMATS
from pellucid.image import Image

_MOST_READ_AT_ONCE = 1 << 24


def read_mask(source: Source, *, max_samples: int = MAX_SAMPLES) -> NDArray[np.bool_]:
    """True where the file is not zero, with one value for each position.

    What is transparent is not marked. A file of one colour has its shape in alpha: what is opaque is marked.
    """
    return mask_of(read(source, max_samples=max_samples))


def mask_of(image: Image) -> NDArray[np.bool_]:
    colour, alpha = _planes(image)
    threshold = white_of(image) / 2 if _has_ripples(image, colour) else 0
    marked: NDArray[np.bool_] = np.asarray((colour > threshold if threshold else colour != 0).any(axis=-1))
    if alpha is None:
        return marked
    visible: NDArray[np.bool_] = alpha > 0
    shown = marked[alpha == alpha.max()]
    return marked & visible if shown.any() or visible.all() else visible


def read_certainty(source: Source, *, max_samples: int = MAX_SAMPLES) -> NDArray[np.float32]:
    """One value in [0, 1] for each position: white is trusted, black or transparent is not.

    Floats are taken as they are, and so are integers that hold only 0 and 1.
    """
    return certainty_of(read(source, max_samples=max_samples))


def certainty_of(image: Image) -> NDArray[np.float32]:
    colour, alpha = _planes(image)
    white = white_of(image)
    weights: Array = np.nan_to_num(colour.mean(axis=-1, dtype=np.float32), posinf=np.inf, neginf=-np.inf)
    weights /= np.float32(_full_trust(colour.dtype, white, colour.max()))
    if alpha is not None:
        opacity = alpha.astype(np.float32) / np.float32(white)
        shape_in_alpha = not weights[alpha > 0].any() or image.alpha == "premultiplied"
        weights = opacity if shape_in_alpha else weights * opacity
    if not 0 <= weights.min() <= weights.max() <= 1:
        raise InvalidInputError(
            f"The certainty file runs from {colour.min()} to {colour.max()}. Give floats from 0 to 1, "
            "or an 8-bit or 16-bit image in which white is trusted."
        )
    return weights


def psf_of(image: Image) -> Array:
    """A point-spread function as rows, or as slices of rows. Colours are averaged."""
    colour, alpha = _planes(image)
    grey = colour[..., 0] if colour.shape[-1] == 1 else colour.mean(axis=-1)
    grey = grey if alpha is None else grey * (alpha / alpha.max())
    return grey.reshape(*(side for side in grey.shape[:-2] if side > 1), *grey.shape[-2:])


@contextmanager
def open_weights(
    source: Source, kind: str, max_samples: int, max_in_parts: int
) -> Iterator[Array | LazyImage]:
    """A `mask` or a `certainty`. A large one in plain grey is left in its file, to be read by regions."""
    header = probe(source, max_samples=max_samples, max_in_parts=max_in_parts)
    is_plain = header.in_regions and "C" not in header.axes and not FORMATS[header.format].is_clip
    if is_plain and math.prod(header.shape) > _MOST_READ_AT_ONCE:
        with read_lazily(source, max_samples=max_samples, max_in_parts=max_in_parts) as lazy:
            if not {"inverted", "lossy"} & lazy.image.metadata.keys():
                yield lazy if kind == "mask" else _as_certainty(lazy)
                return
    yield (read_mask if kind == "mask" else read_certainty)(source, max_samples=max_samples)


def _as_certainty(lazy: LazyImage) -> LazyImage:
    dtype, white, most = lazy.image.data.dtype, white_of(lazy.image), 0
    axes = guess_axes(lazy.shape)
    for band in lazy.bands(axes, axes) if dtype.kind in "iu" else ():
        if _full_trust(dtype, white, most := max(most, band.max())) == white:
            break
    full = np.float32(_full_trust(dtype, white, most))
    return replace(lazy, read=lambda region: np.nan_to_num(lazy.read(region).astype(np.float32)) / full)


def _full_trust(dtype: np.dtype[Any], white: float, most: float) -> float:
    if dtype.kind not in "iu" or most <= 1:
        return 1
    # A signed or wide integer is mostly NumPy's default dtype around 8-bit values.
    return 255 if dtype != np.uint16 and most <= 255 < white else white


def _planes(image: Image) -> tuple[Array, Array | None]:
    """The channels, last and as displayed, and alpha if it has a shape."""
    axes = image.axes or guess_axes(image.data.shape)
    # An array says nothing of its axes: a last one may as well be the X of a narrow volume.
    if image.axes is None and "C" in axes and not _equal_channels(image.data):
        axes = "TZYX"[-image.data.ndim :] if image.data.ndim < 5 else axes
    data = arranged(image.data, axes, axes.replace("C", "") + "C")
    colour, alpha = (data[..., :-1], data[..., -1]) if image.alpha else (data, None)
    # tifffile labels every boolean array MinIsWhite, whatever its author meant.
    from_array = data.dtype == bool and image.metadata.get("tiff", {}).get("shaped")
    if image.metadata.get("inverted") and not from_array:
        colour = ~colour if colour.dtype == bool else white_of(image) - colour
    return colour, None if alpha is None or alpha.min() == alpha.max() else alpha


def _equal_channels(data: Array) -> bool:
    return bool((data == data[..., :1]).all())


def _has_ripples(image: Image, colour: Array) -> bool:
    """Lossy compression leaves faint values round a drawn shape, which mark nothing."""
    return bool(image.metadata.get("lossy")) and bool(colour.max() > white_of(image) / 2)

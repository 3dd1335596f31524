"""Masks and certainty maps, from files of any depth and with any channels."""

import numpy as np
from numpy.typing import NDArray

from pellucid.axes import guess_axes
from pellucid.errors import InvalidInputError
from pellucid.formats.contents import MAX_SAMPLES, Array
from pellucid.formats.reading import Source, read
from pellucid.formats.samples import arranged, white_of
from pellucid.image import Image


def read_mask(source: Source, *, max_samples: int = MAX_SAMPLES) -> NDArray[np.bool_]:
    """True where the file is not zero, with one value for each position.

    What is transparent is not marked. A file of one colour has its shape in alpha: what is opaque is marked.
    """
    image = read(source, max_samples=max_samples)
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
    image = read(source, max_samples=max_samples)
    colour, alpha = _planes(image)
    white = white_of(image)
    weights: Array = np.nan_to_num(colour.mean(axis=-1, dtype=np.float32), posinf=np.inf, neginf=-np.inf)
    if colour.dtype.kind in "iu" and colour.max() > 1:
        # A signed or wide integer is mostly NumPy's default dtype around 8-bit values.
        as_bytes = colour.dtype != np.uint16 and white > 255 and colour.max() <= 255
        weights /= np.float32(255 if as_bytes else white)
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

"""Pictures for people: one slice of any array as an 8-bit PNG."""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pellucid.axes import check_axes, guess_axes, position_axes
from pellucid.core.context import Pair
from pellucid.errors import InvalidParameterError
from pellucid.formats.colours import fit_channels, profile_fits
from pellucid.formats.contents import Array, present
from pellucid.formats.mosaic_view import colour_period, in_colour
from pellucid.formats.painting import PAINTED, chart, paint, painting_window
from pellucid.formats.samples import (
    arranged,
    colour_of,
    extremes,
    known_samples,
    opaque_of,
    quantised,
    white_of,
)
from pellucid.formats.table import FORMATS
from pellucid.image import Image

Window = tuple[float, float]

_SURVEYED_SAMPLES = 1 << 16
# A few hot pixels must not leave the rest of a measurement black.
_TAIL_PERCENT = 0.1


def _image_window(image: Image) -> Window:
    """A picture is shown as any viewer would show it, and a measurement is stretched."""
    data, white, is_colour = image.data, white_of(image), colour_of(image) not in ("grey", "bands")
    if data.dtype in (bool, np.uint8) and (white == 1 or is_colour or data.max(initial=0) > 1):
        return 0, white
    if image.alpha:
        data = np.moveaxis(data, str(image.axes).index("C"), 0)[:-1]
    if data.size > _SURVEYED_SAMPLES:
        picks = np.random.default_rng(0).integers(data.size, size=_SURVEYED_SAMPLES)
        data = data[np.unravel_index(picks, data.shape)]
    values = data[known_samples(data, image.nodata)].astype(np.float64)
    if not values.size:
        return 0, 1
    low, high = np.percentile(values, [_TAIL_PERCENT, 100 - _TAIL_PERCENT])
    if is_colour and data.dtype.kind != "i" and white / 4 < high <= white * 1.25:
        return 0, white
    return (low, high) if high > low else (min(0, values.min()), max(1, values.max()))


def _magnitude_window(image: Image) -> Window:
    low, high = extremes(image.data, None)
    return min(0, low), high if high > 0 else 1


# By `Output.kind`. Any other kind is shown as a magnitude.
_WINDOWS: Mapping[str, Callable[[Image], Window]] = {
    "image": _image_window,
    "certainty": lambda image: (0, 1),
    "mask": lambda image: (0, 1),
    "fraction": lambda image: (0, 1),
    "magnitude": _magnitude_window,
}


def display_window(array: Array, kind: str = "image", *, source: Image | None = None) -> Window:
    """The values to show as black and white, from all slices. Pass it to `preview` to share it.

    `source` is the image that an array of kind "image" is or came from; it tells nodata, alpha and depth.
    """
    if kind in PAINTED:
        return painting_window(array, kind)
    described = _described(array, source.axes if source else None, kind, source)
    low, high = _WINDOWS.get(kind, _magnitude_window)(described)
    return float(low), float(high)


def preview(
    array: Array,
    axes: str,
    kind: str = "image",
    *,
    index: Mapping[str, int] | None = None,
    window: Window | None = None,
    max_size: int = 1024,
    source: Image | None = None,
    certainty: Array | None = None,
    origin: Pair = (0, 0),
) -> bytes:
    """One slice of an array as a PNG. Missing samples are transparent.

    Parameters
    ----------
    axes
        The input's axes. A map may lack their C, and may have components after them.
    kind
        The output's `Output.kind`.
    index
        The slice along T and Z, by default the middle one, and a channel C to show alone.
    window
        The values shown as black and white; by default `display_window`.
    max_size
        Larger slices are averaged down until neither side exceeds this.
    source
        The input, for its nodata, alpha, colour space and depth. Its samples are not read.
    certainty
        One value for each position: the brightness of a kind that is shown in colour.
    origin
        Where the array begins in the source's plane, which tells a mosaic's colours.
    """
    if max_size < 1:
        raise InvalidParameterError(f"The preview's size is {max_size}, but must be at least 1.")
    if kind == "histogram":
        array, axes, window, index = chart(array), "YXC", (0, 255), None
    elif kind in PAINTED:
        window = window or painting_window(array, kind)
        if "C" not in map(str.upper, index or ()):
            array, axes, window = (
                paint(array, axes, kind, window, certainty),
                position_axes(axes) + "C",
                (0, 255),
            )
    image = _described(*_with_named_axes(array, check_axes(axes)), kind, source)
    window = window or display_window(image.data, kind, source=image)
    shown, hints = _slice(image, index or {}), image.metadata.get("hints", {})
    if colour_period(hints) > 1 and shown.data.shape[-1] == 1:
        shown, window = Image(in_colour(shown.data[..., 0], hints, origin, window, max_size), "YXC"), (0, 255)
    picture = _shrunk(_rendered(shown, window), max_size)
    file = io.BytesIO()
    FORMATS["png"].codec().write(picture, file)
    return file.getvalue()


def _with_named_axes(array: Array, axes: str) -> tuple[Array, str]:
    letters = position_axes(axes)
    if array.ndim == len(axes):
        return array, axes
    if array.ndim < len(letters) or array.size == 0:
        raise InvalidParameterError(f"An array of shape {array.shape} has no picture along the axes {axes}.")
    return array.reshape(*array.shape[: len(letters)], -1), letters + "C"


def _described(array: Array, axes: str | None, kind: str, source: Image | None) -> Image:
    """The array with as much of the source's description as applies to it."""
    array = np.abs(array) if array.dtype.kind == "c" else array
    if axes is None or len(axes) != array.ndim:
        return Image(array, guess_axes(array.shape) if 2 <= array.ndim <= 5 else "X")
    if kind != "image" or source is None:
        return Image(array, axes)
    return replace(source, data=array, axes=axes, alpha=source.alpha if "C" in axes else None)


def _slice(image: Image, index: Mapping[str, int]) -> Image:
    data = arranged(image.data, image.axes, "TZCYX")
    lengths = dict(zip("TZC", data.shape, strict=False))
    chosen = {letter.upper(): position for letter, position in index.items()}
    for letter, position in chosen.items():
        if not 0 <= position < lengths.get(letter, 0):
            ranges = ", ".join(f"{name} from 0 to {length - 1}" for name, length in lengths.items())
            raise InvalidParameterError(f"There is no slice {letter[:8]} = {position}. There are {ranges}.")
    planes = data[chosen.get("T", lengths["T"] // 2), chosen.get("Z", lengths["Z"] // 2)]
    if "C" in chosen:
        return replace(image, data=planes[chosen["C"]][..., None], axes="YXC", alpha=None)
    return replace(image, data=np.moveaxis(planes, 0, -1), axes="YXC")


def _rendered(image: Image, window: Window) -> Image:
    """Grey or RGB bytes, with alpha where anything is transparent or missing."""
    count = image.data.shape[-1] - bool(image.alpha)
    known = known_samples(image.data[..., :count], image.nodata).any(axis=-1)
    levels = quantised(image.data, window, 8, image.nodata)
    if image.alpha:
        levels[..., -1] = (
            quantised(image.data[..., -1], (0, opaque_of(image.data[..., -1], image)), 8) * known
        )
    elif not known.all():
        levels, image = np.dstack([levels, known * np.uint8(255)]), replace(image, alpha="straight")
    image = fit_channels(replace(image, data=levels, nodata=None, value_range=None), FORMATS["png"], [])
    profile = image.metadata.get("icc", b"")
    fitting = profile if profile_fits(profile, colour_of(image)) else None
    return replace(image, metadata=present(icc=fitting, cicp=image.metadata.get("cicp")))


def _shrunk(image: Image, max_size: int) -> Image:
    height, width, channels = image.data.shape
    if max(height, width) <= max_size:
        return image
    from PIL.Image import Resampling, fromarray

    size = [max(1, round(side * max_size / max(height, width))) for side in (width, height)]
    picture = fromarray(image.data[..., 0] if channels == 1 else image.data)
    return replace(image, data=np.atleast_3d(np.asarray(picture.resize((size[0], size[1]), Resampling.BOX))))

"""Making an image fit a format, and naming whatever is lost on the way."""

from dataclasses import replace

import numpy as np

from pellucid.errors import InvalidParameterError
from pellucid.formats.colours import fit_channels, profile_fits
from pellucid.formats.contents import Array
from pellucid.formats.keys import KEYS
from pellucid.formats.pictures.attachments import announcing
from pellucid.formats.pictures.crops import Shown
from pellucid.formats.regridding import fit_geometry
from pellucid.formats.samples import (
    arranged,
    colour_of,
    depth_of,
    extremes,
    known_samples,
    length_of,
    quantised,
    range_of_depth,
    steps_of,
    white_of,
)
from pellucid.formats.table import Format, format_written_for
from pellucid.image import Image

# 16-bit data below this is a measurement that uses a sliver of its range, and would come out black.
_SLIVER = 1 / 16
# Floats this close to [0, 1] are a picture with some overshoot.
_OVERSHOOT = 0.5


def fit(image: Image, target: Format) -> tuple[Image, list[str]]:
    """The image as `target` can hold it, with warnings. Its axes must be named."""
    warnings: list[str] = []
    if target.name == "zip":  # Each member is fitted to its own format.
        return image, warnings
    image = _as_shown(image, target, warnings)
    _check_sides(image, target)
    if image.data.dtype.kind == "c" and not target.holds("complex"):
        warnings.append(f"{target.title} cannot hold complex samples: their magnitude was written.")
        image = replace(image, data=np.abs(image.data))
    # A file's own format has room for more than is worth converting to, such as 12 bits in JPEG.
    native = format_written_for(image.metadata.get("format", "npy")) is target and "format" in image.metadata
    is_rescaled = target.holds("dicom") and "dicom" in image.metadata  # The attributes say how to store it.
    is_arranged = is_rescaled and image.metadata.get("dicom_shape") == image.data.shape
    image = image if is_arranged else _fit_stack(image, target, warnings)
    if not target.bands and not (native and target.is_clip) and not is_arranged:
        image = fit_channels(image, target, warnings)
    if (
        target.depths
        and not is_rescaled
        and not (native and image.data.dtype.name == image.metadata.get("dtype"))
    ):
        image = fit_depth(image, target, warnings)
    geometry, unplaced = fit_geometry(image, target)
    image = replace(image, spacing=None, geometry=geometry)
    lost = list(dict.fromkeys([*_losses(image, target, native), *unplaced]))
    if lost:
        warnings.append(f"{target.title} cannot hold {', '.join(lost)}: left out.")
    if "xmp" in image.metadata:
        has_clip = any(key in image.metadata and target.holds(key) for key in ("motion", "heic_clip"))
        image = replace(
            image, metadata={**image.metadata, "xmp": announcing(image.metadata["xmp"], has_clip)}
        )
    return _with_fitting_profile(image, warnings), warnings


def _as_shown(image: Image, target: Format, warnings: list[str]) -> Image:
    """A picture that is for viewing cannot declare a crop, so it gets only what lies inside."""
    shown: Shown | None = image.metadata.get("shown")
    is_for_viewing = target.depths or target.holds("only_colour")
    if shown is None or not is_for_viewing or shown.sides != (length_of(image, "Y"), length_of(image, "X")):
        return image
    warnings.append(f"{target.title} cannot hold samples outside the display window: left out.")
    spans = dict(zip("YX", shown.window, strict=True))
    return replace(
        image, data=image.data[tuple(spans.get(letter, slice(None)) for letter in str(image.axes))]
    )


def _check_sides(image: Image, target: Format) -> None:
    longest = max(length_of(image, "Y"), length_of(image, "X"))
    if longest > target.longest_side:
        raise InvalidParameterError(
            f"{target.title} holds at most {target.longest_side} pixels a side, but the image has {longest}. "
            "Choose png or tiff."
        )


def _fit_stack(image: Image, target: Format, warnings: list[str]) -> Image:
    lengths = [length for letter in "TZ" if (length := length_of(image, letter)) > 1]
    if len(lengths) <= target.stack_axes:
        return image
    data = arranged(image.data, image.axes, "TZYXC")
    metadata = {key: value for key, value in image.metadata.items() if key != "durations"}
    plane = image.geometry.without("T").without("Z")
    if target.stack_axes:
        told = f"{target.title} cannot hold both T and Z: the slices of each time follow in turn"
        warnings.append(told + ", without their positions" * plane.is_placed + ".")
        frames = data.reshape(-1, *data.shape[2:])
        return replace(image, data=frames, axes="TYXC", spacing=None, geometry=plane.unplaced())
    warnings.append(
        f"{target.title} cannot hold {np.prod(lengths)} frames: only the first was written. "
        "TIFF holds them all."
    )
    return replace(image, data=data[0, 0], axes="YXC", spacing=None, geometry=plane, metadata=metadata)


def fit_depth(image: Image, target: Format, warnings: list[str]) -> Image:
    data, depths = image.data, target.depths or ()
    if data.dtype == bool and 1 in depths and colour_of(image) == "grey" and not image.alpha:
        return image
    if data.dtype == np.int16 and target.holds("signed"):
        return image
    if data.dtype.kind == "f" and target.holds("floats"):
        if data.itemsize == 4 or (data.itemsize == 2 and not np.isnan(data).any()):
            return image
        what = "NaN in float16" if data.itemsize == 2 else data.dtype  # libjxl makes infinity of it.
        warnings.append(f"{target.title} cannot hold {what} samples: they are float32.")
        return replace(image, data=data.astype(np.float32))
    is_picture = data.dtype.kind in "bu" and data.dtype.itemsize <= 2
    needed = max(2, depth_of(image)) if is_picture else 8 if _holds_bytes(image) else 16
    bits = next((depth for depth in depths if depth >= needed), depths[-1])
    if is_picture and data.dtype == np.min_scalar_type(2**bits - 1) and white_of(image) == 2**bits - 1:
        return image
    window = _window(image, bits, is_picture)
    if (bits < needed or not is_picture) and (data.dtype.kind == "f" or window != (0, 2**bits - 1)):
        warnings.append(
            f"{target.title} cannot hold {data.dtype} samples: {window[0]:.7g} to {window[1]:.7g} was scaled "
            f"to 0 to {2**bits - 1}."
        )
    if not known_samples(data, image.nodata).all():
        warnings.append(f"{target.title} cannot mark missing samples: they were written as 0.")
    scaled = quantised(data, window, bits, image.nodata)
    if image.alpha:
        _alpha(scaled, image)[...] = quantised(_alpha(data, image), (0, white_of(image)), bits)
    return replace(image, data=scaled, nodata=None, value_range=range_of_depth(bits))


def _holds_bytes(image: Image) -> bool:
    low, high = extremes(image.data, image.nodata)
    return image.data.dtype.kind != "f" and low >= 0 and high <= 255


def _alpha(data: Array, image: Image) -> Array:
    return np.moveaxis(data, str(image.axes).index("C"), 0)[-1:]


def _window(image: Image, bits: int, is_picture: bool) -> tuple[float, float]:
    """The values that become black and white."""
    channels = arranged(image.data, image.axes, "CTZYX")
    low, high = extremes(channels[:-1] if image.alpha else channels, image.nodata)
    white = white_of(image)
    if is_picture:
        sliver = bits < depth_of(image) and low < high < white * _SLIVER
        return (low, high) if sliver else (0, white)
    if image.data.dtype.kind != "f":
        fits = low >= 0 and high < 2**bits
        return (0, 2**bits - 1) if fits else (low, high)
    is_unit = low >= -_OVERSHOOT and _SLIVER < high <= 1 + _OVERSHOOT
    return (min(low, 0), max(high, 1)) if is_unit or low == high else (low, high)


def _losses(image: Image, target: Format, native: bool) -> list[str]:
    held = (name for name in KEYS if name in image.metadata and not target.holds(name))
    lost = [title for name in held if (title := KEYS[name].title)]
    if native:
        return lost
    in_space = {distance for letter, distance in steps_of(image).items() if letter != "T"}
    if in_space - {1} and not target.holds("spacing") and "resolution" not in image.metadata:
        lost.append("the spacing")
    if image.nodata is not None and not np.isnan(image.nodata) and not target.holds("nodata"):
        lost.append(f"the nodata value {image.nodata:g}")
    if image.alpha and not target.holds("alpha"):
        lost.append("that the last channel is alpha")
    if image.metadata.get("inverted") and not target.holds("inverted"):
        lost.append("that low values are white")
    return lost


def _with_fitting_profile(image: Image, warnings: list[str]) -> Image:
    profile, colour = image.metadata.get("icc"), colour_of(image)
    # Grey files often carry an RGB profile, which viewers apply to the grey as to equal channels.
    if (
        profile is None
        or profile_fits(profile, colour)
        or (colour == "grey" and profile_fits(profile, "rgb"))
    ):
        return image
    warnings.append(f"The ICC profile does not describe {colour} data: left out.")
    return replace(image, metadata={key: value for key, value in image.metadata.items() if key != "icc"})

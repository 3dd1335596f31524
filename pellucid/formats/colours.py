"""Changing an image's channels into those that a format can hold."""

from dataclasses import replace
from typing import Any, cast

import imagecodecs
import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.samples import arranged, colour_of, extremes, length_of, opaque_of, quantised, white_of
from pellucid.formats.table import Format
from pellucid.image import Image

# Bytes 16 to 20 of an ICC profile name the channels that it describes.
_PROFILE_SPACES = {"grey": b"GRAY", "rgb": b"RGB ", "cmyk": b"CMYK", "lab": b"Lab "}
# As a share of white. The many profiles that are called sRGB differ by less.
_VISIBLE = 2 / 255


def fit_channels(image: Image, target: Format, warnings: list[str]) -> Image:
    """Give the image channels that a picture format can hold, and say what that cost."""
    if image.metadata.get("inverted") and not target.holds("inverted"):
        image = _upright_tones(image)
    if image.alpha == "premultiplied" and not target.holds("premultiplied"):
        image = _straightened(image, warnings)
    colour = colour_of(image)
    if _loses_profile(image, target) and _shows_otherwise(image.metadata["icc"], is_grey=colour == "grey"):
        warnings.append(f"{target.title} cannot hold this ICC profile: the colours were converted to sRGB.")
        image = _in_srgb(image)
    if image.alpha and "geotiff" in image.metadata and image.data.dtype == np.uint16:
        channels, alpha = _split(image)
        image = _joined(image, channels, quantised(alpha, (0, opaque_of(alpha, image)), 16))
    if colour in ("cmyk", "lab") and not target.holds(colour):
        warnings.append(f"{target.title} cannot hold {colour.upper()}: the colours were converted to sRGB.")
        image = _in_srgb(image)
    if colour == "bands" and not (target.name == "jpeg2000" == image.metadata.get("format")):
        image = _three_bands(image, target, warnings)
    if image.alpha and not target.holds("alpha"):
        warnings.append(f"{target.title} cannot hold alpha: the image was laid over white.")
        image = _over_white(image)
    if colour == "grey" and target.holds("only_colour"):
        warnings.append(f"{target.title} cannot hold grey: it was written as three equal channels.")
        grey, alpha = _split(image)
        image = _joined(image, grey.repeat(3, axis=-1), alpha, "colour")
    return image


def profile_fits(profile: bytes, colour: str) -> bool:
    """Whether an ICC profile describes channels of this kind."""
    space = profile[16:20]
    return space == _PROFILE_SPACES.get(colour) or (colour == "bands" and space != b"CMYK")


def _loses_profile(image: Image, target: Format) -> bool:
    """Whether a picture would be shown as sRGB in spite of its profile."""
    profile, colour = image.metadata.get("icc", b""), colour_of(image)
    if image.data.dtype.kind != "u" or colour not in ("rgb", "grey"):
        return False
    if not (profile_fits(profile, "rgb") or profile_fits(profile, colour)):
        return False
    if target.name == "jxl":
        return not cast(Any, target.codec()).states_profile(image)
    if profile_fits(profile, "grey"):  # It is usually an editor's default, on values that were measured.
        return False
    return not target.holds("icc") and not ("cicp" in image.metadata and target.holds("cicp"))


def _shows_otherwise(profile: bytes, *, is_grey: bool) -> bool:
    """Than sRGB does. A profile that cannot be applied does not."""
    levels = np.linspace(0.2, 0.8, 4, dtype=np.float32)
    colours = np.stack([levels] if is_grey else np.meshgrid(levels, levels, levels), -1)
    colours = colours.reshape(1, -1, colours.shape[-1])
    try:
        return bool(np.abs(_as_srgb_shows(colours, profile) - colours).max() > _VISIBLE)
    except (imagecodecs.CmsError, ValueError):
        return False


def _split(image: Image) -> tuple[Array, Array]:
    """Colour and alpha, which may have no channel, with channels last."""
    data = arranged(image.data, image.axes, str(image.axes).replace("C", "") + "C")
    count = data.shape[-1] - bool(image.alpha)
    return data[..., :count], data[..., count:]


def _joined(image: Image, colour: Array, alpha: Array, *stale: str) -> Image:
    """The image with these channels, and without the metadata that no longer describes them."""
    if colour.dtype.kind == "f" and image.data.dtype.kind != "f":
        colour = np.rint(colour.clip(None, white_of(image)))
    return replace(
        image,
        data=np.concatenate([colour.astype(image.data.dtype), alpha], axis=-1),
        axes=str(image.axes).replace("C", "") + "C",
        alpha=image.alpha if alpha.size else None,
        metadata={key: value for key, value in image.metadata.items() if key not in stale},
    )


def _upright_tones(image: Image) -> Image:
    colour, alpha = _split(image)
    if colour.dtype.kind == "u":
        flipped = int(white_of(image)) - colour
    elif colour.dtype.kind == "f":
        flipped = sum(extremes(colour, image.nodata)) - colour
    else:
        flipped = ~colour
    if image.nodata is not None:
        flipped = np.where(colour == image.nodata, colour, flipped)
    return _joined(image, flipped, alpha, "inverted")


def _straightened(image: Image, warnings: list[str]) -> Image:
    colour, alpha = _split(image)
    if not alpha.any() and colour.any():
        warnings.append("Alpha is 0 everywhere, and would hide the picture: left out.")
        return _joined(image, colour, alpha[..., :0])
    white = white_of(image)
    opacity = alpha.astype(np.float32) / white
    with np.errstate(over="ignore"):
        straight = np.divide(colour, opacity, out=colour.astype(np.float32), where=opacity > 0)
    # A glow over a faint alpha would become the brightest thing by far, and set the scale for all the rest.
    low, high = extremes(colour, image.nodata)
    kept = straight.clip(min(low, 0), max(high, white))
    if (np.abs(kept * opacity - colour) > _VISIBLE * white).any():
        warnings.append(
            "Straight alpha cannot show light that exceeds its alpha, such as a glow: it is dimmed."
        )
    return replace(_joined(image, kept, alpha), alpha="straight")


def _over_white(image: Image) -> Image:
    colour, alpha = _split(image)
    white = white_of(image)
    opacity = alpha.astype(np.float32) / white
    return _joined(image, colour * opacity + white * (1 - opacity), alpha[..., :0])


def _three_bands(image: Image, target: Format, warnings: list[str]) -> Image:
    colour, alpha = _split(image)
    count = length_of(image, "C") - bool(image.alpha)
    if count > 3:
        warnings.append(f"{target.title} cannot hold {count} channels: only the first three were written.")
    if count == 2:
        warnings.append(f"{target.title} cannot hold 2 channels: they were written as red and green.")
        colour = np.concatenate([colour, np.zeros_like(colour[..., :1])], axis=-1)
    return _joined(image, colour[..., :3], alpha, "colour")


def _in_srgb(image: Image) -> Image:
    colour, alpha = _split(image)
    white = white_of(image)
    shares = colour.astype(np.float32) / white
    if colour_of(image) == "lab":
        shares[..., 0] *= 100
        shares[..., 1:] = shares[..., 1:] * 255 - 128
        rgb = _transformed(shares, imagecodecs.cms_profile("lab4"), "lab")
    elif colour_of(image) in ("rgb", "grey"):
        rgb = _as_srgb_shows(shares, image.metadata["icc"])
    else:
        try:
            rgb = _transformed(shares * 100, image.metadata.get("icc", b""), "cmyk")  # Inks are in per cent.
        except (imagecodecs.CmsError, ValueError, IndexError):
            rgb = (1 - shares[..., :3]) * (1 - shares[..., 3:])
    return _joined(image, rgb.clip(0, 1) * white, alpha, "icc", "cicp", "colour")


def _as_srgb_shows(shares: Array, profile: bytes) -> Array:
    """Grey stays one channel, whichever kind of profile it has."""
    if shares.shape[-1] == 3:
        return _transformed(shares, profile, "rgb")
    if profile_fits(profile, "rgb"):
        return _transformed(shares.repeat(3, axis=-1), profile, "rgb")[..., 1:2]
    return _transformed(shares, profile, "grey")[..., 1:2]


def _transformed(values: Array, profile: bytes, space: str) -> Array:
    if not profile_fits(profile, space):
        raise ValueError(f"The profile is not for {space}.")
    rows = np.ascontiguousarray(values).reshape(-1, *values.shape[-2:])
    srgb = imagecodecs.cms_profile("srgb")
    rows, space = (rows[..., 0], "gray") if space == "grey" else (rows, space)
    rgb = imagecodecs.cms_transform(rows, profile, srgb, colorspace=space, outcolorspace="rgb", outdtype="u2")
    return rgb.reshape(*values.shape[:-1], 3).astype(np.float32) / 65535

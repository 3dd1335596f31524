"""To and from Pillow's pictures."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from PIL import Image as Pillow

from pellucid.errors import InvalidInputError
from pellucid.formats.contents import present
from pellucid.formats.samples import arranged, colour_of
from pellucid.image import Image
from pellucid.pipeline.validation import settle

# Their numbers are no amounts of light: hue goes round, and Pillow stores Lab's signs in unsigned bytes.
_AS_RGB = ("HSV", "LAB")
_COLOURS = {"CMYK": "cmyk", "YCbCr": "bands", "RGBX": "bands"}
_ALPHAS: dict[str, Literal["straight", "premultiplied"]] = {"A": "straight", "a": "premultiplied"}


def from_pil(picture: Pillow.Image) -> Image:
    """Its current frame, as Pillow shows it."""
    icc, warnings = picture.info.get("icc_profile"), []
    if picture.mode in ("P", "PA"):
        shown = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
        colours = np.asarray(shown)[..., :3]
        picture = (
            shown.convert(shown.mode.replace("RGB", "L")) if (colours == colours[..., :1]).all() else shown
        )
    elif picture.mode in _AS_RGB:
        warnings.append(f"The picture was converted from {picture.mode} to RGB.")
        picture, icc = picture.convert("RGB"), None
    data = np.asarray(picture)
    metadata = present(icc=icc, colour=_COLOURS.get(picture.mode), pil_mode=picture.mode, warnings=warnings)
    return Image(
        data.astype(data.dtype.newbyteorder("="), copy=False),
        "YXC"[: data.ndim],
        metadata=metadata,
        alpha=_ALPHAS.get(picture.mode[-1]),
    )


def to_pil(image: Image) -> Pillow.Image:
    """With the same samples, or an error."""
    image = settle(replace(image, certainty=None))
    frames: Any = arranged(image.data, image.axes, "TZYXC")
    if frames.shape[:2] != (1, 1):
        raise InvalidInputError(
            f"A Pillow picture is one frame, but the data has the axes {image.axes}. Choose a slice first."
        )
    data, mode = frames[0, 0], _mode(image, frames.shape[-1])
    if data.shape[-1] == 1 and data.dtype.kind in "biuf" and _fits(data):
        picture = Pillow.fromarray(
            data[..., 0].astype("f4") if data.dtype.kind == "f" else _narrowed(data[..., 0])
        )
    elif mode and data.dtype == np.uint8:
        picture = Pillow.frombytes(mode, data.shape[1::-1], data.tobytes())
    else:
        raise InvalidInputError(
            f"Pillow has no mode for {data.shape[-1]} channels of {data.dtype}. Use pellucid.write."
        )
    if "icc" in image.metadata:
        picture.info["icc_profile"] = image.metadata["icc"]
    return picture


def _fits(data: Any) -> bool:
    limits = np.iinfo(np.int32)
    return data.dtype.kind not in "iu" or bool(limits.min <= data.min() and data.max() <= limits.max)


def _narrowed(data: Any) -> Any:
    return data if data.dtype in (bool, np.uint8, np.uint16) else data.astype(np.int32)


def _mode(image: Image, channels: int) -> str | None:
    if own := image.metadata.get("pil_mode"):
        return str(own) if Pillow.getmodebands(own) == channels else None
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}.get(colour_of(image))
    if image.alpha:
        return mode + {"straight": "A", "premultiplied": "a"}[image.alpha] if mode in ("L", "RGB") else None
    return mode or {2: "LA", 3: "RGB", 4: "RGBA"}.get(channels)

"""A Pillow picture as an `Image`."""

from typing import Literal

import numpy as np
from PIL import Image as Pillow

from pellucid.formats.contents import present
from pellucid.image import Image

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

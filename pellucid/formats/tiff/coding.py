"""How a TIFF's samples are compressed: as the input's were, where that can be done."""

import math
from collections.abc import Mapping
from typing import Any

import imagecodecs
from tifffile import COMPRESSION, PHOTOMETRIC

from pellucid.formats.contents import Array
from pellucid.formats.ifd import SHORT, Entry
from pellucid.formats.quality import BEST, choose_quality
from pellucid.formats.samples import depth_of
from pellucid.image import Image

_PLAIN_SCHEMES = (1, 5, 8, 32773, 32946, 34925, 50000)
# These may be lossy, and are written in their exact mode.
_EXACT_MODES: dict[int, dict[str, Any]] = {
    COMPRESSION.LERC: {"level": 0.0},
    COMPRESSION.JPEG2000: {"reversible": True},
    COMPRESSION.WEBP: {"lossless": True},
    COMPRESSION.JPEGXL: {"lossless": True},
}
_MAX_SAMPLE_VALUE = 281


def choose_coding(
    image: Image,
    layout: Mapping[str, Any],
    options: Mapping[str, Any],
    tags: dict[int, Any],
    warnings: list[str],
) -> dict[str, Any]:
    """Further options for tifffile. `layout` is empty unless the samples are of the input's kind."""
    given, dtype = image.metadata.get("tiff", {}), image.data.dtype
    tile, scheme = given.get("tile"), given.get("compression", 1)
    coding: dict[str, Any] = {"tile": tile if tile and math.gcd(*tile) % 16 == 0 else None}
    if image.value_range and dtype.kind == "u":
        is_full = image.value_range[1] == 2 ** depth_of(image) - 1
        if is_full and ((layout and scheme == 1) or depth_of(image) in (2, 4)):
            return {"bitspersample": depth_of(image)} | (coding if layout else {})
        if image.value_range[1] < 2**16:
            tags[_MAX_SAMPLE_VALUE] = Entry(SHORT, int(image.value_range[1]).to_bytes(2, "little"))
        if is_full and layout:
            bits = f"The TIFF had {depth_of(image)} bits a sample, and now has {8 * dtype.itemsize}"
            warnings.append(f"{bits}. The values are not scaled.")
    if lossy := _with_loss(image, layout, options):
        return coding | lossy
    if scheme in _EXACT_MODES and layout:
        packing = (
            {1: "deflate", 2: "zstd"}.get(layout["lerc_packing"]) if scheme == COMPRESSION.LERC else None
        )
        return coding | {
            "compression": scheme,
            "compressionargs": _EXACT_MODES[scheme] | ({"compression": packing} if packing else {}),
        }
    if scheme not in _PLAIN_SCHEMES:
        name = COMPRESSION(scheme).name if scheme in iter(COMPRESSION) else scheme
        warnings += [f"The TIFF's compression was {name}, and is now Deflate, which is exact."] * bool(layout)
        given, scheme = {"predictor": True}, COMPRESSION.ADOBE_DEFLATE
    has_predictor = given.get("predictor") and scheme not in (1, COMPRESSION.PACKBITS)
    return coding | {
        "compression": scheme,
        "predictor": bool(has_predictor and dtype.kind in "iuf" and dtype.itemsize < 8),
    }


def _with_loss(image: Image, layout: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any] | None:
    """For a result whose input was so coded, or on request. It would blur what marks missing samples."""
    metadata, is_colour = image.metadata, options["photometric"] == PHOTOMETRIC.RGB
    was_lossy = layout.get("compression") in (COMPRESSION.JPEG, COMPRESSION.WEBP) and metadata.get("lossy")
    is_webp = layout.get("compression") == COMPRESSION.WEBP
    is_wanted = metadata["quality"] < BEST if "quality" in metadata else was_lossy and "rms" in metadata
    is_picture = image.data.dtype.kind == "u" and depth_of(image) == 8 and not options.get("extrasamples")
    is_picture &= (is_colour and options["planarconfig"] == "contig") or options[
        "photometric"
    ] == PHOTOMETRIC.MINISBLACK
    if not is_wanted or not is_picture or (image.nodata is not None and not was_lossy):
        return None
    sampling: Any = tuple(layout.get("subsampling") or (1, 1))

    def recoded(samples: Array, quality: int) -> Array:
        if is_webp:
            return imagecodecs.webp_decode(imagecodecs.webp_encode(samples, quality, lossless=False))
        name = {(2, 2): "420", (2, 1): "422"}.get(sampling, "444") if is_colour else None
        return imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(samples, quality, subsampling=name))

    # A stack may be too large to be sampled before it is written, and its channels are pages.
    quality = (
        choose_quality(image, recoded, 95)
        if any(image.data.strides) and str(image.axes) in ("YX", "YXC")
        else metadata.get("quality", 95)
    )
    if is_webp:
        return {"compression": COMPRESSION.WEBP, "compressionargs": {"level": quality, "lossless": False}}
    return {
        "compression": COMPRESSION.JPEG,
        "compressionargs": {"level": quality},
        "subsampling": sampling if is_colour else None,
    }

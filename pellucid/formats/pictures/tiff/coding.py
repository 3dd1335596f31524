"""How a TIFF's samples are compressed: as the input's were, where that can be done."""

import io
import math
from collections.abc import Mapping
from typing import Any

from tifffile import COMPRESSION, PHOTOMETRIC, imread, imwrite

from pellucid.formats.before import before_of
from pellucid.formats.bitstreams.ifd import SHORT, Entry
from pellucid.formats.contents import Array
from pellucid.formats.quality import BEST, Coder, qualities, setting_for
from pellucid.formats.samples import depth_of, length_of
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
# Of a strip that is coded with loss, and of about what is judged at once.
_STRIP_ROWS, _BLOCK = 64, (256, 4096)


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
    if lossy := _with_loss(image, layout, options, coding["tile"]):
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


def _with_loss(
    image: Image, layout: Mapping[str, Any], options: Mapping[str, Any], tile: tuple[int, int] | None
) -> dict[str, Any] | None:
    """For a result whose input was so coded, or on request. It would blur what marks missing samples."""
    metadata, is_colour = image.metadata, options["photometric"] == PHOTOMETRIC.RGB
    was_lossy = layout.get("compression") in (COMPRESSION.JPEG, COMPRESSION.WEBP) and metadata.get("lossy")
    is_webp = layout.get("compression") == COMPRESSION.WEBP
    is_wanted = metadata["quality"] < BEST if "quality" in metadata else was_lossy and before_of(image)
    is_picture = image.data.dtype.kind == "u" and depth_of(image) == 8 and not options.get("extrasamples")
    is_picture &= (is_colour and options["planarconfig"] == "contig") or options[
        "photometric"
    ] == PHOTOMETRIC.MINISBLACK
    if not is_wanted or not is_picture or (image.nodata is not None and not was_lossy):
        return None
    sampling = tuple(layout.get("subsampling") or (1, 1)) if is_colour and not is_webp else None

    def setting(quality: int, sampling: tuple[int, ...] | None) -> dict[str, Any]:
        return {
            "compression": COMPRESSION.WEBP if is_webp else COMPRESSION.JPEG,
            "compressionargs": {"level": quality} | ({"lossless": False} if is_webp else {}),
            "subsampling": sampling,
            "rowsperstrip": _STRIP_ROWS,
        }

    def encode(frames: Array, own: dict[str, Any]) -> bytes:
        pages = frames if is_colour else frames[..., 0]
        imwrite(file := io.BytesIO(), pages, photometric=options["photometric"], tile=tile, **own)
        return file.getvalue()

    if "quality" in metadata:
        return setting(metadata["quality"], sampling)
    if is_colour and length_of(image, "C") > 3:  # Channels that are each in colour.
        return None
    samplings = dict.fromkeys([sampling and (1, 1), sampling])
    ladders = [[setting(quality, own) for quality in qualities()] for own in samplings]
    rows, columns = (-(-side // step) * step for side, step in zip(_BLOCK, tile or _BLOCK, strict=True))
    coder = Coder(encode, lambda data: imread(io.BytesIO(data)), ladders, exact={}, weighs_ladders=True)
    return setting_for(image, coder, (rows, columns), channels_are_frames=not is_colour)

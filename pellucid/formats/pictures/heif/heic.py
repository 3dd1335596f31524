"""HEIC, through pillow-heif. libheif applies the file's rotation while it decodes."""

import io
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pillow_heif

from pellucid.formats.bitstreams.boxes import spans
from pellucid.formats.contents import (
    Array,
    Contents,
    File,
    Inventory,
    Reading,
    check_size,
    describe_shape,
    picture_layout,
    read_all,
)
from pellucid.formats.pictures.heif.heif_attached import kinds_of_maps, read_maps, with_maps
from pellucid.formats.pictures.heif.heif_boxes import clip_of, inventory, is_lossless, with_clip
from pellucid.formats.pictures.heif.heif_items import Heif
from pellucid.formats.pictures.traits import picture
from pellucid.formats.quality import Coder, Grade, coded_as_asked, grades
from pellucid.formats.samples import depth_of, special_cicp
from pellucid.image import Image

# For what is no result: its error is about that of the JPEG writer. -1 is lossless.
_QUALITY, _LOSSLESS = 90, -1
_BT601, _IDENTITY = 6, 0
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_HDR_KEYS = ("content_light_level", "mastering_display_colour_volume", "ambient_viewing_environment")


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    if b"mdat" not in [kind for kind, _, _ in spans(file)] and b"idat" not in data:
        raise EOFError
    opened, items = _opened(data), Heif.parse(data)
    # Images in a group are views or alternatives, and those with maps are photographs of their own.
    # Others that are alike are the frames of a stack.
    are_apart = items.groups or kinds_of_maps(items, items.primary)
    is_stack = len({(frame.size, frame.mode) for frame in opened}) == 1 and not are_apart
    stacks = [list(opened)] if is_stack else [[frame] for frame in opened]
    titles = [describe_shape(frames[0].size[::-1]) for frames in stacks]
    index, warnings = reading.pick("HEIC", titles, 0 if is_stack else opened.primary_index)
    frames = stacks[index]
    primary = opened[opened.primary_index] if is_stack else frames[0]
    (width, height), bits = primary.size, primary.info["bit_depth"]
    channels = 1 if primary.mode.startswith("I") else len(primary.mode.partition(";")[0])
    shape, axes = picture_layout(len(frames), height, width, channels)
    check_size(shape, reading.max_samples)
    if not is_stack and len(items.shown) == len(stacks):
        items = replace(items, primary=items.shown[index])
    has_maps = len(frames) == 1 and (len(items.shown) == len(stacks) or index == opened.primary_index)

    def own_inventory() -> Inventory:
        """Without what only the file's other images have."""
        lacking = {key for key, value in _metadata(primary.info, []).items() if not value}
        return {
            thing: key
            for thing, key in inventory(data, items).items()
            if not (reading.is_piece and key in lacking)
        }

    def load() -> Image:
        image = picture(
            _samples(frames),
            bits=bits,
            orientation=1,
            heic_clip=clip_of(data),
            attached=read_maps(items, "heic", len(data), reading.max_samples) if has_maps else None,
            lossy=not is_lossless(items),
            **_metadata(primary.info, warnings),
        )
        return replace(image, alpha="premultiplied") if primary.premultiplied_alpha else image

    return Contents(shape, np.uint8 if bits == 8 else np.uint16, axes, load, inventory=own_inventory)


def _opened(data: bytes) -> Any:
    return pillow_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)


def _samples(frames: Any) -> Array:
    return np.stack([np.atleast_3d(np.asarray(frame))[:, : frame.size[0]] for frame in frames])


def _metadata(info: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    nclx = info.get("nclx_profile")
    return {
        "icc": info.get("icc_profile"),
        "exif": info.get("exif"),
        "xmp": info.get("xmp"),
        "cicp": nclx and special_cicp(nclx["color_primaries"], nclx["transfer_characteristics"]),
        "heic": {key: info[key] for key in (*_HDR_KEYS, "chroma") if key in info},
        "warnings": warnings,
    }


def write(image: Image, file: File) -> list[str]:
    coder = Coder(partial(_encoded, image), lambda data: _samples(_opened(data)), grades(), Grade(_LOSSLESS))
    # Lossy coding would move alpha too.
    still = coded_as_asked(image, coder, _QUALITY, is_exact=bool(image.alpha))
    still = with_maps(still, image)
    clip = image.metadata.get("heic_clip")
    file.write(with_clip(still, *clip) if clip else still)
    return []


def _encoded(image: Image, frames: Array, grade: Grade) -> bytes:
    quality, is_full = grade.quality, image.alpha or grade.spares_colour or grade.quality == _LOSSLESS
    file, metadata, bits = io.BytesIO(), image.metadata, depth_of(image)
    container = pillow_heif.HeifFile()  # type: ignore[no-untyped-call]
    for frame in frames:
        added = container.add_frombytes(_mode(image, frame), frame.shape[1::-1], _bytes(frame, bits))
        added.info |= {"bit_depth": bits, "icc_profile": metadata.get("icc")}
    primaries, transfer = metadata.get("cicp", (1, 13))
    container.save(
        file,
        quality=quality,
        enc_params={"preset": "ultrafast"},
        exif=b"Exif\0\0" + metadata["exif"] if "exif" in metadata else None,
        xmp=metadata.get("xmp"),
        color_primaries=primaries,
        transfer_characteristics=transfer,
        matrix_coefficients=_IDENTITY if quality == _LOSSLESS and frames.shape[-1] > 2 else _BT601,
        full_range_flag=1,
        # Hidden colour must not bleed.
        **metadata.get("heic", {}) | ({"chroma": 444} if is_full else {}),
    )
    return file.getvalue()


def _mode(image: Image, frame: Array) -> str:
    mode = _MODES[frame.shape[-1]]
    return (mode.replace("A", "a") if image.alpha == "premultiplied" else mode) + ";16" * (frame.itemsize > 1)


def _bytes(frame: Array, bits: int) -> bytes:
    """The encoder takes deep samples in the high bits of 16."""
    return (frame if bits == 8 else frame << (16 - bits)).tobytes()

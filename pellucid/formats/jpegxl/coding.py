"""Reading and writing JPEG XL."""

import bisect
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.boxes import Box, joined, split
from pellucid.formats.contents import (
    MAX_METADATA_BYTES,
    Array,
    Contents,
    File,
    Inventory,
    Reading,
    check_size,
    picture_layout,
    quoted,
    read_all,
)
from pellucid.formats.jpegxl.header import Header, parse
from pellucid.formats.pictures import picture, upright_sides
from pellucid.formats.quality import BEST, Coder, Grade, coded_as_asked, grades
from pellucid.formats.samples import as_frames, colour_of, depth_of, plain, special_cicp
from pellucid.image import Image

_OF_THE_SAMPLES = (b"JXL ", b"ftyp", b"jxlc", b"jxlp", b"jxll", b"jxli", b"jbrd")
_KEYS = {b"Exif": "exif", b"xml ": "xmp"}
# For what is no result. 100 is lossless.
_QUALITY, _EFFORT = 99, 4
_MOST_FRAMES = 1 << 16
_LINEAR = (1, 8)


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    boxes = [(b"jxlc", data)] if data.startswith(b"\xff\x0a") else split(data)
    header = parse(
        b"".join(body[4 * (kind == b"jxlp") :][:4096] for kind, body in boxes if kind in (b"jxlc", b"jxlp"))
    )
    if header.extras and not header.has_alpha:
        raise UnsupportedFormatError("The JPEG XL file has depth, spot colours or bands. Save it as TIFF.")
    channels = (1 if header.is_grey else 3) + header.has_alpha
    check_size((header.height, header.width, channels), reading.max_samples)
    count = (
        _count_frames(data, reading.max_samples // (header.height * header.width * channels))
        if header.is_animated
        else 1
    )
    shape, axes = picture_layout(
        count, *upright_sides(header.height, header.width, header.orientation), channels
    )
    dtype = ("f2" if header.bits <= 16 else "f4") if header.is_float else "u1" if header.bits <= 8 else "u2"

    def load() -> Image:
        samples = imagecodecs.jpegxl_decode(data, keeporientation=True).reshape(
            count, header.height, header.width, channels
        )
        is_lossy = header.is_lossy or any(kind == b"jbrd" for kind, _ in boxes)
        bits = 8 if header.is_float else header.bits
        image = picture(
            samples.astype(dtype, copy=False),
            bits=bits,
            orientation=header.orientation,
            lossy=is_lossy,
            **_metadata(boxes, header),
        )
        return replace(image, alpha="premultiplied") if header.is_premultiplied else image

    return Contents(shape, dtype, axes, load, inventory=lambda: _inventory(boxes, header))


def _count_frames(data: bytes, most: int) -> int:
    """One more than `most`, if it has more."""

    untouched = np.random.default_rng(0).bytes((first := imagecodecs.jpegxl_decode(data, 0)).nbytes)

    def is_beyond(index: int) -> bool:
        """The decoder then writes nothing, and says nothing."""
        frame = np.frombuffer(bytearray(untouched), first.dtype).reshape(first.shape)
        return imagecodecs.jpegxl_decode(data, index, out=frame).tobytes() == untouched

    return bisect.bisect_left(range(min(most + 1, len(data), _MOST_FRAMES)), True, key=is_beyond)


def _metadata(boxes: list[Box], header: Header) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for kind, body in boxes:
        if kind == b"brob" and body[:4] in _KEYS and _KEYS[body[:4]] not in found:
            kind, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=MAX_METADATA_BYTES))
        if kind in _KEYS:
            found.setdefault(_KEYS[kind], body[4 + int.from_bytes(body[:4]) :] if kind == b"Exif" else body)
    if header.has_profile and header.is_lossy:
        found["warnings"] = [
            "The JPEG XL file's ICC profile cannot be read, so its colours are the decoder's own."
        ]
    is_implied = header.colour == _LINEAR and header.is_float
    return found | {"cicp": special_cicp(*header.colour) if all(header.colour) and not is_implied else None}


def _inventory(boxes: list[Box], header: Header) -> Inventory:
    kinds = [body[:4] if kind == b"brob" else kind for kind, body in boxes if kind not in _OF_THE_SAMPLES]
    found = {
        _KEYS[kind].upper() if kind in _KEYS else f"the box {quoted(kind)}": _KEYS.get(kind, "")
        for kind in kinds
    }
    things = {"its colour profile": header.has_profile or not all(header.colour)}
    return found | {thing: "" for thing, is_there in things.items() if is_there}


def write(image: Image, file: File) -> list[str]:
    frames, metadata = as_frames(image), image.metadata

    def encoded(samples: Array, grade: Grade) -> bytes:
        bits = None if samples.dtype.kind == "f" else depth_of(image)
        space = "gray" if colour_of(image) == "grey" else "rgb"
        level = None if grade.quality == BEST else grade.quality
        return bytes(
            imagecodecs.jpegxl_encode(
                plain(samples),
                level,
                lossless=level is None,
                effort=_EFFORT,
                photometric=space,
                planar=False,
                bitspersample=bits,
                usecontainer=True,
            )
        )

    coder = Coder(encoded, imagecodecs.jpegxl_decode, grades(_QUALITY)[:1], Grade(BEST))
    # Lossy coding would move alpha too.
    boxes = split(coded_as_asked(image, coder, _QUALITY, is_exact=bool(image.alpha)))
    extras = [
        (kind, bytes(4 * (key == "exif")) + metadata[key]) for kind, key in _KEYS.items() if key in metadata
    ]
    first = next(index for index, (kind, _) in enumerate(boxes) if kind in (b"jxlc", b"jxlp"))
    file.write(joined([*boxes[:first], *extras, *boxes[first:]]))
    return ["JPEG XL is written without frame timing."] * (
        len(frames) > 1 and "durations" not in metadata and metadata.get("format") == "jxl"
    )

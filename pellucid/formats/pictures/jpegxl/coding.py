"""Reading and writing JPEG XL."""

import bisect
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import DTypeLike

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.bitstreams.boxes import Box, joined, split
from pellucid.formats.colours import profile_fits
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
from pellucid.formats.pictures.jpegxl import libjxl
from pellucid.formats.pictures.jpegxl.header import Header, parse
from pellucid.formats.pictures.traits import durations_of, picture, upright_sides, whole_ticks
from pellucid.formats.quality import BEST, Coder, Grade, coded_as_asked, grades
from pellucid.formats.samples import as_frames, colour_of, depth_of, plain, special_cicp
from pellucid.image import Image

_OF_THE_SAMPLES = (b"JXL ", b"ftyp", b"jxlc", b"jxlp", b"jxll", b"jxli", b"jbrd")
_KEYS = {b"Exif": "exif", b"xml ": "xmp"}
# For what is no result. 100 is lossless.
_QUALITY, _EFFORT = 99, 4
_MOST_FRAMES = 1 << 16
_SRGB, _LINEAR, _HDR_TRANSFERS = (1, 13), (1, 8), (16, 18)
# These formats hold linear light, and do not say so.
_OF_LINEAR_LIGHT = ("exr", "hdr")


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    boxes, header = _opened(data)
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
        samples, told = _decoded(data, header, (count, header.height, header.width, channels), dtype)
        is_lossy = header.is_lossy or any(kind == b"jbrd" for kind, _ in boxes)
        bits = 8 if header.is_float else header.bits
        image = picture(
            samples,
            bits=bits,
            orientation=header.orientation,
            lossy=is_lossy,
            **_metadata(boxes, header, told),
        )
        return replace(image, alpha="premultiplied") if header.is_premultiplied else image

    return Contents(shape, dtype, axes, load, inventory=lambda: _inventory(boxes, header))


def _opened(data: bytes) -> tuple[list[Box], Header]:
    boxes = [(b"jxlc", data)] if data.startswith(b"\xff\x0a") else split(data)
    pieces = (body[4 * (kind == b"jxlp") :][:4096] for kind, body in boxes if kind in (b"jxlc", b"jxlp"))
    return boxes, parse(b"".join(pieces))


def _decoded(
    data: bytes, header: Header, shape: tuple[int, ...], dtype: DTypeLike
) -> tuple[Array, libjxl.Description]:
    if libjxl.library() and (header.is_animated or not _is_usual_colour(header)):
        samples, converts = np.empty(shape, dtype), header.has_profile and header.is_lossy
        try:
            return samples, libjxl.decode(data, samples, converts=converts)
        except ValueError:
            if not converts:
                raise
        return samples, _decode_into_profile(data, header, samples)
    samples = imagecodecs.jpegxl_decode(data, keeporientation=True).reshape(shape)
    return samples.astype(dtype, copy=False), libjxl.Description()


def _decode_into_profile(data: bytes, header: Header, samples: Array) -> libjxl.Description:
    """Some versions of libjxl cannot convert to a profile that has tables for curves."""
    light, own = np.empty(samples.shape, np.float32), libjxl.own_profile(data)
    told = libjxl.decode(data, light, converts=False)
    count, space = (1, "gray") if header.is_grey else (3, "rgb")
    for frame in light[..., :count]:
        frame[...] = imagecodecs.cms_transform(
            plain(frame),
            told.icc or b"",
            own,
            colorspace=space,
            outcolorspace=space,
            planar=False,
            intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
        ).reshape(frame.shape)
    samples[...] = light if header.is_float else np.rint(light.clip(0, 1) * (2**header.bits - 1))
    return replace(told, icc=own)


def _is_usual_colour(header: Header) -> bool:
    return not header.has_profile and all(header.colour) and not special_cicp(*header.colour)


def _count_frames(data: bytes, most: int) -> int:
    """One more than `most`, if it has more."""
    limit = min(most + 1, len(data), _MOST_FRAMES)
    if libjxl.library():
        return libjxl.count_frames(data, limit)
    untouched = np.random.default_rng(0).bytes((first := imagecodecs.jpegxl_decode(data, 0)).nbytes)

    def is_beyond(index: int) -> bool:
        """Older versions of the decoder then write nothing, and say nothing."""
        frame = np.frombuffer(bytearray(untouched), first.dtype).reshape(first.shape)
        try:
            return imagecodecs.jpegxl_decode(data, index, out=frame).tobytes() == untouched
        except IndexError:
            return True

    return bisect.bisect_left(range(limit), True, key=is_beyond)


def _metadata(boxes: list[Box], header: Header, told: libjxl.Description) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for kind, body in boxes:
        if kind == b"brob" and body[:4] in _KEYS and _KEYS[body[:4]] not in found:
            kind, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=MAX_METADATA_BYTES))
        if kind in _KEYS:
            found.setdefault(_KEYS[kind], body[4 + int.from_bytes(body[:4]) :] if kind == b"Exif" else body)
    if header.is_animated and told.durations:
        found |= {"durations": told.durations, "loop": told.loop}
    if _is_usual_colour(header):
        return found
    cicp = header.colour if all(header.colour) and not header.has_profile else None
    # A profile also serves the formats that have no codes, but cannot stand for HDR.
    return found | {"cicp": cicp, "icc": None if cicp and cicp[1] in _HDR_TRANSFERS else told.icc}


def _inventory(boxes: list[Box], header: Header) -> Inventory:
    kinds = [body[:4] if kind == b"brob" else kind for kind, body in boxes if kind not in _OF_THE_SAMPLES]
    found = {
        _KEYS[kind].upper() if kind in _KEYS else f"the box {quoted(kind)}": _KEYS.get(kind, "")
        for kind in kinds
    }
    things = {"its colour space": not _is_usual_colour(header), "its frame timing": header.is_animated}
    if not libjxl.library():
        return found | {thing: "" for thing, is_there in things.items() if is_there}
    has_codes = all(header.colour) and not header.has_profile
    is_hdr = has_codes and header.colour[1] in _HDR_TRANSFERS
    return found | ({"its colour space": "cicp" if is_hdr else "icc"} if things["its colour space"] else {})


def states_profile(image: Image) -> bool:
    """Whether the image's ICC profile can be written with its samples."""
    icc = image.metadata["icc"]
    return profile_fits(icc, colour_of(image)) and libjxl.takes_profile(icc)


def write(image: Image, file: File) -> list[str]:
    metadata, warnings = image.metadata, list[str]()
    description = _description(image, warnings)

    def encode(frames: Array, grade: Grade) -> bytes:
        quality, is_float = None if grade.quality == BEST else grade.quality, frames.dtype.kind == "f"
        if libjxl.library():
            bits, is_premultiplied = (
                8 * frames.itemsize if is_float else depth_of(image),
                image.alpha == "premultiplied",
            )
            return libjxl.encode(
                plain(frames), bits, quality, _EFFORT, description, is_premultiplied=is_premultiplied
            )
        encoded = imagecodecs.jpegxl_encode(
            plain(frames),
            quality,
            lossless=quality is None,
            effort=_EFFORT,
            photometric="gray" if colour_of(image) == "grey" else "rgb",
            planar=False,
            bitspersample=None if is_float else depth_of(image),
            usecontainer=True,
        )
        return bytes(encoded)

    def decode(data: bytes) -> Array:
        header, frames = _opened(data)[1], as_frames(image)
        shape = (len(frames) if header.is_animated else 1, header.height, header.width, frames.shape[-1])
        return _decoded(data, header, shape, frames.dtype)[0]

    coder = Coder(encode, decode, grades(_QUALITY)[:1], Grade(BEST))
    # Lossy coding would move alpha too.
    boxes = split(coded_as_asked(image, coder, _QUALITY, is_exact=bool(image.alpha)))
    extras = [
        (kind, bytes(4 * (key == "exif")) + metadata[key]) for kind, key in _KEYS.items() if key in metadata
    ]
    first = next(index for index, (kind, _) in enumerate(boxes) if kind in (b"jxlc", b"jxlp"))
    file.write(joined([*boxes[:first], *extras, *boxes[first:]]))
    return warnings


def _description(image: Image, warnings: list[str]) -> libjxl.Description:
    """A profile goes before the codes, unless it was made from them."""
    metadata = image.metadata
    icc, cicp = metadata.get("icc"), metadata.get("cicp")
    icc = icc if icc and states_profile(image) else None
    is_wanted = not icc or metadata.get("format") == "jxl"
    cicp = cicp if cicp and is_wanted and libjxl.library() and libjxl.has_code_for(cicp) else None
    if not (icc or cicp) and metadata.keys() & {"icc", "cicp"}:
        warnings.append("JPEG XL cannot state this colour space for these samples: left out.")
    if not (icc or cicp):
        cicp = _LINEAR if metadata.get("format") in _OF_LINEAR_LIGHT else _SRGB
    if not libjxl.library() and image.data.dtype != np.uint8 and cicp != _LINEAR:
        warnings.append("This build of imagecodecs may tag JPEG XL of over 8 bits as linear light.")
    if "durations" in metadata and not libjxl.library():
        warnings.append("This build of imagecodecs writes JPEG XL without frame timing.")
    return libjxl.Description(icc, cicp, whole_ticks(durations_of(image), 1), metadata.get("loop", 0))

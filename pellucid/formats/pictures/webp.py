"""WebP: lossy, lossless and animated. Frames are coded one by one, so that none is merged or dropped."""

import io
import struct
from collections.abc import Iterator
from functools import partial

import numpy as np
from PIL.Image import fromarray
from PIL.WebPImagePlugin import WebPImageFile

from pellucid.formats.contents import (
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
from pellucid.formats.pictures.chroma import presharpened_rgb
from pellucid.formats.pictures.traits import durations_of, orientation_in, picture, upright_sides, whole_ticks
from pellucid.formats.quality import Coder, Grade, coded_as_asked, grades
from pellucid.image import Image

# For what is no result. Lossy WebP always halves the chroma, which is loss enough.
_QUALITY, _LOSSLESS = 100, 0
# Beyond this effort, lossless files shrink by a per cent or two and take several times as long.
_LOSSLESS_EFFORT = {"quality": 25, "method": 2}
_FLAGS = {"icc": 0x20, "alpha": 0x10, "exif": 0x08, "xmp": 0x04, "animation": 0x02}
_FRAME_HEADER_BYTES = 16
_REPLACE_CANVAS = b"\x02"
# A canvas may be this many times what its frames reach, or have this many pixels in all its frames.
_EMPTIEST_CANVAS, _SMALL_ANIMATION = 16, 1 << 24


def _split(data: bytes, position: int) -> Iterator[tuple[bytes, bytes]]:
    while position + 8 <= len(data):
        kind, size = struct.unpack_from("<4sI", data, position)
        yield kind, data[position + 8 : position + 8 + size]
        position += 8 + size + size % 2


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", kind, len(body)) + body + bytes(len(body) % 2)


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _canvas(named: dict[bytes, bytes]) -> tuple[int, int, bool]:
    """Height, width and whether there is alpha."""
    if header := named.get(b"VP8X"):
        return _number(header[7:10]) + 1, _number(header[4:7]) + 1, bool(header[0] & _FLAGS["alpha"])
    if header := named.get(b"VP8L"):
        fields = _number(header[1:5])
        return (fields >> 14 & 0x3FFF) + 1, (fields & 0x3FFF) + 1, bool(fields >> 28 & 1)
    return _number(named[b"VP8 "][8:10]) & 0x3FFF, _number(named[b"VP8 "][6:8]) & 0x3FFF, False


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    end = 8 + _number(data[4:8])
    if len(data) < end:
        raise EOFError
    chunks = list(_split(data[:end], 12))
    named, frames = dict(chunks), [body for kind, body in chunks if kind == b"ANMF"]
    height, width, has_alpha = _canvas(named)
    sides = upright_sides(height, width, orientation_in(named.get(b"EXIF")))
    shape, axes = picture_layout(len(frames) or 1, *sides, 3 + has_alpha)
    check_size(shape, reading.max_samples)
    _check_canvas(named, frames, height, width)
    kinds = [*named, *(kind for frame in frames for kind, _ in _split(frame, _FRAME_HEADER_BYTES))]

    def load() -> Image:
        return picture(
            _decoded(data, "RGBA" if has_alpha else "RGB"),
            icc=named.get(b"ICCP"),
            exif=named.get(b"EXIF"),
            xmp=named.get(b"XMP "),
            durations=[_number(frame[12:15]) for frame in frames],
            loop=_number(named[b"ANIM"][4:6]) if frames else None,
            lossy=b"VP8 " in kinds,
        )

    return Contents(shape, np.uint8, axes, load, inventory=lambda: _inventory(named))


def _check_canvas(named: dict[bytes, bytes], frames: list[bytes], height: int, width: int) -> None:
    """The decoder fills whatever canvas is declared before it looks at a frame."""
    if not frames:
        if _canvas({kind: body for kind, body in named.items() if kind != b"VP8X"})[:2] != (height, width):
            raise ValueError("its picture is not of the size that it declares")
        return
    bottom, right = (
        max(2 * _number(each[at : at + 3]) + _number(each[at + 6 : at + 9]) + 1 for each in frames)
        for at in (3, 0)
    )
    if len(frames) * height * width > max(_EMPTIEST_CANVAS * len(frames) * bottom * right, _SMALL_ANIMATION):
        raise ValueError(f"its frames reach {bottom} x {right} on a canvas of {height} x {width}")


def _inventory(named: dict[bytes, bytes]) -> Inventory:
    keys = {b"ICCP": "icc", b"EXIF": "exif", b"XMP ": "xmp"}
    others = named.keys() - {b"VP8X", b"VP8 ", b"VP8L", b"ALPH", b"ANIM", b"ANMF"}
    return {f"the chunk {quoted(kind)}": keys.get(kind, "") for kind in sorted(others)}


def write(image: Image, file: File) -> list[str]:
    coder = Coder(partial(_encoded, image), _decoded, grades(), Grade(_LOSSLESS))
    file.write(coded_as_asked(image, coder, _QUALITY))
    return []


def _encoded(image: Image, frames: Array, grade: Grade) -> bytes:
    metadata, (count, height, width, _) = image.metadata, frames.shape
    has = {"alpha": bool(image.alpha), "animation": count > 1}
    flags = sum(flag for key, flag in _FLAGS.items() if has.get(key, key in metadata))
    size = (width - 1).to_bytes(3, "little") + (height - 1).to_bytes(3, "little")
    parts = [b"WEBP", _chunk(b"VP8X", bytes([flags, 0, 0, 0]) + size)]
    if "icc" in metadata:
        parts.append(_chunk(b"ICCP", metadata["icc"]))
    if count > 1:
        parts.append(_chunk(b"ANIM", struct.pack("<IH", 0, min(metadata.get("loop", 0), 65535))))
    for frame, duration in zip(frames, whole_ticks(durations_of(image), 1), strict=False):
        chunks = _frame_chunks(presharpened_rgb(frame) if grade.spares_colour else frame, grade.quality)
        header = bytes(6) + size + min(duration, 2**24 - 1).to_bytes(3, "little") + _REPLACE_CANVAS
        parts.append(_chunk(b"ANMF", header + chunks) if count > 1 else chunks)
    parts += [
        _chunk(kind, metadata[key]) for key, kind in (("exif", b"EXIF"), ("xmp", b"XMP ")) if key in metadata
    ]
    return _chunk(b"RIFF", b"".join(parts))


def _frame_chunks(frame: Array, quality: int) -> bytes:
    still = io.BytesIO()
    options = {"quality": quality} if quality else {"lossless": True, **_LOSSLESS_EFFORT}
    # Lossy coding would smear hidden colour into its neighbours, so there it may be replaced.
    fromarray(frame).save(still, "WEBP", exact=not quality, **options)
    return b"".join(_chunk(kind, body) for kind, body in _split(still.getvalue(), 12) if kind != b"VP8X")


def _decoded(data: bytes, mode: str = "RGBA") -> Array:
    opened = WebPImageFile(io.BytesIO(data))
    samples = np.empty((opened.n_frames, opened.height, opened.width, len(mode)), np.uint8)
    for index in range(len(samples)):
        opened.seek(index)
        samples[index] = np.asarray(opened.convert(mode))
    return samples

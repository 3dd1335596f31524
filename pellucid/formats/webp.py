"""WebP: lossy, lossless and animated. Frames are coded one by one, so that none is merged or dropped."""

import io
import struct
from collections.abc import Iterator

import numpy as np
from PIL.Image import fromarray
from PIL.WebPImagePlugin import WebPImageFile

from pellucid.formats.contents import Array, Contents, File, check_size, picture_layout, read_all
from pellucid.formats.pictures import durations_of, orientation_in, picture, upright_sides, whole_ticks
from pellucid.formats.samples import as_frames
from pellucid.image import Image

# Lossy WebP always halves the chroma, so the finest quantiser is the least that keeps the work.
_QUALITY = 100
# Beyond this effort, lossless files shrink by a per cent or two and take several times as long.
_LOSSLESS_EFFORT = {"quality": 25, "method": 2}
_FLAGS = {"icc": 0x20, "alpha": 0x10, "exif": 0x08, "xmp": 0x04, "animation": 0x02}
_FRAME_HEADER_BYTES = 16
_REPLACE_CANVAS = b"\x02"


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


def inspect(file: File, max_samples: int) -> Contents:
    data = read_all(file)
    end = 8 + _number(data[4:8])
    if len(data) < end:
        raise EOFError
    chunks = list(_split(data[:end], 12))
    named, frames = dict(chunks), [body for kind, body in chunks if kind == b"ANMF"]
    height, width, has_alpha = _canvas(named)
    sides = upright_sides(height, width, orientation_in(named.get(b"EXIF")))
    shape, axes = picture_layout(len(frames) or 1, *sides, 3 + has_alpha)
    check_size(shape, max_samples)
    coded = [*named, *(kind for frame in frames for kind, _ in _split(frame, _FRAME_HEADER_BYTES))]

    def load() -> Image:
        samples = np.empty((len(frames) or 1, height, width, 3 + has_alpha), np.uint8)
        opened = WebPImageFile(io.BytesIO(data))
        for index in range(len(samples)):
            opened.seek(index)
            samples[index] = np.asarray(opened.convert("RGBA" if has_alpha else "RGB"))
        return picture(
            samples,
            icc=named.get(b"ICCP"),
            exif=named.get(b"EXIF"),
            xmp=named.get(b"XMP "),
            durations=[_number(frame[12:15]) for frame in frames],
            loop=_number(named[b"ANIM"][4:6]) if frames else None,
            lossy=b"VP8 " in coded,
        )

    return Contents(shape, np.uint8, axes, load)


def write(image: Image, file: File) -> list[str]:
    frames, metadata = as_frames(image), image.metadata
    count, height, width, _ = frames.shape
    has = {"alpha": bool(image.alpha), "animation": count > 1}
    flags = sum(flag for key, flag in _FLAGS.items() if has.get(key, key in metadata))
    size = (width - 1).to_bytes(3, "little") + (height - 1).to_bytes(3, "little")
    parts = [b"WEBP", _chunk(b"VP8X", bytes([flags, 0, 0, 0]) + size)]
    if "icc" in metadata:
        parts.append(_chunk(b"ICCP", metadata["icc"]))
    if count > 1:
        parts.append(_chunk(b"ANIM", struct.pack("<IH", 0, min(metadata.get("loop", 0), 65535))))
    for frame, duration in zip(frames, whole_ticks(durations_of(image), 1), strict=True):
        coded = _coded(frame, bool(metadata.get("lossy")))
        header = bytes(6) + size + min(duration, 2**24 - 1).to_bytes(3, "little") + _REPLACE_CANVAS
        parts.append(_chunk(b"ANMF", header + coded) if count > 1 else coded)
    parts += [
        _chunk(kind, metadata[key]) for key, kind in (("exif", b"EXIF"), ("xmp", b"XMP ")) if key in metadata
    ]
    file.write(_chunk(b"RIFF", b"".join(parts)))
    return []


def _coded(frame: Array, is_lossy: bool) -> bytes:
    still = io.BytesIO()
    options = {"quality": _QUALITY} if is_lossy else {"lossless": True, **_LOSSLESS_EFFORT}
    # Lossy coding would smear hidden colour into its neighbours, so there it may be replaced.
    fromarray(frame).save(still, "WEBP", exact=not is_lossy, **options)
    return b"".join(_chunk(kind, body) for kind, body in _split(still.getvalue(), 12) if kind != b"VP8X")

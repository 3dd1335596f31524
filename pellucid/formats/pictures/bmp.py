"""BMP. Pillow reads it; it writes neither alpha nor a profile, so the writer is here."""

import struct

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from pellucid.formats.contents import (
    Array,
    Contents,
    File,
    Reading,
    check_length,
    check_size,
    picture_layout,
    read_exactly,
)
from pellucid.formats.pictures.traits import (
    as_colour,
    indexed,
    is_grey,
    outgrown_palette,
    packed_rows,
    picture,
    resolution,
)
from pellucid.formats.samples import as_frames
from pellucid.image import Image

_FILE_HEADER = struct.Struct("<2sI4xI")
_INFO_HEADER = struct.Struct("<IiiHHIIiiII")
# What version 5 adds: four channel masks, the colour space, the intent, and the profile's place and size.
_VERSION_5 = struct.Struct("<4I4s48xIII4x")
_PLAIN, _BIT_FIELDS = 0, 3
_BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_EMBEDDED, _SRGB, _PERCEPTUAL = b"DEBM", b"BGRs", 4


def inspect(file: File, reading: Reading) -> Contents:
    head = file.read(_FILE_HEADER.size + _INFO_HEADER.size + _VERSION_5.size).ljust(138, b"\0")
    start = _FILE_HEADER.unpack_from(head)[2]
    size, width, height, _, depth, compression, length, x, y, *_ = _INFO_HEADER.unpack_from(head, 14)
    if size < _INFO_HEADER.size:  # OS/2's header.
        (width, height, depth), compression, x, y = struct.unpack_from("<HH2xH", head, 18), _PLAIN, 0, 0
    check_size((abs(height), width), reading.max_samples)
    is_plain = compression in (_PLAIN, _BIT_FIELDS)
    check_length(
        file, start + (abs(height) * ((width * depth + 31) // 32 * 4) if is_plain else length), "BMP"
    )
    file.seek(0)
    opened = BmpImageFile(file)
    mode = opened.mode
    if mode == "P":
        table = np.frombuffer(bytes(opened.palette.palette), np.uint8) if opened.palette else np.zeros(4)
        mode = "L" if is_grey(table.reshape(-1, 3 if size < _INFO_HEADER.size else 4)) else "RGB"
    shape, axes = picture_layout(1, opened.height, opened.width, len(mode))

    def load() -> Image:
        return picture(
            np.atleast_3d(
                np.asarray(opened.convert("L")) > 0 if mode == "1" else np.asarray(opened.convert(mode))
            )[None],
            resolution=resolution(y / 100, x / 100, "cm"),
            icc=_profile(file, head) if size >= _INFO_HEADER.size + _VERSION_5.size else None,
            bmp_palette=opened.mode == "P",
        )

    return Contents(shape, bool if mode == "1" else np.uint8, axes, load)


def _profile(file: File, head: bytes) -> bytes | None:
    *_, space, _, offset, size = _VERSION_5.unpack_from(head, _FILE_HEADER.size + _INFO_HEADER.size)
    file.seek(_FILE_HEADER.size + offset)
    return read_exactly(file, size) if space == _EMBEDDED else None


def write(image: Image, file: File) -> list[str]:
    frame, metadata = as_frames(image)[0], image.metadata
    rows, depth, palette = _rows(frame, bool(metadata.get("bmp_palette")))
    samples = np.pad(rows[::-1], ((0, 0), (0, -rows.shape[1] % 4))).tobytes()
    table, profile = np.pad(palette[:, ::-1], ((0, 0), (0, 1))).tobytes(), metadata.get("icc", b"")
    size = _INFO_HEADER.size + (_VERSION_5.size if image.alpha or profile else 0)
    end = size + len(table) + len(samples)
    density = metadata.get("resolution")
    y, x = (min(round(100 * value), 2**31 - 1) for value in (density.per("cm")[:2] if density else (0, 0)))
    compression = _BIT_FIELDS if image.alpha else _PLAIN
    height, width, _ = frame.shape
    file.write(
        _FILE_HEADER.pack(
            b"BM", _FILE_HEADER.size + end + len(profile), _FILE_HEADER.size + size + len(table)
        )
    )
    file.write(
        _INFO_HEADER.pack(size, width, height, 1, depth, compression, len(samples), x, y, len(palette), 0)
    )
    if size > _INFO_HEADER.size:
        space = _EMBEDDED if profile else _SRGB
        file.write(_VERSION_5.pack(*_BGRA_MASKS, space, _PERCEPTUAL, end if profile else 0, len(profile)))
    file.writelines([table, samples, profile])
    return [outgrown_palette("BMP")] if metadata.get("bmp_palette") and depth > 8 else []


def _rows(frame: Array, wants_palette: bool) -> tuple[Array, int, Array]:
    """The rows as bytes, the bits for each pixel, and the palette."""
    if frame.shape[-1] == 1:
        depth = 1 if frame.dtype == bool else 8
        ramp = np.linspace(0, 255, 2**depth).astype(np.uint8)
        return packed_rows(frame[..., 0], depth), depth, as_colour(ramp[:, None])
    colour = as_colour(frame)
    if wants_palette and colour.shape[-1] == 3 and (found := indexed(colour)):
        return found[0], 8, found[1]
    reordered = colour[..., [2, 1, 0, 3][: colour.shape[-1]]]
    return reordered.reshape(len(frame), -1), 8 * colour.shape[-1], np.zeros((0, 3), np.uint8)

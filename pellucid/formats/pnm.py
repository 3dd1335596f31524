"""PBM, PGM and PPM, binary and plain. Pillow would narrow 16-bit colour and rescale other depths."""

import math
import re
from dataclasses import replace

import numpy as np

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
from pellucid.formats.pictures import picture
from pellucid.formats.samples import as_frames, white_of
from pellucid.image import Image

_HEADER_BYTES = 1 << 16
_COMMENT = re.compile(rb"#([^\r\n]*)")
_FIELD = re.compile(rb"(?:\s|#[^\r\n]*+)*+(\d+)(?=[\s#])")
_SUFFIXES = (".ppm", ".pbm", ".pgm")


def inspect(file: File, reading: Reading) -> Contents:
    head = file.read(_HEADER_BYTES)
    kind = int(head[1:2])
    is_plain, is_bitmap, channels = kind <= 3, kind % 3 == 1, 3 if kind % 3 == 0 else 1
    (width, height, white), start = _fields(head, 2 if is_bitmap else 3)
    shape, axes = picture_layout(1, height, width, channels)
    check_size(shape, reading.max_samples)
    if not 0 < white < 2**16:
        raise ValueError(f"its greatest value is {white}")
    dtype = np.dtype(bool if is_bitmap else "u1" if white < 256 else ">u2")
    length = (
        height * math.ceil(width / 8) if kind == 4 else math.prod(shape) * (1 if is_plain else dtype.itemsize)
    )
    check_length(file, start + length, "PNM")

    def load() -> Image:
        file.seek(start)
        if is_plain:
            samples = _plain(file.read(), math.prod(shape), is_bitmap)
        else:
            samples = np.frombuffer(read_exactly(file, length), "u1" if is_bitmap else dtype)
        if kind == 4:
            samples = np.unpackbits(samples.reshape(height, -1), axis=1, count=width)
        has_more = re.match(rb"\s*P[1-6]\s", file.read(8)) is not None
        image = picture(
            (samples == 0 if is_bitmap else samples.clip(0, white).astype(dtype)).reshape(
                1, height, width, -1
            ),
            comment=b"\n".join(_COMMENT.findall(head[:start])),
            suffix=_SUFFIXES[kind % 3],
            pnm_plain=is_plain,
            warnings=["The PNM file holds several images. Only the first was read."] if has_more else None,
        )
        return image if is_bitmap or white in (255, 65535) else replace(image, value_range=(0, white))

    return Contents(shape, dtype, axes, load)


def _fields(head: bytes, count: int) -> tuple[list[int], int]:
    """Width, height and the greatest value, and where the samples start."""
    fields, position = [1, 1, 1], 2
    for index in range(count):
        found = _FIELD.match(head, position)
        if found is None:
            is_cut = re.fullmatch(rb"[\s\d]*", _COMMENT.sub(b"", head[position:]))
            raise EOFError if is_cut else ValueError("its header is not numbers")
        fields[index], position = int(found[1]), found.end()
    return fields, position + 1


def _plain(text: bytes, count: int, is_bitmap: bool) -> Array:
    text = _COMMENT.sub(b"", text)
    if is_bitmap:  # Its digits need no spaces between them.
        values: Array = np.frombuffer(text.translate(None, b" \t\r\n"), np.uint8) - ord("0")
    else:
        values = np.fromstring(text, np.int32, sep=" ")
    if len(values) < count:
        raise EOFError
    return values[:count]


def write(image: Image, file: File) -> list[str]:
    frame, is_plain = as_frames(image)[0], image.metadata.get("pnm_plain")
    height, width, channels = frame.shape
    is_bitmap = frame.dtype == bool and channels == 1
    kind = (1 if is_bitmap else 2 if channels == 1 else 3) + (0 if is_plain else 3)
    comments = b"".join(b"#%s\n" % line for line in image.metadata.get("comment", b"").splitlines())
    file.write(b"P%d\n%s%d %d\n" % (kind, comments, width, height))
    if not is_bitmap:
        file.write(b"%d\n" % white_of(image))
    rows = (~frame if is_bitmap else frame).reshape(height, -1)
    if is_plain:
        np.savetxt(file, rows, "%d", delimiter="\n")
    elif is_bitmap:
        file.write(np.packbits(rows, axis=1).tobytes())
    else:
        file.write(rows.astype("u1" if white_of(image) < 256 else ">u2").tobytes())
    return []

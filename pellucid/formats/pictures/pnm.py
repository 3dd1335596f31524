"""PBM, PGM and PPM, binary and plain. Pillow would narrow 16-bit colour and rescale other depths."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from pellucid.formats.contents import (
    Array,
    Contents,
    File,
    Reading,
    check_count,
    check_length,
    check_size,
    describe_shape,
    file_size,
    picture_layout,
    read_exactly,
)
from pellucid.formats.pictures.traits import picture
from pellucid.formats.samples import as_frames, white_of
from pellucid.image import Image

_HEADER_BYTES, _MOST_IMAGES = 1 << 16, 10_000
_NEXT = re.compile(rb"\s{0,8}(?=P[1-6]\s)")
_COMMENT = re.compile(rb"#([^\r\n]*)")
_FIELD = re.compile(rb"(?:\s|#[^\r\n]*+)*+(\d+)(?=[\s#])")
_SUFFIXES = (".ppm", ".pbm", ".pgm")


@dataclass(frozen=True)
class _Header:
    kind: int
    height: int
    width: int
    white: int
    comment: bytes
    #: Of the samples.
    start: int

    @property
    def channels(self) -> int:
        return 3 if self.kind % 3 == 0 else 1

    @property
    def length(self) -> int:
        """The bytes of the samples, which is the least where they are text."""
        row = math.ceil(self.width / 8) if self.kind == 4 else self.width * self.channels
        return self.height * row * (2 if self.kind > 4 and self.white > 255 else 1)


def _headers(file: File) -> list[_Header]:
    """Binary images may follow each other in one file."""
    found, place = list[_Header](), 0
    while not found or (found[-1].kind > 3 and (gap := _NEXT.match(_head(file, place)))):
        place += gap.end() if found and gap else 0
        head = _head(file, place)
        kind = int(head[1:2])
        (width, height, white), start = _fields(head, 2 if kind % 3 == 1 else 3)
        found.append(
            _Header(kind, height, width, white, b"\n".join(_COMMENT.findall(head[:start])), place + start)
        )
        place = found[-1].start + found[-1].length
        check_count(len(found), _MOST_IMAGES, "images")
    return found


def _head(file: File, place: int) -> bytes:
    file.seek(min(place, file_size(file)))
    return file.read(_HEADER_BYTES)


def inspect(file: File, reading: Reading) -> Contents:
    headers = reading.once("images", lambda: _headers(file))
    index, warnings = reading.pick("PNM", [describe_shape((each.height, each.width)) for each in headers])
    header = headers[index]
    kind, height, width, white = header.kind, header.height, header.width, header.white
    is_plain, is_bitmap, start, length = kind <= 3, kind % 3 == 1, header.start, header.length
    shape, axes = picture_layout(1, height, width, header.channels)
    check_size(shape, reading.max_samples)
    if not 0 < white < 2**16:
        raise ValueError(f"its greatest value is {white}")
    dtype = np.dtype(bool if is_bitmap else "u1" if white < 256 else ">u2")
    check_length(file, start + length, "PNM")

    def load() -> Image:
        file.seek(start)
        if is_plain:
            samples = _plain(file.read(), math.prod(shape), is_bitmap)
        else:
            samples = np.frombuffer(read_exactly(file, length), "u1" if is_bitmap else dtype)
        if kind == 4:
            samples = np.unpackbits(samples.reshape(height, -1), axis=1, count=width)
        image = picture(
            (samples == 0 if is_bitmap else samples.clip(0, white).astype(dtype)).reshape(
                1, height, width, -1
            ),
            comment=header.comment,
            suffix=_SUFFIXES[kind % 3],
            pnm_plain=is_plain,
            warnings=warnings,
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

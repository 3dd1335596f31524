"""Radiance's RGBE pictures. A pixel's three colours share one exponent, so each has about 8 bits."""

import re

import imagecodecs
import numpy as np

from pellucid.formats.contents import Contents, File, Reading, check_length, check_size, read_all
from pellucid.formats.history import LINE, with_line
from pellucid.formats.pictures.traits import TURNS, as_colour, picture, upright_sides
from pellucid.formats.samples import as_frames, plain, white_of
from pellucid.image import Image

_HEAD = re.compile(rb"#\?\w+\r?\n(.*?)(?<=\n)\r?\n([-+])([XY]) (\d+) ([-+])[XY] (\d+)\r?\n", re.DOTALL)
_RGB = b"FORMAT=32-bit_rle_rgbe"
_LONGEST_LINE = 126
# A run of 127 pixels takes two bytes for each of the four components.
_MOST_PIXELS_A_BYTE = 16


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    if (head := _HEAD.match(data)) is None:
        raise EOFError
    rows, columns, is_turned = int(head[4]), int(head[6]), head[3] == b"X"
    y_sign, x_sign = (head[5], head[2]) if is_turned else (head[2], head[5])
    orientation = next(
        code for code, turn in TURNS.items() if turn == (is_turned, y_sign == b"+", x_sign == b"-")
    )
    shape = (*upright_sides(rows, columns, orientation), 3)
    check_size(shape, reading.max_samples)
    check_length(file, rows * columns // _MOST_PIXELS_A_BYTE, "Radiance HDR")

    def load() -> Image:
        samples = imagecodecs.rgbe_decode(
            b"#?RADIANCE\n%b\n\n-Y %d +X %d\n" % (_RGB, rows, columns) + data[head.end() :]
        )
        return picture(
            samples[None],
            orientation=orientation,
            radiance=[line for line in head[1].splitlines() if line != _RGB],
        )

    return Contents(shape, np.float32, "YXC", load)


def write(image: Image, file: File) -> list[str]:
    frame, metadata = as_colour(as_frames(image)[0]), image.metadata
    values = np.nan_to_num(frame.astype(np.float32) / np.float32(white_of(image)), posinf=1e38).clip(0, 1e38)
    lines = [*metadata.get("radiance", ())]
    if "history" in metadata:  # Some readers take FORMAT for the last line, and none longer than this.
        lines = [line for line in lines if not LINE.fullmatch(line[2:].decode("latin-1"))]
        lines.insert(0, b"# " + with_line("", metadata["history"], room=_LONGEST_LINE - 2).encode())
    lines += [_RGB] * (not any(line.startswith(b"FORMAT=") for line in lines))
    # The encoder rounds down, so half a step is added.
    half = np.ldexp(np.float32(1), np.frexp(values.max(axis=-1, keepdims=True))[1] - 9) * values.any(
        axis=-1, keepdims=True
    )
    coded = bytes(imagecodecs.rgbe_encode(plain((values + half).astype(np.float32)), header=True))
    file.write(b"\n".join([b"#?RADIANCE", *lines, b"", coded[coded.index(b"-Y ") :]]))
    is_converted = metadata.get("format") != "hdr"
    return [
        "Radiance HDR holds no negative or missing samples, and about 8 bits of each. White is 1."
    ] * is_converted

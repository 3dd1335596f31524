"""JPEG: baseline, progressive and lossless; grey, colour and CMYK; 8 bits and more."""

from functools import cache
from typing import Any

import imagecodecs
import numpy as np

from pellucid.formats.contents import (
    Contents,
    File,
    Inventory,
    Reading,
    check_size,
    picture_layout,
    read_all,
)
from pellucid.formats.pictures.attachments import PREVIEW, Attached, announcing_gain_map, clip_in
from pellucid.formats.pictures.jpeg_attached import (
    gain_map_length,
    prepared_pictures,
    read_pictures,
    with_pictures,
)
from pellucid.formats.pictures.jpeg_coding import encode_jpeg
from pellucid.formats.pictures.jpeg_segments import Segments, with_metadata
from pellucid.formats.pictures.traits import TURNS, orientation_in, picture, upright_sides
from pellucid.image import Image

_FIRST_ARITHMETIC_PROCESS = 0xC9
_FILLERS = b"\0\xff\r\n"


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    header = Segments.parse(data)
    metadata, channels = header.metadata(), len(header.components)
    orientation = orientation_in(metadata["exif"])
    shape, axes = picture_layout(1, *upright_sides(header.height, header.width, orientation), channels)
    check_size(shape, reading.max_samples)
    _check_complete(data, header)

    @cache
    def following() -> tuple[list[Attached], bytes | None, bool]:
        """The pictures and the clip after this picture, and whether there is more."""
        trailer = header.trailer(data)
        clip = clip_in(trailer)
        trailer = trailer[: len(trailer) - len(clip or b"")]
        pictures = read_pictures(header, trailer, reading.max_samples)
        unread = len(trailer.translate(None, _FILLERS))
        return pictures, clip, unread > sum(len(each.coded.translate(None, _FILLERS)) for each in pictures)

    def load() -> Image:
        samples = np.atleast_3d(imagecodecs.jpeg8_decode(data))
        if channels == 4:  # Stored as Photoshop does, with 0 for full ink.
            samples = 2**header.bits - 1 - samples
        return picture(
            samples[None],
            bits=header.bits,
            colour="cmyk" if channels == 4 else None,
            lossy=not header.is_lossless,
            hints=_hints(header, orientation),
            attached=[each for each in following()[0] if each.kind != PREVIEW],
            motion=following()[1],
            **metadata,
        )

    def inventory() -> Inventory:
        pictures, clip, has_more = following()
        found = header.inventory() | {
            each.kind: "" if each.kind == PREVIEW else "attached" for each in pictures
        }
        if clip:
            found["the motion photo's clip"] = "motion"
        if has_more:
            found["a maker's data after the picture"] = ""
        return found

    return Contents(shape, np.uint8 if header.bits <= 8 else np.uint16, axes, load, inventory=inventory)


def _check_complete(data: bytes, header: Segments) -> None:
    """libjpeg would paint what is missing grey. Huffman coding takes at least a bit for each block."""
    blocks = 0 if header.process >= _FIRST_ARITHMETIC_PROCESS else header.height * header.width // 64
    if data.find(b"\xff\xd9", header.end + blocks // 8) < 0:
        raise EOFError


def _hints(header: Segments, orientation: int) -> dict[str, Any]:
    """How the samples were quantised, in displayed orientation."""
    tables = header.tables()
    if header.is_lossless or len(tables) != len(header.components):
        return {}
    transposes, *flips = TURNS[orientation]
    sampling = [(h, v) if transposes else (v, h) for _, h, v, _ in header.components]
    if len(sampling) == 1:
        sampling = [(1, 1)]
    # A reversed axis begins with the partial block that it used to end with.
    periods = [8 * max(factors) for factors in zip(*sampling, strict=True)]
    sides = upright_sides(header.height, header.width, orientation)
    origin = tuple(side % period * flip for side, period, flip in zip(sides, periods, flips, strict=True))
    tables = [table.T.copy() if transposes else table for table in tables]
    return {"jpeg": {"tables": tables, "subsampling": sampling, "origin": origin, "ycbcr": header.is_ycbcr}}


def write(image: Image, file: File) -> list[str]:
    metadata, pictures, warnings = image.metadata, prepared_pictures(image), list[str]()
    if length := gain_map_length(pictures):
        metadata = {**metadata, "xmp": announcing_gain_map(metadata.get("xmp", b""), length)}
    main = b"".join(with_metadata(encode_jpeg(image), metadata, warnings))
    file.writelines([*with_pictures(main, pictures), metadata.get("motion", b"")])
    return warnings

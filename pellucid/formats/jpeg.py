"""JPEG: baseline, progressive and lossless; grey, colour and CMYK; 8 bits and more."""

from typing import Any

import imagecodecs
import numpy as np

from pellucid.formats.contents import Contents, File, check_size, picture_layout, read_all
from pellucid.formats.jpeg_segments import Segments, with_metadata
from pellucid.formats.pictures import TURNS, orientation_in, picture, upright_sides
from pellucid.formats.samples import as_frames, colour_of, depth_of, plain
from pellucid.image import Image

# Without chroma subsampling this adds about one grey level of error, well below any noise worth removing.
_QUALITY = 98
# The mean luminance step at that quality. An input that was finer gets the finest.
_MEAN_STEP = 2.3
_FIRST_ARITHMETIC_PROCESS = 0xC9


def inspect(file: File, max_samples: int) -> Contents:
    data = read_all(file)
    header = Segments.parse(data)
    metadata, channels = header.metadata(), len(header.components)
    orientation = orientation_in(metadata["exif"])
    shape, axes = picture_layout(1, *upright_sides(header.height, header.width, orientation), channels)
    check_size(shape, max_samples)
    _check_complete(data, header)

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
            **metadata,
        )

    return Contents(shape, np.uint8 if header.bits <= 8 else np.uint16, axes, load)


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
    samples, bits, metadata = as_frames(image)[0], depth_of(image), image.metadata
    space = {"grey": "GRAYSCALE", "cmyk": "CMYK"}.get(colour_of(image), "RGB")
    is_lossless = metadata.get("format") == "jpeg" and not metadata.get("lossy")
    tables = metadata.get("hints", {}).get("jpeg", {}).get("tables")
    encoded = imagecodecs.jpeg8_encode(
        plain(2**bits - 1 - samples if space == "CMYK" else samples),
        100 if tables and tables[0].mean() < _MEAN_STEP else _QUALITY,
        colorspace=space,
        outcolorspace="YCBCR" if space == "RGB" and not is_lossless else space,
        subsampling="444",
        optimize=True,
        lossless=is_lossless,
        bitspersample=bits,
    )
    warnings: list[str] = []
    file.writelines(with_metadata(bytes(encoded), metadata, warnings))
    return warnings

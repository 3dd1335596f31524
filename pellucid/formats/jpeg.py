"""JPEG: baseline, progressive and lossless; grey, colour and CMYK; 8 bits and more."""

import io
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import imagecodecs
import numpy as np
from PIL.Image import fromarray

from pellucid.formats.attachments import PREVIEW, Attached, announcing_gain_map, clip_in
from pellucid.formats.contents import (
    Array,
    Contents,
    File,
    Inventory,
    Reading,
    check_size,
    picture_layout,
    read_all,
)
from pellucid.formats.jpeg_attached import gain_map_length, prepared_pictures, read_pictures, with_pictures
from pellucid.formats.jpeg_segments import Segments, with_metadata
from pellucid.formats.pictures import TURNS, orientation_in, picture, upright_sides
from pellucid.formats.quality import BEST, Patchwork, allowed_error, lowest_quality
from pellucid.formats.samples import as_frames, colour_of, depth_of, plain, white_of
from pellucid.image import Image

# For what is no result. Without chroma subsampling this adds about one grey level of error.
_QUALITY = 98
# The mean luminance step at that quality. An input that was finer gets the finest.
_MEAN_STEP = 2.3
_FIRST_ARITHMETIC_PROCESS = 0xC9
_FILLERS = b"\0\xff\r\n"
_SAMPLINGS = {
    (luma, (1, 1), (1, 1)): name for luma, name in {(2, 2): "420", (1, 2): "422", (2, 1): "440"}.items()
}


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
    main = b"".join(with_metadata(_coder(image)(as_frames(image)[0]), metadata, warnings))
    file.writelines([*with_pictures(main, pictures), metadata.get("motion", b"")])
    return warnings


def _coder(image: Image) -> Callable[[Array], bytes]:
    """For a result, the one that makes the smallest file and keeps what was gained."""
    metadata, allowed = image.metadata, allowed_error(image)
    coding = metadata.get("hints", {}).get("jpeg", {})
    sampling = _SAMPLINGS.get(tuple(coding.get("subsampling", ())), "444")
    if "quality" in metadata:
        return partial(_coded, image, metadata["quality"], sampling if metadata["quality"] < BEST else "444")
    if metadata.get("format") == "jpeg" and not metadata.get("lossy"):
        return partial(_coded, image, None, "444")
    if allowed is None:
        is_finer = coding and coding["tables"][0].mean() < _MEAN_STEP
        return partial(_coded, image, BEST if is_finer else _QUALITY, "444")
    tiles = Patchwork.of(image)

    def error(coder: Callable[[Array], bytes]) -> float:
        decoded = imagecodecs.jpeg8_decode(coder(tiles.samples))
        return tiles.error(white_of(image) - decoded if colour_of(image) == "cmyk" else decoded)

    def lowest(sampling: str) -> Callable[[Array], bytes]:
        quality = lowest_quality(lambda quality: error(partial(_coded, image, quality, sampling)), allowed)
        return partial(_coded, image, quality, sampling)

    coders = [lowest("444"), *([lowest(sampling)] if sampling != "444" else [])]
    if coding and depth_of(image) == 8 and colour_of(image) != "cmyk" and sampling != "440":
        coders.append(partial(_with_tables, coding["tables"], sampling))
    limit = max(allowed, error(coders[0]))
    return min(
        (coder for coder in coders if error(coder) <= limit), key=lambda coder: len(coder(tiles.samples))
    )


def _coded(image: Image, quality: int | None, sampling: str, samples: Array) -> bytes:
    """With no quality it is lossless."""
    space, bits = {"grey": "GRAYSCALE", "cmyk": "CMYK"}.get(colour_of(image), "RGB"), depth_of(image)
    encoded = imagecodecs.jpeg8_encode(
        plain(2**bits - 1 - samples if space == "CMYK" else samples),
        quality or BEST,
        colorspace=space,
        outcolorspace="YCBCR" if space == "RGB" and quality else space,
        subsampling=sampling if space == "RGB" else "444",
        optimize=True,
        lossless=quality is None,
        bitspersample=bits,
    )
    return bytes(encoded)


def _with_tables(tables: list[Array], sampling: str, samples: Array) -> bytes:
    """The input's own, which give a sample that has not changed its old code. Only Pillow takes tables."""
    file, steps = io.BytesIO(), [table.ravel().clip(1, 255).tolist() for table in tables[: samples.shape[-1]]]
    options = {"subsampling": ":".join(sampling)} if samples.shape[-1] > 1 else {}
    fromarray(samples if options else samples[..., 0]).save(
        file, "JPEG", qtables=steps, optimize=True, **options
    )
    return file.getvalue()

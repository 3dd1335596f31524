"""DNG, and any TIFF with a mosaic. tifffile reads it, so that every tag and the masked border are kept."""

import math
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffWriter

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Entry, Structure
from pellucid.formats.contents import Contents, File, Reading, check_size
from pellucid.formats.pictures.tiff import tags
from pellucid.formats.pictures.tiff.ome_planes import open_tiff
from pellucid.formats.pictures.tiff.stack import check_present, within
from pellucid.formats.pictures.tiff.writer import extra_tags, link_directories
from pellucid.formats.raw import codes, frame
from pellucid.formats.raw.coding import decoded, deinterleaved, linearisation, looked_up
from pellucid.formats.raw.frame import inventory_of, ratios, raw_image, shorts
from pellucid.formats.samples import as_frames, white_of
from pellucid.formats.streams import lent
from pellucid.image import Image

_RAW = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_DNG_TAGS = range(codes.VERSION, 53000)
# These tell of the old samples, of previews or of their coding, or hold offsets.
_STALE = (50740, 50827, 50828, 50933, *range(50966, 50976), 51041, 51111, 52547, 52553, 52554, 52555)
_LOSSY = (COMPRESSION.JPEG_LOSSY, COMPRESSION.JPEGXL_DNG)
_TILE = 256


def inspect(file: File, reading: Reading) -> Contents:
    tiff = open_tiff(file)
    pages = [*(page.aspage() for page in tiff.pages[:8]), *within(tiff.pages.first)]
    raws = [page for page in pages if page.photometric in _RAW]
    if not raws:
        raise UnsupportedFormatError("The DNG holds no raw frame. Export it as TIFF.")
    page = max(raws, key=lambda page: (not page.is_reduced, page.size))
    check_size(page.shape, reading.max_samples)
    check_size(page.chunks, reading.max_samples)
    check_present([page])
    if page.axes not in ("YX", "YXS", "SYX") or page.dtype is None:
        raise UnsupportedFormatError(
            f"The DNG's frame has the axes {page.axes}. Convert it with another program."
        )
    structure = Structure.of(file)
    described = {**structure.directory(structure.first), **structure.directory(page.offset)}
    shape = (*page.shape[1:], page.shape[0]) if page.axes == "SYX" else page.shape
    copied = (codes.ORIENTATION, codes.PATTERN_SIZE, codes.PATTERN)
    own: dict[int, Any] = {
        code: entry
        for code, entry in described.items()
        if (code in _DNG_TAGS or code in copied) and code not in _STALE
    }
    own.setdefault(
        codes.WHITE,
        Entry(ifd.LONG, (1 if page.dtype.kind == "f" else 2**page.bitspersample - 1).to_bytes(4, "little")),
    )
    if page.photometric == PHOTOMETRIC.CFA and codes.PATTERN not in own:
        own |= {codes.PATTERN_SIZE: shorts(2, 2), codes.PATTERN: Entry(ifd.BYTE, bytes([0, 1, 1, 2]))}
    is_guessed = page.photometric == PHOTOMETRIC.CFA and codes.PATTERN not in described
    warnings = ["The raw file does not name its colour filters. They are written as RGGB."] * is_guessed
    others = {"the previews and masks": ""} if len(pages) > 1 else {}
    tables = None
    if page.compression in _LOSSY and page.dtype in (np.uint8, np.uint16):
        tables, own = linearisation(own, shape, 8 * page.dtype.itemsize)

    def load() -> Image:
        stored = decoded(page, described)
        samples = deinterleaved(np.moveaxis(stored, 0, -1) if page.axes == "SYX" else stored, described)
        image = raw_image(samples if tables is None else looked_up(samples, tables), own, described)
        told = {"warnings": warnings, "is_packed": page.compression != COMPRESSION.NONE}
        return Image(image.data, image.axes, metadata={**image.metadata, **told})

    private = {"the maker's notes": ""} if 50740 in described else {}
    return Contents(
        shape,
        page.dtype if tables is None else tables.dtype,
        "YXC"[: page.ndim],
        load,
        inventory=lambda: inventory_of(described) | others | private,
    )


def write(image: Image, file: File) -> list[str]:
    """What is no raw frame is written as one that is already developed, and linear."""
    samples, metadata = as_frames(image)[0], image.metadata
    samples, own = samples if samples.shape[-1] > 1 else samples[..., 0], dict(metadata.get("dng", {}))
    is_mosaic = codes.PATTERN in own and samples.ndim == 2
    found: dict[int, Any] = {
        codes.VERSION: Entry(ifd.BYTE, bytes([1, 4, 0, 0])),
        codes.CAMERA: tags.text_entry("Unknown camera"),
        codes.WHITE: Entry(ifd.LONG, int(white_of(image)).to_bytes(4, "little")),
    }
    if codes.MATRIX not in own and (is_mosaic or samples.ndim == 3):
        found |= {
            codes.MATRIX: ratios(frame.XYZ_TO_SRGB.ravel(), signed=True),
            codes.ILLUMINANT: shorts(frame.D65),
        }
    described = {
        code: entry
        for code, entry in tags.tags_for(image).items()
        if code < 33000 or code in (33432, tags.IMAGE_HISTORY, ifd.EXIF_POINTER, ifd.GPS_POINTER)
    }
    found |= described | own
    if samples.ndim == 3 and found[codes.WHITE].length == 1:  # Each plane has its own.
        found[codes.WHITE] = Entry(found[codes.WHITE].type, found[codes.WHITE].data * samples.shape[-1])
    options: dict[str, Any] = {"photometric": "rgb" if samples.ndim == 3 else "minisblack"}
    if samples.dtype.kind == "f":
        options |= {"compression": "zlib", "tile": (_TILE, _TILE), "predictor": 3}
    elif (
        metadata.get("is_packed")
        and samples.dtype == np.uint16
        and math.prod(samples.shape[:2]) > _TILE**2
        and is_mosaic
    ):
        # darktable decodes no other predictor.
        coding = {"lossless": True, "bitspersample": 16, "predictor": 1}
        options |= {
            "compression": "jpeg",
            "compressionargs": coding,
            "tile": (_TILE, _TILE),
            "bitspersample": 16,
        }
    with TiffWriter(lent(file), byteorder="<", shaped=False) as tiff:
        tiff.write(
            samples,
            software=False,
            subfiletype=0,
            planarconfig="contig" if samples.ndim == 3 else None,
            extratags=extra_tags(found, "<"),
            **options,
        )
    structure = Structure.of(file)  # tifffile refuses linear samples in grey.
    structure.put(structure.codes(structure.first)[262] + 8, _RAW[not is_mosaic], 2)
    link_directories(file, found)
    return [] if own else ["The samples were written as linear light, which a developer will brighten."]

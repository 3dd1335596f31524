"""Decoding pages, where tifffile alone would give something else than GDAL and libtiff do."""

import itertools
import struct
from contextlib import suppress
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from pellucid.formats.contents import Array
from pellucid.formats.lazy import Region, everything, read_raw, sides
from pellucid.formats.pictures.jpeg_segments import Segments
from pellucid.formats.streams import lent

_LERC_PARAMETERS, _DEFLATE, _ZSTD = 50674, 1, 2
CODED_HEADER_BYTES = 4096


def decoded(page: Any) -> Array:
    key = page.keyframe
    if key.compression == COMPRESSION.LERC or _has_jpeg_bands(key):
        return decoded_area(page, everything(key.shaped)).reshape(key.shape)
    if key.photometric != PHOTOMETRIC.YCBCR or (key.compression == COMPRESSION.JPEG and key.axes == "YXS"):
        return np.asarray(page.asarray())
    # tifffile leaves these in YCbCr; libtiff converts them.
    page.parent.filehandle.seek(0)
    rgb = imagecodecs.tiff_decode(page.parent.filehandle.read(), page.index, asrgb=True)[..., :3]
    return rgb if key.axes == "YXS" else np.moveaxis(rgb, -1, 0)


def decoded_area(page: Any, area: Region) -> Array:
    """`area` is along tifffile's five axes: separate samples, depth, Y, X and a pixel's samples."""
    key, file = page.keyframe, lent(page.parent.filehandle)
    if key.is_final:
        return read_raw(
            file, page.dataoffsets[0], key.shaped, key.dtype.newbyteorder(page.parent.byteorder), area
        )
    planes, _, rows, columns, samples = area
    height, width = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, key.imagewidth)
    counts = (key.shaped[0], -(-key.imagelength // height), -(-key.imagewidth // width))
    found = np.full(sides(area), key.nodata, key.dtype)
    for plane, row, column in itertools.product(
        range(planes.start, planes.stop),
        range(rows.start // height, -(-rows.stop // height)),
        range(columns.start // width, -(-columns.stop // width)),
    ):
        index = int(np.ravel_multi_index((plane, row, column), counts))
        if not page.databytecounts[index]:
            continue
        file.seek(page.dataoffsets[index])
        coded = file.read(page.databytecounts[index])
        if key.compression == COMPRESSION.LERC:
            segment = _from_lerc(coded, key, width, height)
        elif _has_jpeg_bands(key):
            segment = np.atleast_3d(imagecodecs.jpeg_decode(coded, tables=page.jpegtables))
        else:
            segment = key.decode(coded, index, jpegtables=page.jpegtables, jpegheader=key.jpegheader)[0][0]
        top, left = row * height - rows.start, column * width - columns.start
        target = found[plane - planes.start, 0, max(top, 0) : top + height, max(left, 0) : left + width]
        target[...] = segment[max(-top, 0) :, max(-left, 0) :, samples][: len(target), : target.shape[1]]
    return found


def _has_jpeg_bands(key: Any) -> bool:
    """Each is a grey JPEG, of which tifffile would ask colour."""
    return bool(
        key.compression == COMPRESSION.JPEG and key.shaped[0] > 1 and key.photometric == PHOTOMETRIC.RGB
    )


def _from_lerc(coded: bytes, key: Any, width: int, height: int) -> Array:
    """GDAL keeps in LERC's mask what is NaN, or else an alpha channel."""
    count = key.shaped[-1]
    most = 2 * height * width * count * key.dtype.itemsize + 4096
    unpack: Any = {_DEFLATE: imagecodecs.zlib_decode, _ZSTD: imagecodecs.zstd_decode}.get(
        key.tags.valueof(_LERC_PARAMETERS, (0, 0))[1]
    )
    values, valid = imagecodecs.lerc_decode(unpack(coded, out=most) if unpack else coded, masks=True)
    if valid is not None and valid.ndim == 3:  # Each band has a mask of its own.
        values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
    values = np.atleast_3d(values)
    known = np.broadcast_to(True if valid is None else np.atleast_3d(valid), values.shape)
    if values.shape[-1] == count - 1:
        return np.dstack([values, known[..., 0] * np.uint8(255)])
    return np.where(known, values, key.dtype.type(np.nan if key.dtype.kind == "f" else key.nodata))


def is_lossy(page: Any) -> bool:
    """WebP and JPEG each have a lossless kind, which only the coded samples tell."""
    if page.compression not in (COMPRESSION.WEBP, COMPRESSION.JPEG):
        return bool(page.compression == COMPRESSION.OJPEG)
    file = lent(page.parent.filehandle)
    file.seek(max(page.dataoffsets))
    head = file.read(CODED_HEADER_BYTES)
    if page.compression == COMPRESSION.WEBP:
        return bool(head[12:16] == b"VP8 ")
    with suppress(EOFError, struct.error):
        return not Segments.parse(head).is_lossless
    return True

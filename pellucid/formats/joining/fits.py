"""A FITS file has an extension for each image. The input's tables and maps of errors stay in their places."""

import warnings
from typing import Any

from astropy.io import fits

from pellucid.formats.contents import MAX_SAMPLES_IN_PARTS, File, file_size
from pellucid.formats.gzipping import gunzipped, is_gzipped, packing
from pellucid.formats.joining.pieces import Joining, Piece
from pellucid.formats.science.fits import EMPTY_PRIMARY, image_units
from pellucid.formats.streams import copy_range, lent


def piece_suffix(joining: Joining) -> str:
    return ".fits.fz" if joining.suffix.endswith(".fz") else ".fits"


def joined_suffix(joining: Joining) -> str:
    is_zipped = (
        joining.suffix.endswith(".gz")
        if joining.suffix
        else joining.is_own_format and is_gzipped(joining.original())
    )
    return ".fits.gz" if is_zipped else piece_suffix(joining)


def join(joining: Joining, file: File) -> list[str]:
    with packing(file, joined_suffix(joining).endswith(".gz")) as stream:
        if joining.keeps_all:
            return _splice(joining, stream)
        stream.write(EMPTY_PRIMARY)
        for piece in joining.pieces:
            _copy_unit(piece, stream, is_first=False)
    return []


def _units(file: File) -> tuple[list[range], list[int]]:
    """The bytes of each unit, and which units are images."""
    with warnings.catch_warnings(action="ignore"):
        units = fits.open(lent(file), memmap=False, lazy_load_hdus=False)
    starts = [units.fileinfo(index)["hdrLoc"] for index in range(len(units))]
    return [*map(range, starts, [*starts[1:], file_size(file)])], image_units(units)


def _splice(joining: Joining, stream: Any) -> list[str]:
    original = _unpacked(joining.original())
    spans, images = _units(original)
    restored = {images[piece.number]: piece for piece in joining.pieces}
    left_out = set(images) - restored.keys() if joining.is_masked else set()
    for index, span in enumerate(spans):
        if index in restored:
            _copy_unit(restored[index], stream, is_first=not index)
        elif index not in left_out:
            copy_range(original, span.start, len(span), stream)
        elif not index:
            stream.write(EMPTY_PRIMARY)
    told = "The FITS file's maps of errors and flags were left out, since they may show what was erased."
    return [told] if left_out else []


def _copy_unit(piece: Piece, stream: Any, *, is_first: bool) -> None:
    """The image of a piece, as the primary unit or as an extension."""
    with piece.path.open("rb") as stored:
        file = _unpacked(stored)
        file.seek(_units(file)[0][-1].start)
        header, start = fits.Header.fromfile(file), file.tell()
        stream.write(_header_bytes(header, is_first=is_first))
        copy_range(file, start, file_size(file) - start, stream)


def _unpacked(file: File) -> File:
    return gunzipped(file, MAX_SAMPLES_IN_PARTS) if is_gzipped(file) else file


def _header_bytes(header: Any, *, is_first: bool) -> bytes:
    before = b""
    after_axes = 3 + header["NAXIS"]
    if "SIMPLE" not in header:  # Only an extension can be compressed.
        before = EMPTY_PRIMARY * is_first
        if not is_first and header.pop("ZSIMPLE", None):
            header["ZTENSION"] = "IMAGE"
    elif is_first:
        header.insert(after_axes, ("EXTEND", True))
    else:
        del header["SIMPLE"]
        header.insert(0, ("XTENSION", "IMAGE"))
        for card in (("GCOUNT", 1), ("PCOUNT", 0)):
            header.insert(after_axes, card)
    return before + bytes(header.tostring().encode("ascii", "replace"))

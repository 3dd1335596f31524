"""Telling a file's format from its first bytes."""

import os
import re
import struct
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from pellucid.errors import EmptyFileError, UnsupportedFormatError
from pellucid.formats import gzipping
from pellucid.formats.bitstreams.ifd import Structure
from pellucid.formats.contents import File, cut_off, file_size, read_all
from pellucid.formats.raw import libraw
from pellucid.formats.table import FORMATS, Format, format_for_path

_HEAD_BYTES = 4096
_PNG = b"\x89PNG\r\n\x1a\n"
_NIFTI = rb".{344}n\+1\0|.{4}n\+2\0"
_MRC = rb".{208}MAP[ \0]"
_FITS = rb"SIMPLE  ="
_MGH = rb"\0\0\0\x01(\0...){4}\0\0\0[\0\x01\x03\x04\x0a]"
_GZIPPED = {"nifti-gz": _NIFTI, "fits": _FITS, "mgz": _MGH, "mrc": _MRC}
# These may look like TIFF or MP4 otherwise.
_RAW = (
    rb"II\*\0....CR\x02|....ftypcrx |FUJIFILMCCD|IIR[OS]|MMOR|IIU\0|II\x1a\0\0\0HEAPCCDR|\0MRM|II\*\0....IIII"
)
_PHOTOMETRIC, _SUB_DIRECTORIES, _DNG_VERSION, _MOSAIC = 262, 330, 50706, 32803
_SUBFILE_TYPE, _MAKE = 254, 271
# The cameras that write no signature, or a rare one, write files of these sizes.
_RAW_BYTES = range(1 << 15, 1 << 27)

# DICOM comes first, because its preamble may be a TIFF header.
_SIGNATURES = {
    "dicom": rb".{128}DICM",
    "png": re.escape(_PNG),
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "webp": rb"RIFF....WEBP",
    "gif": rb"GIF8[79]a",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "jpeg2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "pnm": rb"P[1-6]\s+[#\d]",
    "pfm": rb"P[Ff]\s+\d",
    "npy": rb"\x93NUMPY",
    "nifti": _NIFTI,
    "mrc": _MRC,
    "fits": _FITS,
    "nrrd": rb"NRRD000\d",
    "mgh": _MGH,
    "exr": rb"v/1\x01",
    "jxl": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "hdr": rb"#\?(RADIANCE|RGBE)",
    "dpx": rb"SDPX|XPDS",
    "czi": rb"ZISRAWFILE",
    "nd2": rb"\xda\xce\xbe\x0a",
    "lif": rb"p\0\0\0....\*....<\0L\0M\0S\0",
    "mxf": rb"\x06\x0e\x2b\x34\x02\x05\x01\x01\x0d\x01\x02",
    "dv": rb"\x1f\x07\0[\x3f\xbf]",
    "wmv": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "flv": rb"FLV\x01",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "webm": rb"\x1a\x45\xdf\xa3.{0,48}webm",
    "mkv": rb"\x1a\x45\xdf\xa3",
    "avi": rb"RIFF....AVI ",
    "y4m": rb"YUV4MPEG2 ",
    "mpeg": rb"\0\0\x01\xba",
    "mpegts": rb"(G.{187}){3}|(.{4}G.{187}){3}",
    "mov": rb"....ftypqt  |\0...(moov|mdat|wide)",
    "mp4": rb"....ftyp",
    "h264": rb"\0?\0\0\x01[\x06\x09\x27\x47\x67]",
}
# Old DICOM files begin with their first element, of group 2 or 8.
_BARE_DICOM = rb"[\x02\x08]\0[\x00-\x18]\0(UL|CS|UI|OB|.\0\0\0)"

_TEXT = "text, not an image"
_STRANGERS = {
    rb"%PDF": "a PDF document",
    rb"(?i)\s*(<\?xml.*)?<svg": "an SVG drawing",
    rb"(?i)\s*<(!doctype html|html)": "an HTML page",
    rb"8BPS": "a Photoshop document",
    rb"\x89HDF": "an HDF5 file",
    rb".{344}ni1\0": "the header of a NIfTI pair, without its samples",
    rb"\x1f\x8b": "gzipped, with no image inside",
    rb"[\t\n\r\x20-\x7e\x80-\xf4]+\Z": _TEXT,
}


def sniff(file: File, called: str | None = None) -> Format:
    """The file's format, or an error that says what the file is instead.

    The name that it is `called` by counts only for a raw frame without a header.
    """
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    if not head:
        raise EmptyFileError("The file is empty: it has 0 bytes. Check its path, or send it again.")
    name = _name(head)
    if name == "tiff":
        return FORMATS[_kind_of_tiff(file)]
    if name is not None:
        return FORMATS["zarr" if name == "zip" and _holds_zarr(file) else name]
    if _PNG.startswith(head):
        raise cut_off("PNG")
    what = next((text for mark, text in _STRANGERS.items() if _starts(mark, head)), None)
    if what in (None, _TEXT) and _is_rare_raw(file, head, called):
        return FORMATS["raw"]
    titles = ", ".join(dict.fromkeys(entry.title for entry in FORMATS.values()))
    raise UnsupportedFormatError(f"The file is {what or 'not an image'}. Pellucid reads {titles}.")


def zarr_root(names: Iterable[str]) -> str | None:
    """The folder of a zip in which a Zarr begins, if that is at its top or one below."""
    found = (re.fullmatch(r"([^/]*/)?(zarr\.json|\.zgroup|\.zarray)", name) for name in names)
    return min((match[1] or "" for match in found if match), key=len, default=None)


def is_zarr_folder(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zgroup", ".zarray"))  # noqa: PTH113


def _kind_of_tiff(file: File) -> str:
    """A camera's raw file shows a small picture first, and has its mosaic in another directory."""
    try:
        structure = Structure.of(file)
        if _DNG_VERSION in structure.codes(structure.first):
            return "dng"
        offsets = [structure.first, *structure.numbers(structure.first, _SUB_DIRECTORIES)[:8]]
        is_raw = any(structure.numbers(int(offset), _PHOTOMETRIC) == [_MOSAIC] for offset in offsets)
        is_preview = structure.numbers(structure.first, _SUBFILE_TYPE) == [1]
        if not is_raw and is_preview and _MAKE in structure.codes(structure.first):
            is_raw = _may_ask_libraw(file) and libraw.identify(read_all(file)) is not None
    except (EOFError, LookupError, ValueError, OverflowError):  # Its reader says why.
        is_raw = False
    finally:
        file.seek(0)
    return "raw" if is_raw else "tiff"


def _may_ask_libraw(file: File) -> bool:
    return FORMATS["raw"].available and file_size(file) in _RAW_BYTES


def _is_rare_raw(file: File, head: bytes, called: str | None) -> bool:
    """Some have a rare signature. Others are bare samples, of a size that any file may have by chance."""
    is_text = _starts(rb"[^\0-\x08]*\Z", head) and "\ufffd" not in head.decode(errors="replace")[:-1]
    if is_text or not _may_ask_libraw(file) or not (camera := libraw.identify_by(head, file_size(file))):
        return False
    if format_for_path(called or "") is FORMATS["raw"]:
        return True
    by_size = libraw.identify_by(b"", file_size(file))
    if by_size and (by_size.make, by_size.model) == (camera.make, camera.model):
        raise UnsupportedFormatError(
            "The file is not an image, or its header is damaged. It has the size of a bare raw frame of a "
            f"{camera.make} {camera.model}: if it is one, give it by a name that ends in .raw."
        )
    return True


def _holds_zarr(file: File) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return zarr_root(archive.namelist()) is not None
    except (zipfile.BadZipFile, ValueError, NotImplementedError, struct.error):  # Its reader says why.
        return False
    finally:
        file.seek(0)


def _starts(pattern: bytes, head: bytes) -> bool:
    return re.match(pattern, head, re.DOTALL) is not None


def _name(head: bytes) -> str | None:
    if _starts(_RAW, head):
        return "raw"
    if head[4:8] == b"ftyp":
        brands = head[8 : int.from_bytes(head[:4])]
        if re.search(rb"avi[fs]", brands):
            return "avif"
        if re.search(rb"he[iv][cxms]|m[is]f1", brands):
            return "heic"
    if head.startswith(gzipping.SIGNATURE):
        inside = _unzipped(head)
        return next((name for name, mark in _GZIPPED.items() if _starts(mark, inside)), None)
    found = next((name for name, mark in _SIGNATURES.items() if _starts(mark, head)), None)
    return found or ("dicom" if _starts(_BARE_DICOM, head) else None)


def _unzipped(head: bytes) -> bytes:
    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 16)
    try:
        start = unpacker.decompress(head, _HEAD_BYTES)
    except zlib.error:
        return b""
    if len(start) < 348 and len(head) < _HEAD_BYTES and not unpacker.eof:
        raise cut_off("gzip")
    return start

"""MRC, as electron microscopy stores its pictures, stacks and maps."""

import math
import shutil
import tempfile
from functools import cache
from typing import Any

import numpy as np
from mrcfile import dtypes, utils

from pellucid.errors import TooLargeError, UnsupportedFormatError
from pellucid.formats.contents import (
    MAX_METADATA_BYTES,
    Contents,
    File,
    Reading,
    check_length,
    check_size,
    read_exactly,
)
from pellucid.formats.gzipping import is_gzipped, packing, plain_stream
from pellucid.formats.history import LINE, with_line
from pellucid.formats.lazy import LazyImage, as_bytes, blank, everything, read_raw
from pellucid.formats.samples import is_moved, length_of
from pellucid.formats.science import mrc_cell
from pellucid.formats.streams import unpacked
from pellucid.image import Image

_HEADER_BYTES = 1024
# IMOD's mark, and after it flags, of which the lowest says that bytes have a sign.
_IMOD_PLACE, _IMOD_STAMP = 152, 1146047817
_STORED_AS = {"bool": "int8", "uint8": "uint16"}
_HELD = ("int8", "int16", "uint16", "float16", "float32", "complex64")
_STACK, _VOLUME, _VOLUME_STACK = 0, 1, 401


def inspect(file: File, reading: Reading) -> Contents:
    is_zipped, stream = is_gzipped(file), plain_stream(file)
    block = read_exactly(stream, _HEADER_BYTES)
    header = _parsed(block)
    dtype, shape = _stored_dtype(block), tuple(map(int, utils.data_shape_from_header(header)))
    axes, offset = "TZYX"[-len(shape) :], _HEADER_BYTES + int(header.nsymbt)
    check_size(shape, reading.max_samples)
    if offset > MAX_METADATA_BYTES:
        raise TooLargeError(f"The MRC file declares {offset:,} bytes of header. Strip its extension.")
    length = math.prod(shape) * dtype.itemsize
    if not is_zipped:
        check_length(file, offset + length, "MRC")
    block += read_exactly(stream, int(header.nsymbt))

    @cache
    def samples() -> File:
        """A temporary copy, since gzip cannot seek."""
        copy = unpacked(stream, length + MAX_METADATA_BYTES)
        check_length(copy, length, "MRC")
        return copy

    def described(data: Any) -> Image:
        metadata = {"mrc": block, "colour": "bands"}
        metadata |= {"suffix": ".map.gz"} if is_zipped else {}
        return Image(data, axes, metadata=metadata, geometry=mrc_cell.geometry_of(header))

    def read(region: tuple[slice, ...]) -> Any:
        return read_raw(*((samples(), 0) if is_zipped else (file, offset)), shape, dtype, region)

    return Contents(
        shape,
        dtype,
        axes,
        lambda: described(read(everything(shape))),
        lambda: LazyImage(described(blank(shape, dtype)), read),
    )


def _byte_order(block: bytes) -> Any:
    """The machine stamp is often wrong, but a mode is a small number."""
    return ">" if block[12:14] == b"\0\0" and (block[14:16] != b"\0\0" or block[212] == 0x11) else "<"


def _parsed(block: bytes) -> Any:
    layout = dtypes.HEADER_DTYPE.newbyteorder(_byte_order(block))
    return np.frombuffer(bytearray(block[:_HEADER_BYTES]), layout).reshape(()).view(np.recarray)


def _stored_dtype(block: bytes) -> np.dtype[Any]:
    mode, order = int(_parsed(block).mode), _byte_order(block)
    stamp, flags = np.frombuffer(block, f"{order}i4", 2, _IMOD_PLACE)
    if mode == 0 and stamp == _IMOD_STAMP and not flags & 1:
        return np.dtype(np.uint8)
    try:
        native: np.dtype[Any] = utils.dtype_from_mode(mode)
    except ValueError:
        raise UnsupportedFormatError(f"The MRC file has mode {mode}. Convert it to mode 1, 2 or 6.") from None
    return native.newbyteorder(order)


def write(image: Image, file: File) -> list[str]:
    return write_lazily(LazyImage.of(image), file)


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    if not lazy.image.metadata.get("suffix", "").endswith((".map.gz", ".mrc.gz")):
        return _write_plain(lazy, file)
    # The header's statistics are known last, and gzip cannot go back.
    with tempfile.TemporaryFile() as plain, packing(file) as stream:
        warnings = _write_plain(lazy, plain)
        plain.seek(0)
        shutil.copyfileobj(plain, stream)
    return warnings


def _write_plain(lazy: LazyImage, file: File) -> list[str]:
    image, given = lazy.image, lazy.image.data.dtype
    given_block, warnings = bytes(image.metadata.get("mrc", b"")), list[str]()
    is_own = (
        bool(given_block)
        and not is_moved(image)
        and image.data.shape == tuple(utils.data_shape_from_header(_parsed(given_block)))
    )
    block = given_block if is_own else _new_header(image, given_block, warnings)
    header, dtype = _parsed(block), _stored_dtype(block)
    if dtype.name != given.name or not is_own:
        name = _STORED_AS.get(given.name, given.name)
        dtype = np.dtype(name if name in _HELD else "complex64" if given.kind == "c" else "float32")
        header.mode, dtype = utils.mode_from_dtype(dtype), dtype.newbyteorder(_byte_order(block))
    if "history" in image.metadata:
        _label(header, image.metadata["history"])
    file.write(block[: _HEADER_BYTES + int(header.nsymbt)])
    summaries = []
    for band in lazy.bands("TCZYX", "TZYX"[-image.data.ndim :] if is_own else None):
        file.write(as_bytes(band.astype(dtype, copy=False)))
        if (values := band.real[np.isfinite(band)].astype(np.float64)).size:
            summaries.append((values.size, values.min(), values.max(), values.mean(), values.var()))
    if summaries:
        counts, lows, highs, means, variances = np.transpose(summaries)
        header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), np.average(means, weights=counts)
        header.rms = np.average(variances + (means - float(header.dmean)) ** 2, weights=counts) ** 0.5
    file.seek(0)
    file.write(header.tobytes())
    file.seek(0, 2)
    warnings += [f"MRC cannot hold {given} samples: they are {dtype.name}."] * (not np.can_cast(given, dtype))
    has_channels = length_of(image, "C") > 1 and not is_own
    return warnings + ["MRC cannot hold channels: they follow each other as slices."] * has_channels


def _label(header: Any, line: str) -> None:
    """In place of an earlier line, or after the other labels. A file that uses all ten gets none."""
    labels, count = [label.decode("latin-1").strip() for label in header.label], max(int(header.nlabl), 0)
    at = next((at for at, label in enumerate(labels[:count]) if LINE.fullmatch(label)), count)
    if at < len(labels) and (at < count or not labels[at]):
        header.label[at] = with_line("", line, room=header.label.itemsize).encode()
        header.nlabl = max(count, at + 1)


def _new_header(image: Image, earlier: bytes, warnings: list[str]) -> bytes:
    """With the labels of the `earlier` one, if there is one."""
    header = _parsed(bytes(_HEADER_BYTES))
    times, depth, height, width = (length_of(image, letter) for letter in "TZYX")
    times *= length_of(image, "C")
    header.nx, header.ny, header.nz = width, height, times * depth
    header.ispg = _STACK if depth == 1 else _VOLUME if times == 1 else _VOLUME_STACK
    mrc_cell.place(header, image.geometry.along(str(image.axes)), (width, height, depth), warnings)
    if earlier:
        header.nlabl, header.label = _parsed(earlier).nlabl, _parsed(earlier).label
        header.ispg = _STACK if _parsed(earlier).ispg == _STACK and times == 1 else header.ispg
    header.nversion, header.map = 20141, b"MAP "
    header.machst = utils.machine_stamp_from_byte_order("<")
    return bytes(header.tobytes())

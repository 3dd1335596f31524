"""Undoing how a DNG stores its frame: in blocks, interleaved, or on a curve for lossy coding."""

import struct
from typing import Any

import numpy as np
from tifffile import TiffPage

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Directory, Entry
from pellucid.formats.contents import Array
from pellucid.formats.raw import codes
from pellucid.formats.raw.frame import shorts
from pellucid.formats.raw.sensor import values_of

_BLOCK_SIZE, _ROW_FIELDS, _COLUMN_FIELDS = 50974, 50975, 52547
_OPCODES_OF_STORED, _OPCODES_OF_LINEAR = 51008, 51009
_MAP_TABLE, _MAP_POLYNOMIAL, _HIGHEST_DEGREE = 7, 8, 8
_MOST_CURVES = 16
_FLOAT_ERROR = 1e-9
_OPCODE, _AREA, _WHITE = struct.Struct(">I8xI"), struct.Struct(">9I"), 65535


def decoded(page: TiffPage, described: Directory) -> Array:
    """The page's samples. A tile or strip may be stored as small blocks, one after another, row by row."""
    entry = described.get(_BLOCK_SIZE)
    rows, columns = map(int, entry.numbers) if isinstance(entry, Entry) else (1, 1)
    if rows == 1:
        return page.asarray()
    # Tiles are put in order before they are cropped, since some of their samples are stored in the padding.
    samples = np.zeros(page.shaped, page.dtype)
    for stored, (plane, _, top, left, _), _ in page.segments():
        if stored is None:
            continue
        height, width, channels = stored.shape[-3:]
        if min(rows, columns) < 1 or height % rows or width % columns:
            raise ValueError(f"blocks of {rows} x {columns} do not fill its tiles of {height} x {width}")
        blocks = stored.reshape(height // rows, width // columns, rows, columns, channels)
        room = samples[plane, 0, top : top + height, left : left + width]
        room[...] = blocks.swapaxes(1, 2).reshape(height, width, channels)[: room.shape[0], : room.shape[1]]
    return samples.reshape(page.shape)


def deinterleaved(samples: Array, described: Directory) -> Array:
    """With a factor of n, every n-th row or column is stored first, then those after them, and so on."""
    for axis, code in enumerate((_ROW_FIELDS, _COLUMN_FIELDS)):
        if isinstance(entry := described.get(code), Entry) and (factor := int(entry.numbers[0])) > 1:
            places = np.argsort(np.arange(samples.shape[axis]) % factor, kind="stable")
            samples = samples.take(np.argsort(places), axis)
    return samples


def linearisation(
    own: dict[int, Any], shape: tuple[int, ...], bits: int
) -> tuple[Array | None, dict[int, Any]]:
    """For each plane a table from stored values to linear 16 bits, and the tags that then hold.

    A lossy DNG states its curves as the first opcodes of a list. LibRaw applies them to no other kind of DNG,
    so they are applied here. There is no table if the file has no such curves.
    """
    planes = shape[2] if len(shape) > 2 else 1
    levels = [values_of(own[code]) if code in own else np.zeros(1) for code in (codes.BLACK, codes.WHITE)]
    is_uniform = all(len(level) in (1, planes) for level in levels)
    if (
        _OPCODES_OF_LINEAR not in own
        or not is_uniform
        or own.keys() & {codes.BLACK_BY_COLUMN, codes.BLACK_BY_ROW, _OPCODES_OF_STORED}
    ):
        return None, own
    stored = np.arange(2**bits)
    if codes.TABLE in own:
        stored = values_of(own[codes.TABLE]).take(stored, mode="clip")
    black, white = (np.broadcast_to(level, planes)[:, None] for level in levels)
    curves = ((stored - black) / np.maximum(white - black, 1)).clip(0, 1)
    listed = own[_OPCODES_OF_LINEAR].data
    total = int.from_bytes(listed[:4])
    count, place = total, 4
    while count and total - count < _MOST_CURVES:
        kind, size = _OPCODE.unpack_from(listed, place)
        if not _apply(kind, listed[place + _OPCODE.size :][:size], curves, shape):
            break
        count, place = count - 1, place + _OPCODE.size + size
    if count == total:
        return None, own
    spent = (codes.TABLE, codes.BLACK, codes.BLACK_SIZE, _OPCODES_OF_LINEAR)
    tags = {code: entry for code, entry in own.items() if code not in spent}
    tags[codes.WHITE] = shorts(*[_WHITE] * planes)
    if count:
        tags[_OPCODES_OF_LINEAR] = Entry(ifd.UNDEFINED, count.to_bytes(4) + listed[place:])
    # Rounded down, as LibRaw does, so that the result develops exactly as the input would.
    return (curves * _WHITE + _FLOAT_ERROR).astype(np.uint16), tags


def looked_up(samples: Array, tables: Array) -> Array:
    planes = np.moveaxis(np.atleast_3d(samples), -1, 0)
    linear = [table.take(plane, mode="clip") for table, plane in zip(tables, planes, strict=True)]
    return np.stack(linear, -1).reshape(samples.shape)


def _apply(kind: int, body: bytes, curves: Array, shape: tuple[int, ...]) -> bool:
    """Change the `curves` by an opcode, if that maps values alike all over the frame."""
    if kind not in (_MAP_TABLE, _MAP_POLYNOMIAL):
        return False
    top, left, bottom, right, first, planes, row_step, column_step, length = _AREA.unpack_from(body)
    if (top, left, row_step, column_step) != (0, 0, 1, 1) or bottom < shape[0] or right < shape[1]:
        return False
    chosen = curves[first : first + planes]
    if kind == _MAP_TABLE:
        table = np.frombuffer(body, ">u2", length, _AREA.size) / _WHITE
        chosen[...] = table.take(np.rint(chosen * _WHITE).astype(int), mode="clip")
    else:
        coefficients = np.frombuffer(body, ">f8", min(length, _HIGHEST_DEGREE) + 1, _AREA.size)
        chosen[...] = np.polynomial.polynomial.polyval(chosen, coefficients).clip(0, 1)
    return True

"""FreeSurfer's MGH and MGZ. The file's X, Y, Z, T are read as T, Z, Y, X."""

import math
import struct
from dataclasses import replace
from typing import Any

import nibabel
import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader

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
from pellucid.formats.history import LINE
from pellucid.formats.lazy import as_bytes
from pellucid.formats.samples import arranged, extremes, is_moved, length_of, steps_of
from pellucid.formats.streams import read_up_to
from pellucid.geometry import WORLD, Geometry
from pellucid.image import Image

_HEADER: Any = MGHHeader
_FIELDS_BYTES, _SCAN_BYTES = 90, 20
# Where the flag lies that says whether the fields after it hold the sizes and directions.
_FLAG = slice(28, 30)
_COMMAND_LINE = 3
_HELD = ("uint8", "int16", "uint16", "int32", "float32")


def inspect(file: File, reading: Reading) -> Contents:
    is_zipped, stream = is_gzipped(file), plain_stream(file)
    block = read_exactly(stream, DATA_OFFSET)
    header = _HEADER(block[:_FIELDS_BYTES], check=False)
    shape, dtype = tuple(map(int, header.get_data_shape()[::-1])), header.get_data_dtype()
    axes, length = "TZYX"[-len(shape) :], math.prod(shape) * dtype.itemsize
    check_size(shape, reading.max_samples)
    if not is_zipped:
        check_length(file, DATA_OFFSET + length, "MGH")

    def load() -> Image:
        samples = np.frombuffer(read_up_to(stream, length), dtype).reshape(shape)
        # nibabel would drop the tags that follow the scan's parameters.
        footer = stream.read(MAX_METADATA_BYTES)
        repetition = np.frombuffer(footer[:4].ljust(4, b"\0"), ">f4")[0]
        steps = dict(zip(WORLD, map(float, header["delta"]), strict=True))
        placed = (
            Geometry.from_affine(header.get_affine(), "mm", "patient", steps)
            if any(block[_FLAG])
            else Geometry()
        )
        geometry = replace(placed, t=Geometry.of({"T": float(repetition)}, {"T": "ms"}).t)
        return Image(samples, axes, metadata={"mgh": (block, footer), "colour": "bands"}, geometry=geometry)

    return Contents(shape, dtype, axes, load)


def write(image: Image, file: File) -> list[str]:
    metadata, given = image.metadata, image.data.dtype
    block, footer = metadata.get("mgh", (b"", b""))
    is_own = (
        bool(block)
        and not is_moved(image)
        and _HEADER(block[:_FIELDS_BYTES]).get_data_shape()[::-1] == image.data.shape
    )
    data = image.data if is_own else arranged(image.data, image.axes, "CTZYX")
    low, high = extremes(data, None)
    fitting = (
        "uint8"
        if given.kind == "b"
        else "int32"
        if given.kind in "iu" and -(2**31) <= low <= high < 2**31
        else "float32"
    )
    dtype = np.dtype(given.name if given.name in _HELD else fitting)
    warnings = [f"MGH cannot hold {given} samples: they are {dtype}."] * (not np.can_cast(given, dtype))
    block = block if is_own else _new_header(image, warnings)
    header = _HEADER(block[:_FIELDS_BYTES])
    header.set_data_dtype(dtype)
    if not is_own:
        repetition = np.array(1000 * image.geometry.steps().get("T", 0), ">f4").tobytes()
        footer = (repetition + footer[len(repetition) :]).ljust(_SCAN_BYTES, b"\0")
    if "history" in metadata:
        footer = _with_command(footer, metadata["history"])
    with packing(file, metadata["target"] == "mgz") as stream:
        stream.write(
            (header.binaryblock[: _FLAG.start] + block[_FLAG.start : _FIELDS_BYTES]).ljust(DATA_OFFSET, b"\0")
        )
        stream.write(as_bytes(data.astype(dtype.newbyteorder(">"))))
        stream.write(footer)
    return warnings + ["MGH cannot hold channels: they follow each other as frames."] * (
        not is_own and length_of(image, "C") > 1
    )


def _with_command(footer: bytes, line: str) -> bytes:
    """Among the command lines, which are FreeSurfer's history."""

    def tag(text: str) -> bytes:
        return struct.pack(">iq", _COMMAND_LINE, len(text) + 1) + text.encode() + b"\0"

    for earlier in LINE.findall(footer.decode("latin-1")):
        footer = footer.replace(tag(earlier), b"")
    return footer.ljust(_SCAN_BYTES, b"\0") + tag(line)


def _new_header(image: Image, warnings: list[str]) -> bytes:
    """MGH states all of the geometry, or none."""
    sizes = [length_of(image, letter) for letter in WORLD] + [length_of(image, "T") * length_of(image, "C")]
    outline = np.broadcast_to(np.uint8(0), sizes[: 3 + (sizes[3] > 1)])
    header = nibabel.MGHImage(outline, image.geometry.affine("mm")).header  # type: ignore[no-untyped-call]
    block, known = bytes(header.binaryblock), steps_of(image).keys() & set(WORLD)
    if known and all(letter in known or length_of(image, letter) == 1 for letter in WORLD):
        return block
    if known or image.geometry.is_placed:
        warnings.append("MGH cannot hold the spacing or the position unless it has every axis's: left out.")
    return block[: _FLAG.start].ljust(_FIELDS_BYTES, b"\0")

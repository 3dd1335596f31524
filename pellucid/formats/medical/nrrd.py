"""NRRD. A header's own file of samples is read if it lies beside the path; results are always one file."""

import bz2
import io
import math
from typing import Any

import nrrd
import numpy as np
from nrrd.reader import _determine_datatype

from pellucid.errors import InvalidInputError, UnsupportedFormatError
from pellucid.formats.contents import (
    MAX_METADATA_BYTES,
    Array,
    Contents,
    File,
    Reading,
    check_length,
    check_size,
    quoted,
)
from pellucid.formats.gzipping import unpacking
from pellucid.formats.medical import nrrd_space
from pellucid.formats.medical.nrrd_text import Unescaping, escaped, header_lines
from pellucid.formats.samples import arranged, is_moved, length_of
from pellucid.formats.streams import lent, read_up_to
from pellucid.image import Image

_UNPACKERS: dict[str, Any] = {"gz": unpacking, "gzip": unpacking, "bz2": bz2.open, "bzip2": bz2.open}
_MOST_AXES = 16
_PLACE = ("data file", "datafile", "line skip", "lineskip", "byte skip", "byteskip")
_OF_THE_SAMPLES = ("type", "endian", "encoding", "min", "max", "space dimension", *_PLACE)
_BY_AXIS = ("kinds", "labels")
_OF_THE_GRID = (*nrrd_space.FIELDS, *_BY_AXIS, "measurement frame")


def inspect(file: File, reading: Reading) -> Contents:
    stream = io.BufferedReader(lent(file))
    header: Any = nrrd.read_header(header_lines(stream))
    dtype, shape = _determine_datatype(header), tuple(map(int, header["sizes"][::-1]))
    if len(shape) != header["dimension"] or len(shape) > _MOST_AXES:
        raise ValueError(f"it declares {header['dimension']} axes, and sizes for {len(shape)}")
    check_size(shape, reading.max_samples)
    axes, length = _axes(header), math.prod(shape) * dtype.itemsize
    if name := header.get("data file") or header.get("datafile"):
        if (other := reading.sibling(name)) is None:
            raise InvalidInputError(
                f"The NRRD header's samples are in {quoted(name)}. "
                f"Give its path with that file beside it, or save both as one."
            )
        stream = io.BufferedReader(lent(other))
    elif header["encoding"] == "raw":
        check_length(file, stream.tell() + length, "NRRD")

    def load() -> Image:
        is_rgb = any(kind.lower().startswith("rgb") for kind in header.get("kinds", ()))
        metadata = {"nrrd": header, "colour": "rgb" if is_rgb else "bands"}
        geometry = nrrd_space.geometry_of(header, axes[::-1])
        return Image(_samples(stream, header, length), axes, metadata=metadata, geometry=geometry)

    fields = {f"the field {quoted(name)}": "nrrd" for name in header if name not in _OF_THE_SAMPLES}
    return Contents(shape, dtype, axes, load, inventory=lambda: fields)


def _samples(stream: Any, header: dict[str, Any], length: int) -> Array:
    """pynrrd would unpack without bound, and open whatever path the header names."""
    plain = {name: value for name, value in header.items() if name not in _PLACE[:2]}
    for _ in range(plain.pop("line skip", 0) + plain.pop("lineskip", 0)):
        if not stream.readline():
            raise EOFError
    if unpack := _UNPACKERS.get(header["encoding"]):
        skipped = min(max(plain.get("byte skip", plain.get("byteskip", 0)), 0), MAX_METADATA_BYTES)
        data, plain["encoding"] = read_up_to(unpack(stream), skipped + length), "raw"
    else:
        data = stream.read()
    return np.asarray(nrrd.read_data(plain, io.BytesIO(data), index_order="C"))


def _axes(header: dict[str, Any]) -> str:
    """A list is times if it is the slowest axis, and else channels."""
    count = header["dimension"]
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * count)]
    directions = header.get("space directions")
    letters, free = [], ["X", "Y", "Z", "T"]
    for axis, kind in enumerate(kinds):
        is_apart = kind not in ("domain", "space", "???", "none") or (
            directions is not None and nrrd_space.vector(directions[axis]) is None
        )
        is_time = kind == "time" or (is_apart and kind == "list" and axis == count - 1 > 2)
        letters.append("T" if is_time else "C" if is_apart or not free else free.pop(0))
    if len(set(letters)) != count or not {"Y", "X"} <= set(letters):
        raise UnsupportedFormatError(
            f"The NRRD has the axes {quoted(' '.join(kinds))}, which are not those of an image."
        )
    return "".join(letters[::-1])


def of_a_map(header: dict[str, Any]) -> dict[str, Any]:
    return {
        name: header[name] for name in header if name in (*_OF_THE_GRID, "dimension", "sizes", "encoding")
    }


def write(image: Image, file: File) -> list[str]:
    original, axes = image.metadata.get("nrrd", {}), str(image.axes)
    header = {name: value for name, value in original.items() if name not in (*_PLACE, "min", "max")}
    data, warnings = image.data, list[str]()
    if not original or tuple(original["sizes"][::-1]) != data.shape or is_moved(image):
        order = _order(axes + "Z" * nrrd_space.needs_depth(image.geometry, axes), original)
        header, data = _regridded(header, image, order[::-1], warnings), arranged(data, axes, order)
    header["encoding"] = (
        original["encoding"] if original and original["encoding"] in ("raw", *_UNPACKERS) else "gzip"
    )
    if "history" in image.metadata:
        header["pellucid_history"] = image.metadata["history"]
    data = data.astype({"bool": "u1", "float16": "f4"}.get(data.dtype.name, data.dtype), copy=False)
    nrrd.write(Unescaping(file), data, escaped(header), compression_level=1, index_order="C")
    return warnings


def _order(axes: str, original: dict[str, Any]) -> str:
    """The input's, if it has all these axes."""
    stored = _axes(original) if original else ""
    return "".join(letter for letter in (stored if set(axes) <= set(stored) else "TZYXC") if letter in axes)


def _kind(letter: str, image: Image, order: str) -> str:
    original = image.metadata.get("nrrd", {})
    if letter == "T":
        # ITK takes a time for one more axis of the space, and a slowest list for what `_axes` does.
        return "list" if image.geometry.space and order.endswith("T") and len(order) > 3 else "time"
    if letter != "C":
        return "domain"
    at = _axes(original)[::-1].find("C") if "kinds" in original else -1
    is_same = at >= 0 and original["sizes"][at] == length_of(image, "C") and original["kinds"][at] != "list"
    return str(original["kinds"][at]) if is_same else "vector"


def _regridded(header: dict[str, Any], image: Image, order: str, warnings: list[str]) -> dict[str, Any]:
    """The header for these axes, of which the first is the fastest."""
    kinds = [_kind(letter, image, order) for letter in order]
    placed = nrrd_space.fields_for(image, order, header.get("space"), warnings)
    # Vectors are measured in a frame that is given in the old space.
    stale = [
        name
        for name in _OF_THE_GRID
        if name != "measurement frame" or placed.get("space", 0) != header.get("space")
    ]
    return {name: value for name, value in header.items() if name not in stale} | {"kinds": kinds} | placed

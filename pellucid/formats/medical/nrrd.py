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
    present,
    quoted,
)
from pellucid.formats.gzipping import unpacking
from pellucid.formats.samples import arranged, named_spacing, stated_spacing
from pellucid.formats.streams import lent, read_up_to
from pellucid.formats.units import unit_name
from pellucid.image import Image

_UNPACKERS: dict[str, Any] = {"gz": unpacking, "gzip": unpacking, "bz2": bz2.open, "bzip2": bz2.open}
_MOST_AXES = 16
_PLACE = ("data file", "datafile", "line skip", "lineskip", "byte skip", "byteskip")
_OF_THE_SAMPLES = ("type", "endian", "encoding", "min", "max", "space dimension", *_PLACE)
_GEOMETRY = ("space", "space dimension", "space units", "space origin", "measurement frame")
_BY_AXIS = (
    "space directions",
    "spacings",
    "kinds",
    "centerings",
    "thicknesses",
    "axis mins",
    "axis maxs",
    "units",
    "labels",
)
# The signs that lead to right, anterior, superior.
_SPACES = {
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
}
_SPACES |= {"".join(word[0] for word in name.split("-")): signs for name, signs in _SPACES.items()}


def inspect(file: File, reading: Reading) -> Contents:
    stream = io.BufferedReader(lent(file))
    header: Any = nrrd.read_header(stream)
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
        steps = _steps(header)[::-1]
        unit = unit_name((header.get("space units") or ["mm" if "space" in header else ""])[0])
        is_rgb = any(kind.lower().startswith("rgb") for kind in header.get("kinds", ()))
        metadata = present(
            nrrd=header, unit=unit, affine=_affine(header, axes), colour="rgb" if is_rgb else "bands"
        )
        spacing = named_spacing(axes, dict(zip(axes, steps, strict=False)))
        return Image(_samples(stream, header, length), axes, spacing, None, metadata)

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
            directions is not None and _vector(directions[axis]) is None
        )
        is_time = kind == "time" or (is_apart and kind == "list" and axis == count - 1 > 2)
        letters.append("T" if is_time else "C" if is_apart or not free else free.pop(0))
    if len(set(letters)) != count or not {"Y", "X"} <= set(letters):
        raise UnsupportedFormatError(
            f"The NRRD has the axes {quoted(' '.join(kinds))}, which are not those of an image."
        )
    return "".join(letters[::-1])


def _vector(direction: Any) -> Array | None:
    return None if direction is None or np.isnan(direction).any() else np.asarray(direction, float)


def _steps(header: dict[str, Any]) -> list[float]:
    if "space directions" not in header:
        return [*map(float, header.get("spacings", ()))]
    return [
        0.0 if vector is None else float(np.linalg.norm(vector))
        for vector in map(_vector, header["space directions"])
    ]


def _affine(header: dict[str, Any], axes: str) -> Array | None:
    signs = _SPACES.get(str(header.get("space")).lower())
    if signs is None or "space directions" not in header or "Z" not in axes:
        return None
    affine = np.eye(4)
    affine[:3, :3] = np.transpose([header["space directions"][axes[::-1].index(letter)] for letter in "XYZ"])
    affine[:3, 3] = header.get("space origin", 0)
    return np.asarray(np.diag([*signs, 1]) @ affine)


def write(image: Image, file: File) -> list[str]:
    metadata, original, axes = image.metadata, image.metadata.get("nrrd"), str(image.axes)
    if original is not None and tuple(original["sizes"][::-1]) == image.data.shape:
        kept = [name for name in original if name in (*_GEOMETRY, *_BY_AXIS) or "map" not in metadata]
        header, data = (
            {name: original[name] for name in kept if name not in (*_PLACE, "min", "max")},
            image.data,
        )
    else:
        order = "".join(letter for letter in "TZYXC" if letter in axes)
        header, data = _new_header(image, order[::-1]), arranged(image.data, axes, order)
    header["encoding"] = (
        original["encoding"] if original and original["encoding"] in ("raw", *_UNPACKERS) else "gzip"
    )
    data = data.astype({"bool": "u1", "float16": "f4"}.get(data.dtype.name, data.dtype), copy=False)
    nrrd.write(lent(file), data, header, compression_level=1, index_order="C")
    return []


def _new_header(image: Image, order: str) -> dict[str, Any]:
    """`order` begins with the fastest axis."""
    spacing, affine = stated_spacing(image), image.metadata.get("affine")
    header: dict[str, Any] = {
        "kinds": [{"C": "vector", "T": "time"}.get(letter, "domain") for letter in order]
    }
    if affine is None or "Z" not in order:
        return header | present(
            spacings=[spacing.get(letter, math.nan) for letter in order] if spacing else None
        )
    lps = np.diag([-1, -1, 1, 1]) @ affine
    directions = [lps[:3, "XYZ".index(letter)] if letter in "XYZ" else [math.nan] * 3 for letter in order]
    return header | {
        "space": "left-posterior-superior",
        "space directions": np.array(directions),
        "space origin": lps[:3, 3],
    }

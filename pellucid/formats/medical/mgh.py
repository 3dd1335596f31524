"""FreeSurfer's MGH and MGZ. The file's X, Y, Z, T are read as T, Z, Y, X."""

import math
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
from pellucid.formats.lazy import as_bytes
from pellucid.formats.samples import arranged, extremes, length_of, named_spacing, spacing_of, stated_spacing
from pellucid.formats.streams import read_up_to
from pellucid.formats.units import length_in
from pellucid.image import Image

_HEADER: Any = MGHHeader
_FIELDS_BYTES, _SCAN_BYTES = 90, 20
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
        spacing = dict(zip("XYZT", map(float, (*header["delta"], repetition / 1000)), strict=True))
        metadata = {"mgh": (block, footer), "affine": header.get_affine(), "unit": "mm", "colour": "bands"}
        return Image(samples, axes, named_spacing(axes, spacing), None, metadata)

    return Contents(shape, dtype, axes, load)


def write(image: Image, file: File) -> list[str]:
    metadata, given = image.metadata, image.data.dtype
    block, footer = metadata.get("mgh", (b"", b""))
    is_own = bool(block) and _HEADER(block[:_FIELDS_BYTES]).get_data_shape()[::-1] == image.data.shape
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
    header = _HEADER(block[:_FIELDS_BYTES]) if is_own else _new_header(image)
    header.set_data_dtype(dtype)
    if not is_own:
        footer = np.array([1000 * stated_spacing(image).get("T", 0), 0, 0, 0, 0], ">f4").tobytes()
    with packing(file, metadata["target"] == "mgz") as stream:
        stream.write(header.binaryblock[:_FIELDS_BYTES].ljust(DATA_OFFSET, b"\0"))
        stream.write(as_bytes(data.astype(dtype.newbyteorder(">"))))
        stream.write(footer[:_SCAN_BYTES] if "map" in metadata else footer)
    warnings = [f"MGH cannot hold {given} samples: they are {dtype}."] * (not np.can_cast(given, dtype))
    return warnings + ["MGH cannot hold channels: they follow each other as frames."] * (
        not is_own and length_of(image, "C") > 1
    )


def _new_header(image: Image) -> Any:
    spacing, unit = spacing_of(image), length_in(image.metadata.get("unit"), "mm")
    affine = image.metadata.get(
        "affine", np.diag([*(unit * spacing.get(letter, 1 / unit) for letter in "XYZ"), 1])
    )
    sizes = [length_of(image, letter) for letter in "XYZ"] + [length_of(image, "T") * length_of(image, "C")]
    outline = np.broadcast_to(np.uint8(0), sizes[: 3 + (sizes[3] > 1)])
    return nibabel.MGHImage(outline, affine).header  # type: ignore[no-untyped-call]

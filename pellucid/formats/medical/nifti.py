"""NIfTI 1 and 2, gzipped or not. The file's X, Y, Z, T are read as T, Z, Y, X, like any other stack."""

import io
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import nibabel
import numpy as np

from pellucid.errors import TooLargeError, UnsupportedFormatError
from pellucid.formats.contents import (
    MAX_METADATA_BYTES,
    Array,
    Contents,
    File,
    Reading,
    check_length,
    check_size,
    read_exactly,
)
from pellucid.formats.gzipping import is_gzipped, packing, plain_stream
from pellucid.formats.history import LINE, split_line, with_line
from pellucid.formats.lazy import LazyImage, Region, as_bytes, blank, read_raw
from pellucid.formats.samples import (
    arranged,
    colour_of,
    is_moved,
    length_of,
    picture_alpha,
    steps_of,
)
from pellucid.formats.scaling import Scaling
from pellucid.formats.streams import read_up_to, scratch
from pellucid.geometry import WORLD, Geometry
from pellucid.image import Image
from pellucid.units import is_length, unit_name

_FILE_AXES = "XYZTC"
_PIECE_BYTES = 1 << 24
_LONGEST_IN_VERSION_1 = 32767
_SCANNER, _ALIGNED = 1, 2
_COMMENT = 6
_UNIT_NAMES = {"m": "meter", "mm": "mm", "um": "micron"}
_SLICE_TIMING = ("slice_code", "slice_start", "slice_end", "slice_duration")


def inspect(file: File, reading: Reading) -> Contents:
    is_zipped, stream = is_gzipped(file), plain_stream(file)
    header = _header(stream)
    sizes, stored = header.get_data_shape(), header.get_data_dtype()
    colours = len(stored.names or ())
    if math.prod(sizes[4 if colours else 5 :]) != 1 or not (colours or stored.kind in "iuf"):
        raise UnsupportedFormatError(
            f"The NIfTI file has shape {sizes} and type {stored}, but at most five axes of real numbers "
            "can be restored. Export the magnitude, or one component."
        )
    lengths = dict(zip(_FILE_AXES, (*sizes, 1) if len(sizes) == 1 else sizes, strict=False))
    lengths |= {"C": colours} if colours else {}
    axes = "".join(letter for letter in "TZYXC" if letter in lengths)
    shape = tuple(int(lengths[letter]) for letter in axes)
    check_size(shape, reading.max_samples)
    scaling, length = _scaling(header), math.prod(sizes) * stored.itemsize
    if not is_zipped:
        check_length(file, stream.tell() + length, "NIfTI")

    order, offset = axes if colours or "C" not in axes else "C" + axes[:-1], stream.tell()
    stored_shape = [lengths[letter] for letter in order]

    def load() -> Image:
        samples = np.frombuffer(read_up_to(stream, length), scaling.dtype).reshape(stored_shape)
        return _described(scaling.physical(arranged(samples, order, axes)), axes, header, scaling)

    def lazily() -> LazyImage:
        unpacked = cache(lambda: _unpacked(stream, offset + length) if is_zipped else file)

        def read(region: Region) -> Array:
            stored_region = tuple(region[axes.index(letter)] for letter in order)
            samples = read_raw(unpacked(), offset, stored_shape, scaling.dtype, stored_region)
            return scaling.physical(arranged(samples, order, axes))

        return LazyImage(_described(blank(shape, scaling.physical_dtype), axes, header, scaling), read)

    return Contents(shape, scaling.physical_dtype, axes, load, lazily)


def _unpacked(stream: File, length: int) -> File:
    """A temporary copy, since gzip cannot seek."""
    copy = scratch()
    stream.seek(0)
    for start in range(0, length, _PIECE_BYTES):
        copy.write(read_up_to(stream, min(_PIECE_BYTES, length - start)))
    return copy


def _header(stream: File) -> Any:
    """The header with its extensions, leaving the stream at the samples."""
    block = read_exactly(stream, 348)
    kind: Any = nibabel.Nifti1Header if block[344:347] == b"n+1" else nibabel.Nifti2Header
    block += read_exactly(stream, kind.sizeof_hdr - len(block))
    start = max(int(kind(block, check=False)["vox_offset"]), len(block) + 4)
    if start > MAX_METADATA_BYTES:
        raise TooLargeError(f"The NIfTI header declares {start:,} bytes of extensions. Strip them.")
    header = kind.from_fileobj(io.BytesIO(block + read_up_to(stream, start - len(block))), check=False)
    # A size of 0 says that it is not known, but nibabel's check would make 1 of it.
    sizes = header["pixdim"][1:4]
    sizes[is_unknown := sizes == 0] = 1
    header.check_fix()
    header["pixdim"][1:4][is_unknown] = 0
    return header


def _scaling(header: Any) -> Scaling:
    """nibabel would give doubles, and choose a new slope when it writes."""
    stored = header.get_data_dtype()
    if stored.names:
        return Scaling(np.dtype(np.uint8))
    slope, intercept = header.get_slope_inter()
    return Scaling(stored, slope or 1.0, intercept or 0.0)


def _geometry(header: Any) -> Geometry:
    steps = dict(zip("XYZT", map(float, header.get_zooms()), strict=False))
    space, time = (
        unit_name(
            nibabel.nifti1.unit_codes.label.get(code) if (code := int(header["xyzt_units"]) & bits) else None
        )
        for bits in (7, 56)
    )
    if time is None and steps.get("T") == 1:
        del steps["T"]
    found = Geometry.of(steps, space)
    if header["sform_code"] or header["qform_code"]:
        found = Geometry.from_affine(_complete(header).get_best_affine(), space, "patient", steps)
    start = {"T": float(header["toffset"]) or None}
    return replace(found, t=Geometry.of(steps, {"T": time}, start).t)


def _complete(header: Any) -> Any:
    """With 1 for the sizes that are not known, as other readers take them."""
    header = header.copy()
    header["pixdim"][1:4][header["pixdim"][1:4] == 0] = 1
    return header


def _described(data: Array, axes: str, header: Any, scaling: Scaling) -> Image:
    colours = header.get_data_dtype().names
    return Image(
        data,
        axes,
        metadata={"nifti": header, "colour": "rgb" if colours else "bands"},
        alpha=picture_alpha(len(colours)) if colours else None,
        value_range=scaling.value_range,
        geometry=_geometry(header),
    )


def write(image: Image, file: File) -> list[str]:
    return write_lazily(LazyImage.of(image), file)


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    image = lazy.image
    header, axes, order, to_stored = _prepared(image)
    is_zipped = image.metadata["target"] == "nifti-gz"
    if "history" in image.metadata:
        _add_history(header, image.metadata["history"])
    head = io.BytesIO()
    header["vox_offset"] = 0  # nibabel then places the samples after the extensions.
    header.write_to(head)
    with packing(file, is_zipped) as stream:
        stream.write(head.getvalue().ljust(int(header["vox_offset"]), b"\0"))
        for band in lazy.bands(order, axes):
            stream.write(as_bytes(to_stored(band)))
    return []


def _add_history(header: Any, line: str) -> None:
    """As the description if that is free, since viewers show it, and else as a comment in an extension."""
    header.extensions[:] = [
        each
        for each in header.extensions
        if each.code != _COMMENT or not LINE.fullmatch(each.content.decode("latin-1"))
    ]
    if split_line(header["descrip"].item().decode("latin-1"))[0].strip():
        header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT, line.encode()))
    else:
        header["descrip"] = with_line("", line, room=header["descrip"].itemsize - 1).encode()


def _prepared(image: Image) -> tuple[Any, str, str, Callable[[Array], Array]]:
    """The header; the image's axes and the file's, slowest first; and what turns samples into stored ones."""
    metadata, original = image.metadata, image.metadata.get("nifti")
    header = _new_header(image) if original is None else original.copy()
    axes = str(image.axes)
    if (
        original is not None and not image.geometry.change
    ):  # The caller may have renamed axes, but the affine is for the stored ones.
        stored_axes = "TZYX"[-max(2, len(original.get_data_shape())) :]
        axes = next((names for names in (stored_axes, stored_axes + "C") if len(names) == len(axes)), axes)
    is_colour = image.data.dtype == np.uint8 and colour_of(image) == "rgb"
    last = max(_FILE_AXES.index(letter) for letter in axes if letter != "C" or not is_colour)
    order, dtype = _FILE_AXES[: last + 1][::-1] + "C" * is_colour, image.data.dtype
    sizes = arranged(image.data, axes, order).shape[: last + 1][::-1]
    if sizes != header.get_data_shape()[: len(sizes)] or len(sizes) < len(header.get_data_shape()[:5]):
        header.set_data_shape(sizes)
    if original is None or is_moved(image):
        _place(header, image)
    if is_colour:
        header.set_data_dtype("RGBA" if image.alpha else "RGB")
        return header, axes, order, np.asarray
    if original is not None and "map" not in metadata and _scaling(original).physical_dtype == dtype:
        return header, axes, order, partial(_stored, scaling=_scaling(original), nodata=image.nodata)
    header.set_data_dtype({"bool": "u1", "float16": "f4"}.get(dtype.name, dtype))
    header.set_slope_inter(1, 0)
    header["cal_min"] = header["cal_max"] = 0
    header.set_intent("vector" if len(sizes) == len(_FILE_AXES) else "none")
    return header, axes, order, partial(np.asarray, dtype=header.get_data_dtype())


def _stored(samples: Array, scaling: Scaling, nodata: float | None) -> Array:
    if nodata is None or scaling.is_identity or scaling.dtype.kind == "f":
        return scaling.stored(samples)
    marker = int(scaling.stored(np.array([nodata]))[0])
    stored = scaling.stored(samples, (marker, marker))
    stored[samples == nodata] = marker
    return stored


def _new_header(image: Image) -> Any:
    kind: Any = (
        nibabel.Nifti1Header if max(image.data.shape) <= _LONGEST_IN_VERSION_1 else nibabel.Nifti2Header
    )
    return kind()


def _place(header: Any, image: Image) -> None:
    """A second transformation that the header has, to another world, follows the first."""
    geometry, earlier = image.geometry, _complete(header)
    unit = geometry.unit if geometry.unit in _UNIT_NAMES else "um" if is_length(geometry.unit) else None
    affine, steps = geometry.affine(unit), geometry.steps(unit=unit)
    # Each size must be positive. One that is unknown beside others is 0, which no reader takes for a length.
    unknown = [
        each
        for each in WORLD
        if each not in steps and length_of(image, each) > 1 and steps.keys() & set(WORLD)
    ]
    codes = [int(header[name]) for name in ("sform_code", "qform_code")]
    if not geometry.space or not any(codes):
        codes = [_SCANNER] * 2 if geometry.space else [_ALIGNED * (geometry.is_placed or not unknown), 0]
        second = affine
    else:
        second = earlier.get_qform() @ np.linalg.pinv(earlier.get_best_affine()) @ affine
    header.set_sform(affine, codes[0])
    header.set_qform(second if codes[1] else np.diag([*np.linalg.norm(affine[:3, :3], axis=0), 1]), codes[1])
    header["pixdim"][[1 + WORLD.index(letter) for letter in unknown]] = 0
    time = geometry.t.in_unit("s")
    header["pixdim"][4], header["toffset"] = time.step or 1, time.origin or 0
    header.set_xyzt_units(_UNIT_NAMES.get(unit or ""), "sec" if "T" in steps_of(image) else None)
    if geometry.change.transposes:
        header.set_dim_info(*({0: 1, 1: 0}.get(axis, axis) for axis in header.get_dim_info()))
    if geometry.change and (header.get_dim_info()[2] != 2 or geometry.change.touches("TZ")):
        for name in _SLICE_TIMING:
            header[name] = 0

"""Reading DICOM."""

import copy
import io
import itertools
import math
import zlib
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, cast

import imagecodecs
import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.datadict import keyword_for_tag
from pydicom.encaps import generate_frames
from pydicom.filereader import read_dataset
from pydicom.pixels.processing import apply_color_lut, convert_color_space

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.archive.stack import Order
from pellucid.formats.contents import (
    MAX_METADATA_BYTES,
    Array,
    Contents,
    File,
    Inventory,
    NoImageError,
    Reading,
    check_count,
    check_length,
    check_size,
    file_size,
    picture_layout,
    present,
)
from pellucid.formats.medical.dicom import attributes
from pellucid.formats.medical.dicom.series import Slice, slice_order, stacks
from pellucid.formats.pictures.jpeg2000 import Size
from pellucid.formats.pictures.jpeg_segments import Segments
from pellucid.formats.provenance import digest
from pellucid.formats.scaling import Scaling
from pellucid.image import Image

PIXEL_ELEMENTS = ("PixelData", *attributes.FLOAT_ELEMENTS.values())
_PREAMBLE_BYTES, _PADDING_GROUP = 132, 0xFFFC
_MOST_BITS = 64
_END_OF_FRAMES = b"\xfe\xff\xdd\xe0"
_JPEG = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes)


def inspect(file: File, reading: Reading) -> Contents:
    header, rest = _dataset(file, None)
    if "Rows" not in header or not rest:
        is_image = "Rows" in header or "Image" in uid.UID(header.get("SOPClassUID", "Image")).name
        if is_image and header.file_meta.get("MediaStorageSOPClassUID") != uid.MediaStorageDirectoryStorage:
            raise EOFError
        raise NoImageError("The DICOM file holds no image: it is a report, a plan or a directory.")
    sizes = (attributes.frame_count(header), header.Rows, header.Columns, header.get("SamplesPerPixel", 1))
    check_size(sizes, reading.max_samples)
    check_count(sizes[0], file_size(file), "frames")
    for name in ("BitsAllocated", "BitsStored"):
        check_count(int(header.get(name) or 0), _MOST_BITS, "bits in a sample")
    scaling, syntax = attributes.scaling_of(header), header.file_meta.TransferSyntaxUID
    frames, own, order = _chosen(header, reading)
    shape, axes = picture_layout(1, *sizes[1:3], 3 if attributes.is_palette(header) else sizes[3])
    shape, axes = (*order.lengths.values(), *shape), "".join(order.lengths) + axes
    check_size(shape, reading.max_samples)
    length = math.prod(sizes) * header.BitsAllocated // 8
    _check_readable(file, header, length)

    def load() -> Image:
        dataset, _ = _dataset(file, length)
        is_coded = syntax.is_compressed and syntax != uid.RLELossless
        samples = _decoded(dataset, sizes, scaling) if is_coded else dataset.pixel_array.reshape(sizes)
        samples = samples if len(frames) == len(samples) else samples[frames]
        if attributes.is_palette(dataset):
            samples = apply_color_lut(samples[..., 0], dataset)[..., :3]
        return _described(samples, shape, axes, own, order)

    is_deep_palette = attributes.is_palette(header) and header.RedPaletteColorLookupTableDescriptor[2] > 8
    dtype = np.uint16 if is_deep_palette else attributes.scaling_of(own).physical_dtype
    return Contents(shape, dtype, axes, load, inventory=partial(_inventory, header))


def _chosen(header: Dataset, reading: Reading) -> tuple[list[int], Dataset, Order]:
    """The frames of one stack, a header for them alone, and their order."""
    count, groups = attributes.frame_count(header), header.get("PerFrameFunctionalGroupsSequence") or ()
    if len(groups) != count or count == 1 or attributes.is_cine(header):
        reading.pick("DICOM", [""])
        lengths = {"T" if attributes.is_cine(header) else "Z": count} if count > 1 else {}
        return (
            [*range(count)],
            header,
            Order([*range(count)], lengths, attributes.spacing_of(header), attributes.affine_of(header)),
        )
    found = stacks([Slice(header, frame) for frame in range(count)])
    index, warnings = reading.pick(
        "DICOM", [f"{len(frames)} slices" for frames in found], found.index(max(found, key=len))
    )
    if len(found) > 1:
        header = copy.deepcopy(header)
        header.PerFrameFunctionalGroupsSequence = [groups[frame] for frame in found[index]]
        header.NumberOfFrames = len(found[index])
    order = slice_order([Slice(header, frame) for frame in range(len(found[index]))], keeps_direction=True)
    return found[index], header, replace(order, warnings=warnings + order.warnings)


def _inventory(header: Dataset) -> Inventory:
    changes = header.get("OriginalAttributesSequence") or ()
    holders = [header, *(item for change in changes for item in change.get("ModifiedAttributesSequence", ()))]
    every = (
        tag for holder in holders for tag in [*holder.keys()] if tag.element and tag.group != _PADDING_GROUP
    )
    tags = (tag for tag in every if tag not in attributes.OF_THE_SAMPLES)
    return {f"the attribute {keyword_for_tag(tag) or tag}": "dicom" for tag in tags}


def read_header(file: File) -> Dataset:
    return _dataset(file, None)[0]


def _dataset(file: File, length: int | None) -> tuple[Dataset, bool]:
    """The dataset with `length` bytes of samples, or with None only its header; and whether more follows."""
    file.seek(_PREAMBLE_BYTES - 4)
    if file.read(4) == b"DICM":
        meta = read_dataset(cast(BinaryIO, file), False, True, stop_when=lambda tag, *_: tag.group != 2)
        if meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian:
            # pydicom would inflate it without bound.
            file = io.BytesIO(
                zlib.decompressobj(-15).decompress(file.read(), MAX_METADATA_BYTES + (length or 0))
            )
            dataset = read_dataset(
                file, False, True, stop_when=lambda tag, *_: not length and tag.group >= 0x7FE0
            )
            dataset.file_meta = pydicom.FileMetaDataset(meta)
            dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
            dataset.was_deflated = True
            return dataset, bool(file.read(1))
    file.seek(0)
    dataset = pydicom.dcmread(file, stop_before_pixels=length is None, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit = dataset.original_encoding[0]
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
        )
    return dataset, bool(file.read(1))


def _check_readable(file: File, header: Dataset, length: int) -> None:
    syntax = header.file_meta.TransferSyntaxUID
    if not syntax.is_transfer_syntax or syntax in uid.MPEGTransferSyntaxes:
        raise UnsupportedFormatError(
            f"The DICOM file's transfer syntax, {syntax.name[:80]}, is not supported. Export it uncompressed."
        )
    if syntax.is_compressed:
        file.seek(max(file.tell(), file.seek(0, io.SEEK_END) - (1 << 16)))
        if _END_OF_FRAMES not in file.read():
            raise EOFError
    elif not hasattr(header, "was_deflated"):
        is_subsampled = header.get("PhotometricInterpretation") == "YBR_FULL_422"
        check_length(file, file.tell() + (length * 2 // 3 if is_subsampled else length), "DICOM")


def _decoded(dataset: Dataset, sizes: tuple[int, int, int, int], scaling: Scaling) -> Array:
    samples = np.empty(sizes, scaling.dtype)
    frames = generate_frames(dataset.PixelData, number_of_frames=len(samples))
    for index, coded in itertools.zip_longest(range(len(samples)), itertools.islice(frames, len(samples))):
        if coded is None:
            raise EOFError
        samples[index] = _decoded_frame(coded, dataset, sizes[1:]).reshape(sizes[1:])
    # Decoders give bit patterns: drop the unused bits, and extend the sign.
    unused = 8 * samples.itemsize - dataset.get("BitsStored", 8 * samples.itemsize)
    samples <<= unused
    samples >>= unused
    return samples


def _decoded_frame(coded: bytes, dataset: Dataset, sizes: tuple[int, ...]) -> Array:
    syntax, photometric = dataset.file_meta.TransferSyntaxUID, dataset.PhotometricInterpretation
    declared = Segments.parse(coded) if syntax in _JPEG else Size.parse(coded)
    if (declared.height, declared.width) != sizes[:2]:
        raise ValueError(f"a frame is {declared.height} x {declared.width}, unlike the header")
    if isinstance(declared, Size):
        frame = imagecodecs.jpeg2k_decode(coded, planar=False)
    elif syntax in uid.JPEGLSTransferSyntaxes:
        frame = imagecodecs.jpegls_decode(coded)
    elif sizes[2] == 3 and not declared.is_lossless:
        is_ycbcr = photometric.startswith("YBR") or (declared.is_ycbcr and declared.is_labelled)
        return imagecodecs.jpeg8_decode(coded, colorspace="YCBCR" if is_ycbcr else "RGB", outcolorspace="RGB")
    else:
        space = "RGB" if sizes[2] == 3 else None
        frame = imagecodecs.jpeg_decode(coded, colorspace=space, outcolorspace=space)
    return convert_color_space(frame, "YBR_FULL", "RGB") if photometric.startswith("YBR_FULL") else frame


def _described(stored: Array, shape: tuple[int, ...], axes: str, header: Dataset, order: Order) -> Image:
    scaling = attributes.scaling_of(header)
    values = scaling.physical(stored)
    padding, nodata = attributes.padding_of(header, scaling.dtype), None
    metadata: dict[str, Any] = present(
        dicom=header,
        dicom_order=order.indices,
        dicom_shape=shape,
        colour="bands" if "C" in order.lengths else None,
        warnings=order.warnings,
        lossy=header.file_meta.TransferSyntaxUID in attributes.LOSSY or None,
        frame_of_reference=header.get("FrameOfReferenceUID"),
        durations=attributes.durations_of(header) if "T" in axes else None,
        inverted=header.get("PhotometricInterpretation") == "MONOCHROME1" or None,
        icc=header.get("ICCProfile"),
    )
    if padding is not None:
        padded = (stored >= padding[0]) & (stored <= padding[1])
        fillers = np.unique(scaling.physical(np.full((1, 1, 1, 1), padding[0])))
        nodata = float(fillers[0]) if len(fillers) == 1 else math.nan
        if padded.any():
            metadata["padding"] = stored.copy() if padding[0] != padding[1] else None
            values = np.where(padded, values.dtype.type(nodata), values)
    limits = None if attributes.is_palette(header) else scaling.value_range
    values = values if order.indices == sorted(order.indices) else values[order.indices]
    values = values.reshape(shape)
    metadata |= {"digest": digest(values), "padding_value": nodata}
    return Image(
        values, axes, metadata=metadata, nodata=nodata, value_range=limits, geometry=order.geometry()
    )

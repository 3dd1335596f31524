"""Writing DICOM: a derived instance of the input, or else a secondary capture."""

import copy
from dataclasses import replace

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.pixels.processing import apply_color_lut
from pydicom.valuerep import format_number_as_ds

from pellucid.formats.contents import Array, File
from pellucid.formats.fitting import fit
from pellucid.formats.medical.dicom import attributes
from pellucid.formats.medical.dicom.compression import set_samples
from pellucid.formats.medical.dicom.derivation import anonymous, mark_as_derived, renamed
from pellucid.formats.pictures.traits import durations_of, indices_in, outgrown_palette
from pellucid.formats.provenance import digest
from pellucid.formats.samples import as_frames, known_samples, length_of, spacing_of
from pellucid.formats.table import FORMATS
from pellucid.formats.units import length_in
from pellucid.image import Image

# The standard's modules for these allow 16 bits in a palette, but not in RGB.
_ONLY_8_BITS_OF_COLOUR = (uid.UltrasoundImageStorage, uid.UltrasoundMultiFrameImageStorage)
_FRAME_TIME_VECTOR, _PAGE_NUMBER_VECTOR = 0x00181065, 0x00182001


def write(image: Image, file: File) -> list[str]:
    metadata, warnings = image.metadata, list[str]()
    original, frames, syntax = metadata.get("dicom"), _frames(image), uid.ExplicitVRLittleEndian
    if original is None:
        dataset, stored = _secondary_capture(image, frames), frames
    elif _describes(original, frames):
        dataset, syntax = _derived(original, image), original.file_meta.TransferSyntaxUID
        stored = (
            _with_palette(frames, dataset, warnings)
            if attributes.is_palette(original)
            else _stored(frames, original, image)
        )
        syntax = uid.DeflatedExplicitVRLittleEndian if hasattr(original, "was_deflated") else syntax
    else:
        metadata = {
            key: value for key, value in metadata.items() if key not in ("dicom", "dicom_shape", "dtype")
        }
        image, warnings = fit(replace(image, metadata=metadata), FORMATS["dicom"])
        return [
            *warnings,
            "The DICOM attributes do not describe these samples: left out.",
            *write(image, file),
        ]
    if original is not None and metadata.get("stripped"):
        warnings.append("Identifying DICOM attributes were removed, but text burnt into the image was not.")
    dataset.file_meta = pydicom.FileMetaDataset()
    set_samples(dataset, stored, syntax, image)
    dataset.SOPInstanceUID = uid.generate_uid()
    pydicom.dcmwrite(file, dataset, enforce_file_format=True)
    return warnings


def _frames(image: Image) -> Array:
    """In the order in which the input stored them."""
    original, order = image.metadata.get("dicom"), image.metadata.get("dicom_order")
    if original is None or order is None or image.metadata.get("dicom_shape") != image.data.shape:
        return as_frames(image)
    frames = image.data.reshape(len(order), original.Rows, original.Columns, -1)
    return frames if order == sorted(order) else frames[np.argsort(order)]


def _with_palette(frames: Array, dataset: Dataset, warnings: list[str]) -> Array:
    """Indices if the palette has all the colours. Else true colour."""
    indices = np.arange(2 ** min(dataset.BitsStored, 16), dtype=f"u{dataset.BitsAllocated // 8}")
    if (found := indices_in(apply_color_lut(indices, dataset)[..., :3], frames)) is not None:
        return np.asarray(indices[found][..., None])
    del dataset[attributes.PALETTE_TAGS.start : attributes.PALETTE_TAGS.stop]
    is_narrowed = frames.itemsize > 1 and dataset.SOPClassUID in _ONLY_8_BITS_OF_COLOUR
    if is_narrowed:
        frames = (np.rint(frames / 257) if frames.max() > 255 else frames).astype(np.uint8)
    _set_depth(dataset, frames)
    warnings.append(outgrown_palette("DICOM file") + (" Its kind allows only 8 bits." if is_narrowed else ""))
    return frames


def _describes(dataset: Dataset, frames: Array) -> bool:
    sizes = (attributes.frame_count(dataset), dataset.Rows, dataset.Columns)
    return frames.shape == (
        *sizes,
        3 if attributes.is_palette(dataset) else dataset.get("SamplesPerPixel", 1),
    )


def _stored(frames: Array, dataset: Dataset, image: Image) -> Array:
    scaling = attributes.scaling_of(dataset)
    padding = attributes.padding_of(dataset, scaling.dtype)
    stored = scaling.stored(frames, padding)
    missing = ~known_samples(frames, image.nodata)
    if padding is not None and missing.any():
        as_it_came = image.metadata.get("padding")
        stored[missing] = padding[0] if as_it_came is None else as_it_came[missing].clip(*padding)
    return stored


def _derived(original: Dataset, image: Image) -> Dataset:
    metadata = image.metadata
    dataset = copy.deepcopy(original)
    if not original.file_meta.TransferSyntaxUID.is_implicit_VR:
        # Some files leave out the types that their syntax promises. Looking at an element supplies its own.
        for untyped in [each.tag for each in dataset.elements() if each.VR is None]:
            dataset[untyped] = dataset[untyped]
    dataset.preamble = None  # It may be a TIFF header that points into the old file.
    if metadata.get("lossy"):
        dataset.LossyImageCompression = "01"
    for tag in attributes.STALE:
        dataset.pop(tag, None)
    dataset.SOPClassUID = original.get("SOPClassUID") or uid.SecondaryCaptureImageStorage
    methods = ", ".join(metadata.get("methods", ()))
    description = f"Restored by Pellucid ({methods})" if methods else "Written by Pellucid"
    mark_as_derived(dataset, original, description)
    dataset.SeriesInstanceUID = renamed(original.get("SeriesInstanceUID"), _making(image))
    return dataset


def _making(image: Image) -> str:
    """What the slices of one result have in common, and those of a result with other samples do not."""
    metadata = image.metadata
    if "stack_digest" in metadata:
        samples = metadata["stack_digest"]
    elif metadata.get("methods"):
        samples = None  # Slices that are restored one by one share only their settings.
    else:
        samples = None if (own := digest(image.data)) == metadata.get("digest") else own
    return repr([samples, *(metadata.get(key) for key in ("settings", "stripped", "quality"))])


def _secondary_capture(image: Image, frames: Array) -> Dataset:
    dataset, spacing = anonymous(), spacing_of(image)
    _set_depth(dataset, frames)
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = uid.generate_uid(), uid.generate_uid()
    dataset.Modality, dataset.ConversionType, dataset.ImageType = "OT", "WSD", ["DERIVED", "SECONDARY"]
    dataset.PhotometricInterpretation = "MONOCHROME1" if image.metadata.get("inverted") else "MONOCHROME2"
    millimetres = length_in(image.metadata.get("unit"), "mm")
    sides = {letter: format_number_as_ds(float(side * millimetres)) for letter, side in spacing.items()}
    if sides:
        dataset.PixelSpacing = [sides["Y"], sides["X"]]
    if "Z" in sides:
        dataset.SpacingBetweenSlices = sides["Z"]
    if "icc" in image.metadata:
        dataset.ICCProfile = image.metadata["icc"]
    if len(frames) > 1:
        _set_frames(dataset, image, frames)
    return dataset


def _set_frames(dataset: Dataset, image: Image, frames: Array) -> None:
    dataset.NumberOfFrames = len(frames)
    if frames.shape[-1] == 3:
        dataset.SOPClassUID = uid.MultiFrameTrueColorSecondaryCaptureImageStorage
    elif frames.itemsize == 1:
        dataset.SOPClassUID = uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage
    else:
        dataset.SOPClassUID = uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    if length_of(image, "T") > 1:
        dataset.FrameIncrementPointer = _FRAME_TIME_VECTOR
        dataset.FrameTimeVector = [
            format_number_as_ds(float(step)) for step in (0, *durations_of(image)[:-1])
        ]
    else:
        dataset.FrameIncrementPointer = _PAGE_NUMBER_VECTOR
        dataset.PageNumberVector = list(range(1, len(frames) + 1))


def _set_depth(dataset: Dataset, samples: Array) -> None:
    dataset.BitsAllocated = dataset.BitsStored = 8 * samples.itemsize
    dataset.HighBit = 8 * samples.itemsize - 1
    dataset.PixelRepresentation = int(samples.dtype.kind == "i")

"""Writing DICOM: a derived instance of the input, or else a secondary capture. Never compressed."""

import copy
from dataclasses import replace

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.valuerep import format_number_as_ds

from pellucid.formats.contents import Array, File
from pellucid.formats.dicom import attributes
from pellucid.formats.fitting import fit
from pellucid.formats.pictures import durations_of
from pellucid.formats.samples import as_frames, known_samples, length_of, spacing_of
from pellucid.formats.table import FORMATS
from pellucid.image import Image

# These describe the old samples.
_STALE = (
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
    "IconImageSequence",
)
_PALETTE_TAGS = slice(0x00281101, 0x00281224)
# What stripping keeps: how the samples are stored and shown, and where they lie.
_TECHNICAL_GROUPS = (0x0028,)
_TECHNICAL = (
    "SOPClassUID Modality ImageType ImagePositionPatient ImageOrientationPatient InstanceNumber "
    "SliceLocation SliceThickness SpacingBetweenSlices ImagerPixelSpacing FrameTime FrameTimeVector CineRate "
    "GridFrameOffsetVector DoseGridScaling DoseUnits SharedFunctionalGroupsSequence "
    "PerFrameFunctionalGroupsSequence"
)
# The standard wants these present, if empty.
_IDENTITY = (
    "PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber "
    "ReferringPhysicianName SeriesNumber"
)
_FRAME_TIME_VECTOR, _PAGE_NUMBER_VECTOR = 0x00181065, 0x00182001


def write(image: Image, file: File) -> list[str]:
    frames, original, warnings = as_frames(image), image.metadata.get("dicom"), list[str]()
    if original is None:
        dataset, stored = _secondary_capture(image, frames), frames
    elif _describes(original, frames):
        dataset, stored = _derived(original, image), _stored(frames, original, image)
    else:
        metadata = {key: value for key, value in image.metadata.items() if key not in ("dicom", "dtype")}
        image, warnings = fit(replace(image, metadata=metadata), FORMATS["dicom"])
        return [
            *warnings,
            "The DICOM attributes do not describe these samples: left out.",
            *write(image, file),
        ]
    if original is not None and image.metadata.get("stripped"):
        warnings.append("Identifying DICOM attributes were removed, but text burnt into the image was not.")
    _set_samples(dataset, stored)
    dataset.SOPInstanceUID = uid.generate_uid()
    pydicom.dcmwrite(file, dataset, enforce_file_format=True)
    return warnings


def _describes(dataset: Dataset, frames: Array) -> bool:
    sizes = (attributes.frame_count(dataset), dataset.Rows, dataset.Columns)
    return frames.shape == (
        *sizes,
        3 if attributes.is_palette(dataset) else dataset.get("SamplesPerPixel", 1),
    )


def _stored(frames: Array, dataset: Dataset, image: Image) -> Array:
    if attributes.is_palette(dataset):
        return frames
    scaling = attributes.scaling_of(dataset)
    padding = attributes.padding_of(dataset, scaling.dtype)
    stored = scaling.stored(frames, padding)
    missing = ~known_samples(frames, image.nodata)
    if padding is not None and missing.any():
        as_it_came = image.metadata.get("padding")
        stored[missing] = padding[0] if as_it_came is None else as_it_came[missing].clip(*padding)
    return stored


def _derived(original: Dataset, image: Image) -> Dataset:
    is_stripped = image.metadata.get("stripped")
    dataset = _technical_part(original) if is_stripped else copy.deepcopy(original)
    if not is_stripped:
        source = Dataset()
        source.ReferencedSOPClassUID = original.get("SOPClassUID")
        source.ReferencedSOPInstanceUID = original.get("SOPInstanceUID")
        dataset.SourceImageSequence = [source]
    syntax = original.file_meta.TransferSyntaxUID
    dataset.preamble = None  # It may be a TIFF header that points into the old file.
    _set_syntax(dataset, uid.ExplicitVRLittleEndian if syntax.is_compressed else syntax)
    if syntax in (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit):
        dataset.LossyImageCompression = "01"
    for name in _STALE:
        dataset.pop(name, None)
    if attributes.is_palette(dataset):
        del dataset[_PALETTE_TAGS]
        _set_depth(dataset, image.data)
    kinds = np.atleast_1d(original.get("ImageType") or []).tolist()
    dataset.ImageType = [
        "DERIVED",
        "SECONDARY" if "SharedFunctionalGroupsSequence" not in dataset else "PRIMARY",
        *kinds[2:],
    ]
    methods = ", ".join(image.metadata.get("methods", ()))
    dataset.DerivationDescription = f"Restored by Pellucid ({methods})" if methods else "Written by Pellucid"
    dataset.SOPClassUID = original.get("SOPClassUID") or uid.SecondaryCaptureImageStorage
    dataset.SeriesInstanceUID = _renamed(original.get("SeriesInstanceUID"), methods)
    return dataset


def _renamed(old: str | None, methods: str = "") -> str:
    """A new UID, the same for every slice that had `old`, so that a series stays one."""
    return uid.generate_uid(entropy_srcs=["pellucid", old, methods] if old else None)


def _technical_part(original: Dataset) -> Dataset:
    dataset = _blank()
    for element in original:
        if element.tag.group in _TECHNICAL_GROUPS or element.keyword in _TECHNICAL.split():
            dataset.add(copy.deepcopy(element))
    dataset.remove_private_tags()
    dataset.walk(_drop_dates_and_references)
    dataset.StudyInstanceUID = _renamed(original.get("StudyInstanceUID"))
    dataset.FrameOfReferenceUID = _renamed(original.get("FrameOfReferenceUID"))
    return dataset


def _drop_dates_and_references(dataset: Dataset, element: pydicom.DataElement) -> None:
    if element.VR in ("DA", "DT", "TM", "PN") or element.keyword == "ReferencedSOPInstanceUID":
        element.value = ""


def _blank() -> Dataset:
    dataset = Dataset()
    for name in _IDENTITY.split():
        setattr(dataset, name, "")
    return dataset


def _secondary_capture(image: Image, frames: Array) -> Dataset:
    dataset, spacing = _blank(), spacing_of(image)
    _set_syntax(dataset, uid.ExplicitVRLittleEndian)
    _set_depth(dataset, frames)
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = uid.generate_uid(), uid.generate_uid()
    dataset.Modality, dataset.ConversionType, dataset.ImageType = "OT", "WSD", ["DERIVED", "SECONDARY"]
    dataset.PhotometricInterpretation = "MONOCHROME1" if image.metadata.get("inverted") else "MONOCHROME2"
    millimetres = {"m": 1e3, "um": 1e-3, "micron": 1e-3, "nm": 1e-6}.get(image.metadata.get("unit", ""), 1)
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


def _set_syntax(dataset: Dataset, syntax: uid.UID) -> None:
    dataset.file_meta = pydicom.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax


def _set_depth(dataset: Dataset, samples: Array) -> None:
    dataset.BitsAllocated = dataset.BitsStored = 8 * samples.itemsize
    dataset.HighBit = 8 * samples.itemsize - 1
    dataset.PixelRepresentation = int(samples.dtype.kind == "i")


def _set_samples(dataset: Dataset, stored: Array) -> None:
    _, dataset.Rows, dataset.Columns, dataset.SamplesPerPixel = stored.shape
    if stored.shape[-1] == 3:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    if dataset.BitsAllocated == 1:
        stored = np.packbits(stored, axis=None, bitorder="little")
    data = (stored if dataset.file_meta.TransferSyntaxUID.is_little_endian else stored.byteswap()).tobytes()
    if stored.dtype.kind == "f":
        setattr(dataset, attributes.FLOAT_ELEMENTS[8 * stored.itemsize], data)
    else:
        dataset.add_new("PixelData", "OW" if stored.itemsize > 1 else "OB", data + bytes(len(data) % 2))

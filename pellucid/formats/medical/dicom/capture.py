"""A secondary capture, for samples that came from no DICOM file (PS3.3, A.8)."""

from dataclasses import replace

import numpy as np
from pydicom import Dataset, uid
from pydicom.valuerep import format_number_as_ds

from pellucid.formats.colours import fit_channels
from pellucid.formats.contents import Array
from pellucid.formats.fitting import fit_depth
from pellucid.formats.medical.dicom.attributes import SIGN_OFFSET
from pellucid.formats.medical.dicom.derivation import anonymous
from pellucid.formats.medical.dicom.placing import place_capture
from pellucid.formats.pictures.traits import durations_of
from pellucid.formats.samples import as_frames, length_of, steps_of
from pellucid.formats.table import FORMATS
from pellucid.image import Image

_FRAME_TIME_VECTOR, _PAGE_NUMBER_VECTOR = 0x00181065, 0x00182001
# By the channels, and the bytes of a sample.
_MULTI_FRAME = {
    (1, 1): uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage,
    (1, 2): uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
    (3, 1): uid.MultiFrameTrueColorSecondaryCaptureImageStorage,
}


def blank_capture() -> Dataset:
    dataset = anonymous()
    dataset.InstanceNumber, dataset.Laterality, dataset.PatientOrientation = 1, "", ""
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = uid.generate_uid(), uid.generate_uid()
    dataset.Modality, dataset.ConversionType, dataset.ImageType = "OT", "WSD", ["DERIVED", "SECONDARY"]
    return dataset


def secondary_capture(image: Image, warnings: list[str]) -> tuple[Dataset, Array]:
    """Its attributes, and the samples to store."""
    image = _fit_frames(image, warnings) if len(as_frames(image)) > 1 else image
    frames = as_frames(image)
    dataset = blank_capture()
    dataset.PhotometricInterpretation = "MONOCHROME1" if image.metadata.get("inverted") else "MONOCHROME2"
    place_capture(dataset, image, len(frames), warnings)
    if "icc" in image.metadata:
        dataset.ICCProfile = image.metadata["icc"]
    if len(frames) > 1:
        _set_frames(dataset, image, frames)
        frames = _as_multi_frame(dataset, frames)
    set_depth(dataset, frames)
    return dataset, frames


def _fit_frames(image: Image, warnings: list[str]) -> Image:
    """No multi-frame class has inverted grey, or colour of over 8 bits."""
    narrow = replace(FORMATS["dicom"], title="Multi-frame DICOM", depths=(8,), features="icc")
    if image.metadata.get("inverted"):
        warnings.append(f"{narrow.title} cannot hold that low values are white: the values were inverted.")
        image = fit_channels(image, narrow, warnings)
    return fit_depth(image, narrow, warnings) if length_of(image, "C") > 1 else image


def _as_multi_frame(dataset: Dataset, frames: Array) -> Array:
    dataset.SOPClassUID = _MULTI_FRAME[frames.shape[-1], frames.itemsize]
    dataset.BurnedInAnnotation = "YES"  # It must be stated, and NO would vouch that the picture has no name.
    if frames.shape[-1] == 1:
        dataset.PresentationLUTShape, dataset.RescaleType = "IDENTITY", "US"
        dataset.RescaleSlope, dataset.RescaleIntercept = 1, 0
    if frames.dtype.kind == "i":  # These classes are unsigned.
        dataset.RescaleIntercept = -SIGN_OFFSET
        return (frames.astype(np.int32) + SIGN_OFFSET).astype(np.uint16)
    return frames


def _set_frames(dataset: Dataset, image: Image, frames: Array) -> None:
    dataset.NumberOfFrames = len(frames)
    interval = steps_of(image).get("T")
    if length_of(image, "T") > 1 and (interval or "durations" in image.metadata):
        durations = (
            durations_of(image) if "durations" in image.metadata else [1000 * (interval or 0)] * len(frames)
        )
        dataset.FrameIncrementPointer = _FRAME_TIME_VECTOR
        dataset.FrameTimeVector = [format_number_as_ds(float(step)) for step in (0, *durations[:-1])]
    else:
        dataset.FrameIncrementPointer = _PAGE_NUMBER_VECTOR
        dataset.PageNumberVector = list(range(1, len(frames) + 1))


def set_depth(dataset: Dataset, samples: Array) -> None:
    dataset.BitsAllocated = dataset.BitsStored = 8 * samples.itemsize
    dataset.HighBit = 8 * samples.itemsize - 1
    dataset.PixelRepresentation = int(samples.dtype.kind == "i")

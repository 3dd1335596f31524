"""Writing DICOM: a derived instance of the input, or else a secondary capture."""

import copy
from dataclasses import replace

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.pixels.processing import apply_color_lut

from pellucid.formats.contents import Array, File
from pellucid.formats.fitting import fit
from pellucid.formats.medical.dicom import attributes
from pellucid.formats.medical.dicom.capture import blank_capture, secondary_capture, set_depth
from pellucid.formats.medical.dicom.compression import set_samples
from pellucid.formats.medical.dicom.derivation import describe_derivation, mark_as_derived, renamed
from pellucid.formats.medical.dicom.placing import moved
from pellucid.formats.pictures.traits import indices_in, outgrown_palette
from pellucid.formats.provenance import digest
from pellucid.formats.samples import as_frames, is_moved, known_samples
from pellucid.formats.table import FORMATS
from pellucid.image import Image

# The standard's modules for these allow 16 bits in a palette, but not in RGB.
_ONLY_8_BITS_OF_COLOUR = (uid.UltrasoundImageStorage, uid.UltrasoundMultiFrameImageStorage)


def write(image: Image, file: File) -> list[str]:
    metadata, warnings = image.metadata, list[str]()
    if is_moved(image) and "dicom" in metadata and _has_same_frames(image):
        metadata = {**metadata, "dicom": moved(metadata["dicom"], image)}
        image = replace(image, metadata=metadata)
    original, frames, syntax = metadata.get("dicom"), _frames(image), uid.ExplicitVRLittleEndian
    if original is None:
        dataset, stored = secondary_capture(image, warnings)
        describe_derivation(dataset, metadata.get("history"))
    elif _describes(original, frames) and _has_same_frames(image):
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


def _has_same_frames(image: Image) -> bool:
    return not image.geometry.change.touches("TZ")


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
    set_depth(dataset, frames)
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
    if not original.get("SOPClassUID"):
        dataset.update({each.tag: each for each in blank_capture() if not dataset.get(each.keyword)})
    mark_as_derived(dataset, original, metadata.get("history"))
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

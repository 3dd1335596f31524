"""DICOM's attributes, at any depth of their sequences."""

import copy
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, cast

from pydicom import DataElement, Dataset, FileMetaDataset, uid
from pydicom.datadict import keyword_for_tag
from pydicom.multival import MultiValue

from pellucid.erasure import Erased
from pellucid.formats.medical.dicom.derivation import anonymous, renamed
from pellucid.formats.privacy.previews import is_opaque, without_encoded
from pellucid.formats.privacy.profiles import harmless_profile
from pellucid.formats.privacy.words import Vocabulary

# How the samples are stored and shown, and where they lie. The shutter hides the picture's border.
_OF_THE_SAMPLES, _SHUTTER = 0x0028, range(0x00181600, 0x00181625)
_TECHNICAL = """
Modality ImageType ImagePositionPatient ImageOrientationPatient InstanceNumber SliceLocation SliceThickness
SpacingBetweenSlices ImagerPixelSpacing FrameTime FrameTimeVector CineRate GridFrameOffsetVector
DoseGridScaling DoseUnits PresentationLUTShape SequenceOfUltrasoundRegions SharedFunctionalGroupsSequence
PerFrameFunctionalGroupsSequence EchoTime TemporalPositionIdentifier
"""
_NUMBERS = ("US", "SS", "UL", "SL", "UV", "SV", "FL", "FD", "DS", "IS", "AT", "US or SS")
_TABLES = re.compile(r"\w*(LookupTableData|LUTData)")
_CODES = Vocabulary("""
original derived primary secondary axial localizer volume mixed none other mpr projection image static dynamic
gated whole body tomo recon emission transmission m p r i magnitude phase real imaginary t flair adc diffusion
perfusion monochrome rgb ybr full partial ict rct palette color identity inverse linear exact sigmoid log lin
disp yes no rectangular circular polygonal bitmap gy relative hu us od mgml pct iso method geometry fiducial
srgb adobergb ct mr pt nm cr dx mg xa rf io px op opt oct sm xc es gm ivus rtdose rtimage seg ot sampled
distorted
""")
_ICON, _OVERLAYS, _PIXELS = 0x00880200, range(0x6000, 0x6020, 2), 0x7FE0
# Siemens' headers, without which its mosaics and diffusion scans cannot be read.
_SIEMENS_HEADER = b"SV10"


def stripped(original: Dataset) -> Dataset:
    dataset = anonymous()
    wanted = (
        tag
        for tag in [*original.keys()]
        if tag.group == _OF_THE_SAMPLES or tag in _SHUTTER or keyword_for_tag(tag) in _TECHNICAL.split()
    )
    dataset.update(_harmless_item(original, wanted))
    dataset.Modality = dataset.get("Modality") or "OT"
    if uid.UID(original.get("SOPClassUID") or "").type == "SOP Class":
        dataset.SOPClassUID = original.SOPClassUID
    for name in ("StudyInstanceUID", "FrameOfReferenceUID"):
        setattr(dataset, name, renamed(original.get(name)))
    # The writer derives the new series' from it.
    dataset.SeriesInstanceUID = original.get("SeriesInstanceUID")
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = original.file_meta.TransferSyntaxUID
    if hasattr(original, "was_deflated"):
        dataset.was_deflated = True
    return dataset


def _harmless(element: DataElement) -> DataElement | None:
    """Numbers, look-up tables and the standard's own terms."""
    value: Any = None
    if element.VR == "SQ":
        value = [_harmless_item(item, [*item.keys()]) for item in element.value]
        # Each frame has its item, even if that is empty.
        value = value if any(value) or element.keyword in _TECHNICAL.split() else None
    elif element.VR in _NUMBERS or _TABLES.fullmatch(element.keyword):
        return copy.deepcopy(element)
    elif element.keyword == "ICCProfile":
        value = harmless_profile(element.value or b"")
    elif element.VR == "CS" or element.keyword in ("RescaleType", "ModalityLUTType", "StackID"):
        terms = element.value if isinstance(element.value, MultiValue) else [element.value]
        value = "\\".join(term if term in _CODES else "" for term in terms).rstrip("\\") or None
    return None if value is None else DataElement(element.tag, element.VR, value)


def _harmless_item(item: Dataset, tags: Iterable[Any]) -> Dataset:
    left = Dataset()
    for tag in tags:
        element = _parsed(item, tag) if keyword_for_tag(tag) and tag != _ICON else None
        if element is not None and (harmless := _harmless(element)) is not None:
            left.add(harmless)
    return left


def _parsed(dataset: Dataset, tag: Any) -> DataElement | None:
    """pydicom parses an element when it is first looked at, and fails with every kind of exception."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return cast(DataElement, dataset[tag])
    return None


def erased(original: Dataset, _: Erased) -> Dataset:
    if not _copies_in(original):
        return original
    dataset = copy.deepcopy(original)
    for holder, tag in _copies_in(dataset):
        del holder[tag]
    return dataset


def _copies_in(dataset: Dataset, *, is_nested: bool = False) -> list[tuple[Dataset, Any]]:
    found: list[tuple[Dataset, Any]] = []
    for tag in [*dataset.keys()]:
        if tag == _ICON or tag.group in _OVERLAYS or (is_nested and tag.group == _PIXELS):
            found.append((dataset, tag))
        elif tag.group == _PIXELS:
            continue
        elif (element := _parsed(dataset, tag)) is None:
            found.append((dataset, tag))
        elif element.VR == "SQ":
            found += [each for item in element.value for each in _copies_in(item, is_nested=True)]
        elif tag.group != _OF_THE_SAMPLES and _may_be_picture(element.value):
            found.append((dataset, tag))
    return found


def _may_be_picture(value: Any) -> bool:
    if isinstance(value, bytes):
        return not value.startswith(_SIEMENS_HEADER) and is_opaque(value)
    return without_encoded(value) is not value

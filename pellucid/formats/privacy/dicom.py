"""DICOM's attributes, at any depth of their sequences."""

import copy
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any, cast

from pydicom import DataElement, Dataset, FileMetaDataset, uid
from pydicom.datadict import keyword_for_tag
from pydicom.multival import MultiValue
from pydicom.valuerep import STR_VR

from pellucid.erasure import Erased
from pellucid.formats.medical.dicom.derivation import anonymous, renamed
from pellucid.formats.privacy import dicom_terms as terms
from pellucid.formats.privacy.previews import is_opaque, without_encoded
from pellucid.formats.privacy.profiles import harmless_profile

_OF_THE_SAMPLES = 0x0028
_NUMBERS = ("US", "SS", "UL", "SL", "UV", "SV", "FL", "FD", "DS", "IS", "AT", "US or SS")
_TABLES = re.compile(r"\w*(LookupTableData|LUTData)")
_DUMMIES = {"DA": "19000101", "TM": "000000", "DT": "19000101000000", "AS": "000Y"}
_OF_A_CODE = ("CodingSchemeDesignator", "CodeValue", "CodeMeaning")
_FRAME_GROUPS = ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence")
_ICON, _OVERLAYS, _PIXELS = 0x00880200, range(0x6000, 0x6020, 2), 0x7FE0
# Siemens' headers, without which its mosaics and diffusion scans cannot be read.
_SIEMENS_HEADER = b"SV10"


def stripped(original: Dataset) -> Dataset:
    """Technical attributes that are not harmless are emptied or replaced, so that the file stays valid."""
    dataset = anonymous()
    is_newer = (
        original.get("Modality") in ("PT", "OP")
        or "Enhanced" in uid.UID(original.get("SOPClassUID") or "").name
    )
    is_newer |= any(name in original for name in _FRAME_GROUPS)
    names = terms.TECHNICAL.union(terms.OF_NEWER_KINDS if is_newer else ())
    wanted = (
        tag
        for tag in [*original.keys()]
        if tag.group in terms.TECHNICAL_GROUPS or keyword_for_tag(tag) in names
    )
    dataset.update(_harmless_item(original, wanted, with_dummies=is_newer))
    dataset.Modality = dataset.get("Modality") or "OT"
    if uid.UID(original.get("SOPClassUID") or "").type == "SOP Class":
        dataset.SOPClassUID = original.SOPClassUID
    dataset.StudyInstanceUID = renamed(original.get("StudyInstanceUID"))
    # The writer derives the new series' from it.
    dataset.SeriesInstanceUID = original.get("SeriesInstanceUID")
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = original.file_meta.TransferSyntaxUID
    if hasattr(original, "was_deflated"):
        dataset.was_deflated = True
    return dataset


def _harmless(element: DataElement, with_dummies: bool) -> DataElement:
    """Numbers, look-up tables and the standard's own terms stay. UIDs are replaced."""
    value: Any = None
    texts = element.value if isinstance(element.value, MultiValue) else [element.value]
    is_needed = with_dummies or element.keyword in terms.NEVER_EMPTY
    dummy = _DUMMIES.get(element.VR, "REMOVED") if is_needed else ""
    if element.VR == "SQ":
        value = [_harmless_item(item, [*item.keys()], with_dummies) for item in element.value]
        # Each frame has its item, even if that is empty.
        value = value if element.keyword in _FRAME_GROUPS else [item for item in value if item]
    elif element.VR in _NUMBERS or _TABLES.fullmatch(element.keyword):
        return copy.deepcopy(element)
    elif element.keyword == "ICCProfile":
        value = harmless_profile(element.value or b"")
    elif element.VR == "UI":
        value = [each if uid.UID(each).type else renamed(each) for each in texts if each]
    elif element.VR == "CS" or element.keyword in ("RescaleType", "ModalityLUTType", "StackID"):
        value = "\\".join(
            text if text in terms.TERMS else dummy for text in texts if text is not None
        ).rstrip("\\")
    elif element.VR in STR_VR and not element.is_empty:
        value = dummy and [dummy] * len(texts)
    return DataElement(element.tag, element.VR, value or None)


def _harmless_item(item: Dataset, tags: Iterable[Any], with_dummies: bool) -> Dataset:
    left = Dataset()
    for tag in tags:
        is_wanted = keyword_for_tag(tag) not in ("", *terms.REFERENCES) and tag != _ICON
        if is_wanted and (element := _parsed(item, tag)) is not None:
            left.add(_harmless(element, with_dummies))
    return _with_code(left, item) if "CodeValue" in left else left


def _with_code(left: Dataset, item: Dataset) -> Dataset:
    """A concept of the standard stays, in the standard's words. Any other becomes a dummy."""
    code = (str(item.get("CodingSchemeDesignator")), str(item.CodeValue))
    meaning = _meanings().get(code)
    left.CodingSchemeDesignator, left.CodeValue = code if meaning else ("99PELLUCID", "REMOVED")
    left.CodeMeaning = (meaning or "Removed")[:64]
    for element in [each for each in left if each.VR != "SQ" and each.keyword not in _OF_A_CODE]:
        del left[element.tag]
    return left


@cache
def _meanings() -> dict[tuple[str, str], str]:
    tables = import_module("pydicom.sr.codedict")  # They take a while to load.
    listed = [
        ((scheme, value), meaning.encode("ascii", "replace").decode())
        for scheme, concepts in tables.CONCEPTS.items()
        for values in concepts.values()
        for value, (meaning, _) in values.items()
    ]
    found = dict(sorted(listed, key=lambda each: -len(each[1])))  # Of synonyms, the shortest stays.
    older = import_module("pydicom.sr.coding").snomed_mapping["SRT"].items()
    return found | {("SRT", old): found["SCT", new] for old, new in older if ("SCT", new) in found}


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

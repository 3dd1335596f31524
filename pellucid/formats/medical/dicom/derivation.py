"""Marking a dataset as derived from another, in the places that its kind has for that."""

from datetime import UTC, datetime

import numpy as np
from pydicom import Dataset, uid

from pellucid.formats.history import LINE, with_line
from pellucid.version import VERSION

# Their standard allows no other second value.
_ALWAYS_PRIMARY = (uid.NuclearMedicineImageStorage, uid.PositronEmissionTomographyImageStorage)
# An enhanced image may have these only if it is original.
_OF_THE_ACQUISITION = """
PulseSequenceName MRAcquisitionType EchoPulseSequence MultipleSpinEcho MultiPlanarExcitation PhaseContrast
VelocityEncodingAcquisitionSequence TimeOfFlightContrast ArterialSpinLabelingContrast SteadyStatePulseSequence
EchoPlanarPulseSequence SaturationRecovery SpectrallySelectedSuppression OversamplingPhase CoverageOfKSpace
GeometryOfKSpaceTraversal RectilinearPhaseEncodeReordering SegmentedKSpaceTraversal NumberOfKSpaceTrajectories
BulkMotionCompensationTechnique BulkMotionSignalSource
"""
# The standard wants these present, if empty.
_IDENTITY = """
PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber
ReferringPhysicianName SeriesNumber
"""
_LONGEST_DESCRIPTION = 1024
_SOURCE = ("121322", "Source image for image processing operation")
_SMOOTHING = ("113087", "Smoothing")


def anonymous() -> Dataset:
    dataset = Dataset()
    for name in _IDENTITY.split():
        setattr(dataset, name, "")
    return dataset


def renamed(old: str | None, *settings: str) -> str:
    """A new UID, the same for every slice that had `old` and these settings, so that a series stays one."""
    return uid.generate_uid(entropy_srcs=["pellucid", VERSION, old, *settings] if old else None)


def mark_as_derived(dataset: Dataset, original: Dataset, history: str | None) -> None:
    """It refers to `original`, if that has a UID."""
    groups = [
        *dataset.get("SharedFunctionalGroupsSequence", ()),
        *dataset.get("PerFrameFunctionalGroupsSequence", ()),
    ]
    kinds = np.atleast_1d(dataset.get("ImageType") or []).tolist()
    has_identity = original.get("SOPInstanceUID") and original.get("SOPClassUID")
    is_enhanced = "Enhanced" in uid.UID(dataset.SOPClassUID).name
    if is_enhanced:
        _set_aside(dataset, [name for name in _OF_THE_ACQUISITION.split() if name in dataset])
    is_primary = is_enhanced or bool(groups) or dataset.SOPClassUID in _ALWAYS_PRIMARY
    if dataset.SOPClassUID != uid.RTDoseStorage:
        dataset.ImageType = ["DERIVED", "PRIMARY" if is_primary else "SECONDARY", *kinds[2:]]
    if not groups and not is_enhanced:
        describe_derivation(dataset, history)
        if has_identity:
            dataset.SourceImageSequence = [_reference(original)]
        return
    for item in (
        item for group in groups for element in group if element.VR == "SQ" for item in element.value
    ):
        if item.get("FrameType"):
            item.FrameType = ["DERIVED", *item.FrameType[1:]]
    if groups and has_identity:
        _derive_frames(dataset, groups, original, history)
    else:
        describe_derivation(dataset, history)


def describe_derivation(dataset: Dataset, history: str | None) -> None:
    """After what an earlier program has said."""
    if history:
        earlier = str(dataset.get("DerivationDescription") or "")
        dataset.DerivationDescription = with_line(earlier, history, "; ", _LONGEST_DESCRIPTION)


def _set_aside(dataset: Dataset, names: list[str]) -> None:
    """Into the sequence that the standard has for attributes which were removed."""
    if not names:
        return
    removed, change = Dataset(), Dataset()
    for name in names:
        removed.add(dataset[name])
        del dataset[name]
    change.ModifiedAttributesSequence, change.SourceOfPreviousValues = [removed], ""
    change.AttributeModificationDateTime = datetime.now(UTC).strftime("%Y%m%d%H%M%S+0000")
    change.ModifyingSystem, change.ReasonForTheAttributeModification = "Pellucid", "CORRECT"
    dataset.OriginalAttributesSequence = [*dataset.get("OriginalAttributesSequence", ()), change]


def _derive_frames(dataset: Dataset, groups: list[Dataset], original: Dataset, history: str | None) -> None:
    derivation, source = Dataset(), _reference(original)
    source.PurposeOfReferenceCodeSequence = [_code(*_SOURCE)]
    derivation.SourceImageSequence = [source]
    describe_derivation(derivation, history)
    derivation.DerivationCodeSequence = [_code(*_SMOOTHING)]
    holders = [group for group in groups if "DerivationImageSequence" in group] or groups[
        : 1 if dataset.get("SharedFunctionalGroupsSequence") else None
    ]
    for group in holders:
        others = (
            item
            for item in group.get("DerivationImageSequence", ())
            if not (history and LINE.fullmatch(str(item.get("DerivationDescription"))))
        )
        group.DerivationImageSequence = [*others, derivation]
    study, series = Dataset(), Dataset()
    series.SeriesInstanceUID, series.ReferencedSOPSequence = (
        original.get("SeriesInstanceUID"),
        [_reference(original)],
    )
    study.StudyInstanceUID, study.ReferencedSeriesSequence = original.get("StudyInstanceUID"), [series]
    if "Enhanced" in uid.UID(dataset.SOPClassUID).name:
        dataset.SourceImageEvidenceSequence = [*dataset.get("SourceImageEvidenceSequence", ()), study]
    else:
        listed = Dataset()
        listed.SeriesInstanceUID, listed.ReferencedInstanceSequence = (
            series.SeriesInstanceUID,
            [_reference(original)],
        )
        dataset.ReferencedSeriesSequence = [*dataset.get("ReferencedSeriesSequence", ()), listed]


def _reference(original: Dataset) -> Dataset:
    reference = Dataset()
    reference.ReferencedSOPClassUID = original.get("SOPClassUID")
    reference.ReferencedSOPInstanceUID = original.SOPInstanceUID
    return reference


def _code(value: str, meaning: str) -> Dataset:
    code = Dataset()
    code.CodeValue, code.CodingSchemeDesignator, code.CodeMeaning = value, "DCM", meaning
    return code

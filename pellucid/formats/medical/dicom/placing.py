"""Stating a geometry in a dataset's attributes."""

import copy
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

import numpy as np
from pydicom import Dataset, uid
from pydicom.valuerep import format_number_as_ds

from pellucid.formats.medical.dicom import attributes
from pellucid.formats.samples import length_of, steps_of
from pellucid.geometry import AS_READ, Geometry
from pellucid.image import Image

# DICOM's world runs to the left and posterior. The same signs lead there and back.
_SIGNS = np.array([-1, -1, 1])
_OVERLAYS = range(0x6000, 0x6020, 2)
# Those that count pixels: an ultrasound picture's regions, and the outlines of shutters and collimators.
_IN_PIXELS = (0x00186011, *range(0x00181600, 0x00181625), *range(0x00181700, 0x00181721))
_GROUPS = ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence")
_SIDES = ("ImagerPixelSpacing", "NominalScannedPixelSpacing", "ImagePlanePixelSpacing", "PixelAspectRatio")
_RIGHT_ANGLE = 1e-4


def regridded(original: Dataset, _: Image) -> Dataset:
    stale = [tag for tag in [*original.keys()] if tag.group in _OVERLAYS or tag in _IN_PIXELS]
    if not stale:
        return original
    dataset = copy.deepcopy(original)
    for tag in stale:
        del dataset[tag]
    return dataset


def _decimals(numbers: Iterable[float]) -> list[str]:
    return [format_number_as_ds(float(number) + 0) for number in numbers]


def _item(**values: object) -> list[Dataset]:
    item = Dataset()
    item.update(values)  # type: ignore[arg-type]
    return [item]


def _orientation(geometry: Geometry) -> list[str]:
    across, down = (geometry.direction(letter) * _SIGNS for letter in "XY")
    return _decimals([*across / np.linalg.norm(across), *down / np.linalg.norm(down)])


def _sides(geometry: Geometry) -> list[str]:
    """Empty unless both are known."""
    lengths = np.linalg.norm(geometry.affine("mm")[:3, 1::-1], axis=0)
    return _decimals(lengths) if geometry.y.step and geometry.x.step else []


def _holders(dataset: Dataset, name: str) -> Iterator[Dataset]:
    """The dataset, and the items of its functional groups, that state this attribute."""
    groups = (group for sequence in _GROUPS for group in dataset.get(sequence) or ())
    items = (item for group in groups for element in group if element.VR == "SQ" for item in element.value)
    return (holder for holder in (dataset, *items) if holder.get(name))


def moved(original: Dataset, image: Image) -> Dataset:
    """For the same frames on another grid. Each keeps its own place, however unevenly they lie."""
    dataset, geometry = copy.deepcopy(original), image.geometry
    earlier: Geometry = image.metadata.get(AS_READ, Geometry())
    dataset.Rows, dataset.Columns = length_of(image, "Y"), length_of(image, "X")
    change = geometry.change
    for name in _SIDES:
        if np.size(dataset.get(name) or []) == 2:
            sides = [
                float(dataset[name].value["YX".index(change[each].letter)]) * abs(change[each].step)
                for each in "YX"
            ]
            ratio = [round(1000 * side / min(sides)) for side in sides] if min(sides) > 0 else [1, 1]
            dataset[name].value = ratio if name == "PixelAspectRatio" else _decimals(sides)
    holders = [*_holders(dataset, "PixelSpacing")]
    name = "ImagerPixelSpacing" if not holders and dataset.get("ImagerPixelSpacing") else "PixelSpacing"
    for holder in (holders or [dataset]) if geometry.unit and _sides(geometry) else ():
        setattr(holder, name, _sides(geometry))
    if geometry.z.step and geometry.z.step != earlier.z.step:
        for holder in _holders(dataset, "SpacingBetweenSlices"):
            holder.SpacingBetweenSlices = _decimals([geometry.steps("Z", "mm")["Z"]])
    if dataset.get("PatientOrientation") and (
        change.transposes or min(change["Y"].step, change["X"].step) < 0
    ):
        dataset.PatientOrientation = ""
    if geometry.space == earlier.space == "patient":
        _move_frames(dataset, geometry, earlier)
    return dataset


def _move_frames(dataset: Dataset, geometry: Geometry, earlier: Geometry) -> None:
    affine = geometry.affine("mm")
    move = affine @ np.linalg.inv(earlier.affine("mm"))
    for holder in _holders(dataset, "ImagePositionPatient"):
        position = np.array(holder.ImagePositionPatient, float) * _SIGNS
        holder.ImagePositionPatient = _decimals((move @ [*position, 1])[:3] * _SIGNS)
    before = attributes.directions_of(dataset)
    for holder in _holders(dataset, "ImageOrientationPatient"):
        holder.ImageOrientationPatient = _orientation(geometry)
    if before is not None and np.size(offsets := dataset.get("GridFrameOffsetVector") or []) > 1:
        # They run along the frames' normal, which a mirrored picture has the other way round.
        after = attributes.directions_of(dataset)
        assert after is not None
        along = (move[:3, :3] @ (before[2] * _SIGNS)) * _SIGNS @ after[2]
        dataset.GridFrameOffsetVector = _decimals((np.array(offsets, float) - float(offsets[0])) * along)


def place_capture(dataset: Dataset, image: Image, count: int, warnings: list[str]) -> None:
    """Of a secondary capture with so many frames. A distance that is not known is left out."""
    geometry, depth = image.geometry, steps_of(image, "mm").get("Z")
    measures: dict[str, object] = {"PixelSpacing": _sides(geometry)} if _sides(geometry) else {}
    measures |= {"SpacingBetweenSlices": _decimals([depth])} if depth else {}
    is_stack = length_of(image, "Z") > 1
    is_square = abs(geometry.direction("X") @ geometry.direction("Y")) < _RIGHT_ANGLE
    is_complete = "PixelSpacing" in measures and (depth or not is_stack)
    if geometry.space != "patient" or not is_square or not is_complete:
        warnings += ["DICOM cannot hold an affine that is sheared, or lacks a step: left out."] * bool(
            geometry.space
        )
        dataset.update(measures)  # type: ignore[arg-type]
        return
    affine = geometry.affine("mm")[:3]
    positions = [_decimals(affine @ [0, 0, frame * is_stack, 1] * _SIGNS) for frame in range(count)]
    dataset.FrameOfReferenceUID = image.metadata.get("frame_of_reference") or uid.generate_uid()
    dataset.PositionReferenceIndicator = ""
    measures |= {"SliceThickness": measures.get("SpacingBetweenSlices", "")}
    if count == 1:
        dataset.update(measures)  # type: ignore[arg-type]
        dataset.ImagePositionPatient, dataset.ImageOrientationPatient = positions[0], _orientation(geometry)
        return
    dataset.SharedFunctionalGroupsSequence = _item(
        PixelMeasuresSequence=_item(**measures),
        PlaneOrientationSequence=_item(ImageOrientationPatient=_orientation(geometry)),
    )
    dataset.PerFrameFunctionalGroupsSequence = [
        _item(PlanePositionSequence=_item(ImagePositionPatient=position))[0] for position in positions
    ]
    # With functional groups, a file must say when it was made.
    dataset.ContentDate, dataset.ContentTime = datetime.now(UTC).strftime("%Y%m%d %H%M%S").split()
    dataset.TimezoneOffsetFromUTC = "+0000"

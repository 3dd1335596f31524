"""Putting slices in order, whether they are the frames of one file or the files of a series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydicom import Dataset

from pellucid.formats.archive.stack import Order
from pellucid.formats.contents import Array
from pellucid.formats.medical.dicom import attributes
from pellucid.formats.medical.dicom.attributes import stated

# Positions are decimal text: slices closer than this many millimetres are at one place.
_SAME_PLACE = 0.01
_UNEVEN_SHARE = 0.1
# The cosines of slices in one stack differ by less than this.
_SAME_DIRECTION = 0.02
# No cosine is near this.
_NO_DIRECTION = 9.0
_MOST_STACKS = 1000
_TYPES = ("MRImageFrameTypeSequence", "CTImageFrameTypeSequence", "PETFrameTypeSequence")


@dataclass(frozen=True)
class Slice:
    dataset: Dataset
    frame: int = 0

    @property
    def contrast(self) -> str:
        """What makes it another channel at the same place: an echo, a phase image, a filter."""
        names = [("EffectiveEchoTime", "MREchoSequence"), ("EchoTime", ""), ("ImageType", "")]
        names += [("OpticalPathIdentifier", "OpticalPathIdentificationSequence")]
        names += [(name, group) for group in _TYPES for name in ("FrameType", "ComplexImageComponent")]
        return repr([stated(self.dataset, name, group, self.frame) for name, group in names])

    @property
    def moment(self) -> tuple[int, int, int]:
        index = stated(self.dataset, "TemporalPositionIndex", "FrameContentSequence", self.frame)
        return (
            int(index or self.dataset.get("TemporalPositionIdentifier") or 0),
            int(self.dataset.get("InstanceNumber") or 0),
            self.frame,
        )


def stacks(slices: Sequence[Slice]) -> list[list[int]]:
    """The numbers of the slices that face one way. Views that each face their own way are one stack."""
    found: list[list[int]] = []
    directions = np.empty((len(slices), 3, 3))
    for number, each in enumerate(slices):
        own = attributes.directions_of(each.dataset, each.frame)
        directions[len(found)] = _NO_DIRECTION if own is None else own
        distances = np.abs(directions[: len(found)] - directions[len(found)]).max(axis=(1, 2))
        if len(alike := np.flatnonzero(distances < _SAME_DIRECTION)):
            found[alike[0]].append(number)
        else:
            found.append([number])
        if len(found) > min(len(slices) / 2, _MOST_STACKS):
            return [[*range(len(slices))]]
    return found


def slice_order(slices: Sequence[Slice], *, keeps_direction: bool) -> Order:
    """By position along the normal. Those at one place are times, or channels if their contrast differs."""
    numbered = sorted(range(len(slices)), key=lambda index: slices[index].moment)
    first = slices[0].dataset
    spacing, directions = attributes.spacing_of(first), attributes.directions_of(first)
    positions = [
        place
        for index in numbered
        if (place := attributes.position_of(slices[index].dataset, slices[index].frame)) is not None
    ]
    if directions is None or len(positions) < len(slices):
        return Order(numbered, {"Z": len(slices)}, spacing, attributes.affine_of(first))
    heights = np.array(positions) @ directions[2]
    others = heights[np.abs(heights - heights[0]) > _SAME_PLACE]
    heights *= -1 if keeps_direction and len(others) and heights[0] > others.max() else 1
    ascending = np.sort(heights)
    levels = ascending[np.diff(ascending, prepend=-np.inf) > _SAME_PLACE]
    level_of = np.searchsorted(levels, heights, side="right") - 1
    contrasts = [slices[index].contrast if first.get("SamplesPerPixel", 1) == 1 else "" for index in numbered]
    channels = {contrast: channel for channel, contrast in enumerate(dict.fromkeys(contrasts))}
    places, lengths = _grid(level_of, np.array([channels[contrast] for contrast in contrasts]))
    order = Order([numbered[place] for place in places], lengths, spacing, attributes.affine_of(first))
    if len(levels) == 1:
        return order
    steps, lowest = np.diff(levels), slices[order.indices[0]]
    is_even = np.ptp(steps) <= _UNEVEN_SHARE * np.median(steps) and lengths["Z"] == len(levels)
    step = (positions[places[-1]] - positions[places[0]]) / (len(levels) - 1)
    return replace(
        order,
        spacing=spacing | {"Z": float(np.median(steps))},
        affine=attributes.affine_of(lowest.dataset, step, lowest.frame),
        warnings=[] if is_even else ["The slices are unevenly spaced: some may be missing or repeated."],
    )


def _grid(levels: Array, contrasts: Array) -> tuple[list[int], dict[str, int]]:
    """The slices in the order of T, C and Z, and those lengths. Without a full grid they are one stack."""
    depth = int(levels.max()) + 1
    for kinds in (contrasts, np.zeros_like(contrasts)):
        cells, channels = kinds * depth + levels, int(kinds.max()) + 1
        if channels * depth > len(cells):
            continue
        counts = np.bincount(cells, minlength=channels * depth)
        if counts.min() == counts.max():
            lengths = {"T": int(counts[0]), "C": channels, "Z": depth}
            places = np.argsort(cells, kind="stable").reshape(channels * depth, -1).T.ravel()
            return places.tolist(), {letter: length for letter, length in lengths.items() if length > 1}
    return np.argsort(levels, kind="stable").tolist(), {"Z": len(levels)}

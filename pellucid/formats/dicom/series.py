"""Putting the files of one series in slice order."""

from collections.abc import Iterable

import numpy as np

from pellucid.errors import InvalidInputError
from pellucid.formats.archive.stack import Order
from pellucid.formats.contents import File
from pellucid.formats.dicom import attributes
from pellucid.formats.dicom.reader import read_header

# Positions are decimal text: slices closer than this many millimetres are at one place.
_SAME_PLACE = 0.01
_UNEVEN_SHARE = 0.1


def slice_order(files: Iterable[File]) -> Order:
    """By position along the normal; those at one position are times, in the order of their numbers."""
    datasets = [read_header(file) for file in files]
    series = {dataset.get("SeriesInstanceUID") for dataset in datasets}
    if len(series) > 1:
        raise InvalidInputError(f"The zip holds {len(series)} DICOM series. Put each in a zip of its own.")
    numbered = sorted(range(len(datasets)), key=lambda index: int(datasets[index].get("InstanceNumber") or 0))
    spacing, directions = attributes.spacing_of(datasets[0]), attributes.directions_of(datasets[0])
    positions = [
        place for index in numbered if (place := attributes.position_of(datasets[index])) is not None
    ]
    if directions is None or len(positions) < len(datasets):
        return Order(numbered, {"Z": len(datasets)}, spacing)
    heights = np.array(positions) @ directions[2]
    ascending = np.sort(heights)
    levels = ascending[np.diff(ascending, prepend=-np.inf) > _SAME_PLACE]
    if len(levels) == 1:
        return Order(numbered, {"T": len(datasets)}, spacing, attributes.affine_of(datasets[0]))
    level_of = np.searchsorted(levels, heights, side="right") - 1
    by_level = np.argsort(level_of, kind="stable")
    steps, counts = np.diff(levels), np.bincount(level_of)
    lengths = {"Z": len(datasets)}
    if counts.min() == counts.max() > 1:
        lengths = {"T": int(counts[0]), "Z": len(levels)}
        by_level = by_level.reshape(len(levels), -1).T.ravel()
    is_even = np.ptp(steps) <= _UNEVEN_SHARE * np.median(steps) and counts.min() == counts.max()
    indices = [numbered[index] for index in by_level]
    step = (positions[by_level[-1]] - positions[by_level[0]]) / (len(levels) - 1)
    return Order(
        indices,
        lengths,
        spacing | {"Z": float(np.median(steps))},
        attributes.affine_of(datasets[indices[0]], step),
        [] if is_even else ["The slices are unevenly spaced: some may be missing or repeated."],
    )

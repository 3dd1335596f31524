"""The series among a number of DICOM files."""

from collections import defaultdict
from collections.abc import Sequence

from pydicom import Dataset

from pellucid.formats.archive.stack import Order
from pellucid.formats.medical.dicom import attributes
from pellucid.formats.medical.dicom.series import Slice, slice_order, stacks
from pellucid.formats.reading import Header


def order_of(datasets: Sequence[Dataset], own: Header) -> Order:
    """Of the files of one stack. `own` is the header of the first."""
    if len(datasets) == 1:
        return Order([0], {})
    order = slice_order([*map(Slice, datasets)], keeps_direction=False)
    if attributes.frame_count(datasets[0]) == 1:
        return order
    # Volumes at one place are times or channels. Any others can only follow each other.
    follow = "Z" in order.lengths or set(order.lengths) & set(own.axes)
    return Order(order.indices, {"T": len(datasets)} if follow else order.lengths)


def series_among(datasets: Sequence[Dataset], headers: Sequence[Header]) -> list[list[int]]:
    """The files of each stack. A scout stands apart."""
    series: dict[object, list[int]] = defaultdict(list)
    for index, (dataset, header) in enumerate(zip(datasets, headers, strict=True)):
        is_scout = "LOCALIZER" in str(dataset.get("ImageType"))
        series[dataset.get("SeriesInstanceUID"), header.shape, is_scout].append(index)
    return [
        [files[at] for at in stack]
        for files in series.values()
        for stack in stacks([Slice(datasets[index]) for index in files])
    ]

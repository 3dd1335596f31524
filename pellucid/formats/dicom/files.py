"""The series among a number of DICOM files."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from pydicom import Dataset

from pellucid.formats.archive.stack import Order
from pellucid.formats.contents import Reading, describe_shape
from pellucid.formats.dicom import attributes
from pellucid.formats.dicom.series import Slice, slice_order, stacks
from pellucid.formats.reading import Header


def arrange_files(
    datasets: Sequence[Dataset], headers: Sequence[Header], reading: Reading
) -> tuple[list[int], Order]:
    """The files of the largest stack or of the one asked for, and their order. A scout stands apart."""
    found = reading.once("series", lambda: _series(datasets, headers))
    shapes = [(len(files), *headers[files[0]].shape) for files in found]
    titles = [
        f"{describe_shape(shape)} {datasets[files[0]].get('SeriesDescription', '')}".strip()
        for files, shape in zip(found, shapes, strict=True)
    ]
    names = [str(datasets[files[0]].get("SeriesDescription", "")) for files in found]
    index, warnings = reading.pick("zip", titles, shapes.index(max(shapes, key=math.prod)), names=names)
    files, own = found[index], headers[found[index][0]]
    slices = [Slice(datasets[each]) for each in files]
    order = slice_order(slices, keeps_direction=False) if len(files) > 1 else Order([0], {})
    if attributes.frame_count(datasets[files[0]]) > 1 and len(files) > 1:
        # Volumes at one place are times or channels. Any others can only follow each other.
        lengths = (
            {"T": len(files)} if "Z" in order.lengths or set(order.lengths) & set(own.axes) else order.lengths
        )
        order = Order(order.indices, lengths)
    return files, replace(order, warnings=warnings + order.warnings)


def _series(datasets: Sequence[Dataset], headers: Sequence[Header]) -> list[list[int]]:
    series: dict[object, list[int]] = defaultdict(list)
    for index, (dataset, header) in enumerate(zip(datasets, headers, strict=True)):
        is_scout = "LOCALIZER" in str(dataset.get("ImageType"))
        series[dataset.get("SeriesInstanceUID"), header.shape, is_scout].append(index)
    return [
        [files[at] for at in stack]
        for files in series.values()
        for stack in stacks([Slice(datasets[index]) for index in files])
    ]

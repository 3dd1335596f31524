"""An enhanced DICOM file has the frames of all its stacks, in the order that the input had."""

import pydicom
from pydicom import Dataset
from pydicom.encaps import encapsulate, generate_frames

from pellucid.formats.contents import File
from pellucid.formats.joining.pieces import Joining
from pellucid.formats.medical.dicom.attributes import frame_count
from pellucid.formats.medical.dicom.reader import PIXEL_ELEMENTS, read_header
from pellucid.formats.medical.dicom.series import Slice, stacks

_STORAGE = ("PhotometricInterpretation", "BitsAllocated", "BitsStored", "PixelRepresentation")


def join(joining: Joining, file: File) -> list[str]:
    header = read_header(joining.original())
    numbers = stacks([Slice(header, frame) for frame in range(frame_count(header))])
    datasets = [pydicom.dcmread(piece.path) for piece in joining.pieces]
    if len({(each.file_meta.TransferSyntaxUID, *map(each.get, _STORAGE)) for each in datasets}) > 1:
        raise ValueError("its stacks are no longer stored alike")
    joined, found = datasets[0], dict[int, tuple[bytes, Dataset]]()
    element = next(name for name in PIXEL_ELEMENTS if name in joined)
    for piece, dataset in zip(joining.pieces, datasets, strict=True):
        frames = zip(_frames(dataset, element), dataset.PerFrameFunctionalGroupsSequence, strict=True)
        found |= dict(zip(numbers[piece.number], frames, strict=True))
    samples, groups = zip(*(found[number] for number in sorted(found)), strict=True)
    is_coded = joined.file_meta.TransferSyntaxUID.is_encapsulated
    joined[element].value = encapsulate(list(samples)) if is_coded else b"".join(samples)
    joined.PerFrameFunctionalGroupsSequence, joined.NumberOfFrames = list(groups), len(groups)
    pydicom.dcmwrite(file, joined, enforce_file_format=True)
    return []


def _frames(dataset: Dataset, element: str) -> list[bytes]:
    data, count = dataset[element].value, frame_count(dataset)
    if dataset.file_meta.TransferSyntaxUID.is_encapsulated:
        return list(generate_frames(data, number_of_frames=count))
    size, spare = divmod(dataset.Rows * dataset.Columns * dataset.SamplesPerPixel * dataset.BitsAllocated, 8)
    if spare:
        raise ValueError("its frames do not fill whole bytes")
    return [data[frame * size : (frame + 1) * size] for frame in range(count)]

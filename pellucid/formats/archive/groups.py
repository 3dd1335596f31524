"""Which of a zip's frames make an image together, and in what order."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from pellucid.formats.archive.members import Frame, Members, list_members, unpacking
from pellucid.formats.archive.stack import Order
from pellucid.formats.contents import File, Reading, describe_shape


@dataclass(frozen=True)
class Group:
    name: str
    frames: Sequence[Frame]
    order: Callable[[], Order]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.frames), *self.frames[0].header.shape

    @property
    def samples(self) -> int:
        return math.prod(self.shape)

    @property
    def title(self) -> str:
        return f"{self.name[-24:]} {describe_shape(self.shape)}".strip()


def find_groups(file: File, reading: Reading) -> tuple[Members, list[Group]]:
    def parse() -> tuple[Members, list[Group]]:
        members = list_members(file, reading.max_samples)
        study = [frame for frame in members.frames if frame.header.format == "dicom"]
        if len(study) < 2:
            return members, [*_by_folder(members.frames)]
        rest = [frame for frame in members.frames if frame.header.format != "dicom"]
        return members, [*_by_series(members, study), *_by_folder(rest)]

    return reading.once("groups", parse)


def _by_series(members: Members, frames: Sequence[Frame]) -> Iterator[Group]:
    """A stack that shares its file with another stands alone."""
    from pellucid.formats.medical.dicom.files import order_of, series_among  # pydicom is an extra.
    from pellucid.formats.medical.dicom.reader import read_header

    whole, datasets = [frame for frame in frames if frame.series is None], []
    for frame in whole:
        with unpacking(members.archive, frame.entry) as member:
            datasets.append(read_header(member))
    for files in series_among(datasets, [frame.header for frame in whole]):
        own = [datasets[index] for index in files]
        order = partial(order_of, own, whole[files[0]].header)
        yield Group(str(own[0].get("SeriesDescription", "")), [whole[index] for index in files], order)
    yield from (_in_turn("", [frame]) for frame in frames if frame.series is not None)


def _by_folder(frames: Sequence[Frame]) -> Iterator[Group]:
    """The members' first images are one stack if they are alike, and else each folder's are. And so on."""
    layers: dict[int, list[Frame]] = defaultdict(list)
    for frame in frames:
        layers[0 if frame.series is None else frame.header.listing.images.index(frame.series)].append(frame)
    for layer in layers.values():
        are_alike = len({(frame.header.shape, frame.header.dtype) for frame in layer}) == 1
        folders: dict[str, list[Frame]] = defaultdict(list)
        for frame in layer:
            folders["" if are_alike else frame.entry.filename.rpartition("/")[0]].append(frame)
        yield from (_in_turn(*each) for each in folders.items())


def _in_turn(name: str, frames: Sequence[Frame]) -> Group:
    lengths = {"T" if "Z" in frames[0].header.axes else "Z": len(frames)} if len(frames) > 1 else {}
    return Group(name, frames, partial(Order, [*range(len(frames))], lengths))

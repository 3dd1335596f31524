"""A zip's members and their headers, within bounds."""

import io
import math
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from pellucid.errors import InvalidInputError, PellucidError, TooLargeError, UnsupportedFormatError
from pellucid.formats.contents import File, NoImageError, check_count, check_size
from pellucid.formats.opening import Accompanied, open_source
from pellucid.formats.reading import Header, probe
from pellucid.formats.sniffing import sniff
from pellucid.formats.streams import unpacked
from pellucid.formats.table import format_for_path

_CLUTTER = re.compile(
    r"(^|/)(__MACOSX/|\.[^/.]|(e?h?thumbs\.db|desktop\.ini|dicomdir|Icon\r)$)|/$|:Zone\.", re.I
)
_MOST_MEMBERS = 100_000
# A member may unpack to this much more than its samples can explain: four doubles' worth of text each.
_SPARE_BYTES, _BYTES_PER_SAMPLE = 1 << 20, 32
# Before its header is known, a large member must not unpack to more than this many times its size.
_LARGE_BYTES, _GREATEST_RATIO = 64 << 20, 100
_IN_MEMORY_BYTES, _SEEK_BYTES = 4 << 20, 1 << 18


class Frame(NamedTuple):
    """An image in a member."""

    entry: zipfile.ZipInfo
    header: Header
    #: Which, if the member has several.
    series: int | None


@dataclass(frozen=True)
class Members:
    archive: zipfile.ZipFile
    #: In natural order.
    frames: list[Frame]
    #: Those that are not images.
    others: list[zipfile.ZipInfo]


def list_members(file: File, max_samples: int) -> Members:
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise EOFError from None  # The list of members is at the very end.
    entries, others = _images(archive)
    frames = _frames(archive, entries, others, max_samples)
    if not frames:
        raise UnsupportedFormatError("The zip holds no images. It must hold frames, or DICOM series.")
    return Members(archive, frames, others)


@contextmanager
def naming(entry: zipfile.ZipInfo) -> Iterator[None]:
    try:
        yield
    except PellucidError as error:
        raise type(error)(f"In the zip, {entry.filename[-80:]!r}: {error}") from error


def _natural(entry: zipfile.ZipInfo) -> list[Any]:
    parts = re.split(r"([0-9]{1,30})", entry.filename.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _images(archive: zipfile.ZipFile) -> tuple[list[zipfile.ZipInfo], list[zipfile.ZipInfo]]:
    """The members that are images, in natural order, and the others."""
    entries = [
        entry for entry in archive.infolist() if not _CLUTTER.search(entry.filename.replace("\\", "/"))
    ]
    if len(entries) > _MOST_MEMBERS:
        raise TooLargeError(
            f"The zip holds {len(entries):,} files, but the limit is {_MOST_MEMBERS:,}. Split it."
        )
    images, skipped = [], []
    for entry in sorted(entries, key=_natural):
        # Python unpacks bzip2 and LZMA without bound.
        if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UnsupportedFormatError(
                "The zip is encrypted or unusually compressed. Make it with Deflate."
            )
        with naming(entry), archive.open(entry) as member:
            # Seeking unpacks, by default 16 MiB at a time.
            cast(Any, member).MAX_SEEK_READ = _SEEK_BYTES
            is_image = _is_image(member, entry.filename)
        if is_image:
            images.append(entry)
        else:
            skipped.append(entry)
    return images, skipped


def _is_image(member: File, name: str) -> bool:
    try:
        return sniff(member, name).name != "zip"
    except InvalidInputError:
        # To skip a broken frame would shift all later ones.
        if (claimed := format_for_path(name)) is not None and claimed.name != "zip":
            raise
        return False


def _frames(
    archive: zipfile.ZipFile, entries: list[zipfile.ZipInfo], others: list[zipfile.ZipInfo], max_samples: int
) -> list[Frame]:
    """A study's reports and plans are added to `others`."""
    frames: list[Frame] = []
    bytes_left, alike = _LARGE_BYTES, Counter[tuple[int, ...]]()
    for entry in entries:
        is_suspect = entry.file_size > max(_LARGE_BYTES, _GREATEST_RATIO * entry.compress_size)
        with naming(entry):
            if is_suspect or bytes_left < 0 or entry.file_size > _LARGE_BYTES + 8 * max_samples:
                raise TooLargeError(
                    f"It unpacks to {entry.file_size:,} bytes, too many to accept from a zip."
                )
            own = _frames_in(archive, entry, max_samples)
        others += [] if own else [entry]
        frames += own
        check_count(len(frames), _MOST_MEMBERS, "images")
        # The series of a study are limited one by one.
        for shape in {frame.header.shape for frame in own if frame.header.format != "dicom"}:
            alike[shape] += 1
            check_size((alike[shape], *shape), max_samples)
        samples = sum(math.prod(frame.header.shape) for frame in own)
        bytes_left += min(0, _SPARE_BYTES + _BYTES_PER_SAMPLE * samples - entry.file_size)
    return frames


def _frames_in(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, max_samples: int) -> list[Frame]:
    with (
        unpacking(archive, entry) as member,
        open_source(Accompanied(member, entry.filename), max_samples) as held,
    ):
        try:
            main = probe(held, max_samples=max_samples)
        except NoImageError:
            return []
        if len(numbers := main.listing.images) == 1:
            return [Frame(entry, main, None)]
        return [Frame(entry, probe(held, max_samples=max_samples, series=each), each) for each in numbers]


@contextmanager
def unpacking(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[File]:
    """To seek back in a member is to unpack it again, so it is copied, and to the disk if it is large."""
    with archive.open(entry) as member:
        yield (
            io.BytesIO(member.read())
            if entry.file_size <= _IN_MEMORY_BYTES
            else unpacked(member, entry.file_size)
        )

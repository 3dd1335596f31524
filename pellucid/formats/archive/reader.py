"""Reading a zip, within bounds."""

import io
import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

import numpy as np

from pellucid.errors import (
    InvalidInputError,
    PellucidError,
    TooLargeError,
    UnsupportedFormatError,
)
from pellucid.formats.archive.stack import Member, Order
from pellucid.formats.contents import Array, Contents, File, Reading, check_size, describe_shape, present
from pellucid.formats.reading import Header, probe, read
from pellucid.formats.samples import named_spacing, spacing_of
from pellucid.formats.sniffing import sniff
from pellucid.formats.streams import unpacked
from pellucid.formats.table import format_for_path
from pellucid.formats.verbatim import without_original
from pellucid.image import Image

_CLUTTER = re.compile(
    r"(^|/)(__MACOSX/|\.[^/.]|(e?h?thumbs\.db|desktop\.ini|dicomdir|Icon\r)$)|/$|:Zone\.", re.I
)
_MOST_MEMBERS = 100_000
# A member may unpack to this much more than its samples can explain: four doubles' worth of text each.
_SPARE_BYTES, _BYTES_PER_SAMPLE = 1 << 20, 32
# Before its header is known, a large member must not unpack to more than this many times its size.
_LARGE_BYTES, _GREATEST_RATIO = 64 << 20, 100
_IN_MEMORY_BYTES, _SEEK_BYTES = 4 << 20, 1 << 18
# What all frames have in common, and a format other than zip can use.
_SHARED = (
    "icc",
    "cicp",
    "colour",
    "inverted",
    "resolution",
    "unit",
    "dicom",
    "geotiff",
    "exif",
    "xmp",
    "text",
)


def inspect(file: File, reading: Reading) -> Contents:
    archive, entries, skipped, headers = reading.once("members", lambda: _members(file, reading.max_samples))
    chosen, order = _arranged(archive, entries, headers, reading)
    if nested := next((at for at, header in enumerate(headers, 1) if len(header.listing.images) > 1), None):
        obstacle = f"In the zip, {entries[nested - 1].filename[-80:]!r} holds several images."
        reading.listing = replace(reading.listing, obstacle=obstacle)
    entries, headers = [entries[index] for index in chosen], [headers[index] for index in chosen]
    for entry, header in zip(entries, headers, strict=True):
        with _naming(entry):
            _check_alike(header, headers[0], order)
    first, dtype = headers[0], np.result_type(*{header.dtype for header in headers})
    axes, shape = "".join(order.lengths) + first.axes, (*order.lengths.values(), *first.shape)

    def load() -> Image:
        samples, members = np.empty((len(entries), *first.shape), dtype), []
        for index, entry in enumerate(entries[index] for index in order.indices):
            with _naming(entry):
                frame = without_original(read(archive.read(entry), max_samples=reading.max_samples))
            samples[index] = frame.data
            members.append(Member(entry.filename, replace(frame, data=np.empty(0), axes=first.axes)))
        return _stacked(samples, members, order, skipped)

    return Contents(shape, dtype, axes, load)


def _members(
    file: File, max_samples: int
) -> tuple[zipfile.ZipFile, list[zipfile.ZipInfo], list[str], list[Header]]:
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise EOFError from None  # The list of members is at the very end.
    entries, skipped = _images(archive)
    return archive, entries, skipped, _headers(archive, entries, max_samples)


@contextmanager
def _naming(entry: zipfile.ZipInfo) -> Iterator[None]:
    try:
        yield
    except PellucidError as error:
        raise type(error)(f"In the zip, {entry.filename[-80:]!r}: {error}") from error


def _natural(entry: zipfile.ZipInfo) -> list[Any]:
    parts = re.split(r"([0-9]{1,30})", entry.filename.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _images(archive: zipfile.ZipFile) -> tuple[list[zipfile.ZipInfo], list[str]]:
    """The members that are images, in natural order, and the names of other files."""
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
        with _naming(entry), archive.open(entry) as member:
            # Seeking unpacks, by default 16 MiB at a time.
            cast(Any, member).MAX_SEEK_READ = _SEEK_BYTES
            is_image = _is_image(member, entry.filename)
        if is_image:
            images.append(entry)
        else:
            skipped.append(entry.filename)
    if not images:
        raise UnsupportedFormatError("The zip holds no images. It must hold frames, or one DICOM series.")
    return images, skipped


def _is_image(member: File, name: str) -> bool:
    try:
        return sniff(member).name != "zip"
    except InvalidInputError:
        # To skip a broken frame would shift all later ones.
        if (claimed := format_for_path(name)) is not None and claimed.name != "zip":
            raise
        return False


def _headers(archive: zipfile.ZipFile, entries: list[zipfile.ZipInfo], max_samples: int) -> list[Header]:
    headers: list[Header] = []
    bytes_left = _LARGE_BYTES
    for entry in entries:
        is_suspect = entry.file_size > max(_LARGE_BYTES, _GREATEST_RATIO * entry.compress_size)
        with _naming(entry):
            if is_suspect or bytes_left < 0 or entry.file_size > _LARGE_BYTES + 8 * max_samples:
                raise TooLargeError(
                    f"It unpacks to {entry.file_size:,} bytes, too many to accept from a zip."
                )
            with _opened(archive, entry) as member:
                headers.append(probe(member, max_samples=max_samples))
        samples = math.prod(headers[-1].shape)
        check_size(
            (len(headers), *headers[-1].shape) if headers[0].shape == headers[-1].shape else [samples],
            max_samples,
        )
        bytes_left += min(0, _SPARE_BYTES + _BYTES_PER_SAMPLE * samples - entry.file_size)
    return headers


@contextmanager
def _opened(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[File]:
    """To seek back in a member is to unpack it again, so it is copied, and to the disk if it is large."""
    with archive.open(entry) as member:
        yield (
            io.BytesIO(member.read())
            if entry.file_size <= _IN_MEMORY_BYTES
            else unpacked(member, entry.file_size)
        )


def _check_alike(header: Header, first: Header, order: Order) -> None:
    if set(header.axes) & {*order.lengths, *"T" * bool(order.lengths)}:
        raise InvalidInputError(f"It is a stack itself ({header.axes}). Send it alone.")
    if header.shape != first.shape:
        raise InvalidInputError(
            f"The frames have different sizes: this is {describe_shape(header.shape)} and the first is "
            f"{describe_shape(first.shape)}. They cannot be one stack."
        )
    is_series = header.format == first.format == "dicom"  # Only some of its slices may be rescaled.
    if not is_series and (header.dtype != first.dtype or "dicom" in (header.format, first.format)):
        raise InvalidInputError(
            f"The frames are of different kinds: this is {header.dtype} {header.format} and the first is "
            f"{first.dtype} {first.format}. They cannot be one stack."
        )


def _arranged(
    archive: zipfile.ZipFile, entries: list[zipfile.ZipInfo], headers: list[Header], reading: Reading
) -> tuple[list[int], Order]:
    """The members that make one image, and their order."""
    if all(header.format == "dicom" for header in headers) and len(entries) > 1:
        from pellucid.formats.dicom.files import arrange_files
        from pellucid.formats.dicom.reader import read_header

        def header_of(entry: zipfile.ZipInfo) -> Any:
            with _opened(archive, entry) as member:
                return read_header(member)

        return arrange_files(reading.once("datasets", lambda: [*map(header_of, entries)]), headers, reading)
    stacks = _stacks(entries, headers)
    shapes = [(len(members), *headers[members[0]].shape) for members in stacks.values()]
    titles = [
        f"{name[-24:]} {describe_shape(shape)}".strip() for name, shape in zip(stacks, shapes, strict=True)
    ]
    index, warnings = reading.pick("zip", titles, shapes.index(max(shapes, key=math.prod)), names=[*stacks])
    chosen = [*stacks.values()][index]
    lengths = {"T" if "Z" in headers[chosen[0]].axes else "Z": len(chosen)} if len(chosen) > 1 else {}
    return chosen, Order([*range(len(chosen))], lengths, warnings=warnings)


def _stacks(entries: list[zipfile.ZipInfo], headers: list[Header]) -> dict[str, list[int]]:
    """The members are one stack if they are alike. If not, each folder is one."""
    folders: dict[str, list[int]] = defaultdict(list)
    are_alike = len({(header.shape, header.dtype) for header in headers}) == 1
    for index, entry in enumerate(entries):
        folders["" if are_alike else entry.filename.rpartition("/")[0]].append(index)
    return folders


def _stacked(samples: Array, members: list[Member], order: Order, skipped: list[str]) -> Image:
    images = [member.image for member in members]
    first, axes = images[0], "".join(order.lengths) + str(images[0].axes)
    warnings = [*order.warnings, *(text for image in images for text in image.metadata.get("warnings", ()))]
    if skipped:
        names = ", ".join(repr(name[-40:]) for name in skipped[:3])
        warnings.append(f"The zip's {len(skipped)} files that are not images were left out, such as {names}.")
    metadata = {key: value for key, value in first.metadata.items() if key in _SHARED or not order.lengths}
    metadata |= present(colour="bands" if "C" in order.lengths else None)
    affine = (
        first.metadata.get("affine") if order.affine is None and "Z" not in order.lengths else order.affine
    )
    metadata |= present(members=members, affine=affine, warnings=list(dict.fromkeys(warnings)))
    ends = [end for image in images for end in image.value_range or ()]
    return Image(
        samples.reshape(*order.lengths.values(), *samples.shape[1:]),
        axes,
        named_spacing(axes, order.spacing or spacing_of(first)),
        metadata=metadata,
        nodata=_common_nodata(samples, members),
        alpha=first.alpha,
        value_range=(min(ends), max(ends)) if len(ends) == 2 * len(images) else None,
    )


def _common_nodata(samples: Array, members: list[Member]) -> float | None:
    """One value for what each frame marks as missing in its own way."""
    values = [member.image.nodata for member in members]
    if len(set(map(repr, values))) == 1:
        return values[0]
    if samples.dtype.kind != "f":
        raise InvalidInputError("The zip's frames have different nodata values. They cannot be one stack.")
    for frame, value in zip(samples, values, strict=True):
        frame[frame == value] = np.nan
    return None

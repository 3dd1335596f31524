"""The files that are read with an image, as a zip that can travel beside it."""

import shutil
import struct
import zipfile
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path, PureWindowsPath

from pellucid.errors import InvalidInputError, PellucidError, TooLargeError
from pellucid.formats.contents import MAX_SAMPLES, File, file_size, read_exactly
from pellucid.formats.opening import Accompanied, open_source
from pellucid.formats.reading import open_companions
from pellucid.formats.streams import lent, ranged, unpacked

# What is compressed may unpack to this many bytes in all, or to this many times the zip's size.
_FEW_BYTES, _GREATEST_RATIO = 64 << 20, 100
_HEADER_BYTES = 30


def pack_companions(path: Path, file: File) -> bool:
    """Whether there are any. Whatever is wrong with the image is told when it is read."""
    with suppress(PellucidError), open_source(path, MAX_SAMPLES) as held:
        open_companions(held)
        if held.siblings:
            with zipfile.ZipFile(file, "w") as archive:
                for name, sibling in held.siblings.items():
                    with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                        shutil.copyfileobj(lent(sibling), member)
            file.seek(0)
            return True
    return False


def accompanied(image: File, name: str | None, packed: File) -> Accompanied:
    """`name` is the image's, from which some of the others' follow."""
    try:
        archive = zipfile.ZipFile(lent(packed))
    except (zipfile.BadZipFile, ValueError, NotImplementedError, struct.error):
        raise InvalidInputError("beside must be a zip of the files that belong with the image.") from None
    members = {PureWindowsPath(each.filename).name: each for each in archive.infolist() if not each.is_dir()}
    size = sum(each.file_size for each in members.values())
    if size > max(_FEW_BYTES, _GREATEST_RATIO * file_size(packed)):
        raise TooLargeError(f"beside unpacks to {size:,} bytes. Make the zip without compression.")

    def sibling(wanted: str) -> File | None:
        if wanted not in members:
            return None
        try:
            return _opened(archive, members[wanted], packed)
        except (zipfile.BadZipFile, EOFError, zlib.error, NotImplementedError, RuntimeError, ValueError):
            raise InvalidInputError(
                f"beside: {wanted[-80:]!r} cannot be unpacked. Zip it with Deflate and no password."
            ) from None

    return Accompanied(image, name, sibling)


def _opened(archive: zipfile.ZipFile, member: zipfile.ZipInfo, packed: File) -> File:
    """What is stored is read where it lies, since a set may be far larger than the temporary folder."""
    if member.compress_type not in (
        zipfile.ZIP_STORED,
        zipfile.ZIP_DEFLATED,
    ):  # Python unpacks those without bound.
        raise NotImplementedError
    with archive.open(member) as stream:
        if member.compress_type == zipfile.ZIP_DEFLATED:
            return unpacked(stream, member.file_size)
    own = lent(packed)
    own.seek(member.header_offset)
    start = (
        member.header_offset
        + _HEADER_BYTES
        + sum(struct.unpack("<2H", read_exactly(own, _HEADER_BYTES)[-4:]))
    )
    return ranged(partial(_read_at, own, start), member.file_size)


def _read_at(file: File, start: int, place: int, count: int) -> bytes:
    file.seek(start + place)
    return file.read(count)

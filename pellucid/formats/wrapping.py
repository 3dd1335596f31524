"""A file of any format that was gzipped afterwards, such as `.ome.tif.gz`."""

import gzip
import io
import zlib

from pellucid.errors import DamagedFileError, InvalidInputError
from pellucid.formats.contents import MAX_METADATA_BYTES, File, cut_off
from pellucid.formats.sniffing import sniff
from pellucid.formats.streams import lent, unpacked

_GZIP = b"\x1f\x8b"
_HEAD_BYTES, _BYTES_PER_SAMPLE = 4096, 8


def is_wrapped(file: File) -> bool:
    """Whether it is gzip round an image whose own reader does not expect that."""
    if lent(file).read(len(_GZIP)) != _GZIP or _is_image(file):
        return False
    try:
        with gzip.GzipFile(fileobj=lent(file), mode="rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except (OSError, EOFError, zlib.error):
        return False
    return not head.startswith(_GZIP) and _is_image(io.BytesIO(head))


def _is_image(file: File) -> bool:
    try:
        return bool(sniff(file))
    except InvalidInputError:
        return False


def unwrapped(file: File, max_samples: int) -> File:
    """A temporary copy of what is inside."""
    try:
        with gzip.GzipFile(fileobj=lent(file), mode="rb") as stream:
            return unpacked(stream, MAX_METADATA_BYTES + _BYTES_PER_SAMPLE * max_samples)
    except EOFError:
        raise cut_off("gzip") from None
    except (gzip.BadGzipFile, zlib.error):
        raise DamagedFileError("The gzip file is damaged and cannot be unpacked. Copy it again.") from None

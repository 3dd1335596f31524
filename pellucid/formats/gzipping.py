"""Reading and writing through gzip."""

import gzip
import zlib
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from pellucid.errors import DamagedFileError
from pellucid.formats.contents import MAX_METADATA_BYTES, File, cut_off
from pellucid.formats.streams import lent, unpacked

#: With the one method that there is. An MRC file 35,615 samples wide begins with the first two bytes.
SIGNATURE = b"\x1f\x8b\x08"

# Higher levels take several times as long and gain little on measurements.
_LEVEL = 1
_BYTES_PER_SAMPLE = 8


def is_gzipped(file: File) -> bool:
    return bool(lent(file).read(len(SIGNATURE)) == SIGNATURE)


def plain_stream(file: File) -> Any:
    """What the file holds, from its start, whether it is gzipped or not. Seeking back in gzip is slow."""
    return unpacking(lent(file)) if is_gzipped(file) else lent(file)


def unpacking(stream: File) -> Any:
    """What is gzipped from the stream's position on."""
    return gzip.GzipFile(fileobj=stream, mode="rb")


def gunzipped(file: File, max_samples: int) -> File:
    """A temporary copy of what is inside."""
    try:
        return unpacked(plain_stream(file), MAX_METADATA_BYTES + _BYTES_PER_SAMPLE * max_samples)
    except EOFError:
        raise cut_off("gzip") from None
    except (gzip.BadGzipFile, zlib.error):
        raise DamagedFileError("The gzip file is damaged and cannot be unpacked. Copy it again.") from None


def packing(file: File, is_wanted: bool = True) -> AbstractContextManager[Any]:
    """A stream into the file. With no name or time in it, the same samples give the same bytes."""
    return gzip.GzipFile("", "wb", _LEVEL, file, mtime=0) if is_wanted else nullcontext(file)

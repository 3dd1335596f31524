"""From a file to an `Image`."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pellucid.axes import guess_axes
from pellucid.errors import DamagedFileError, InvalidInputError, PellucidError, TooLargeError
from pellucid.formats.contents import MAX_SAMPLES, Contents, File, check_size, cut_off, describe_shape
from pellucid.formats.sniffing import sniff
from pellucid.formats.table import Format
from pellucid.image import Image

Source = str | os.PathLike[str] | bytes | bytearray | memoryview | File

# How the decoding libraries say that the data ran out.
_RAN_OUT = re.compile(r"truncat|premature|end of (file|data|stream)|not enough|requires a buffer", re.I)


@dataclass(frozen=True)
class Header:
    """What `read` would give, as far as the header tells."""

    #: A key of `FORMATS`.
    format: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: The file's own axes, or else the guess for its shape.
    axes: str


def read(source: Source, *, max_samples: int = MAX_SAMPLES) -> Image:
    """Read an image, stack, volume or clip. The format is told from the content, never from the name.

    Parameters
    ----------
    source
        A path, the file's bytes, or a binary file, which is read from its start and left open.
    max_samples
        A file that declares more samples than this is refused before it is decoded.

    Raises
    ------
    InvalidInputError
        The file is absent, empty, cut off, damaged or no image; the message says which.
    TooLargeError
    """
    with opened(source) as file:
        found = sniff(file)
        with _explained(found):
            image = _inspect(found, file, max_samples).load()
    data = np.require(image.data, image.data.dtype.newbyteorder("="), ["C", "W"])
    return replace(
        image, data=data, metadata={**image.metadata, "format": found.name, "dtype": data.dtype.name}
    )


def probe(source: Source, *, max_samples: int = MAX_SAMPLES) -> Header:
    """Check a file and tell its size without decoding samples. Raises as `read` does."""
    with opened(source) as file:
        found = sniff(file)
        with _explained(found):
            contents = _inspect(found, file, max_samples)
    dtype = np.dtype(contents.dtype).newbyteorder("=")
    return Header(found.name, contents.shape, dtype, contents.axes or guess_axes(contents.shape))


def _inspect(found: Format, file: File, max_samples: int) -> Contents:
    contents = found.codec().inspect(file, max_samples)
    if min(contents.shape) < 1:
        raise DamagedFileError(
            f"The {found.title} file holds no samples: its size is {describe_shape(contents.shape)}."
        )
    check_size(contents.shape, max_samples)
    return contents


@contextmanager
def opened(source: Source) -> Iterator[File]:
    if isinstance(source, bytes | bytearray | memoryview):
        yield io.BytesIO(source)
    elif isinstance(source, str | os.PathLike):
        with _open_path(Path(source)) as file, opened(file) as seekable:
            yield seekable
    elif isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
        raise InvalidInputError(
            f"Cannot read a {type(source).__name__}: give a path, bytes, or a file opened with 'rb'."
        )
    elif source.seekable():
        try:
            yield source
        finally:
            source.seek(0)
    else:
        yield io.BytesIO(source.read())


def _open_path(path: Path) -> File:
    try:
        return path.open("rb")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InvalidInputError(f"Cannot read {str(path)[:300]!r}: {reason}.") from error


@contextmanager
def _explained(found: Format) -> Iterator[None]:
    """Decoders fail on bad bytes with every kind of exception."""
    try:
        yield
    except PellucidError:
        raise
    except MemoryError:
        raise TooLargeError(f"The {found.title} file does not fit in memory. Crop or split it.") from None
    except Exception as error:
        if isinstance(error, EOFError) or _RAN_OUT.search(str(error)):
            raise cut_off(found.title) from error
        # Some messages quote the file object, and with it a path on the server.
        detail = re.sub(r"<.*>|'/[^']*'", "", " ".join(str(error).split()))[:200] or type(error).__name__
        raise DamagedFileError(
            f"The {found.title} file is damaged and cannot be decoded ({detail}). Export it again."
        ) from error

"""From a file to an `Image`."""

import errno
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, cast

import numpy as np

from pellucid.axes import guess_axes
from pellucid.erasure import as_read
from pellucid.errors import (
    DamagedFileError,
    InvalidInputError,
    InvalidParameterError,
    PellucidError,
    TooLargeError,
)
from pellucid.formats.contents import (
    MAX_SAMPLES,
    MAX_SAMPLES_IN_PARTS,
    Contents,
    Listing,
    Reading,
    Series,
    check_size,
    cut_off,
    describe_shape,
    present,
)
from pellucid.formats.failures import is_own_fault, plain_words
from pellucid.formats.history_fields import lifted
from pellucid.formats.lazy import LazyImage
from pellucid.formats.opening import OpenSource, Source, open_source
from pellucid.formats.sidecars import Sidecars, find_sidecars, with_sidecars
from pellucid.formats.table import Format
from pellucid.formats.verbatim import with_original
from pellucid.geometry import AS_READ
from pellucid.image import Image

# How the decoding libraries say that the data ran out.
_RAN_OUT = re.compile(
    r"truncat|premature|end of (file|data|stream)|not enough|requires a buffer|READ_ERROR|ChunkMap signature"
    r"|b'Input/output error'",
    re.I,
)
# A disk, a mount or a limit of the process has failed. The file may be sound.
_OF_THE_MACHINE = (
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EMFILE,
    errno.ENFILE,
    errno.EIO,
    errno.ESTALE,
    errno.EACCES,
)


@dataclass(frozen=True)
class Header:
    """What `read` would give, as far as the header tells."""

    #: A key of `FORMATS`.
    format: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: The file's own axes, or else the guess for its shape.
    axes: str
    #: Whether it can be read region by region.
    in_regions: bool = False
    #: All the images of its file.
    listing: Listing = field(default_factory=Listing, compare=False)


def read(source: Source, *, max_samples: int = MAX_SAMPLES, series: Series = None) -> Image:
    """Read an image, stack, volume or clip. The format is told from the content.

    Parameters
    ----------
    source
        A path, the file's bytes, or a binary file, which is read from its start and left open. The path of
        an OME-Zarr may be a folder's. Only a path leads to the files that belong with one: the others of an
        OME-TIFF set, a world file, or the samples of a NRRD header.
    max_samples
        A file that declares more samples than this is refused before it is decoded.
    series
        Which of several images in the file to read, counted from 0. By default the main one, with a warning.

    Raises
    ------
    InvalidInputError
        The file is absent, empty, cut off, damaged or no image; the message says which.
    TooLargeError
    """
    with _inspected(source, max_samples, 0, series) as (found, contents, _, label), _explained(found):
        return label(_native(contents.load()))


def probe(
    source: Source, *, max_samples: int = MAX_SAMPLES, max_in_parts: int = 0, series: Series = None
) -> Header:
    """Check a file and tell its size without decoding samples. Raises as `read` does.

    A file that can be read by regions may have `max_in_parts` samples, if that is more.
    """
    asked = max_samples, max_in_parts, _number_of(series)
    # The steps of a job each ask for the header. Only the last is kept, since each lists all the images.
    known = source.last_header if isinstance(source, OpenSource) else {}
    if asked not in known:
        known.clear()
        known[asked] = _header(source, *asked)
    return cast(Header, known[asked])


def _header(source: Source, max_samples: int, max_in_parts: int, series: Series) -> Header:
    with _inspected(source, max_samples, max_in_parts, series, keep=True) as (found, contents, reading, _):
        dtype, axes = np.dtype(contents.dtype).newbyteorder("="), contents.axes or guess_axes(contents.shape)
        return Header(found.name, contents.shape, dtype, axes, contents.lazily is not None, reading.listing)


@contextmanager
def read_lazily(
    source: Source,
    *,
    max_samples: int = MAX_SAMPLES,
    max_in_parts: int = MAX_SAMPLES_IN_PARTS,
    series: Series = None,
) -> Iterator[LazyImage]:
    """The image, to be read by regions until the exit. A file that does not allow that is decoded at once."""
    with _inspected(source, max_samples, max_in_parts, series) as (found, contents, _, label):
        with _explained(found):
            lazy = contents.lazily() if contents.lazily else LazyImage.of(_native(contents.load()))
            image = label(lazy.image)
        planes = tuple(replace(plane, read=_explained(found)(plane.read)) for plane in lazy.planes)
        yield replace(lazy, image=image, read=_explained(found)(lazy.read), planes=planes)


def note_files(path: Path) -> None:
    """Open all that a read would, so that it is noted, but decode nothing."""
    # Whatever is wrong with the file is told when it is read.
    with suppress(Exception), open_source(path, MAX_SAMPLES) as held:
        open_companions(held)


def open_companions(held: OpenSource) -> None:
    """Ask for every file beside it that reading any of its images would."""
    if held.format.holds("sidecars"):
        find_sidecars(held.name, held.sibling)
    if held.format.name in ("tiff", "nrrd"):
        with suppress(PellucidError):
            probe(held, max_samples=2**63)


def _native(image: Image) -> Image:
    return replace(image, data=np.require(image.data, image.data.dtype.newbyteorder("="), ["C", "W"]))


def _labelled(held: OpenSource, contents: Contents, reading: Reading, image: Image) -> Image:
    labels = present(format=held.format.name, dtype=image.data.dtype.name, inventory=contents.inventory())
    image = replace(image, metadata=lifted({**image.metadata, **labels}))
    sidecars = find_sidecars(held.name, held.sibling) if held.format.holds("sidecars") else Sidecars()
    image = as_read(with_sidecars(image, sidecars, partial(read, max_samples=image.data.size)))
    image = replace(image, metadata={**image.metadata, AS_READ: image.geometry})
    if (
        reading.series is None
        and len(reading.listing.images) == 1
        and len(held.siblings) == len(sidecars.files)
    ):
        image = with_original(image, held.content, stays_open=not any(image.data.strides))
    if held.sources.access.everyone:
        return image
    return replace(image, metadata={**image.metadata, "access": held.sources.access})


def _number_of(series: object) -> int | None:
    if series is None or (isinstance(series, str) and series == "main"):
        return None
    if isinstance(series, bool) or not isinstance(series, Integral) or int(series) < 0:
        raise InvalidParameterError(
            f"series is {str(series)[:40]!r}, but must be a whole number from 0 up, or 'main'."
        )
    return int(series)


@contextmanager
def _inspected(
    source: Source, max_samples: int, max_in_parts: int, series: Series, *, keep: bool = False
) -> Iterator[tuple[Format, Contents, Reading, Callable[[Image], Image]]]:
    """The last of the four adds to an image what is known of its file.

    With `keep`, the next read of that image from the same open source need not parse the header again.
    """
    number = _number_of(series)
    with open_source(source, max_samples) as held:
        found, asked = held.format, (max_samples, number, held.in_pieces)
        most = held.most_samples(max_samples, max_in_parts if found.reads_regions else 0)
        # Contents are handed over once, since decoding may use them up. Only the last are kept.
        kept = held.unread.pop(asked, None)
        held.unread.clear()
        contents, reading = kept or _parsed(held, held.reading(most, number))
        if keep:
            held.unread[asked] = contents, reading
        if min(contents.shape, default=0) < 1:
            raise DamagedFileError(
                f"The {found.title} file holds no samples: its size is {describe_shape(contents.shape) or 0}."
            )
        check_size(contents.shape, most if contents.lazily else max_samples)
        yield found, contents, reading, partial(_labelled, held, contents, reading)


def _parsed(held: OpenSource, reading: Reading) -> tuple[Contents, Reading]:
    found, content = held.format, held.content
    codec: Any = found.codec()
    if not found.holds("series"):
        reading.pick(found.title, [""])
    with _explained(found):
        if isinstance(content, Path):
            return codec.inspect_folder(content, reading), reading
        content.seek(0)
        return codec.inspect(content, reading), reading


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
        if is_own_fault(error):
            raise
        # PyAV's errors are OSErrors too, but tell of the bytes.
        if (
            type(error) in (OSError, PermissionError)
            and (number := cast(OSError, error).errno) in _OF_THE_MACHINE
        ):
            raise InvalidInputError(f"Cannot read the {found.title} file: {os.strerror(number)}.") from error
        if isinstance(error, EOFError) or _RAN_OUT.search(str(error)):
            raise cut_off(found.title) from error
        raise DamagedFileError(
            f"The {found.title} file is damaged and cannot be decoded ({plain_words(error)}). "
            "Export it again."
        ) from error

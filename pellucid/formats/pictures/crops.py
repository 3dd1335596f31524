"""The part of its coded picture that a file says is to be shown."""

import math
import struct
from fractions import Fraction
from typing import NamedTuple

from pellucid.formats.bitstreams.boxes import split

#: Rows and columns.
Window = tuple[slice, slice]
_APERTURE = struct.Struct(">4IiIiI")
# The fixed fields of a picture track's entry, after which its boxes follow.
_FIELDS_BYTES = 78


class Shown(NamedTuple):
    """A crop that is not applied in reading, since the file's own format and the exact ones keep the rest."""

    #: The height and width that it is for.
    sides: tuple[int, int]
    window: Window


def clean_aperture(body: bytes | None, height: int, width: int) -> Window | None:
    """The whole pixels within a `clap` box. None if it hides nothing, or leaves nothing."""
    if body is None or len(body) < _APERTURE.size:
        return None
    numbers = _APERTURE.unpack_from(body)
    across, down, right, lower = (Fraction(numbers[at], numbers[at + 1] or 1) for at in range(0, 8, 2))
    spans = []
    for side, shown, shift in ((height, down, lower), (width, across, right)):
        # The shift is of its middle from the picture's. Encoders that halve an odd margin mean to round down.
        start = math.floor(shift + (side - shown) / 2)
        spans.append((start, side - start - math.floor(shown)))
    return within_margins(*spans[0], *spans[1], height=height, width=width)


def within_margins(top: int, bottom: int, left: int, right: int, *, height: int, width: int) -> Window | None:
    top, bottom, left, right = (max(margin, 0) for margin in (top, bottom, left, right))
    is_crop = any((top, bottom, left, right)) and top + bottom < height and left + right < width
    return (slice(top, height - bottom), slice(left, width - right)) if is_crop else None


def aperture_box(window: Window, height: int, width: int) -> bytes:
    """The body of the `clap` box for a window."""
    rows, columns = window
    sizes = (columns.stop - columns.start, 1, rows.stop - rows.start, 1)
    return _APERTURE.pack(*sizes, columns.start + columns.stop - width, 2, rows.start + rows.stop - height, 2)


def track_apertures(movie: bytes) -> list[bytes | None]:
    """From the body of a `moov` box: that of the `clap` box of each track of pictures."""
    found = []
    for track in (body for kind, body in split(movie) if kind == b"trak"):
        media = dict(split(dict(split(track)).get(b"mdia", b"")))
        if media.get(b"hdlr", b"")[8:12] in (b"vide", b"pict"):
            tables = dict(split(dict(split(media.get(b"minf", b""))).get(b"stbl", b"")))
            entry = next((body for _, body in split(tables.get(b"stsd", b"")[8:])), b"")
            found.append(dict(split(entry[_FIELDS_BYTES:])).get(b"clap"))
    return found

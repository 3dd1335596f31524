"""The two numbers in an iPhone's maker's notes that say how bright its gain map makes the picture."""

import io
from contextlib import suppress

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Directory, Entry, Structure

MAKER_NOTE = 37500
# Its directory follows at once, and its offsets count from its own start.
_HEAD = b"Apple iOS\0\0\x01MM"
_HEADROOM = (33, 48)


def headroom_note(exif: Directory) -> dict[int, Entry]:
    """From the EXIF directory proper: the tag of notes that hold nothing else, if it has such."""
    note, ratios = exif.get(MAKER_NOTE), dict[int, Entry]()
    if isinstance(note, Entry) and note.data.startswith(_HEAD):
        with suppress(EOFError, ValueError):
            for code, entry in Structure(io.BytesIO(note.data), ">", False).directory(len(_HEAD)).items():
                if code in _HEADROOM and isinstance(entry, Entry) and entry.type in ifd.RATIONALS:
                    ratios[code] = Entry(entry.type, entry.data[:8].ljust(8, b"\0"))
    data = _HEAD + ifd.packed_directory(ratios, len(_HEAD))
    return {MAKER_NOTE: Entry(ifd.UNDEFINED, data)} if ratios else {}

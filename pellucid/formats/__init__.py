"""Files: bytes to `Image` and back.

`table` lists the formats. Each has a module with `inspect` and `write`, loaded on first use.
"""

from pellucid.formats.contents import MAX_SAMPLES
from pellucid.formats.display import display_window, preview
from pellucid.formats.masks import read_certainty, read_mask
from pellucid.formats.opening import Source
from pellucid.formats.reading import Header, probe, read
from pellucid.formats.table import FORMATS, Format, find_format, format_for_path
from pellucid.formats.writing import Encoded, Encoding, encode, write

__all__ = [
    "FORMATS",
    "MAX_SAMPLES",
    "Encoded",
    "Encoding",
    "Format",
    "Header",
    "Source",
    "display_window",
    "encode",
    "find_format",
    "format_for_path",
    "preview",
    "probe",
    "read",
    "read_certainty",
    "read_mask",
    "write",
]

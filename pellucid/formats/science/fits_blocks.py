"""A walk through FITS headers, since astropy loops over their counts and steps by their sizes unchecked."""

import math
import re

from pellucid.formats.contents import File, check_count, file_size

BLOCK, _CARD = 2880, 80
# The standard's limit on axes and on a table's columns.
_MOST_LISTED = 999
_COUNT = re.compile(rb" *(Z?NAXIS\d*|TFIELDS|[PG]COUNT|BITPIX) *= *([-+]?) *(\d+)", re.IGNORECASE)


def check_units(file: File) -> None:
    position, total = 0, file_size(file)
    while position < total:
        file.seek(position)
        if (counts := _counts(file)) is None:
            return
        lengths = [counts.get(f"NAXIS{axis + 1}", 0) for axis in range(counts.get("NAXIS", 0))]
        # Random groups have a first axis of length 0.
        samples = (
            math.prod(lengths[1:] if lengths[0] == 0 and "GCOUNT" in counts else lengths) if lengths else 0
        )
        size = counts.get("BITPIX", 8) // 8 * counts.get("GCOUNT", 1) * (counts.get("PCOUNT", 0) + samples)
        position = file.tell() + size + -size % BLOCK


def _counts(file: File) -> dict[str, int] | None:
    """Those of the header that begins here, or None if it has no end."""
    counts: dict[str, int] = {}
    while block := file.read(BLOCK):
        for start in range(0, len(block), _CARD):
            if block[start : start + 8] == b"END     ":
                return counts
            if found := _COUNT.match(block, start, start + _CARD):
                name, count = found[1].decode().upper(), int(found[3])
                if found[2] == b"-" and count and name != "BITPIX":
                    raise ValueError(f"its {name} is negative")
                if name in ("NAXIS", "ZNAXIS", "TFIELDS"):
                    check_count(count, _MOST_LISTED, "axes or columns")
                counts.setdefault(name, count)
    return None

"""The line in a result's file that says what was done. It is the key "history" of the metadata.

It holds only Pellucid's own words and numbers, so it is the same on every run and can tell nothing private.
A file has one such line: a new one replaces that of an earlier restoration.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

_VERSION, _METHOD = r"\d[\w.+]{0,20}", r"[a-z_]{1,30}"
_MOST_METHODS = 12
#: The last release wrote it without a version, in DICOM and FITS.
LINE = re.compile(rf"(?:Restored|Measured) by Pellucid (?:{_VERSION} )?\([-+a-z_\d,;. ]{{1,450}}\)", re.ASCII)


def line_for(report: Mapping[str, Any], *, is_map: bool) -> str | None:
    """As in "Restored by Pellucid 0.3.0 (destripe, patch; noise sigma 12.3)". None if no method is named."""
    steps = report.get("steps", [report])
    names = (str(step.get("method", "")) for step in report.get("plan") or steps)
    methods = [*dict.fromkeys(name for name in names if re.fullmatch(_METHOD, name))][:_MOST_METHODS]
    if not methods:
        return None
    facts = [", ".join(methods)]
    sigma = next((step["noise"].get("sigma") for step in (*steps, report) if step.get("noise")), None)
    if isinstance(sigma, int | float) and math.isfinite(sigma):
        facts.append(f"noise sigma {sigma:.3g}")
    version = re.fullmatch(_VERSION, str(report.get("version", "")), re.ASCII)
    maker = f"Pellucid {version[0]}" if version else "Pellucid"
    return f"{'Measured' if is_map else 'Restored'} by {maker} ({'; '.join(facts)})"


def split_line(text: str, separator: str = "\n") -> tuple[str, str | None]:
    """The user's own text, and the line if it is among it."""
    found = LINE.search(text)
    if found is None:
        return text, None
    before, after = text[: found.start()], text[found.end() :]
    return (before.removesuffix(separator) + after if before else after.removeprefix(separator)), found[0]


def with_line(text: str, line: str, separator: str = "\n", room: int | None = None) -> str:
    """The user's text, and then the line. Where `room` is short, the line is cut short or left out."""
    own = split_line(text, separator)[0]
    start = own + separator if own else ""
    if room is None or len(start) + len(line) <= room:
        return start + line
    ending = "...)"
    length = room - len(start) - len(ending)
    return start + line[:length] + ending if length > line.index("(") else own

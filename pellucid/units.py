"""Units of length and time: one table, however a file spells them."""

import re
from typing import Literal, NamedTuple


class Unit(NamedTuple):
    kind: Literal["length", "time"]
    #: In metres or seconds.
    size: float
    #: As UDUNITS and OME-Zarr spell it out.
    word: str


# fmt: off
_PREFIXES = {
    "y": ("yocto", -24), "z": ("zepto", -21), "a": ("atto", -18), "f": ("femto", -15), "p": ("pico", -12),
    "n": ("nano", -9), "u": ("micro", -6), "m": ("milli", -3), "c": ("centi", -2), "d": ("deci", -1),
    "": ("", 0), "da": ("deca", 1), "h": ("hecto", 2), "k": ("kilo", 3), "M": ("mega", 6), "G": ("giga", 9),
    "T": ("tera", 12), "P": ("peta", 15), "E": ("exa", 18), "Z": ("zetta", 21), "Y": ("yotta", 24),
}
# fmt: on

#: By Pellucid's short name for each.
UNITS = {
    **{f"{mark}m": Unit("length", 10.0**power, f"{word}meter") for mark, (word, power) in _PREFIXES.items()},
    **{f"{mark}s": Unit("time", 10.0**power, f"{word}second") for mark, (word, power) in _PREFIXES.items()},
    "Å": Unit("length", 1e-10, "angstrom"),
    "thou": Unit("length", 2.54e-5, "thou"),
    "inch": Unit("length", 0.0254, "inch"),
    "ft": Unit("length", 0.3048, "foot"),
    "yd": Unit("length", 0.9144, "yard"),
    "mi": Unit("length", 1609.344, "mile"),
    "pc": Unit("length", 3.0856775814913673e16, "parsec"),
    "min": Unit("time", 60, "minute"),
    "h": Unit("time", 3600, "hour"),
    "d": Unit("time", 86400, "day"),
}

# In lower case. Of two short names that differ only in case, the smaller unit is meant.
_SPELLINGS = {
    **{name.casefold(): name for name in sorted(UNITS, key=lambda name: -UNITS[name].size)},
    **{unit.word: name for name, unit in UNITS.items()},
    **{f"{prefix}metre": f"{mark}m" for mark, (prefix, _) in _PREFIXES.items()},
    **{f"{start}sec": f"{mark}s" for mark, (prefix, _) in _PREFIXES.items() for start in (mark, prefix)},
    "micron": "um",
    "ångström": "Å",
    "in": "inch",
    "inches": "inch",
    "feet": "ft",
    "hr": "h",
}
_UNCALIBRATED = ("pixel", "pixels")


def unit_name(text: object) -> str | None:
    """The short name of a known unit, and else the text. ImageJ writes the micro sign as an escape."""
    given = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(text or "").strip())
    # Folding makes one letter of the micro sign and mu, and one of the two code points of Å.
    name = given.casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    if given in UNITS or name in ("", *_UNCALIBRATED):
        return given if given in UNITS else None
    return _SPELLINGS.get(name) or _SPELLINGS.get(name.removesuffix("s")) or given


def is_unit(text: str) -> bool:
    """Whether it is a known unit, and so no free text."""
    return unit_name(text) in UNITS or text in _UNCALIBRATED


def is_length(unit: str | None) -> bool:
    return unit in UNITS and UNITS[unit].kind == "length"


def factor(unit: str | None, wanted: str | None) -> float:
    """How many of the `wanted` unit make one `unit`. It is 1 unless both are known, and of one kind."""
    given, asked = (UNITS.get(unit_name(each) or "") for each in (unit, wanted))
    return float(f"{given.size / asked.size:.12g}") if given and asked and given.kind == asked.kind else 1


def spelt_out(unit: str | None) -> str | None:
    """As in "micrometer", if the unit is known."""
    return UNITS[unit].word if unit in UNITS else None


def in_ascii(unit: str) -> str:
    """The short name, for a header whose readers drop other characters."""
    return "Angstrom" if unit == "Å" else unit

"""Units of length and time, however a file spells them."""

import re

_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12, "inch": 0.0254}
_METRES |= {"km": 1e3, "dm": 0.1}
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_PREFIXES = {"kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_WORDS = {"micron": "um", "angstrom": "Å", "ångström": "Å", "å": "Å", "in": "inch", "inches": "inch"}
_WORDS |= {"day": "d", "hour": "h", "hr": "h", "minute": "min", "mins": "min"}


def unit_name(text: str | None) -> str | None:
    """The short name of a known unit, and else the text. ImageJ writes the micro sign as an escape."""
    unescaped = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(text or "").strip())
    name = unescaped.casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    if found := re.fullmatch(rf"({'|'.join(_PREFIXES)}|[munp]|)(met(?:er|re)|sec(?:ond)?)s?", name):
        name = _PREFIXES.get(found[1], found[1]) + found[2][0]
    name = _WORDS.get(name, _WORDS.get(name.removesuffix("s"), name))
    return name if name in _METRES | _SECONDS else unescaped or None


def is_unit(text: str) -> bool:
    """Whether it is a known unit, and so no free text."""
    return unit_name(text) in (*_METRES, *_SECONDS, "pixel", "pixels")


def length_in(unit: str | None, wanted: str | None) -> float:
    """How many of the `wanted` unit make one `unit`. It is 1 unless both are known."""
    given, asked = (_METRES.get(unit_name(each) or "") for each in (unit, wanted))
    return float(f"{given / asked:.12g}") if given and asked else 1


def seconds_in(unit: str | None) -> float:
    return _SECONDS.get(unit_name(unit) or "", 1)

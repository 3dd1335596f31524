"""The page that says what becomes of each kind of metadata, made from the table of keys."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pellucid.formats.keys import KEYS, Key, nothing, whole
from tools.reference import table

PAGE = Path(__file__).parents[1] / "docs/metadata.md"

_OPENING = """\
<!-- Made from pellucid/formats/keys.py by `python -m tools.record`. Edit that, not this page. -->
# Metadata

What a file holds beside its samples goes with its result, if the result's format can hold it. A warning names
what it cannot. This table says how much of each kind is left in four cases:

- with [`strip_metadata`](formats.md#stripping-metadata), which keeps only what cannot say who, when or where;
- after [a mask or an edit](formats.md#what-a-mask-erases) has taken something out of the samples;
- on a [new grid](geometry.md#changing-the-grid), where any position in it is stated anew;
- in a map, such as the certainty.
"""
_HEAD = ("metadata", "stripped", "after a mask or an edit", "on a new grid", "in a map")


def _left(rule: Callable[..., Any], taken: str = "", otherwise: str = "part") -> str:
    part = f"all but {taken}" if taken else otherwise
    return "all" if rule is whole else "nothing" if rule is nothing else part


def _row(key: Key) -> tuple[str, ...]:
    return (
        key.what,
        _left(key.stripped, otherwise="the harmless part"),
        _left(key.erased, key.copies, "what cannot show it"),
        _left(key.regridded, key.stale, "adjusted"),
        _left(key.of_a_map, otherwise="what places it"),
    )


def render() -> str:
    return "\n".join([_OPENING, *table(_HEAD, [_row(key) for key in KEYS.values() if key.is_content])])

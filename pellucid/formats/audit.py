"""What a file lacks that its input held, found by looking at what was written."""

import sys

from pellucid.formats.contents import File, Inventory, Reading
from pellucid.formats.keys import KEYS
from pellucid.formats.samples import is_moved
from pellucid.formats.table import FORMATS, Format
from pellucid.image import Image

_MOST_NAMED = 12


def audit(given: Image, fitted: Image, file: File, target: Format) -> list[str]:
    """A warning for all that is gone, unless `fitting.fit` has told of it or the caller asked for that."""
    held: Inventory = given.metadata.get("inventory", {})
    unfitting = given.metadata.keys() - fitted.metadata.keys()
    if is_moved(fitted):  # Its headers say in other words where it lies.
        unfitting |= {name for name, key in KEYS.items() if key.is_of_the_grid}
    expected = {
        thing: key for thing, key in held.items() if not key or (target.holds(key) and key not in unfitting)
    }
    if not expected or fitted.metadata.get("stripped") or target.name == "zip":
        return []
    file.seek(0)
    written = target.codec().inspect(file, Reading(sys.maxsize)).inventory()
    file.seek(0, 2)
    # Another format has its own words for the same things.
    is_converted = FORMATS[given.metadata["format"]].module != target.module
    carried = set(written.values()) - {""} if is_converted else set()
    if target.name == "jxl":  # It may state sRGB by leaving it out. Its writer tells what it cannot state.
        carried |= {"icc", "cicp"}
    lost = [thing for thing, key in expected.items() if thing not in written and key not in carried]
    more = f", and {len(lost) - _MOST_NAMED} more things" * (len(lost) > _MOST_NAMED)
    return [
        f"The {target.title} file lacks what the input held: {', '.join(lost[:_MOST_NAMED])}{more}."
    ] * bool(lost)

"""OME-XML: the sizes and spacing in it, and pointing it at a new file's planes."""

import math
import re
import uuid
from xml.dom import minidom

from pellucid.formats.contents import check_size

_MICROMETRES = {"m": 1e6, "cm": 1e4, "mm": 1e3, "nm": 1e-3, "Å": 1e-4, "pm": 1e-6, "in": 25400}
_SECONDS = {"h": 3600, "min": 60, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def check_declared(xml: str, max_samples: int) -> None:
    """tifffile makes a list of all declared planes before it looks for any."""
    pixels = re.search(r"<(\w+:)?Pixels\s[^>]*", xml)
    sizes = re.findall(r"\sSize[TZCYX]=[\"'](\d+)", pixels[0] if pixels else "")
    check_size([int(size) for size in sizes], max_samples)


def read_spacing(xml: str) -> dict[str, float]:
    """Micrometres and seconds, for the axes that have them."""
    pixels = minidom.parseString(xml).getElementsByTagNameNS("*", "Pixels")[0]
    names = {"T": "TimeIncrement", **{letter: f"PhysicalSize{letter}" for letter in "ZYX"}}
    return {
        letter: float(pixels.getAttribute(name))
        * (_SECONDS if letter == "T" else _MICROMETRES).get(pixels.getAttribute(f"{name}Unit"), 1)
        for letter, name in names.items()
        if pixels.getAttribute(name)
    }


def rewritten(xml: str, axes: str, shape: tuple[int, ...]) -> bytes:
    """The XML of the first image alone, with its planes in the order of `axes` (tifffile's letters)."""
    document = minidom.parseString(xml)
    root = document.documentElement
    assert root is not None
    first, *others = root.getElementsByTagNameNS("*", "Image")
    pixels = first.getElementsByTagNameNS("*", "Pixels")[0]
    for stale in (*others, *pixels.getElementsByTagNameNS("*", "TiffData")):
        if stale.parentNode is not None:
            stale.parentNode.removeChild(stale)
    planes = {letter: size for letter, size in zip(axes, shape, strict=True) if letter in "TZC"}
    stated = [letter for letter in pixels.getAttribute("DimensionOrder") if letter in planes]
    if stated != list(reversed(planes)):
        pixels.setAttribute("DimensionOrder", "".join(dict.fromkeys(["X", "Y", *reversed(planes), *"ZCT"])))
    place = document.createElement(pixels.tagName.replace("Pixels", "TiffData"))
    place.setAttribute("IFD", "0")
    place.setAttribute("PlaneCount", str(math.prod(planes.values())))
    pixels.insertBefore(place, next(iter(pixels.getElementsByTagNameNS("*", "Plane")), None))
    root.setAttribute("UUID", uuid.uuid4().urn)
    return document.toxml("UTF-8")

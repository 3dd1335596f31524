"""OME-XML: the sizes and spacing in it, and pointing it at a new file's planes."""

import math
import re
import uuid
from typing import Any
from xml.dom import minidom

from tifffile import OmeXml

from pellucid.formats.contents import check_size
from pellucid.formats.samples import spacing_of
from pellucid.image import Image

_MICROMETRES = {"m": 1e6, "cm": 1e4, "mm": 1e3, "nm": 1e-3, "Å": 1e-4, "pm": 1e-6, "in": 25400}
_SPACING_NAMES = {"T": "TimeIncrement", **{letter: f"PhysicalSize{letter}" for letter in "ZYX"}}
_SECONDS = {"h": 3600, "min": 60, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def check_declared(xml: str, max_samples: int) -> None:
    """tifffile makes a list of all declared planes before it looks for any."""
    pixels = re.search(r"<(\w+:)?Pixels\s[^>]*", xml)
    sizes = re.findall(r"\sSize[TZCYX]=[\"'](\d+)", pixels[0] if pixels else "")
    check_size([int(size) for size in sizes], max_samples)


def read_spacing(xml: str) -> dict[str, float]:
    """Micrometres and seconds, for the axes that have them."""
    pixels = minidom.parseString(xml).getElementsByTagNameNS("*", "Pixels")[0]
    return {
        letter: float(pixels.getAttribute(name))
        * (_SECONDS if letter == "T" else _MICROMETRES).get(pixels.getAttribute(f"{name}Unit"), 1)
        for letter, name in _SPACING_NAMES.items()
        if pixels.getAttribute(name)
    }


def created(image: Image, axes: str, shape: tuple[int, ...]) -> str:
    """XML with nothing but the sizes and the spacing."""
    sizes, unit = dict(zip(axes, shape, strict=True)), _MICROMETRES.get(image.metadata.get("unit", ""), 1)
    stated: dict[str, Any] = {
        _SPACING_NAMES[letter]: step * (1 if letter == "T" else unit)
        for letter, step in spacing_of(image).items()
    }
    planes, samples = math.prod(sizes.get(letter, 1) for letter in "TZC"), sizes.get("S", 1)
    separate, contiguous = (1, samples) if axes.endswith("S") else (samples, 1)
    xml = OmeXml()
    stored = (planes, separate, 1, sizes["Y"], sizes["X"], contiguous)
    xml.addimage(image.data.dtype, shape, stored, axes=axes, **stated)
    return xml.tostring(declaration=True)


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

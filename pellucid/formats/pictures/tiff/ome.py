"""OME-XML: the sizes and spacing in it, and pointing it at a new file's planes."""

import math
import re
import uuid
from collections.abc import Mapping
from typing import Any
from xml.dom import minidom

from tifffile import OmeXml

from pellucid.formats.pictures.tiff import ome_place
from pellucid.formats.science.calibration import Calibration
from pellucid.geometry import Geometry
from pellucid.image import Image

_TYPES = ("bool", "int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64", "complex64")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Without what XML cannot hold."""
    return _UNPRINTABLE.sub("", text)


def elements(parent: Any, name: str) -> list[Any]:
    return list(parent.getElementsByTagNameNS("*", name))


def read_calibration(xml: str) -> Calibration:
    pixels = elements(minidom.parseString(xml), "Pixels")[0]
    return Calibration(
        ome_place.geometry_of(pixels),
        [channel.getAttribute("Name") for channel in elements(pixels, "Channel")],
    )


def of_one_image(pixels: Any, kept: Mapping[str, list[int]], samples: int) -> str:
    """The XML of this image alone, with only the planes at these indices."""
    document, image = minidom.Document(), pixels.parentNode
    root = document.appendChild(document.importNode(image.parentNode, False))
    for node in image.parentNode.childNodes:
        if node is image or node.localName != "Image":
            root.appendChild(document.importNode(node, True))
    pixels, name = elements(document, "Pixels")[0], image.getAttribute("ID")
    stale = [link for link in elements(document, "ImageRef") if link.getAttribute("ID") != name]
    stale += [channel for index, channel in enumerate(elements(pixels, "Channel")) if index not in kept["C"]]
    places = {letter: {old: new for new, old in enumerate(each)} for letter, each in kept.items()}
    for plane in elements(pixels, "Plane"):
        own = {letter: places[letter].get(int(plane.getAttribute(f"The{letter}") or 0)) for letter in kept}
        stale += [plane] * (None in own.values())
        for letter, index in own.items():
            plane.setAttribute(f"The{letter}", str(index))
    for letter, each in kept.items():
        pixels.setAttribute(f"Size{letter}", str(len(each) * (samples if letter == "C" else 1)))
    for element in stale:
        element.parentNode.removeChild(element)
    return str(document.toxml())


def can_describe(image: Image, axes: str) -> bool:
    return image.data.dtype.name in _TYPES and re.fullmatch("[TZC]*S?YXS?", axes) is not None


def created(image: Image, axes: str, shape: tuple[int, ...]) -> str:
    """XML with the sizes, the spacing, the channels' names and the instrument's settings."""
    sizes, stated = dict(zip(axes, shape, strict=True)), dict[str, Any]()
    names = [printable(name) for name in image.metadata.get("channel_names", ())]
    if len(names) == sizes.get("C", 1):
        stated["Channel"] = [{"Name": name} for name in names]
    if settings := image.metadata.get("instrument"):
        pairs = {printable(key): printable(value) for key, value in settings.items()}
        stated["MapAnnotation"] = {"Value": pairs}
    planes, samples = math.prod(sizes.get(letter, 1) for letter in "TZC"), sizes.get("S", 1)
    separate, contiguous = (1, samples) if axes.endswith("S") else (samples, 1)
    xml = OmeXml()
    stored = (planes, separate, 1, sizes["Y"], sizes["X"], contiguous)
    xml.addimage(image.data.dtype, shape, stored, axes=axes, **stated)
    document = minidom.parseString(xml.tostring(declaration=True))
    ome_place.place(elements(document, "Pixels")[0], image.geometry.along(str(image.axes)), sizes)
    return document.toxml("UTF-8").decode()


def rewritten(xml: str, axes: str, shape: tuple[int, ...], moved_to: Geometry | None) -> bytes:
    """The XML of one image, with its planes in the order of `axes` (tifffile's letters)."""
    document = minidom.parseString(xml)
    root = document.documentElement
    assert root is not None
    pixels = elements(root, "Pixels")[0]
    for stale in (*elements(pixels, "TiffData"), *elements(pixels, "MetadataOnly")):
        pixels.removeChild(stale)
    if moved_to:
        ome_place.place(pixels, moved_to, dict(zip(axes, shape, strict=True)))
    planes = {letter: size for letter, size in zip(axes, shape, strict=True) if letter in "TZC"}
    stated = [letter for letter in pixels.getAttribute("DimensionOrder") if letter in planes]
    if stated != list(reversed(planes)):
        pixels.setAttribute("DimensionOrder", "".join(dict.fromkeys(["X", "Y", *reversed(planes), *"ZCT"])))
    place = document.createElement(pixels.tagName.replace("Pixels", "TiffData"))
    place.setAttribute("IFD", "0")
    place.setAttribute("PlaneCount", str(math.prod(planes.values())))
    pixels.insertBefore(place, next(iter(elements(pixels, "Plane")), None))
    root.setAttribute("UUID", uuid.uuid4().urn)
    return document.toxml("UTF-8")

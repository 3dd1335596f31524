"""What a new grid leaves of the metadata's values.

A function returns the very object that it was given if all of it holds, and None if nothing does.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from xml.dom import minidom

import numpy as np

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.boxes import Box
from pellucid.formats.pictures.traits import Resolution
from pellucid.formats.samples import length_of
from pellucid.image import Image

_MRC_BYTES = 1024
_IMAGEJ_SIZES, _IMAGEJ_BLOCKS = 50838, 50839
_IMAGEJ_SHAPES = (b"roi ", b"over")


def resolution(density: Resolution, image: Image) -> Resolution:
    """The picture keeps its size in print."""
    earlier, change = {"Y": density.y, "X": density.x}, image.geometry.change
    y, x = (earlier[change[letter].letter] / abs(change[letter].step) for letter in "YX")
    return Resolution(y, x, density.unit)


def durations(milliseconds: list[float], image: Image) -> list[float]:
    """The frames share the time that those before took."""
    if not image.geometry.change.touches("T"):
        return milliseconds
    count = len(milliseconds)
    edges = np.linspace(0, count, length_of(image, "T") + 1)
    return [*map(float, np.diff(np.interp(edges, range(count + 1), np.cumsum([0, *milliseconds]))))]


def clip(given: Any, image: Image) -> Any:
    """A clip with other frames is timed anew, by `durations`."""
    if not image.geometry.change.touches("YX"):
        return given
    density = resolution(Resolution(given.aspect.numerator, given.aspect.denominator, None), image)
    return replace(given, aspect=type(given.aspect)(density.y / density.x).limit_denominator(1 << 15))


def with_same_frames(value: Any, image: Image) -> Any:
    return None if image.geometry.change.touches("TZ") else value


def dicom_shape(_: Any, image: Image) -> Any:
    return with_same_frames(image.data.shape, image)


def tiff(layout: Mapping[str, Any], image: Image) -> dict[str, Any]:
    """The file is stored as before, with as many overviews."""
    change, sides = image.geometry.change, [length_of(image, letter) for letter in "YX"]
    overviews = [
        tuple(
            min(max(round(earlier["YX".index(change[letter].letter)] / abs(change[letter].step)), 1), side)
            for letter, side in zip("YX", sides, strict=True)
        )
        for earlier in layout["overviews"]
    ]
    form = (*layout["form"][:2], sorted(image.data.shape))
    return {**layout, "form": form, "overviews": overviews, "shown_tags": []}


def imagej(tags: Mapping[int, ifd.Entry], _: Image) -> Mapping[int, ifd.Entry]:
    """The first of its blocks lists the kinds of the others."""
    if not {_IMAGEJ_SIZES, _IMAGEJ_BLOCKS} <= tags.keys():
        return tags
    kinds = tags[_IMAGEJ_BLOCKS].data[: int(next(iter(tags[_IMAGEJ_SIZES].numbers), 0))]
    if not any(kind in kinds or kind[::-1] in kinds for kind in _IMAGEJ_SHAPES):
        return tags
    return {code: entry for code, entry in tags.items() if code not in (_IMAGEJ_SIZES, _IMAGEJ_BLOCKS)}


def ome(xml: str, _: Image) -> str:
    document = minidom.parseString(xml)
    shapes: list[Any] = [
        each for name in ("ROI", "ROIRef") for each in document.getElementsByTagNameNS("*", name)
    ]
    for element in shapes:
        element.parentNode.removeChild(element)
    return document.toxml() if shapes else xml


def png(chunks: list[Box], _: Image) -> list[Box]:
    left = [chunk for chunk in chunks if chunk[0] not in (b"oFFs", b"sCAL")]
    return chunks if len(left) == len(chunks) else left


def mrc(block: bytes, _: Image) -> bytes:
    return block if len(block) == _MRC_BYTES else block[:_MRC_BYTES]

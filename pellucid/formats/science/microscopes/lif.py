"""Leica's LIF."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import liffile
import numpy as np

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import Array, Contents, File, Reading, check_count, check_length, file_size
from pellucid.formats.lazy import read_raw
from pellucid.formats.science.calibration import Calibration
from pellucid.formats.science.microscopes.series import Found, Series, contents
from pellucid.formats.streams import lent
from pellucid.geometry import Geometry

_WAVELENGTHS = "λΛ"
_MOST_WITHOUT_SAMPLES = 1 << 16


def inspect(file: File, reading: Reading) -> Contents:
    return contents("LIF", lambda: _parse(file), reading)


def _parse(file: File) -> Found:
    opened = liffile.LifFile(lent(file))
    check_length(
        file, max((block.offset + block.size for block in opened.memory_blocks.values()), default=0), "LIF"
    )
    images = [image for image in opened.images if isinstance(image, liffile.LifImage) and "X" in image.sizes]
    if not images:
        raise UnsupportedFormatError("The LIF holds no image with a row of samples. Export it as OME-TIFF.")
    # Each tile is listed, and so is each step along an axis. An image may be described without its samples.
    listed = sum(sum(map(abs, image.sizes.values())) + math.prod(_apart(image).values()) for image in images)
    check_count(listed, max(file_size(file), _MOST_WITHOUT_SAMPLES), "tiles, planes and lines")
    others = {"lifetimes and point scans": ""} if len(images) < len(opened.images) else {}
    return Found([series for image in images for series in _series(image, file)], others)


def _channel(image: Any) -> str:
    """Wavelengths are channels, unless it has others."""
    return next((letter for letter in "C" + _WAVELENGTHS if letter in image.sizes), "C")


def _apart(image: Any) -> dict[str, int]:
    own = (*"TZYXS", _channel(image))
    return {letter: max(size, 1) for letter, size in image.sizes.items() if letter not in own}


def _rows(image: Any) -> str:
    """A vertical section has depths for rows, and a line scan times, as in LAS X and Bio-Formats."""
    return next((letter for letter in "YZT" if letter in image.sizes), "Y")


def _series(image: Any, file: File) -> Iterator[Series]:
    """One for each tile, or step along another axis."""
    channel, apart, rows = _channel(image), _apart(image), _rows(image)
    letters = {"T": "T", "Z": "Z", channel: "C", "Y": "Y", "X": "X", "S": "S"} | {rows: "Y"}
    sizes = {letters[letter]: size for letter, size in image.sizes.items() if letter in letters}
    steps = {
        letter: float(abs(places[1] - places[0]))
        for letter, places in image.coords.items()
        if letter in ("T", "Z", "Y", "X")
    }
    settings: dict[str, Any] = {} if rows == "Y" else {"Rows": rows}
    if rows == "T":
        settings["SecondsPerRow"] = steps.pop("T", None)
    spacing = {letters[letter]: step * (1 if letter == "T" else 1e6) for letter, step in steps.items()}
    names = [
        each.get("LUTName", "")
        for each in image.xml_element.iterfind("./Data/Image/ImageDescription/Channels/*")
    ]
    calibration = Calibration(Geometry.of(spacing, "um"), names, settings | image.attrs)

    def plane(fixed: dict[str, int], *place: int) -> Array:
        indices = fixed | dict(zip(("T", "Z", channel), place, strict=True))
        indices = {letter: at for letter, at in indices.items() if letter in image.sizes and letter != rows}
        if list(image.sizes)[-2 - ("S" in sizes) :][:2] == [rows, "X"]:
            return np.asarray(image.frame(**indices))
        # The plane is scattered: its channels alternate line by line, or Z was scanned before Y.
        region = tuple(
            slice(indices[letter], indices[letter] + 1) if letter in indices else slice(0, size)
            for letter, size in image.sizes.items()
        )
        if "S" in sizes:  # Its rows may be padded, and its colours reversed.
            return np.asarray(image.asarray()[region])
        if image.memory_block.size < image.nbytes:
            raise EOFError
        return read_raw(lent(file), image.memory_block.offset, image.shape, image.dtype, region)

    for place in np.ndindex(*apart.values()):
        yield Series(
            image.name, sizes, image.dtype, partial(plane, dict(zip(apart, place, strict=True))), calibration
        )

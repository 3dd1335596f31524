"""A map's georeferencing from the files beside it."""

import math
from dataclasses import replace
from pathlib import PurePath

from pellucid.formats.contents import Reading
from pellucid.formats.ifd import doubles
from pellucid.formats.samples import named_spacing
from pellucid.image import Image

_MAPS = ("tiff", "png", "jpeg", "jpeg2000", "bmp", "gif")
_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION = 33550, 33922, 34264
_LONGEST_FILE = 4096


def with_world_file(image: Image, reading: Reading) -> Image:
    """As in GDAL, what the image's own file says comes first."""
    metadata = dict(image.metadata)
    if reading.name is None or metadata["format"] not in _MAPS:
        return image
    name, own = PurePath(reading.name), metadata.get("geotiff", {})
    unread = [
        each for each in (f"{name}.aux.xml", f"{name.stem}.prj", f"{name}.msk") if reading.sibling(each)
    ]
    warnings = [f"{each[-80:]!r} lies beside the file, and was not read. Copy it too." for each in unread]
    if not own.keys() & {_TIE_POINT, _TRANSFORMATION} and (text := _world_file(name, reading)) is not None:
        try:
            across, down_by_x, across_by_y, down, x, y = map(float, text.replace(b",", b".").split())
        except ValueError:
            warnings.append("The world file beside the image is not six numbers, and was not read.")
        else:
            # A world file places the first pixel's middle, and GeoTIFF its corner.
            x, y = x - (across + across_by_y) / 2, y - (down_by_x + down) / 2
            tags = {_PIXEL_SCALE: doubles(across, -down, 0), _TIE_POINT: doubles(0, 0, 0, x, y, 0)}
            if down_by_x or across_by_y or down > 0:
                rows = (across, across_by_y, 0, x, down_by_x, down, 0, y)
                tags = {_TRANSFORMATION: doubles(*rows, *[0] * 7, 1)}
            metadata["geotiff"] = own | tags
            sides = {"X": math.hypot(across, down_by_x), "Y": math.hypot(across_by_y, down)}
            image = replace(image, spacing=named_spacing(str(image.axes), sides))
    if warnings:
        metadata["warnings"] = [*metadata.get("warnings", ()), *warnings]
    return replace(image, metadata=metadata)


def _world_file(name: PurePath, reading: Reading) -> bytes | None:
    suffix = name.suffix
    for ending in (f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld"):
        if file := reading.sibling(name.stem + ending.lower()) or reading.sibling(name.stem + ending.upper()):
            return file.read(_LONGEST_FILE)
    return None

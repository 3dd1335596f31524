"""A JPEG 2000 map's place: GeoJP2's box holds a GeoTIFF of one pixel, and GMLJP2's says the same in XML."""

from collections.abc import Sequence

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.boxes import Box
from pellucid.formats.pictures import georeferencing
from pellucid.geometry import Geometry

_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")


def _is_geotiff(box: Box) -> bool:
    return box[0] == b"uuid" and box[1].startswith(_UUID)


def _is_gml(box: Box) -> bool:
    return box[0] == b"asoc" and b"gml.data" in box[1]


def _tags(box: Box) -> dict[int, ifd.Entry]:
    directory = ifd.exif_directory(box[1].removeprefix(_UUID))
    return {code: entry for code, entry in directory.items() if isinstance(entry, ifd.Entry)}


def geometry_of(boxes: Sequence[Box]) -> Geometry | None:
    found = (georeferencing.geometry_of(_tags(box)) for box in filter(_is_geotiff, boxes))
    return next((geometry for geometry in found if geometry.space), None)


def of_a_map(boxes: Sequence[Box]) -> list[Box] | None:
    return [box for box in boxes if _is_geotiff(box) or _is_gml(box)] or None


def placed(boxes: Sequence[Box], geometry: Geometry, warnings: list[str]) -> list[Box]:
    """The boxes, as they are true of another geometry."""
    if any(map(_is_gml, boxes)) and not any(map(_is_geotiff, boxes)):
        warnings.append("The georeferencing in GML was true only of the input's grid: left out.")
    return [
        (b"uuid", _UUID + ifd.exif_block(georeferencing.placed(_tags(box), geometry)))
        if _is_geotiff(box)
        else box
        for box in boxes
        if not _is_gml(box)
    ]

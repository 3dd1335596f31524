"""The files beside a map that give its place, projection, nodata and mask, as GDAL and ArcGIS write them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath
from xml.etree import ElementTree

import numpy as np

from pellucid.errors import PellucidError, TooLargeError
from pellucid.formats.contents import MAX_METADATA_BYTES, File, file_size
from pellucid.formats.samples import length_of
from pellucid.geometry import AS_READ, Geometry
from pellucid.image import Image

#: Each kind by its name, for an image called `name`, which is `stem` and `suffix`. ".pgw" is `short`.
WORLD_FILES = ("{stem}{short}", "{stem}{suffix}w", "{stem}.wld")
AUXILIARY, MASK = "{name}.aux.xml", "{name}.msk"
KINDS = (*WORLD_FILES, AUXILIARY, MASK, "{stem}.prj", "{stem}.tab", "{stem}.rpb", "{stem}_rpc.txt")
_IN_PIXELS = (MASK, "{stem}.tab", "{stem}.rpb", "{stem}_rpc.txt")
_IN_PIXELS_IN_XML = ("GCPList", "Metadata[@domain='RPC']")
_LARGEST = 8 * MAX_METADATA_BYTES

#: As in GDAL: x, its steps along a row and down a column, and then the same for y.
Transform = tuple[float, float, float, float, float, float]


@dataclass(frozen=True)
class Sidecars:
    #: The bytes of each, by its kind.
    files: Mapping[str, bytes] = field(default_factory=dict)
    #: That of the image's name, in lower case.
    suffix: str = ""
    #: That of the image's samples, where it is known.
    dtype: str = ""

    def auxiliary(self) -> ElementTree.Element | None:
        """A new copy of the .aux.xml, if it can be parsed."""
        with suppress(KeyError, ElementTree.ParseError, ValueError, LookupError):
            return ElementTree.fromstring(self.files[AUXILIARY])
        return None

    @cached_property
    def transform(self) -> Transform | None:
        with suppress(ValueError):
            if (root := self.auxiliary()) is not None and (text := root.findtext("GeoTransform")):
                x, across, by_y, y, by_x, down = map(float, text.split(","))
                return x, across, by_y, y, by_x, down
        with suppress(ValueError, StopIteration):
            world = next(self.files[kind] for kind in WORLD_FILES if kind in self.files)
            across, by_x, by_y, down, x, y = map(float, world.replace(b",", b".").split()[:6])
            # A world file places the first pixel's middle, and not its corner.
            return x - (across + by_y) / 2, across, by_y, y - (by_x + down) / 2, by_x, down
        return None

    def nodata(self) -> list[float]:
        """Of each band that has one."""
        with suppress(ValueError):
            if (root := self.auxiliary()) is not None:
                return [float(each.text or "") for each in root.iterfind("PAMRasterBand/NoDataValue")]
        return []


def name_of(kind: str, image: str, *, in_capitals: bool = False) -> str:
    path = PurePath(image)
    head, _, ending = kind.partition("}")
    ending = ending.format(suffix=path.suffix, short=f"{path.suffix[:2]}{path.suffix[-1:]}w")
    return (path.name if "name" in head else path.stem) + (ending.upper() if in_capitals else ending.lower())


def find_sidecars(name: str | None, sibling: Callable[[str], File | None]) -> Sidecars:
    files = {}
    for kind in KINDS if name and PurePath(name).suffix else ():
        names = (name_of(kind, str(name), in_capitals=flag) for flag in (False, True))
        if file := next(filter(None, (sibling(each) for each in names if each != name)), None):
            if file_size(file) > _LARGEST:
                raise TooLargeError(f"{name_of(kind, str(name))[-80:]!r} has over {_LARGEST:,} bytes.")
            file.seek(0)
            files[kind] = file.read()
    return Sidecars(files, PurePath(name or "").suffix.lower())


def with_sidecars(image: Image, sidecars: Sidecars, read: Callable[[bytes], Image]) -> Image:
    """The image with their spacing, nodata and mask. A GeoTIFF's own place comes first."""
    if not sidecars.files:
        return image
    warnings = [*image.metadata.get("warnings", ())]
    if sidecars.transform is None and sidecars.files.keys() & set(WORLD_FILES):
        warnings.append("The world file beside the image is not six numbers, and was not read.")
    if AUXILIARY in sidecars.files and sidecars.auxiliary() is None:
        warnings.append("The .aux.xml beside the image is damaged, and was left out.")
    if sidecars.transform and not image.geometry.space:
        own = map_geometry(sidecars.transform, image.geometry.unit if "geotiff" in image.metadata else None)
        image = replace(image, geometry=replace(own, t=image.geometry.t))
    nodata = sidecars.nodata()
    # A palette has one band, whose nodata is no colour.
    if len(set(nodata)) == 1 and len(nodata) >= length_of(image, "C") - bool(image.alpha):
        image = replace(image, nodata=nodata[0])
    if MASK in sidecars.files:
        try:
            valid = read(sidecars.files[MASK]).data.reshape(length_of(image, "Y"), length_of(image, "X")) != 0
            image = replace(image, certainty=valid.astype(np.float32))
        except (PellucidError, ValueError):
            warnings.append("The .msk beside the image is not one mask of its size, and was not read.")
    told = {"warnings": warnings} if warnings else {}
    return replace(
        image, metadata={**image.metadata, "sidecars": replace(sidecars, dtype=image.data.dtype.name), **told}
    )


def map_geometry(transform: Transform, unit: str | None, middle: float = 0.5) -> Geometry:
    """`middle` is the raster coordinate of the first pixel's middle."""
    x, across, by_y, y, by_x, down = transform
    affine = np.eye(4)
    affine[:2] = [across, by_y, 0, x + (across + by_y) * middle], [by_x, down, 0, y + (by_x + down) * middle]
    return replace(Geometry.from_affine(affine, unit, "map"), z=Geometry().z)


def transform_of(geometry: Geometry, middle: float = 0.5) -> Transform:
    (across, by_y, _, x), (by_x, down, _, y) = (geometry.affine()[:2] + 0).tolist()
    return x - (across + by_y) * middle, across, by_y, y - (by_x + down) * middle, by_x, down


def regridded(sidecars: Sidecars, _: Image) -> Sidecars:
    """Without what counts pixels, but for the transformation, which `placed` states anew."""
    files = {kind: data for kind, data in sidecars.files.items() if kind not in _IN_PIXELS}
    if (root := sidecars.auxiliary()) is not None:
        for stale in [each for name in _IN_PIXELS_IN_XML for each in root.findall(name)]:
            root.remove(stale)
            files[AUXILIARY] = ElementTree.tostring(root)
    return sidecars if files == sidecars.files else replace(sidecars, files=files)


def placed(image: Image) -> Sidecars:
    """The image's sidecars, as they are true of its geometry."""
    sidecars: Sidecars = image.metadata["sidecars"]
    if image.geometry == image.metadata.get(AS_READ):
        return sidecars
    sidecars = regridded(sidecars, image) if image.geometry.change else sidecars
    files, is_placed = dict(sidecars.files), image.geometry.space == "map"
    x, across, by_y, y, by_x, down = transform_of(image.geometry, 0)
    for kind in files.keys() & set(WORLD_FILES):
        files[kind] = "".join(f"{each!r}\n" for each in (across, by_x, by_y, down, x, y)).encode() * is_placed
    if (root := sidecars.auxiliary()) is not None and (element := root.find("GeoTransform")) is not None:
        element.text = ", ".join(map(repr, transform_of(image.geometry)))
        if not is_placed:
            root.remove(element)
        files[AUXILIARY] = ElementTree.tostring(root)
    return replace(sidecars, files={kind: data for kind, data in files.items() if data})

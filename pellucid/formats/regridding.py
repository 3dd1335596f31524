"""The steps before every writer that make the metadata agree with the geometry, and that with the format."""

from dataclasses import replace

from pellucid.axes import position_axes
from pellucid.formats.keys import KEYS
from pellucid.formats.table import FORMATS, Format
from pellucid.geometry import AS_READ, Geometry
from pellucid.image import Image

# The keys that have the reference system or the projection, without which a position means nothing.
_WORLDS = {"map": {"geotiff", "sidecars", "jpeg2000"}, "sky": {"fits"}}
_DIRECTIONS = "the directions of the axes, and so the position"


def regridded(image: Image, target: Format) -> tuple[Image, list[str]]:
    """The image without what is true only of the grid that it was read on, and warnings.

    If its geometry is not the file's, it is marked so that writers state the place anew.
    """
    metadata = {key: value for key, value in image.metadata.items() if key != "moved"}
    if image.geometry != metadata.get(AS_READ, Geometry()):
        metadata["moved"] = True
    stale = []
    # A zip's members each come this way for themselves.
    for name, key in KEYS.items() if image.geometry.change and target.name != "zip" else ():
        if name in metadata and (value := key.regridded(metadata[name], image)) is not metadata[name]:
            stale += [key.title if value is None else key.stale]
            metadata[name] = value
            if value is None:
                del metadata[name]
    told = "; ".join(dict.fromkeys(filter(None, stale)))
    warnings = [f"What was true only of the input's grid was left out: {told}."]
    return replace(image, metadata=metadata), warnings if told and "map" not in metadata else []


def fit_geometry(image: Image, target: Format) -> tuple[Geometry, list[str]]:
    """The geometry as `target` can hold it, and what is lost."""
    geometry, lost = image.geometry, _lost_place(image, target)
    if lost is not None:
        geometry = geometry.unplaced()
    # A caller's spacing may be mere ratios, so a file keeps the header that it came with.
    is_own = "format" in image.metadata and FORMATS[image.metadata["format"]].module == target.module
    is_kept = is_own and bool(geometry.unit or target.name != "tiff")
    if image.has_own_spacing and not is_kept and not geometry.space:
        letters = position_axes(str(image.axes))
        geometry = geometry.with_distances(dict(zip(letters, image.spacing or (), strict=True)))
    return geometry, [lost] if lost else []


def _lost_place(image: Image, target: Format) -> str | None:
    """Its name if the target cannot hold it, or "" where the warning of a key tells of that."""
    geometry = image.geometry
    if target.name == "zip" or not geometry.is_placed:
        return None
    if geometry.space == "patient":
        return None if target.holds("patient") else "the affine"
    if geometry.space:
        keys = image.metadata.keys() & _WORLDS[geometry.space]
        return None if any(map(target.holds, keys)) else "" if keys else "the position"
    if not target.holds("origin"):
        return "the position"
    return None if geometry.is_aligned or target.holds("directions") else _DIRECTIONS


def aligned(geometry: Geometry, title: str, warnings: list[str]) -> Geometry:
    """For a format that holds only some directions, and not these."""
    if geometry.is_aligned:
        return geometry
    warnings.append(f"{title} cannot hold {_DIRECTIONS}: left out.")
    return geometry.unplaced()

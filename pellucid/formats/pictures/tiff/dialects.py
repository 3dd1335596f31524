"""Spacing and channels' names, as ImageJ, GDAL and the makers of instruments put them in a TIFF."""

from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import TiffFile, xml2dict

from pellucid.formats.pictures import georeferencing
from pellucid.formats.pictures.tiff import ome
from pellucid.formats.pictures.tiff.stack import Stack
from pellucid.formats.science.calibration import Calibration
from pellucid.geometry import WORLD, Geometry
from pellucid.units import factor, is_length, unit_name

# tifffile parses each of these makers' headers, and none can be written again.
_MAKERS = ("lsm", "stk", "tvips", "fluoview", "sem", "sis", "nih", "andor", "epics", "eer")


def read_calibration(tiff: TiffFile, stack: Stack, metadata: dict[str, Any]) -> Calibration:
    """A GeoTIFF's place comes before what its description says."""
    found, on_map = _described(tiff, stack, metadata), georeferencing.geometry_of(metadata.get("geotiff", {}))
    return replace(found, geometry=replace(on_map, t=found.geometry.t)) if on_map.steps() else found


def _described(tiff: TiffFile, stack: Stack, metadata: dict[str, Any]) -> Calibration:
    """A spacing in tifffile's notes is taken out of them."""
    notes = metadata.get("notes", {})
    if stack.ome:
        return ome.read_calibration(stack.ome)
    if isinstance(notes.get("sample_spacing"), dict):
        steps, unit, origin = (notes.pop(name, None) for name in ("sample_spacing", "unit", "sample_origin"))
        return Calibration(Geometry.of(steps, str(unit or ""), origin if isinstance(origin, dict) else None))
    if tiff.is_imagej:
        return _imagej(tiff)
    density: Any = metadata.get("resolution")
    if (made := _of_a_maker(tiff, stack)) is not None:
        sides = density and density.unit and {"Y": 1 / density.y, "X": 1 / density.x}
        tagged = {letter: side * factor(density.unit, "um") for letter, side in (sides or {}).items()}
        return replace(made, geometry=Geometry.of(tagged | made.geometry.steps(), "um"))
    is_oblong = density and density.x != density.y
    return Calibration(Geometry.of({"Y": density.x / density.y, "X": 1.0} if is_oblong else {}))


def _imagej(tiff: TiffFile) -> Calibration:
    """An axis may have a unit of its own. A step that is left out is 1, unless Z is said to be in pixels."""
    stated, (x, y) = tiff.imagej_metadata or {}, tiff.pages.first.resolution
    units = {letter: unit_name(stated.get(f"{letter.lower()}unit", stated.get("unit"))) for letter in WORLD}
    steps = {"T": _number(stated.get("finterval"))}
    if "unit" in stated or "spacing" in stated:
        steps["Z"] = _number(stated.get("spacing", 0 if stated.get("zunit") == "pixel" else 1))
        steps |= {"Y": 1 / y, "X": 1 / x} if min(x, y) > 0 else {}
    if not any(map(is_length, units.values())) and {steps.get(letter, 1) for letter in WORLD} == {1}:
        steps = {"T": steps["T"]}
    # Its origin is the index at which the world's 0 lies.
    origin = {
        letter: -_number(stated[name]) * steps[letter]
        for letter in WORLD
        if (name := f"{letter.lower()}origin") in stated and steps.get(letter)
    }
    return Calibration(Geometry.of(steps, units | {"T": stated.get("tunit", "s")}, origin))


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) else 0


def _of_a_maker(tiff: TiffFile, stack: Stack) -> Calibration | None:
    """In micrometres."""
    if tiff.is_qpi:
        described = [_qpi_description(page.aspage().description) for page in stack.pages]
        return Calibration(Geometry(), [each.get("Name") or "" for each in described], described)
    maker = next((name for name in _MAKERS if getattr(tiff, f"is_{name}", False)), None)
    if maker is None:
        return None
    header = getattr(tiff, f"{maker}_metadata", None) or {}
    spacing, names = {}, []
    if maker == "lsm":
        spacing = {letter: 1e6 * header.get(f"VoxelSize{letter}", 0) for letter in "ZYX"}
        spacing["T"] = header.get("TimeIntervall", 0)
        names = (header.get("ChannelColors") or {}).get("ColorNames", [])
    elif maker == "stk":
        unit = factor(header.get("CalibrationUnits"), "um") * bool(header.get("SpatialCalibration", 1))
        spacing = {letter: unit * float(header.get(f"{letter}Calibration", 0)) for letter in "YX"}
        times = np.diff(header.get("TimeCreated", [0]).astype(float)) if "TimeCreated" in header else []
        spacing |= {
            "Z": float(np.median(header.get("ZDistance", 0))),
            "T": np.median(times) / 1000 if len(times) else 0,
        }
    return Calibration(Geometry.of(spacing, "um"), names, header)


def _qpi_description(text: str) -> dict[str, Any]:
    """Its declaration names an encoding that it does not have."""
    root = next(iter(xml2dict(text[text.find("?>") + 2 :] if "?>" in text else text or "<none/>").values()))
    return dict(root) if isinstance(root, dict) else {}

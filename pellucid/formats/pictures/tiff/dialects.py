"""Spacing and channels' names, as ImageJ, GDAL and the makers of instruments put them in a TIFF."""

from typing import Any

import numpy as np
from tifffile import TiffFile, xml2dict

from pellucid.formats.pictures.tiff import ome
from pellucid.formats.pictures.tiff.stack import Stack
from pellucid.formats.science.calibration import Calibration
from pellucid.formats.units import length_in, seconds_in, unit_name

_PIXEL_SCALE = 33550
# tifffile parses each of these makers' headers, and none can be written again.
_MAKERS = ("lsm", "stk", "tvips", "fluoview", "sem", "sis", "nih", "andor", "epics", "eer")


def read_calibration(tiff: TiffFile, stack: Stack, metadata: dict[str, Any]) -> Calibration:
    """A spacing in tifffile's notes is taken out of them."""
    notes = metadata.get("notes", {})
    if stack.ome:
        return ome.read_calibration(stack.ome)
    if isinstance(notes.get("sample_spacing"), dict):
        return Calibration(notes.pop("sample_spacing"), notes.pop("unit", None))
    if tiff.is_imagej:
        return _imagej(tiff)
    if _PIXEL_SCALE in metadata.get("geotiff", {}):
        return Calibration(dict(zip("XY", map(abs, metadata["geotiff"][_PIXEL_SCALE].numbers), strict=False)))
    density: Any = metadata.get("resolution")
    if (made := _of_a_maker(tiff, stack)) is not None:
        sides = density and density.unit and {"Y": 1 / density.y, "X": 1 / density.x}
        tagged = {letter: side * length_in(density.unit, "um") for letter, side in (sides or {}).items()}
        return Calibration(tagged | {**made.spacing}, "um", made.channel_names, made.settings)
    return Calibration({"Y": density.x / density.y, "X": 1.0} if density and density.x != density.y else {})


def _imagej(tiff: TiffFile) -> Calibration:
    """An axis may have a unit of its own. One whose step is left out has a step of 1."""
    stated, (x, y) = tiff.imagej_metadata or {}, tiff.pages.first.resolution
    unit = unit_name(stated.get("unit"))
    spacing = {"T": _number(stated.get("finterval")) * seconds_in(stated.get("tunit"))}
    if "unit" in stated or "spacing" in stated:
        spacing["Z"] = _number(stated.get("spacing", 1)) * length_in(stated.get("zunit"), unit)
        if min(x, y) > 0:
            spacing |= {"Y": length_in(stated.get("yunit"), unit) / y, "X": 1 / x}
    return Calibration(spacing, unit)


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) else 0


def _of_a_maker(tiff: TiffFile, stack: Stack) -> Calibration | None:
    """In micrometres."""
    if tiff.is_qpi:
        described = [_qpi_description(page.aspage().description) for page in stack.pages]
        return Calibration({}, "um", [each.get("Name") or "" for each in described], described)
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
        unit = length_in(header.get("CalibrationUnits"), "um") * bool(header.get("SpatialCalibration", 1))
        spacing = {letter: unit * float(header.get(f"{letter}Calibration", 0)) for letter in "YX"}
        times = np.diff(header.get("TimeCreated", [0]).astype(float)) if "TimeCreated" in header else []
        spacing |= {
            "Z": float(np.median(header.get("ZDistance", 0))),
            "T": np.median(times) / 1000 if len(times) else 0,
        }
    return Calibration({letter: step for letter, step in spacing.items() if step}, "um", names, header)


def _qpi_description(text: str) -> dict[str, Any]:
    """Its declaration names an encoding that it does not have."""
    root = next(iter(xml2dict(text[text.find("?>") + 2 :] if "?>" in text else text or "<none/>").values()))
    return dict(root) if isinstance(root, dict) else {}

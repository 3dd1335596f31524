"""One report from those of all the tiles."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pellucid.formats.contents import Array

Report = dict[str, Any]


def summary_of(report: Mapping[str, Any], cores: Mapping[str, Array], *, in_full: bool) -> Report:
    """What is kept of a tile's report. `cores` are its outputs, without the halo."""
    steps = report.get("steps", [report])
    return {
        "full": dict(report) if in_full and "method" in report else None,
        "warnings": report["warnings"],
        "seconds": report.get("seconds", 0),
        "sigma": next((step["noise"]["sigma"] for step in steps if "noise" in step), None),
        "faults": [step.get("faults", []) for step in steps],
        "defects": int(np.count_nonzero(cores["mask"])) if "mask" in cores else 0,
        "slices": report.get("slices"),
        "rms": report.get("rms") and {**report["rms"], "samples": cores["image"].size},
    }


def pooled_rms(tiles: Iterable[Report]) -> Report:
    """The report's `rms` for these tiles together, if they have any."""
    found = [tile["rms"] for tile in tiles if tile.get("rms")]

    def pooled(name: str) -> float | None:
        pairs = [(each[name] ** 2, each["samples"]) for each in found if each[name] is not None]
        return (
            float(np.sqrt(np.average([pair[0] for pair in pairs], weights=[pair[1] for pair in pairs])))
            if pairs
            else None
        )

    return {"rms": {name: pooled(name) for name in ("change", "error")}} if found else {}


def merged(parts: Iterable[Sequence[Sequence[Report]]], *, are_slices: bool) -> Report:
    """From the summaries of each part's layers' tiles. The first tile that found anything tells the details.

    `are_slices` says that the parts are runs of independent slices, in order.
    """
    firsts: dict[int, Report] = {}
    tiles, sigmas = list[Report](), list[float | None]()
    for layers in parts:
        for index, own in enumerate(layers):
            if own[0]["full"]:
                firsts.setdefault(index, own[0]["full"])
            tiles += [tile | {"full": None, "layer": index} for tile in own]
        found = [tile["sigma"] for tile in layers[0] if tile["sigma"] is not None]
        sigmas.append(float(np.mean(found)) if found else None)
    report = dict(firsts.get(0, {}))
    steps = [dict(step) for step in report.get("steps", [report])]
    for number, step in enumerate(steps):
        if "faults" in step:
            faults = (
                fault for tile in reversed(tiles) for own in tile["faults"][number:][:1] for fault in own
            )
            step["faults"] = [*{fault["fault"]: fault for fault in faults}.values()]
        if "defects" in step:
            step["defects"] = sum(tile["defects"] for tile in tiles if not tile["layer"])
        if "noise" in step and len(sigmas) > 1:  # Its grid would be that of one tile.
            step["noise"] = step["noise"] | {"variation": None}
    report |= steps[-1] | ({"steps": steps} if len(steps) > 1 else {})
    if are_slices and "slices" in report:
        report["slices"] = [each for tile in tiles if not tile["layer"] for each in tile["slices"] or [{}]]
    return report | {
        **({"chroma": firsts[1]} if 1 in firsts else {}),
        **pooled_rms(tiles),
        "parts": {"count": len(sigmas), "sigmas": sigmas},
        "warnings": list(dict.fromkeys(warning for tile in tiles for warning in tile["warnings"])),
        "seconds": sum(tile["seconds"] for tile in tiles),
    }

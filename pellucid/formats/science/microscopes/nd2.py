"""Nikon's ND2."""

import math
import warnings
from dataclasses import asdict
from functools import lru_cache, partial
from typing import Any

import nd2
import numpy as np

from pellucid.formats.contents import Array, Contents, File, Reading, check_count, file_size
from pellucid.formats.science.calibration import Calibration
from pellucid.formats.science.microscopes.series import Found, Series, contents
from pellucid.formats.streams import lent
from pellucid.geometry import Geometry

# Each frame's time comes with a copy of all the file's metadata.
_MOST_TIMES = 64


def inspect(file: File, reading: Reading) -> Contents:
    return contents("ND2", lambda: _parse(file), reading)


def _parse(file: File) -> Found:
    with warnings.catch_warnings(action="ignore"):
        opened: Any = nd2.ND2File(lent(file))
        sizes, calibration = dict(opened.sizes), _calibration(opened)
    loops = {letter: size for letter, size in sizes.items() if letter not in "CYXS"}
    told, recorded = [], opened.attributes.sequenceCount
    if loops and recorded < math.prod(loops.values()):  # nd2 would give zeros for the others.
        slowest = next(iter(loops))
        sizes[slowest] = loops[slowest] = recorded * loops[slowest] // math.prod(loops.values())
        told = [
            f"The ND2's recording was stopped. Its {loops[slowest]} whole steps along {slowest} were read."
        ]
    apart = {letter: size for letter, size in loops.items() if letter not in "TZ"}
    check_count(math.prod(max(size, 1) for size in apart.values()), file_size(file), "positions")
    own = {letter: size for letter, size in sizes.items() if letter not in apart}
    frame = lru_cache(1)(opened.read_frame)
    if loops.get("T", 1) > 1 and not _has_measured_interval(opened):
        calibration = _timed(calibration, opened, loops)

    def plane(fixed: dict[str, int], time: int, depth: int, channel: int) -> Array:
        place = [(fixed | {"T": time, "Z": depth})[letter] for letter in loops]
        samples = frame(int(np.ravel_multi_index(place, [*loops.values()])) if loops else 0)
        return np.asarray(samples.reshape(sizes.get("C", 1), sizes["Y"], sizes["X"], -1)[channel, ..., ::-1])

    places = (dict(zip(apart, place, strict=True)) for place in np.ndindex(*apart.values()))
    every = [
        Series(
            " ".join(f"{key}{at}" for key, at in fixed.items()),
            own,
            opened.dtype,
            partial(plane, fixed),
            calibration,
        )
        for fixed in places
    ]
    return Found(every, {"each frame's times and stage positions": ""}, told)


def _periods(opened: Any) -> list[Any]:
    """The phases of its time loop, each with an interval of its own."""
    loops = (loop.parameters for loop in opened.experiment if "Time" in loop.type)
    return [period for loop in loops for period in getattr(loop, "periods", [loop])]


def _has_measured_interval(opened: Any) -> bool:
    periods = _periods(opened)
    return len(periods) == 1 and bool(periods[0].periodDiff.avg)


def _timed(calibration: Calibration, opened: Any, loops: dict[str, int]) -> Calibration:
    """By the times of the frames, where it has them. The period that was asked for may not have been kept."""
    steps = np.unique(np.linspace(0, loops["T"] - 1, _MOST_TIMES).round().astype(int)).tolist()
    stride = math.prod([*loops.values()][[*loops].index("T") + 1 :])
    try:
        with warnings.catch_warnings(action="ignore"):
            stamps = [opened.frame_metadata(step * stride).channels[0].time for step in steps]
    except (IndexError, AttributeError):
        return calibration
    return calibration.timed([stamp.relativeTimeMs / 1000 for stamp in stamps], steps)


def _calibration(opened: Any) -> Calibration:
    channels = opened.metadata.channels or []
    spacing: dict[str, float] = {}
    if channels:
        volume = channels[0].volume
        spacing = {
            letter: step
            for letter, step, known in zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
            if known
        }
    periods = _periods(opened)
    if len({period.periodMs for period in periods}) == 1:
        spacing["T"] = (periods[0].periodDiff.avg or periods[0].periodMs) / 1000
    settings = {
        "channels": [asdict(each) for each in channels],
        "loops": [asdict(each) for each in opened.experiment],
        **opened.text_info,
    }
    return Calibration(Geometry.of(spacing, "um"), [each.channel.name for each in channels], settings)

"""Straight lines and edges."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pellucid.analysis.parameters import NoisyParams, Wavelength
from pellucid.core.features.evidence import blurred, share, significance
from pellucid.core.features.moebius import Points, Segment, find_segments, straightened
from pellucid.core.features.orientation_field import OrientationField, orientation_field, typical_wavelength
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal
from pellucid.core.tensor.angles import double_angle, half_angle
from pellucid.method import Analysis, Output

# In samples. Longer waves would merge lines that a viewer tells apart.
_LONGEST_WAVELENGTH = 16.0
# In wavelengths: the averaging of the tensor, the default gap, and how wide a line's own response is.
_SMOOTHING, _GAP, _WIDTH = 0.2, 2.0, 0.4
# A point votes if its anisotropy is as large as the noise's mean response, and is mostly what it has.
_LEAST_CERTAINTY = 0.3
# In samples: enough that a profile does not depend on where between samples it is read.
_PROFILE_BLUR = 1.0
_INK = (255, 48, 48)
_COLUMNS = ("y0", "x0", "y1", "x1", "angle", "distance", "length", "strength", "certainty")


class LinesParams(NoisyParams):
    wavelength: Wavelength = None
    min_length: float = Field(
        24.0, ge=4, le=1e6, description="The shortest segment, in samples of the finest axis."
    )
    max_gap: float | None = Field(
        None,
        ge=2,
        le=1e6,
        description="The longest break within a segment, in samples. By default two wavelengths.",
    )
    max_lines: int = Field(
        100, ge=1, le=2000, description="The most segments to find, the best supported first."
    )


def lines(subject: Subject, params: LinesParams) -> Measurement:
    """Keep the local orientations that many others along one line agree with (Westin 1994, 7.4 and 7.5)."""
    signal, sigma = params.prepare(subject)
    wavelength = params.wavelength or min(typical_wavelength(signal, sigma), _LONGEST_WAVELENGTH)
    with progress.share(0.35):
        field = orientation_field(signal, sigma, wavelength, _SMOOTHING * wavelength)
    gap, width = params.max_gap or _GAP * wavelength, _WIDTH * wavelength
    segments = find_segments(_ridge_points(field, signal), params.min_length, gap, width, params.max_lines)
    grey = blurred(signal.values.mean(axis=0), _PROFILE_BLUR, signal.spacing)
    rows = [_row(straightened(segment, grey, signal.spacing), subject) for segment in segments]
    drawn = _drawn(rows, signal.shape)
    table: dict[str, NDArray[Any]] = {name: np.array([row[name] for row in rows]) for name in _COLUMNS}
    maps = {"overlay": _overlay(subject, drawn > 0)}
    return Measurement(
        drawn * field.support, maps, {"wavelength": wavelength, "lines": rows}, tables={"lines": table}
    )


def _middle(signal: Signal) -> NDArray[np.float64]:
    return np.asarray((np.array(signal.shape) - 1) / 2)


def _ridge_points(field: OrientationField, signal: Signal) -> Points:
    """Where the anisotropy peaks across the structure, placed between samples by a parabola."""
    from scipy import ndimage

    cosine, sine = double_angle(field.tensor)
    strength = np.hypot(cosine, sine)
    clarity = np.minimum(share(strength, field.tensor[0] + field.tensor[1]), 1)
    certainty = significance(strength, field.noise) * clarity
    where = np.nonzero((certainty > _LEAST_CERTAINTY) & (field.support > 0.01 * field.support.max()))
    angles, spacing = (
        half_angle(cosine[where], sine[where]).astype(np.float64),
        np.array(signal.spacing)[:, None],
    )
    step = np.stack([np.sin(angles), np.cos(angles)]) / spacing
    behind, ahead = (
        ndimage.map_coordinates(strength, where + sign * step, order=1, mode="nearest") for sign in (-1, 1)
    )
    here = strength[where]
    is_peak = (here > behind) & (here >= ahead)
    shift = share(ahead - behind, 2 * (2 * here - ahead - behind))
    places = (where + shift * step - _middle(signal)[:, None]) * spacing
    return Points(
        places[:, is_peak],
        *(
            each[is_peak].astype(np.float64)
            for each in (angles, certainty[where], here, field.support[where])
        ),
    )


def _row(segment: Segment, subject: Subject) -> dict[str, float]:
    ends = segment.ends / subject.spacing + _middle(subject)
    y, x = ends[0] * subject.spacing
    distance = y * math.sin(segment.angle) + x * math.cos(segment.angle)
    lengths = distance * subject.length, segment.length * subject.length
    cells = (
        *ends.ravel(),
        segment.angle,
        *lengths,
        segment.strength * subject.units.scale,
        segment.certainty,
    )
    return dict(zip(_COLUMNS, map(float, cells), strict=True))


def _drawn(rows: Sequence[dict[str, float]], shape: tuple[int, ...]) -> Floats:
    """Each segment's certainty, on the samples nearest to it."""
    canvas = np.zeros(shape, np.float32)
    for row in rows:
        start, stop = (row["y0"], row["x0"]), (row["y1"], row["x1"])
        places = np.rint(np.linspace(start, stop, math.ceil(2 * math.dist(start, stop)) + 1)).astype(np.int64)
        np.maximum.at(canvas, tuple(np.clip(places, 0, np.array(shape) - 1).T), row["certainty"])
    return canvas


def _overlay(signal: Signal, on_line: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """The input in dimmed grey, black where missing. The ink widens to survive a preview's shrinking."""
    from scipy import ndimage

    grey, known = signal.values.mean(axis=0), signal.weights() > 0
    low, high = np.percentile(grey[known], [0.5, 99.5])
    levels = np.rint(np.clip((grey - low) / max(high - low, 1e-6), 0, 1) * 200 * known).astype(np.uint8)
    picture = np.repeat(levels[..., None], 3, axis=-1)
    picture[ndimage.maximum_filter(on_line, 1 + 2 * (max(signal.shape) // 1024))] = _INK
    return picture


METHOD = Analysis(
    name="lines",
    summary="Finds straight lines and edges, and where they end.",
    dimensions=(2,),
    params=LinesParams,
    outputs=(
        Output(
            "lines",
            "A row for each segment: its ends, angle, distance, length, strength and certainty.",
            "table",
        ),
        Output("overlay", "The segments in red over the input.", "picture"),
        Output("certainty", "Each segment's certainty along it, and 0 elsewhere.", "certainty"),
    ),
    function=lines,
    bytes_per_sample=160,
)

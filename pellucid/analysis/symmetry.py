"""Circles, stars, spirals and corners."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pellucid.analysis.parameters import NoisyParams, Wavelength
from pellucid.core.features.evidence import border_weights, share, significance, support, weighted_mean
from pellucid.core.features.orientation_field import orientation_field, typical_wavelength
from pellucid.core.features.symmetries import Complexes, symmetries
from pellucid.core.filters.peaks import highest_peaks
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal
from pellucid.core.tensor.angles import double_angle
from pellucid.method import CERTAINTY, Analysis, Output

# In samples: the windows that are tried where no radius is given.
_RADII = (12.0, 24.0, 48.0)
# A half circle matches by about a half; a corner can match by 0.71 at most.
_LEAST_CENTRE, _LEAST_CORNER = 0.5, 0.35
# Structure with this share of the typical contrast counts half, so a faint texture does not hide an outline.
_WEAK_SHARE = 0.25
# So that pure noise fills too little of any window to match by chance.
_OVER_NOISE = 1.5
# In wavelengths. Nearer a border than this, an edge and its mirror image make a corner.
_MIRROR_REACH = 1.0
_MOST_POINTS, _REPORTED_POINTS = 1000, 10


class SymmetryParams(NoisyParams):
    radius: float | None = Field(
        None,
        ge=3,
        le=512,
        description="How far from its middle a pattern is looked at, in samples of the finest axis: "
        "about twice a ring's radius. Left out, the best of 12, 24 and 48 is taken at each place.",
    )
    wavelength: Wavelength = None


def symmetry(subject: Subject, params: SymmetryParams) -> Measurement:
    """Match the orientation against fields that turn once and twice round a point (Westin 1994, 5.1)."""
    signal, sigma = params.prepare(subject)
    radii = (params.radius,) if params.radius else _RADII
    wavelength = params.wavelength or min(typical_wavelength(signal, sigma), max(radii[0], 3))
    with progress.share(0.25):
        field = _double_angles(signal, sigma, wavelength)
    parabolic, circular = np.zeros((2, *signal.shape), np.complex64)

    def match(radius: float) -> None:
        first, second = symmetries(field, radius, signal.spacing)
        # A corner is half a cross, and would pass for a star. A true middle has no first-order part.
        second *= np.maximum(1 - np.abs(first), 0)
        for best, found in ((parabolic, first), (circular, second)):
            np.copyto(best, found, where=np.abs(found) > np.abs(best))

    progress.steps(radii, match)
    known = support(signal, radii[0] / 2) ** 0.5
    certainty, curved = (np.minimum(np.abs(found), 1) * known for found in (circular, parabolic))
    maps = {"circular": np.angle(circular), "parabolic": np.angle(parabolic), "parabolic_certainty": curved}
    reach = int(radii[0] / 2)
    centres = _points(maps["circular"], certainty, _LEAST_CENTRE * float(known.max()), reach)
    corners = _points(maps["parabolic"], curved, _LEAST_CORNER * float(known.max()), reach)
    rows = [
        dict(zip(centres, row, strict=True))
        for row in zip(*(c[:_REPORTED_POINTS].tolist() for c in centres.values()), strict=True)
    ]
    report = {
        "wavelength": wavelength,
        "centre_count": len(centres["y"]),
        "corner_count": len(corners["y"]),
        "centres": [{**row, "pattern": _pattern(row["angle"])} for row in rows],
    }
    return Measurement(certainty, maps, report, tables={"centres": centres, "corners": corners})


def _double_angles(signal: Signal, sigma: float, wavelength: float) -> Complexes:
    """Their magnitude is near 1 for the picture's strong structure, and 0 in noise and at the borders."""
    found = orientation_field(signal, sigma, wavelength, wavelength / 8)
    cosine, sine = double_angle(found.tensor)
    size = np.hypot(cosine, sine)
    weight = significance(size, _OVER_NOISE * found.noise) ** 2 * share(
        size, size + np.float32(_WEAK_SHARE * weighted_mean(size, size))
    )
    weight *= border_weights(signal.shape, signal.spacing, _MIRROR_REACH * wavelength) ** 4
    weight *= share(found.support, found.support.max(keepdims=True))
    return np.asarray(share(weight, size) * (cosine + np.complex64(1j) * sine))


def _points(angle: Floats, certainty: Floats, least: float, reach: int) -> dict[str, NDArray[Any]]:
    y, x = highest_peaks(certainty, least, reach, _MOST_POINTS).T
    return {"y": y, "x": x, "angle": angle[y, x], "certainty": certainty[y, x]}


def _pattern(angle: float) -> str:
    return "circle" if abs(angle) < np.pi / 6 else "star" if abs(angle) > 5 * np.pi / 6 else "spiral"


METHOD = Analysis(
    name="symmetry",
    summary="Finds the middles of circles, stars and spirals, and corners, and is silent on straight edges.",
    dimensions=(2,),
    params=SymmetryParams,
    outputs=(
        Output(
            "circular",
            "Radians: 0 in a circle's middle, pi in a star's, and between for spirals of either hand.",
            "direction",
        ),
        CERTAINTY,
        Output(
            "parabolic",
            "The direction in which a corner or a bend points, in radians from +X towards +Y.",
            "direction",
        ),
        Output("parabolic_certainty", "From 0 to 1: how clear the corner or bend is.", "certainty"),
        Output("centres", "The peaks of `certainty`: y, x, angle and certainty.", "table"),
        Output("corners", "The peaks of `parabolic_certainty`, likewise.", "table"),
    ),
    function=symmetry,
    bytes_per_sample=160,
)

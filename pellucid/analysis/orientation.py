"""Local orientation, and the shape of each neighbourhood."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from pellucid.analysis.parameters import NoisyParams, Wavelength
from pellucid.core.features.evidence import share, significance, weighted_mean
from pellucid.core.features.orientation_field import orientation_field, typical_wavelength
from pellucid.core.filters.packing import unpack
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.core.tensor.angles import double_angle, half_angle
from pellucid.core.tensor.eigen import eigensystem
from pellucid.method import CERTAINTY, Analysis, Output

_BINS = 180
# In wavelengths: less than the filters' own width, so that averaging hardly blurs a curved structure.
_SMOOTHING = 0.25


class OrientationParams(NoisyParams):
    wavelength: Wavelength = None
    smoothing: float | None = Field(
        None,
        ge=0,
        le=512,
        description="The standard deviation, in samples, of the Gaussian under which the tensor is averaged. "
        "By default a quarter of the wavelength.",
    )
    gaps: Literal["fill", "normalized"] = Field(
        "fill",
        description="How missing samples are met. `fill` bridges them first, which is the more accurate; "
        "`normalized` fits each filter to the known samples alone.",
    )


def orientation(subject: Subject, params: OrientationParams) -> Measurement:
    """Build the tensor from quadrature filters, and read its eigenvalues (Haglund 1992, 5.1, 7.1, 10.1)."""
    signal, sigma = params.prepare(subject)
    wavelength = params.wavelength or typical_wavelength(signal, sigma)
    smoothing = _SMOOTHING * wavelength if params.smoothing is None else params.smoothing
    with progress.share(0.75):
        field = orientation_field(
            signal, sigma, wavelength, smoothing, normalized=params.gaps == "normalized"
        )
    eigenvalues, eigenvectors = eigensystem(field.tensor)
    first, second, last = np.maximum(eigenvalues[[0, 1, -1]], 0)
    anisotropy = share(first - last, first)
    certainty = anisotropy * significance(first - last, field.noise) * field.support
    cosine, sine = double_angle(field.tensor)
    maps = {
        "angle": half_angle(cosine, sine),
        "tensor": unpack(field.tensor),
        "energy": np.sqrt(np.square(eigenvalues).sum(axis=0)),
        "plane": share(first - second, first),
        "line": share(second - last, first),
        "isotropy": 1 - anisotropy,
        "normal": _towards_plus(eigenvectors[0]),
        "tangent": _towards_plus(eigenvectors[-1]),
    }
    weights = certainty * np.minimum(share(np.hypot(cosine, sine), first), 1)
    report = {"wavelength": wavelength, "smoothing": smoothing, **_summary(maps["angle"], weights)}
    return Measurement(certainty, maps, report, histograms={"histogram": _histogram(maps["angle"], weights)})


def _towards_plus(vectors: Floats) -> Floats:
    """With the components last, and the sign that makes the largest positive."""
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=0)[None], axis=0)
    return np.moveaxis(np.where(largest < 0, -vectors, vectors), 0, -1)


def _histogram(angle: Floats, weights: Floats) -> Floats:
    """Each angle is shared between the two bins whose middles lie on either side of it."""
    places = angle.ravel() * (_BINS / np.pi)
    below, beyond = np.floor(places).astype(np.int64), places - np.floor(places)
    counts = np.bincount(below % _BINS, weights.ravel() * (1 - beyond), _BINS)
    counts += np.bincount((below + 1) % _BINS, weights.ravel() * beyond, _BINS)
    return np.asarray(counts / (counts.sum() or 1), np.float32)


def _summary(angle: Floats, weights: Floats) -> dict[str, Any]:
    cosine, sine = weighted_mean(np.cos(2 * angle), weights), weighted_mean(np.sin(2 * angle), weights)
    mean = float(half_angle(np.array(cosine, np.float32), np.array(sine, np.float32)))
    return {"mean_angle": mean if weights.any() else None, "alignment": min(float(np.hypot(cosine, sine)), 1)}


METHOD = Analysis(
    name="orientation",
    summary="The direction of fibres, ridges, edges and sheets, and how clear it is.",
    dimensions=(2, 3, 4),
    params=OrientationParams,
    outputs=(
        Output("angle", "The structure's normal in radians in [0, pi), from +X towards +Y.", "angle"),
        CERTAINTY,
        Output(
            "tensor", "A wave of amplitude A and normal n gives A n n', in the input's units.", "tensor", True
        ),
        Output("energy", "The tensor's norm, in the input's units.", "magnitude", True),
        Output("plane", "From 0 to 1: how far the data varies in one direction only.", "fraction"),
        Output(
            "line",
            "From 0 to 1: how far it is constant in some direction, but varies in several.",
            "fraction",
        ),
        Output("isotropy", "From 0 to 1: how far it varies alike in all directions.", "fraction"),
        Output("normal", "The unit vector along which the data varies most.", "vector"),
        Output("tangent", "The unit vector along which it varies least: a fibre's direction.", "vector"),
        Output("histogram", "The share of each whole degree of angle, weighted by certainty.", "histogram"),
    ),
    function=orientation,
    bytes_per_sample=350,
)

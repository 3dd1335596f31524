"""Local phase, and the intervals of scale over which it holds."""

import math

import numpy as np

from pellucid.analysis.parameters import NoisyParams, Wavelength
from pellucid.core.features.evidence import border_weights, significance, support, weighted_mean
from pellucid.core.features.local_scale import scale_intervals
from pellucid.core.features.monogenic import Band, each_band, octaves
from pellucid.core.features.orientation_field import orientation_field, typical_wavelength
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal
from pellucid.core.tensor.angles import double_angle, half_angle
from pellucid.core.tensor.quadrature import Lognormal
from pellucid.method import CERTAINTY, Analysis, Output

# The pyramid's filters, as in section 4.2: the finest wavelength in samples, and the bandwidth in octaves.
_FINEST, _BANDWIDTH = 2 * math.pi / Lognormal().centre, 1.5
_COARSEST = 512
_KEPT_INTERVALS = 3


class PhaseParams(NoisyParams):
    wavelength: Wavelength = None


def phase(subject: Subject, params: PhaseParams) -> Measurement:
    """Take the phase across the structure, and follow it through the scales (Haglund 1992, 4.1, 4.2.1)."""
    signal, sigma = params.prepare(subject)
    wavelength = params.wavelength or typical_wavelength(signal, sigma)
    with progress.share(0.2):
        angle = half_angle(*double_angle(orientation_field(signal, sigma, wavelength, wavelength / 4).tensor))
    with progress.share(0.08):
        (vector,), (noise,) = _phase_vectors(signal, sigma, [wavelength], Lognormal().bandwidth)
    wavelengths = octaves(_FINEST, min(max(np.multiply(signal.shape, signal.spacing)) / 2, _COARSEST))
    vectors, noises = _phase_vectors(signal, sigma, wavelengths, _BANDWIDTH)
    count, sums, scales = scale_intervals(vectors, wavelengths, noises, _KEPT_INTERVALS)
    amplitude, known = np.sqrt(np.square(vector).sum(axis=0)), support(signal, wavelength / 4)
    certainty = (
        significance(amplitude, noise) * known * border_weights(signal.shape, signal.spacing, wavelength / 2)
    )
    maps = {
        "phase": np.arctan2(vector[0] * np.sin(angle) + vector[1] * np.cos(angle), vector[2]),
        "angle": angle,
        "amplitude": amplitude,
        "vector": np.moveaxis(vector, 0, -1),
        "intervals": count,
        "intervals_certainty": known * (count > 0),
        "interval_vectors": np.moveaxis(sums, (0, 1), (-2, -1)),
        "interval_wavelengths": np.moveaxis(scales, 0, -1) * np.float32(subject.length),
    }
    shares = np.bincount(count.ravel()) / count.size
    report = {
        "wavelength": wavelength,
        "shares": _shares(maps["phase"], certainty),
        "interval_shares": shares.tolist(),
    }
    return Measurement(certainty, maps, report)


def _phase_vectors(
    signal: Signal, sigma: float, wavelengths: list[float], bandwidth: float
) -> tuple[list[Floats], list[float]]:
    """Each band's vectors, and the amplitude of the noise in them."""
    vectors, noises = [], []

    def keep(band: Band) -> None:
        vectors.append(band.vectors())
        noises.append(sigma * band.noise_gain / math.sqrt(signal.channels))

    grey = Signal(signal.values.mean(axis=0, keepdims=True), spacing=signal.spacing)
    each_band(grey, wavelengths, bandwidth, keep)
    return vectors, noises


def _shares(phase: Floats, certainty: Floats) -> dict[str, float]:
    thirds = np.minimum(np.abs(phase) * (3 / np.pi), 2).astype(np.uint8)
    names = ("bright", "edge", "dark")
    return {
        name: weighted_mean(np.float32(1) * (thirds == third), certainty) for third, name in enumerate(names)
    }


METHOD = Analysis(
    name="phase",
    summary="Whether each place is a bright line, a dark line or an edge, and at which scales.",
    dimensions=(2,),
    params=PhaseParams,
    outputs=(
        Output(
            "phase",
            "Radians: 0 on a bright line, pi on a dark one, -pi/2 on an edge that rises along `angle`.",
            "phase",
        ),
        CERTAINTY,
        Output("angle", "The normal along which the phase is taken, in radians in [0, pi).", "angle"),
        Output("amplitude", "The local amplitude, in the input's units.", "magnitude", True),
        Output(
            "vector",
            "The continuous form: amplitude times (sin phase times the normal, cos phase).",
            "phase_vector",
            True,
        ),
        Output("intervals", "The number of nested events: scale intervals of consistent phase.", "labels"),
        Output("intervals_certainty", "How far `intervals` can be trusted, from 0 to 1.", "certainty"),
        Output(
            "interval_vectors",
            "The sum of `vector` over each of the three finest intervals.",
            "phase_vector",
            True,
        ),
        Output(
            "interval_wavelengths",
            "Their mean wavelengths, in units of `spacing`; 0 where there is none.",
            "scale",
        ),
    ),
    function=phase,
    bytes_per_sample=280,
)

"""Radar, renders and HDR span decades, and their noise grows with them. On a logarithmic scale it is even."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pellucid.core.filters.sampling import sample_patches
from pellucid.core.noise_model.profile import Logarithm
from pellucid.core.noise_model.readings import PATCH, read
from pellucid.core.noise_model.stabiliser import known_places
from pellucid.core.signal import Estimate, Floats, Signal, Units

_PATCHES, _RANGES, _FEWEST_PATCHES = 1000, 8, 10
# Over less than this factor in sigma, the measured curve evens the noise out well enough.
_LEAST_SPAN = 16
# Sigma grows with brightness to the power 1/2 for counts, and 1 for speckle.
_LEAST_POWER = 0.75
# A clean picture's texture grows with brightness too, but in its quiet patches is under this share of it.
_LEAST_SHARE = 0.03
# The low frequencies of speckle have at most this many times the power of the high. Stars have far more.
_MOST_SLOPE = 20
_SURVEYED_SAMPLES, _LEVELS = 1 << 16, 12
# A bias that is read from so few samples is half chance.
_HALF_SURE = 30


def find_logarithm(signal: Signal) -> Logarithm | None:
    channel = signal.values[signal.channels // 2]
    readings = read(channel, sample_patches(signal.shape, signal.certainty, PATCH, _PATCHES))
    if len(readings) < _RANGES * _FEWEST_PATCHES:
        return None
    origin = float(
        signal.values.reshape(signal.channels, -1)[:, known_places(signal, _SURVEYED_SAMPLES)].min()
    )
    ranges = np.array_split(np.argsort(readings.means), _RANGES)
    levels = np.array([np.median(readings.means[part]) - origin for part in ranges], np.float64)
    sigmas = np.array([np.quantile(readings.high[part], 0.25) for part in ranges], np.float64) ** 0.5
    if not (levels[0] > 0 and sigmas.min() > signal.units.step and sigmas[-1] > _LEAST_SPAN * sigmas[0]):
        return None
    if np.median(readings.low) > _MOST_SLOPE * np.median(readings.high):
        return None
    share = float(np.median(sigmas / levels))
    if np.polyfit(np.log(levels), np.log(sigmas), 1)[0] < _LEAST_POWER or share < _LEAST_SHARE:
        return None
    scale, start = signal.units.scale, origin * signal.units.scale + signal.units.offset
    knee = min(sigmas[0] / share, levels[0]) / 2
    return Logarithm(origin=start, knee=knee * scale, top=start + levels[-1] * scale)


def on_scale(signal: Signal, logarithm: Logarithm | None) -> Signal:
    if logarithm is None:
        return signal
    (origin, knee), span = _working(logarithm, signal.units), _span(logarithm)
    values = (np.arcsinh((signal.values - origin) / knee) / np.float32(span) - 0.5) * (signal.weights() > 0)
    return replace(
        signal,
        values=np.asarray(values, np.float32),
        units=Units(span, span / 2),
        hints=signal.lasting_hints(),
    )


def behind(logarithm: Logarithm | None, apply: Callable[[Signal], Estimate], signal: Signal) -> Estimate:
    """Apply a denoiser on this scale, and take its estimate back."""
    if logarithm is None:
        return apply(signal)
    inner, (origin, knee) = apply(on_scale(signal, logarithm)), _working(logarithm, signal.units)
    span = np.float32(_span(logarithm))
    logs = (inner.values + 0.5) * span
    values, slopes = knee * np.sinh(logs), slopes_at(inner.values, logarithm, signal.units)
    places = known_places(signal, _SURVEYED_SAMPLES)
    for given, estimate, slope, own in zip(signal.values, values, slopes, logs, strict=True):
        shortfall = (given.ravel()[places] - origin - estimate.ravel()[places]) / slope.ravel()[places]
        estimate += slope * _by_level(own, own.ravel()[places], shortfall)
    values += origin
    if inner.uncertainty is not None:
        # A lone target has no neighbours to be averaged with, so its own sample is the best estimate.
        sigmas = np.array(inner.report["noise"]["channel_sigmas"], np.float32).reshape(-1, *[1] * signal.ndim)
        is_lone = (inner.uncertainty * span > sigmas) & (signal.weights() > 0)
        np.copyto(values, signal.values, where=is_lone)
    if inner.untouched is not None:
        np.copyto(values, signal.values, where=inner.untouched)
    errors = None if inner.uncertainty is None else inner.uncertainty * span * slopes
    noise = in_linear_units(inner.report["noise"], logarithm, slopes, signal.units)
    # An error counts against the sample's own brightness, as it did on the scale.
    return replace(inner, values=values, uncertainty=errors, report={**inner.report, "noise": noise})


def slopes_at(scaled: Floats, logarithm: Logarithm, units: Units) -> Floats:
    """Of the linear working values over the scale, at these working values on it."""
    return np.asarray(_working(logarithm, units)[1] * np.cosh((scaled + 0.5) * np.float32(_span(logarithm))))


def in_linear_units(
    report: dict[str, Any], logarithm: Logarithm, slopes: Floats, units: Units
) -> dict[str, Any]:
    """The report of noise on this scale, for data with these slopes."""
    slope = units.scale * float(np.sqrt(np.mean(np.square(slopes, dtype=np.float64))))

    def curve(own: dict[str, Any] | None, sigma: float) -> dict[str, Any]:
        logs = np.array(own["levels"]) if own else np.linspace(0, _span(logarithm), 9)
        sigmas = logarithm.knee * np.cosh(logs) * (own["sigmas"] if own else sigma)
        return {"law": "speckle", "levels": level(logs).tolist(), "sigmas": sigmas.tolist()}

    def level(logs: Any) -> Any:
        return logs if logs is None else logarithm.origin + logarithm.knee * np.sinh(logs)

    def sized(part: dict[str, Any], *names: str) -> dict[str, Any]:
        return part | {name: np.multiply(part[name], slope).tolist() for name in names}

    return sized(report, "sigma", "channel_sigmas") | {
        "model": "speckle",
        "components": [sized(part, "sigma", "removed_sigma", "band_sigmas") for part in report["components"]],
        "brightness": [*map(curve, report["brightness"], report["channel_sigmas"])],
        "clipping": [
            {end: at and float(level(at)) for end, at in ends.items()} for ends in report["clipping"]
        ],
    }


def _working(logarithm: Logarithm, units: Units) -> tuple[np.float32, np.float32]:
    knee = np.clip(logarithm.knee / units.scale, 1e-12, 1e12)
    return np.float32((logarithm.origin - units.offset) / units.scale), np.float32(knee)


def _span(logarithm: Logarithm) -> float:
    return float(np.arcsinh((logarithm.top - logarithm.origin) / logarithm.knee))


def _by_level(everywhere: Floats, levels: Floats, shortfall: Floats) -> Floats:
    """The mean of a logarithm is less than the logarithm of the mean, by as much as noise was removed."""
    labels = np.searchsorted(np.linspace(levels.min(), levels.max(), _LEVELS + 1)[1:-1], levels)
    counts = np.bincount(labels)
    centres, means = (
        np.bincount(labels, part)[counts > 0] / counts[counts > 0] for part in (levels, shortfall)
    )
    means *= counts[counts > 0] / (counts[counts > 0] + _HALF_SURE)
    return np.interp(everywhere, centres, means).astype(np.float32)

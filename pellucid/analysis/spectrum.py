"""The spectrum of data with gaps."""

from functools import reduce
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pellucid.core.features.evidence import share
from pellucid.core.features.fourier_fit import completed
from pellucid.core.features.sinusoids import find_sinusoids
from pellucid.core.filters.peaks import highest_peaks
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.method import Analysis, Output, Params

# A peak is listed if it is this many times the median amplitude, which noise is once in 30 million bins,
_OVER_MEDIAN = 5.0
# and this share of the highest. In working units, nothing under the last is more than rounding.
_PEAK_SHARE, _LEAST_AMPLITUDE = 0.01, 1e-5
_REPORTED_PEAKS = 10


class SpectrumParams(Params):
    window: Literal["none", "hann"] = Field(
        "none",
        description="`none` separates the closest frequencies. `hann` tapers the borders, so that a strong "
        "wave does not leak over weak ones.",
    )
    peaks: int = Field(16, ge=0, le=256, description="The most sinusoids to list.")


def spectrum(subject: Subject, params: SpectrumParams) -> Measurement:
    """Fit waves to the known samples alone (Westin 1994, section 4.4.3)."""
    from scipy import fft

    values, axes = subject.values.copy(), tuple(range(1, subject.ndim + 1))
    if (known := subject.certainty) is not None:
        with progress.share(0.8):
            progress.steps(list(values), lambda channel: np.copyto(channel, completed(channel, known)))
    means = values.mean(axis=axes, keepdims=True, dtype=np.float64)
    values -= means
    waves = fft.fftn(values, axes=axes, norm="forward")
    progress.advance(0.85)
    windowed = (
        waves
        if params.window == "none"
        else fft.fftn(values * _hann(subject.shape), axes=axes, norm="forward")
    )
    amplitude = _amplitude(windowed)
    peaks = _peaks(subject, waves, amplitude, params.peaks)
    rows = zip(*(column[:_REPORTED_PEAKS].tolist() for column in peaks.values()), strict=True)
    report = {
        "means": (means.ravel() * subject.units.scale + subject.units.offset).tolist(),
        "frequency_steps": dict(zip(subject.axes, _steps(subject).tolist(), strict=True)),
        "peaks": [dict(zip(peaks, row, strict=True)) for row in rows],
    }
    certainty = fft.fftshift(_certainty(amplitude, float(subject.weights().mean(dtype=np.float64))))
    return Measurement(certainty, {"spectrum": fft.fftshift(amplitude)}, report, tables={"peaks": peaks})


def _hann(shape: tuple[int, ...]) -> Floats:
    lines = [np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2 for length in shape]
    return np.asarray(reduce(np.multiply, np.ix_(*(line / line.mean() for line in lines))), np.float32)


def _amplitude(waves: NDArray[np.complex64]) -> Floats:
    return np.asarray(2 * np.sqrt(np.square(np.abs(waves)).mean(axis=0)))


def _steps(subject: Subject) -> NDArray[np.float64]:
    distances = np.clip([subject.distances[letter] for letter in subject.axes], 1e-300, 1e300)
    return np.asarray(2 * np.pi / distances / subject.shape)


def _certainty(amplitude: Floats, density: float) -> Floats:
    """Each bin's power, against that of the broad spectrum which the gaps hide and no wave explains."""
    hidden = (float(np.median(amplitude)) + _LEAST_AMPLITUDE) ** 2 * (1 - density) / max(density, 1e-12)
    power = np.square(amplitude) + np.float32(1e-20)
    return share(power, power + np.float32(_OVER_MEDIAN * hidden))


def _peaks(
    subject: Subject, waves: NDArray[np.complex64], amplitude: Floats, most: int
) -> dict[str, NDArray[Any]]:
    least = max(
        _OVER_MEDIAN * float(np.median(amplitude)), _PEAK_SHARE * float(amplitude.max()), _LEAST_AMPLITUDE
    )
    bins, sizes = find_sinusoids(
        waves, highest_peaks(amplitude, least, 1, 8 * most, periodic=True), least, most
    )
    rows = np.column_stack([bins * _steps(subject), sizes * subject.units.scale])[
        np.argsort(-sizes, kind="stable")
    ]
    names = [*(f"frequency_{letter.lower()}" for letter in subject.axes), "amplitude"]
    return dict(zip(names, rows.T, strict=True))


METHOD = Analysis(
    name="spectrum",
    summary="The amplitude spectrum and its sinusoids, from the known samples alone.",
    dimensions=(2, 3, 4),
    params=SpectrumParams,
    outputs=(
        Output(
            "spectrum",
            "Each wave's amplitude in the input's units, with frequency 0 at index n // 2.",
            "spectrum",
            True,
        ),
        Output("certainty", "How far each frequency's amplitude can be trusted, from 0 to 1.", "certainty"),
        Output(
            "peaks", "The sinusoids: radians per unit of `spacing` along each axis, and amplitude.", "table"
        ),
    ),
    function=spectrum,
    bytes_per_sample=64,
)

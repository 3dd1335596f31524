"""Local frequency and bandwidth, and the size of bright and dark things."""

import math

import numpy as np
from pydantic import Field

from pellucid.analysis.parameters import NoisyParams
from pellucid.core.features.evidence import border_weights, share, support, weighted_mean
from pellucid.core.features.local_scale import RATIO_BANDWIDTH, FrequencySums, SizeSums
from pellucid.core.features.monogenic import Band, each_band, octaves
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.signal import Floats
from pellucid.method import CERTAINTY, Analysis, Output

# In samples. Half an octave beyond the Nyquist frequency, so that the finest pair is centred on it.
_FINEST, _COARSEST = math.sqrt(2), 4096
# In samples: how far from a border the mirror image disturbs the bands that mostly count.
_MIRROR_REACH = 8.0


class FrequencyParams(NoisyParams):
    longest: float | None = Field(
        None,
        ge=4,
        le=_COARSEST,
        description="The longest wavelength to look at, in samples of the finest axis. Sizes are right up "
        "to about a third of it. By default the data's longest side.",
    )
    smoothing: float = Field(
        2.0,
        ge=0,
        le=512,
        description="The standard deviation, in samples, of the Gaussian under which each band's energy is "
        "averaged.",
    )


def frequency(subject: Subject, params: FrequencyParams) -> Measurement:
    """Compare octave bands, by their ratios (Westin 1994, 8) and gated by phase (Haglund 1992, 4.2.2)."""
    signal, sigma = params.prepare(subject)
    frequencies, sizes = FrequencySums(signal, sigma, params.smoothing), SizeSums(signal, sigma)

    def add(band: Band) -> None:
        frequencies.add(band)
        sizes.add(band)

    longest = params.longest or np.clip(np.multiply(signal.shape, signal.spacing).max(), 4, _COARSEST)
    each_band(signal, octaves(_FINEST, longest), RATIO_BANDWIDTH, add)
    (radians, bandwidth), (size, gate) = frequencies.result(), sizes.result()
    known = support(signal, max(params.smoothing, 2))
    certainty = share(frequencies.significance * known * (radians > 0), bandwidth * bandwidth + np.float32(1))
    certainty *= border_weights(signal.shape, signal.spacing, _MIRROR_REACH)
    maps = {
        "frequency": np.divide(radians, subject.length, dtype=np.float64),
        "bandwidth": bandwidth,
        "size": np.multiply(size, subject.length, dtype=np.float64),
        "size_certainty": gate * known,
    }
    weights = certainty * frequencies.weight
    mean, diameter = _geometric_mean(radians, weights), _geometric_mean(size, (gate * known) ** 4)
    report = {
        "mean_frequency": mean and mean / subject.length,
        "mean_wavelength": mean and 2 * math.pi / mean * subject.length,
        "mean_bandwidth": weighted_mean(bandwidth, weights),
        "mean_size": diameter and diameter * subject.length,
    }
    return Measurement(certainty, maps, report)


def _geometric_mean(values: Floats, weights: Floats) -> float | None:
    return math.exp(weighted_mean(np.log(np.maximum(values, 1e-30)), weights)) if weights.any() else None


METHOD = Analysis(
    name="frequency",
    summary="The local frequency and bandwidth of a texture, and the size of bright and dark things.",
    dimensions=(2, 3, 4),
    params=FrequencyParams,
    outputs=(
        Output("frequency", "Radians per unit of `spacing`: 2 pi over the wavelength.", "scale"),
        CERTAINTY,
        Output("bandwidth", "The local spectrum's standard deviation, in octaves.", "magnitude"),
        Output(
            "size", "The diameter of the round thing whose middle is here, in units of `spacing`.", "scale"
        ),
        Output("size_certainty", "From 0 to 1: high in the middle of a thing, and 0 on edges.", "certainty"),
    ),
    function=frequency,
    bytes_per_sample=140,
)

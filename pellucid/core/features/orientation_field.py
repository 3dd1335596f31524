"""The orientation tensor of a signal with gaps, borders and noise, and the scale at which to take it."""

import math
from dataclasses import dataclass

import numpy as np

from pellucid.core.features.evidence import border_weights, support
from pellucid.core.filters.cosine import Grid, Spectrum
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal
from pellucid.core.tensor.orientation import (
    continued_tensor,
    noise_tensor,
    normalized_tensor,
    orientation_tensor,
    relax,
)
from pellucid.core.tensor.quadrature import Lognormal

# In samples: from the finest that the filters pass whole, to about where structure stops being local.
_SHORTEST, _LONGEST = 2 * math.pi / Lognormal().centre, 64.0
# A band counts by what it has above this many standard deviations of the noise's own energy.
_CHANCE_DEVIATIONS = 4
_BANDS_AN_OCTAVE = 2
# In wavelengths: this far in, the mirror image turns the orientation of a wave by under a degree.
_MIRROR_REACH = 0.75
# What a place on the border weighs where the data is continued past it by prediction, and not mirrored.
_CONTINUED_WEIGHT = 0.7
# That takes margins of this many wavelengths on an axis. It may add this share and this many samples.
_MARGINS, _ADDED_SHARE, _ADDED_SAMPLES = 2.8, 1.5, 1 << 20


@dataclass(frozen=True, eq=False)
class OrientationField:
    #: Packed as in `filters.packing`.
    tensor: Floats
    #: From 0 to 1: how much of the filters lay on known samples inside the borders.
    support: Floats
    #: The eigenvalue that the noise alone would give.
    noise: float


def orientation_field(
    signal: Signal, sigma: float, wavelength: float, smoothing: float, *, normalized: bool = False
) -> OrientationField:
    """The tensor, averaged so that estimates from known samples and from inside reach the rest.

    Gaps must be bridged, unless the filters are `normalized` (Westin 1994, section 6.3).
    """
    radial = Lognormal(2 * math.pi / wavelength)
    weights = border_weights(signal.shape, signal.spacing, _MIRROR_REACH * wavelength)
    with progress.share(0.85):
        if signal.certainty is not None and normalized:
            tensor, known = normalized_tensor(signal.values, signal.certainty, signal.spacing, radial)
        elif _can_afford_margins(signal, wavelength):
            tensor, known = (
                continued_tensor(signal.values, signal.spacing, radial),
                support(signal, wavelength / 4),
            )
            weights = np.maximum(weights, np.float32(_CONTINUED_WEIGHT))
        else:
            tensor, known = (
                orientation_tensor(signal.values, signal.spacing, radial),
                support(signal, wavelength / 4),
            )
    weights *= known
    relax(tensor, smoothing, signal.spacing, weights)
    grid = Grid.survey(signal.shape, signal.spacing)
    noise = noise_tensor(grid, grid.noise_power(Noise.white(1, signal.ndim)), radial)
    return OrientationField(tensor, np.clip(weights, 0, 1), sigma * float(noise[: signal.ndim].mean()))


def _can_afford_margins(signal: Signal, wavelength: float) -> bool:
    lengths, size = np.array(signal.shape, float), math.prod(signal.shape)
    wider = np.prod(lengths + np.minimum(_MARGINS * wavelength / np.array(signal.spacing), lengths))
    return bool(wider - size <= _ADDED_SHARE * size + _ADDED_SAMPLES)


def typical_wavelength(signal: Signal, sigma: float) -> float:
    """The geometric mean over the bands, each counting by its gradient's energy above the noise."""
    spectra = [Spectrum.of(channel, signal.spacing) for channel in signal.values]
    power = np.mean([np.square(each.coefficients, dtype=np.float64) for each in spectra], axis=0).ravel()
    squares = np.broadcast_to(spectra[0].grid.squared_radius(), signal.shape).ravel()
    logs = np.log2(np.maximum(squares, 1e-8)) / 2
    bands = ((logs - logs.min()) * _BANDS_AN_OCTAVE).astype(np.int64)
    energy, noise = np.bincount(bands, power * squares), sigma**2 * np.bincount(bands, squares)
    noise *= 1 + _CHANCE_DEVIATIONS * np.sqrt(2 / np.maximum(np.bincount(bands), 1))
    weights = np.maximum(energy - noise, 0) ** 3 / np.maximum(energy, 1e-30) ** 2
    if weights.sum() < 1e-12:
        return _SHORTEST
    middles = np.bincount(bands, power * squares * logs) / np.maximum(energy, 1e-30)
    return float(np.clip(2 * math.pi / 2 ** np.average(middles, weights=weights), _SHORTEST, _LONGEST))

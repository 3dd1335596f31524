"""Telling noise from waves, such as ridges, fibres and fringes.

A small patch smears a wave over many frequencies, so waves in all directions make a floor like that of
correlated noise. A wider window resolves them: noise fills its spectrum everywhere, and waves leave most of
it empty.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import spread_out
from pellucid.core.noise import Noise
from pellucid.core.noise_model.shapes import Table
from pellucid.core.noise_model.spectrum import Spectrum, ramp
from pellucid.core.signal import Floats

_SIDE = 32
_MOST_WINDOWS, _FEWEST_WINDOWS = 128, 8
# The share of the supposed noise that is found, from what waves leave to what noise gives at the least.
_FILL = (0.58, 0.8)
# Frequencies count where the supposed noise is at least this share of its peak.
_STRONG = 0.1
# A window in which more of the neighbours are equal than this is partly blank.
_MOST_EQUAL = 0.4


def without_waves(
    spectrum: Spectrum, component: Floats, certainty: Floats | None, places: NDArray[np.int64], lag: int
) -> Spectrum:
    """The spectrum, or as much of it as wide windows around these flat indices confirm."""
    is_plain = spectrum.floor is None or (spectrum.kind == "white" and spectrum.sure)
    if is_plain or spectrum.noise.variance == 0 or min(component.shape[-2:]) < _SIDE:
        return spectrum
    if len(powers := _periodograms(component, certainty, places, lag)) < _FEWEST_WINDOWS:
        return spectrum
    expected = _density(spectrum.noise)
    strong = expected > _STRONG * expected.max()
    strong[[0, 0, 1, 1, -1, -1], [0, 1, 0, 1, 0, 1]] = False  # Taking out the mean empties these.
    if not strong.any() or (trust := ramp(_level(powers[:, strong] / expected[strong]), _FILL)) == 1:
        return spectrum
    table = spectrum.noise.autocovariance * trust
    table.flat[table.size // 2] += (1 - trust) * min(_level(powers.reshape(len(powers), -1)), expected.min())
    if trust == 0:
        return Spectrum("white", Noise.white(Noise(table).sigma, 2), floor=spectrum.floor)
    return replace(spectrum, noise=Noise(table))


def _level(powers: Table) -> float:
    """The mean of exponentially distributed powers, from the median of each row and then of all."""
    return float(np.median(np.median(powers, axis=1)) / np.log(2))


def _density(noise: Noise) -> Table:
    down, across = (np.arange(length) - length // 2 for length in noise.autocovariance.shape)
    rows = np.cos(2 * np.pi * np.outer(np.fft.fftfreq(_SIDE), down))
    columns = np.cos(2 * np.pi * np.outer(np.fft.rfftfreq(_SIDE), across))
    density = np.einsum("ix,jx->ij", np.einsum("iy,yx->ix", rows, noise.autocovariance), columns)
    return np.asarray(np.maximum(density, 0))


def _periodograms(component: Floats, certainty: Floats | None, places: NDArray[np.int64], lag: int) -> Table:
    """The power of each whole window at each frequency, scaled so that white noise gives its variance."""
    height, width = component.shape[-2:]
    lines, columns = np.divmod(places[spread_out(len(places), _MOST_WINDOWS)], width)
    planes, rows = np.divmod(lines, height)
    rows, columns = (rows - _SIDE // 2).clip(0, height - _SIDE), (columns - _SIDE // 2).clip(0, width - _SIDE)
    offsets = np.add.outer(np.arange(_SIDE) * width, np.arange(_SIDE))
    indices = np.add.outer((planes * height + rows) * width + columns, offsets)
    windows = component.reshape(-1)[indices].astype(np.float64)
    whole = (np.diff(windows) == 0).mean(axis=(1, 2)) <= _MOST_EQUAL
    if lag:
        windows = (windows - component.reshape(-1)[indices + lag]) * np.sqrt(0.5)
    windows -= windows.mean(axis=(1, 2), keepdims=True)
    if certainty is not None:
        weights = certainty.reshape(-1)[indices]
        whole &= weights.all(axis=(1, 2))
        windows *= np.sqrt(weights)
    taper = np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE) ** 2
    taper = np.outer(taper, taper) / np.sum(taper**2)
    return np.asarray(np.abs(np.fft.rfft2(windows[whole] * taper)) ** 2)

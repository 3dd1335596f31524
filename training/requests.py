"""What a caller says of the noise, rightly or not, and what the network should then take away."""

from typing import NamedTuple

import numpy as np

from pellucid.core.network.cells import BAND_SHARES, BANDS, as_cells
from pellucid.core.network.inputs import SPECTRUM, opponent_spectra
from pellucid.core.signal import Floats
from training.simulation.operations import Random, blur, chance, log_uniform, normal, pick

# The shares of the captures with noise, and of those without. In use, it measures blind and then is told.
_OF_NOISY = {"blind": 52, "stronger": 2, "told": 38, "told white": 3, "overstated": 3, "understated": 2}
_OF_CLEAN = {"blind": 92, "stronger": 2, "overstated": 6}
# As logarithms: chance makes the cells of even noise scatter less than this, and measured profiles err so.
_EVEN, _PROFILE_ERRORS = 0.2, (0.03, 0.2)
# A level that is understated by less than this factor is no reason to leave noise in.
_FORGIVEN = 0.85
_SMOOTHED_OCTAVES = (0.8, 1.6, 3.2)


class Request(NamedTuple):
    told: Floats | None
    strength: float
    #: What is to be taken away.
    noise: Floats


def any_request(random: Random, wanted: Floats, noise: Floats) -> Request:
    """For a capture that is the sum of these, in 1 or 3 opponent colours."""
    has_noise = bool(noise.any())
    kind = pick(random, _OF_NOISY if has_noise else _OF_CLEAN)
    if kind == "blind":
        return Request(None, 1, noise)
    factor = log_uniform(random, 1, 10 if chance(random, 0.2) else 3)
    if kind == "stronger":
        return Request(None, factor, noise + _buried(wanted, (factor**2 - 1) ** 0.5 * noise))
    if not has_noise:
        imagined = log_uniform(random, 1, 40) / 255 / len(noise) ** 0.5 * normal(random, noise.shape)
        return Request(_profile(random, imagined), 1, _buried(wanted, imagined))
    told = _profile(random, noise, white=kind == "told white")
    if kind == "overstated":
        return Request(told, factor, noise + _buried(wanted, (factor**2 - 1) ** 0.5 * noise))
    if kind == "understated":
        return Request(told / factor, 1, noise * min(1 / (factor * _FORGIVEN) ** 2, 1))
    return Request(told, 1, noise)


def _profile(random: Random, noise: Floats, *, white: bool = False) -> Floats:
    """One spectrum, times a level for each cell. A cell's own spectrum would give its noise away."""
    powers = np.square(opponent_spectra(as_cells(noise))[1]).reshape(2, BANDS, -1)
    shape = powers.mean(axis=2)
    if white:
        shape[: 1 + (len(noise) > 1)] = (
            (shape @ BAND_SHARES) @ ([1, 2] if len(noise) > 1 else [1, 0]) / len(noise)
        )
    levels = np.einsum("kbn,b->n", powers, BAND_SHARES).reshape(as_cells(noise).shape[1:3])
    levels /= levels.mean() + np.float32(1e-30)
    if np.log(levels + 0.01).std() < _EVEN:
        levels[:] = 1
    elif chance(random, 0.35):  # A measurement misses part of how the level varies.
        levels = (levels + 0.01) ** random.random()
        levels /= levels.mean()
    # Quiet patches read white noise nearly exactly.
    is_white = np.log(shape[0] + 1e-30).std() < _EVEN and np.ptp(levels) == 0
    size = _PROFILE_ERRORS[0] if is_white and chance(random, 0.8) else log_uniform(random, *_PROFILE_ERRORS)
    errors = np.exp(
        size * (normal(random, (SPECTRUM, 1, 1)) * (0.5 if is_white else 1) + 0.7 * normal(random, (1,)))
    )
    return np.asarray(np.sqrt(shape.reshape(-1, 1, 1) * blur(levels, random.uniform(0.3, 1))) * errors)


def _buried(picture: Floats, noise: Floats) -> Floats:
    """The detail that this much more noise would hide: a Wiener filter's share of each octave."""
    picture, noise = (np.ascontiguousarray(part.transpose(1, 2, 0)) for part in (picture, noise))
    buried = np.zeros_like(picture)
    for width in _SMOOTHED_OCTAVES:
        smooth, smooth_noise = blur(picture, width), blur(noise, width)
        detail, power = picture - smooth, blur(np.square(noise - smooth_noise), 6)
        buried += detail * power / (power + 3 * blur(np.square(detail), 1.5 * width) + np.float32(1e-20))
        picture, noise = smooth, smooth_noise
    return buried.transpose(2, 0, 1)

"""What a denoiser removed, in the few numbers by which it can be told from noise without any truth."""

from dataclasses import dataclass, replace

import numpy as np

from pellucid.core.denoising.components import Components
from pellucid.core.noise import Noise, Table
from pellucid.core.noise_model.residuals import pooled
from pellucid.core.noise_model.tile_sampling import as_planes, candidate_tiles
from pellucid.core.signal import Floats

_TILES, _BLOCK = 12, 8
# A tone has this many times the median power of its block of frequencies, and this many times the noise's.
# Gaussian noise passes the first once in a million.
_OVER_ITS_BLOCK, _OVER_THE_NOISE = 20, 6
_BRIGHTEST_SHARE = 0.1
# An end is at most this share of the range. It is a clip if that share of its samples are the very extreme.
_END, _PILE = 0.05, 0.15


@dataclass(frozen=True)
class Residual:
    #: Its variance over the noise's.
    size: float
    #: The share of its energy that lies in peaks of the spectrum, as that of a weave or a raster does.
    tones: float
    #: For complex samples: the share of the power of the brightest places that it holds.
    power: float
    #: How many neighbours lie at opposite ends of the range, where noise would have left few samples.
    wraps: int


def examine(components: Components, estimate: Floats) -> Residual | None:
    """From some tiles of the estimated channels. None if there is no noise, or no room for a tile."""
    signal, model = components.signal, components.model
    if components.is_noise_free or not len(tiles := candidate_tiles(signal, None).evenly(_TILES)):
        return None
    given, kept = (tiles.of(as_planes(part, signal.ndim)) for part in (signal.values, estimate))
    taken = given - kept
    if signal.certainty is not None:
        taken *= np.sqrt(tiles.of(as_planes(signal.certainty, signal.ndim)))
    sigmas = replace(model.stabiliser, variation=None).relative_sigmas(kept)
    if (variation := model.stabiliser.variation) is not None:
        sigmas *= variation.at(tiles.places(signal.shape, 1), signal.shape)
    removed = model.basis.components(taken / sigmas).astype(np.float64)
    removed -= removed.mean(axis=(2, 3), keepdims=True)
    energies = np.square(removed).mean(axis=(2, 3))
    weights = np.square(taken, dtype=np.float64).sum(axis=(0, 2, 3)) + 1e-60
    size = float(np.median(energies.sum(axis=0))) / sum(noise.variance for noise in model.noise)
    size *= model.belief**2  # Where it doubts, the model holds only this share of the noise that was found.
    most = int(energies.sum(axis=1).argmax())
    # The median over the tiles, of which those count most that lost most.
    tones = np.quantile(_tones(removed[most], model.noise[most]), 0.5, weights=weights, method="inverted_cdf")
    zero = np.float32(signal.units.zero)
    power = _power_taken(given - zero, kept - zero) if signal.hints.get("is_complex") else 0.0
    return Residual(size, float(tones), power, _wraps(given[0], model.variance**0.5))


def _tones(tiles: Table, noise: Noise) -> Table:
    """For each tile."""
    taper = np.outer(*map(np.hanning, tiles.shape[1:]))
    powers = np.square(np.abs(np.fft.rfft2(tiles * taper)))[..., :-1] / np.square(taper).sum()
    plane = noise.autocovariance[tuple(side // 2 for side in noise.autocovariance.shape[:-2])]
    density = np.abs(np.fft.rfft2(plane, tiles.shape[1:]))[:, :-1]
    shape = (len(tiles), -1, _BLOCK, powers.shape[-1] // _BLOCK, _BLOCK)
    floors = np.median(powers.reshape(shape), axis=(2, 4), keepdims=True)
    are_tones = (powers.reshape(shape) > _OVER_ITS_BLOCK * floors).reshape(powers.shape)
    are_tones &= powers > _OVER_THE_NOISE * density
    return np.asarray(powers.sum(axis=(1, 2), where=are_tones) / (powers.sum(axis=(1, 2)) + 1e-60))


def _wraps(tiles: Floats, sigma: float) -> int:
    """Noise thins the values out towards their extremes, or is clipped and piles them up there."""
    ends = []
    for depths in (tiles - tiles.min(), tiles.max() - tiles):
        is_near = depths < min(sigma, _END * np.ptp(tiles))
        ends.append(is_near & (np.sum(depths == 0) < _PILE * is_near.sum()))
    low, high = ends
    return int(np.sum((low[..., 1:] & high[..., :-1]) | (high[..., 1:] & low[..., :-1])))


def _power_taken(given: Floats, kept: Floats) -> float:
    before, after = (pooled(np.square(part, dtype=np.float64).sum(axis=0), _BLOCK) for part in (given, kept))
    brightest = before >= np.quantile(before, 1 - _BRIGHTEST_SHARE)
    return float(1 - after[brightest].sum() / (before[brightest].sum() + 1e-60))

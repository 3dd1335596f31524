"""What `denoise` does with under about one count a sample: it mixes the network and the best blur."""

from dataclasses import replace

import numpy as np

from pellucid.core.denoising.components import Components
from pellucid.core.denoising.conservation import keep_spots
from pellucid.core.filters.gaussian import gaussian_taps, smooth
from pellucid.core.noise import Noise
from pellucid.core.signal import Estimate, Floats
from pellucid.restore import learned

_WIDTHS = (1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0)
# Nearly all of such data is noise. A network that takes less than these shares of what the blur does has
# mistaken the counts for dots, and loses its say.
_TAKEN_RAMP = (0.7, 0.9)
_TINY = np.float32(1e-6)


def draw(components: Components) -> tuple[Estimate, dict[str, float]]:
    """The estimate, and each method's share in it."""
    signal, weights = components.signal, components.signal.weights()
    # An area without a count is no blank bar.
    components = replace(components, model=replace(components.model, has_blanks=False))
    strength = components.strength
    network = learned.draw(replace(components, strength=max(strength, 1)), vouched=True)
    assert network.uncertainty is not None
    blurred, variance = _best_blur(signal.values, weights, max(strength, 1))
    taken, most = (
        np.sum(weights * np.square(signal.values - part), dtype=np.float64)
        for part in (network.values, blurred)
    )
    share = float(np.interp(taken / (most + 1e-30), _TAKEN_RAMP, (0, 0.5)))
    values = np.where(weights > 0, blurred + share * (network.values - blurred), network.values)
    for spots, sigma, channel in zip(network.values, components.channel_sigmas(), values, strict=True):
        keep_spots(spots, Noise.white(sigma / strength, signal.ndim), channel)
    variance = np.where(
        weights > 0, variance + share * (network.uncertainty**2 - variance), network.uncertainty**2
    )
    left = np.float32(max(1 - strength, 0)) * (signal.values - values) * (weights > 0)
    values += left
    variance += np.square(left)
    return components.finished(values, variance, None), {
        "learned": round(share, 3),
        "normalized": round(1 - share, 3),
    }


def _means(channels: Floats, weights: Floats, width: float, *, of_others: bool = False) -> Floats:
    """Under a Gaussian in each plane."""
    sums = np.concatenate([channels * weights, [weights]])
    own = sums * np.float32(np.prod([gaussian_taps(width, length).max() for length in weights.shape[-2:]]))
    smooth(sums, width, (1, 1))
    sums -= own * of_others
    return np.asarray(sums[:-1] / np.maximum(sums[-1], _TINY))


def _best_blur(channels: Floats, weights: Floats, widening: float) -> tuple[Floats, Floats]:
    """The one whose width best predicts each sample from the others alone, and its squared error."""

    def risk(width: float) -> float:
        return float(np.sum(weights * np.square(_means(channels, weights, width, of_others=True) - channels)))

    width = min(_WIDTHS, key=risk) * widening
    blurred = _means(channels, weights, width)
    # At the best width, bias and noise err about alike.
    return blurred, _means(np.square(channels - blurred), weights, width) / np.float32(2 * np.pi * width**2)

"""What training minimises, for each crop. Errors count by their logarithm, so faint noise counts too."""

import torch
from torch import Tensor
from torch.nn import functional

from pellucid.core.network.cells import BAND_SIZES
from pellucid.core.network.inputs import OPPONENT, SPECTRUM

_LEVEL = 1 / 255
# An RMS error well under this no longer counts. The lower it is, the more harm to a clean picture costs.
_NEGLIGIBLE = 0.9 * _LEVEL
_LEAST_CLAIM = 0.3 * _LEVEL
_LEAST_NOISE = 0.5 * _LEVEL
_CLAIM_WEIGHT, _SPECTRUM_WEIGHT, _VOTE_WEIGHT = 0.15, 0.6, 0.8
_CLEAN_WEIGHT = 0.2

_TO_CHANNELS = torch.tensor(3 * OPPONENT.T, dtype=torch.float32)[..., None, None]
# The median RMS of so few Gaussian coefficients is below their sigma (Wilson and Hilferty).
_MEDIAN_OVER_SIGMA = torch.tensor(
    [(1 - 2 / (9 * size * components)) ** 1.5 for components in (1, 2) for size in BAND_SIZES.tolist()]
)[:, None, None]


def crop_weights(spectra: Tensor) -> Tensor:
    """A clean picture is spared by the vote of all its cells, so a crop of one counts for less."""
    return torch.where(spectra.amax((1, 2, 3)) > 0, 1, _CLEAN_WEIGHT)


def restoration_loss(found: Tensor, noise: Tensor) -> Tensor:
    """Each crop's log mean squared error."""
    return torch.log((found - noise).square().sum(1).mean((1, 2)) / _NEGLIGIBLE**2 + 1)


def vote_loss(odds: Tensor, spectra: Tensor, context: Tensor) -> Tensor:
    """The likelihood of which cells have noise. Blank ones have no vote."""
    has_noise, votes = spectra.amax(1, keepdim=True) > 0, context[:, :SPECTRUM].amax(1, keepdim=True) > 0
    losses = functional.binary_cross_entropy_with_logits(
        odds, has_noise.float(), votes.float(), reduction="none"
    )
    return _VOTE_WEIGHT * losses.mean((1, 2, 3))


def claim_loss(variance: Tensor, found: Tensor, error: Tensor) -> Tensor:
    """The Gaussian likelihood of the error that is left, under the claimed variance."""
    squares = functional.avg_pool2d(functional.conv2d(error - found.detach(), _TO_CHANNELS).square(), 2)
    claimed = variance + _LEAST_CLAIM**2
    # One wild claim must not take over a batch, so the pull of a ratio stops growing at 30.
    ratio = squares / claimed
    tamed = torch.where(ratio < 30, ratio, 30 + 30 * torch.log(ratio.clamp(min=30) / 30))
    return _CLAIM_WEIGHT * (tamed + torch.log(claimed / _LEVEL**2)).mean((1, 2, 3))


def spectrum_loss(found: Tensor, spectra: Tensor) -> Tensor:
    """Least for the median, which in doubt takes a side, where a mean would find some noise in everything."""
    ratio = (found + _LEAST_NOISE) / (spectra / _MEDIAN_OVER_SIGMA + _LEAST_NOISE)
    return _SPECTRUM_WEIGHT * torch.log(ratio).abs().mean((1, 2, 3))

"""What training minimises. Errors count by their logarithm, so faint noise counts too."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from pellucid.core.network.cells import BAND_SIZES
from pellucid.core.network.inputs import OPPONENT
from training.examples import Example
from training.model import Found

_LEVEL = 1 / 255
# An RMS error well under this no longer counts. The lower it is, the more harm to a clean picture costs.
_NEGLIGIBLE = 0.7 * _LEVEL
LEAST_CLAIM = 0.3 * _LEVEL
_LEAST_NOISE = 0.5 * _LEVEL
CLAIM_WEIGHT, _SPECTRUM_WEIGHT, _VOTE_WEIGHT = 0.1, 0.25, 0.3
# A clean picture is spared by the vote of all its cells, so what is taken from it counts for less.
_CLEAN_WEIGHT = 0.3
# So many squares along each side count for themselves too, or a bright star would drown the sky round it.
_SQUARES = 4
# One wild claim must not take over a batch, so the pull of a ratio stops growing here.
_WILD = 30


class Losses(nn.Module):
    """The four terms, as means over a batch: of the restoration, the claim, the spectrum and the vote."""

    to_channels: Tensor
    median_over_sigma: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("to_channels", torch.tensor(3 * OPPONENT.T).float()[..., None, None])
        # The median RMS of so few Gaussian coefficients is below their sigma (Wilson and Hilferty).
        medians = [
            (1 - 2 / (9 * size * colours)) ** 1.5 for colours in (1, 2) for size in BAND_SIZES.tolist()
        ]
        self.register_buffer("median_over_sigma", torch.tensor(medians)[:, None, None])

    def of(self, network: nn.Module, parts: tuple[Tensor, ...], dtype: torch.dtype) -> Tensor:
        batch = Example(*parts)
        return self.forward(network(batch.colours, batch.unit, batch.context, batch.spectra, dtype), batch)

    def forward(self, found: Found, batch: Example) -> Tensor:
        is_blind = batch.is_blind[:, 0, 0]
        is_clean = (batch.noise_spectra.amax((1, 2, 3)) == 0) & is_blind
        weights = 1 - (1 - _CLEAN_WEIGHT) * is_clean
        terms = [
            weights * log_error((found.noise - batch.noise).square().sum(1)),
            CLAIM_WEIGHT * self._claim(found, batch),
            _SPECTRUM_WEIGHT * weights * is_blind * self._spectrum(found, batch),
            _VOTE_WEIGHT * is_blind * _vote(found, batch),
        ]
        return torch.stack(terms).mean(1)

    def _claim(self, found: Found, batch: Example) -> Tensor:
        left = functional.conv2d(batch.error - found.noise.detach(), self.to_channels)
        return misclaim(functional.avg_pool2d(left.square(), 2), found.variance + LEAST_CLAIM**2)

    def _spectrum(self, found: Found, batch: Example) -> Tensor:
        """Least for the median, which in doubt takes a side, where a mean would find noise in everything."""
        wanted = batch.noise_spectra / self.median_over_sigma
        return torch.log((found.spectra + _LEAST_NOISE) / (wanted + _LEAST_NOISE)).abs().mean((1, 2, 3))


def misclaim(squares: Tensor, claimed: Tensor) -> Tensor:
    """The Gaussian likelihood of these squared errors under the claimed variance, as a loss."""
    ratio = squares / claimed
    tamed = ratio.clamp(max=_WILD) + _WILD * torch.log(ratio.clamp(min=_WILD) / _WILD)
    return (tamed + torch.log(claimed / _LEVEL**2)).mean((1, 2, 3))


def log_error(squares: Tensor) -> Tensor:
    """The logarithm of the mean of each picture's squared errors."""
    squares = (
        squares.unflatten(2, (_SQUARES, -1)).mean(3).unflatten(1, (_SQUARES, -1)).mean(2) / _NEGLIGIBLE**2
    )
    return 0.7 * torch.log1p(squares.mean((1, 2))) + 0.3 * torch.log1p(squares).mean((1, 2))


def _vote(found: Found, batch: Example) -> Tensor:
    """The likelihood of which cells have noise. Blank ones have no vote."""
    has_noise, votes = (part.amax(1, keepdim=True) > 0 for part in (batch.noise_spectra, batch.spectra[:, 0]))
    losses = functional.binary_cross_entropy_with_logits(found.odds, has_noise.float(), reduction="none")
    return (losses * votes).mean((1, 2, 3))

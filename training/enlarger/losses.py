"""What the enlarger's training minimises."""

import torch
from torch import Tensor, nn

from pellucid.core.network.enlarger_coding import FACTORS
from training.enlarger.examples import Example
from training.losses import CLAIM_WEIGHT, LEAST_CLAIM, log_error, misclaim


class Losses(nn.Module):
    """For each factor, the mean over a batch of the enlargement's term and of the claim's."""

    def of(self, network: nn.Module, parts: tuple[Tensor, ...], dtype: torch.dtype) -> Tensor:
        batch, terms = Example(*parts), []
        for factor, seen in zip(FACTORS, (batch.halved, batch.quartered), strict=True):
            colours, error = network(seen, factor, dtype)
            squares = (colours - batch.truth).square().sum(1)
            claim = misclaim(squares.detach()[:, None], error.square() + LEAST_CLAIM**2)
            terms += [log_error(squares), CLAIM_WEIGHT * claim]
        return torch.stack(terms).mean(1)

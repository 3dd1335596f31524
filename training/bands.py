"""A learnt bank of filters and its inverse, which begin as a lapped cosine transform with a step of 2."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from pellucid.core.filters.sampling import cosine_basis
from pellucid.core.network.coding import FILTERS, HALVING_GAIN


def _cosines() -> Tensor:
    """As (FILTERS, 3, 6, 6). Half are for brightness, and the lower half of those serve each colour."""
    rows = np.pad(cosine_basis(4) / 2**0.5, ((0, 0), (1, 1)))
    lowest = sorted(np.ndindex(4, 4), key=lambda pair: pair[0] ** 2 + pair[1] ** 2)
    products = torch.tensor(np.array([np.outer(rows[down], rows[across]).ravel() for down, across in lowest]))
    colour = products[: FILTERS // 4]
    return torch.block_diag(products, colour, colour).float().reshape(FILTERS, 3, 6, 6)


def _bilinear() -> Tensor:
    taps = torch.tensor([0, 1, 3, 3, 1, 0]) / 4
    return torch.eye(3)[..., None, None] * torch.outer(taps, taps) / HALVING_GAIN


def _joining(filters: Tensor) -> nn.Parameter:
    """The convolution that lays down these filters, one for each input, as 2 by 2 blocks."""
    return nn.Parameter(functional.pixel_unshuffle(filters, 2).transpose(0, 1).flip(2, 3).contiguous())


class Bands(nn.Module):
    """Each filter is 3 by 3 over blocks of 2 by 2 samples, whose 12 values go by colour, row and column."""

    def __init__(self) -> None:
        super().__init__()
        self.splitting = nn.Parameter(functional.pixel_unshuffle(_cosines(), 2))
        self.joining, self.enlarging = _joining(_cosines()), _joining(_bilinear())

    def filters(self) -> Tensor:
        """Each sums to 0 over each colour, so that no offset is seen."""
        taps = self.splitting.unflatten(1, (3, -1))
        return (taps - taps.mean((2, 3, 4), keepdim=True)).flatten(1, 2)

    def split(self, picture: Tensor) -> Tensor:
        blocks = functional.pixel_unshuffle(functional.pad(picture, [2] * 4, "reflect"), 2)
        return functional.conv2d(blocks.contiguous(memory_format=torch.channels_last), self.filters())

    def join(self, coefficients: Tensor, coarser: Tensor | None) -> Tensor:
        """As blocks, with the picture that the next scale has made."""
        blocks = functional.conv2d(coefficients, self.joining.to(coefficients.dtype), padding=1).float()
        return blocks if coarser is None else blocks + functional.conv2d(coarser, self.enlarging, padding=1)

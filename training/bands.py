"""A learnt bank of filters and its inverse, which begin as a lapped cosine transform with a step of 2."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from pellucid.core.filters.sampling import cosine_basis

_OF_BRIGHTNESS, _OF_A_COLOUR = 32, 16
#: Brightness comes first, so a grey picture needs only the first half.
COEFFICIENTS = _OF_BRIGHTNESS + 2 * _OF_A_COLOUR
#: The coefficients that begin as local means.
MEANS = [0, _OF_BRIGHTNESS, _OF_BRIGHTNESS + _OF_A_COLOUR]

_SIDE = 6
_LAPPED: dict[str, Any] = {"stride": 2, "padding": 2}
# Adam's steps are of one size, so the filters are stored smaller, to move further.
_STORED_SMALLER = 3.3


def _products(rows: NDArray[np.floating], count: int) -> Tensor:
    """The lowest 2-D products of these filters, one in each row."""
    lowest = sorted(np.ndindex(len(rows), len(rows)), key=lambda pair: pair[0] ** 2 + pair[1] ** 2)[:count]
    return torch.tensor(np.array([np.outer(rows[down], rows[across]) for down, across in lowest])).flatten(1)


def _first_filters() -> nn.ParameterList:
    """For brightness, and for the two colours."""
    window = np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE) / 1.5**0.5
    colour = _products(np.pad(cosine_basis(4) / 2**0.5, ((0, 0), (1, 1))), _OF_A_COLOUR)
    filters = _products(cosine_basis(_SIDE) * window, _OF_BRIGHTNESS), torch.block_diag(colour, colour)
    return nn.ParameterList(weights.float() / _STORED_SMALLER for weights in filters)


class Bands(nn.Module):
    """Training runs fastest on all colours in one layer. The export leaves out that layer's zeros."""

    def __init__(self) -> None:
        super().__init__()
        self.splitting, self.joining = _first_filters(), _first_filters()

    def split(self, picture: Tensor) -> Tensor:
        """The coefficients of 1 or 3 opponent colours, at half size."""
        if torch.is_grad_enabled():
            return functional.conv2d(picture, _channels_last(_together(self.splitting)), **_LAPPED)
        parts = [picture] if picture.shape[1] == 1 else [picture[:, :1], picture[:, 1:]]
        pairs = zip(parts, _apart(self.splitting), strict=False)
        return torch.cat([functional.conv2d(part, weights, **_LAPPED) for part, weights in pairs], 1)

    def join(self, coefficients: Tensor) -> Tensor:
        if torch.is_grad_enabled():
            on_phases = _channels_last(functional.pixel_unshuffle(_together(self.joining), 2))
            return functional.pixel_shuffle(
                functional.conv_transpose2d(coefficients, on_phases, padding=1), 2
            )
        pairs = zip(coefficients.split(_OF_BRIGHTNESS, 1), _apart(self.joining), strict=False)
        return torch.cat(
            [functional.conv_transpose2d(part, weights, **_LAPPED) for part, weights in pairs], 1
        )


def _channels_last(weights: Tensor) -> Tensor:
    return weights.contiguous(memory_format=torch.channels_last)


def _together(filters: nn.ParameterList) -> Tensor:
    return _STORED_SMALLER * torch.block_diag(*filters).unflatten(1, (3, _SIDE, _SIDE))


def _apart(filters: nn.ParameterList) -> list[Tensor]:
    return [
        _STORED_SMALLER * weights.reshape(_OF_BRIGHTNESS, channels, _SIDE, _SIDE)
        for channels, weights in enumerate(filters, 1)
    ]

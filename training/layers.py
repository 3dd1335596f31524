"""The layers of the network. Each trains by its fastest route, and is exported as a plain convolution."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from training import winograd


def enlarged(coarse: Tensor, factor: int) -> Tensor:
    return functional.interpolate(coarse, scale_factor=factor, mode="bilinear")


def convolved(features: Tensor, weights: Tensor, bias: Tensor | None = None) -> Tensor:
    """With 3 by 3 weights, at the same size."""
    if not (torch.is_grad_enabled() and winograd.fits(features, weights)):
        return functional.conv2d(features, weights, bias, padding=1)
    result = winograd.convolve(features, weights)
    return result if bias is None else result + bias[:, None, None]


class Pointwise(nn.Linear):
    """Mixes the channels at each position."""

    def forward(self, input: Tensor) -> Tensor:
        return self.mix(input, self.weight, self.bias)

    @staticmethod
    def mix(features: Tensor, weights: Tensor, bias: Tensor | None) -> Tensor:
        if not torch.is_grad_enabled():
            return functional.conv2d(features, weights[..., None, None], bias)
        return functional.linear(features.permute(0, 2, 3, 1), weights, bias).permute(0, 3, 1, 2)


class Block(nn.Module):
    def __init__(self, width: int, size: int = 3) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3) if size == 3 else Pointwise(width, width)
        self.second = Pointwise(width, width, bias=False)
        self.second.weight.data /= 2

    def forward(self, features: Tensor) -> Tensor:
        route = Pointwise.mix if isinstance(self.first, Pointwise) else convolved
        return features + self.second.forward(torch.relu(route(features, self.first.weight, self.first.bias)))


class Down(nn.Module):
    """From each 2 by 2 positions to one."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.joining = Pointwise(4 * inputs, outputs, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        weights = self.joining.weight
        if not torch.is_grad_enabled():
            return functional.conv2d(features, weights.unflatten(1, (2, 2, -1)).permute(0, 3, 1, 2), stride=2)
        batch, channels, height, width = features.shape
        pairs = features.permute(0, 2, 3, 1).reshape(batch, height // 2, 2, width // 2, 2 * channels)
        return functional.linear(pairs.transpose(2, 3).flatten(3), weights).permute(0, 3, 1, 2)


class Up(nn.Module):
    """From each position to 2 by 2 alike, which the block that follows tells apart."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.narrowing = Pointwise(inputs, outputs, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        return functional.interpolate(self.narrowing(features), scale_factor=2)

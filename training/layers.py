"""The layers of the 8-bit core. They round in training as they do in use, so nothing is lost in the export.

Features are counted in whole steps. Gradients pass through each rounding as if it were not there.
"""

from collections.abc import Iterable

from torch import Tensor, nn
from torch.nn import functional

from pellucid.core.network.coding import STEPS

SIGNED, RECTIFIED = (-128, 127), (0, 255)
# Without VNNI, a processor adds two products of a byte and a weight in 16 bits. These cannot overflow them.
_LARGEST_WEIGHT = 63
# The penalty is on the mean square of what lies beyond this share of the limits.
_PENALTY, _FREE_SHARE, _SAMPLE_STEP = 0.03, 0.75, 3


def rounded(features: Tensor, limits: tuple[int, int]) -> Tensor:
    limited = functional.hardtanh(features, *limits)
    limited.data.round_()
    return limited


def kept_in_range(features: Tensor, limits: tuple[int, int]) -> Tensor:
    """Adds to their gradient that of a penalty on a sample of the features that come near the limits.

    A clipped feature has no gradient of its own to bring it back, so whole levels would drift out and die.
    """
    sample = features.detach()[..., ::_SAMPLE_STEP, ::_SAMPLE_STEP]

    def with_pull(gradient: Tensor) -> Tensor:
        excess = sample - sample.clamp(_FREE_SHARE * SIGNED[0], _FREE_SHARE * limits[1])
        weight = 2 * _PENALTY / (STEPS**2 * sample.numel())
        gradient[..., ::_SAMPLE_STEP, ::_SAMPLE_STEP].add_(excess, alpha=weight)
        return gradient

    if features.requires_grad:
        features.register_hook(with_pull)
    return features


def added(features: Tensor, others: Tensor) -> Tensor:
    return functional.hardtanh(kept_in_range(features + others, SIGNED), *SIGNED)


class Convolution(nn.Conv2d):
    """At the same size, or with a `size` of 2 at half of it. The limits RECTIFIED make it a ReLU."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: int = 1,
        limits: tuple[int, int] = SIGNED,
        *,
        bias: bool = False,
    ) -> None:
        super().__init__(inputs, outputs, size, 2 if size == 2 else 1, (size - 1) // 2, bias=bias)
        self.limits = limits
        if self.bias is not None:
            nn.init.zeros_(self.bias)

    def whole_weights(self) -> tuple[Tensor, Tensor]:
        """The weights as whole numbers, and what one of them is worth for each output."""
        weights = self.weight.detach()
        worth = weights.abs().amax((1, 2, 3), keepdim=True).clamp(min=1e-6) / _LARGEST_WEIGHT
        return (weights / worth).round(), worth

    def forward(self, input: Tensor) -> Tensor:
        whole, worth = self.whole_weights()
        weights = self.weight.to(input.dtype, copy=True)
        weights.data.copy_(whole * worth)
        bias = None if self.bias is None else (STEPS * self.bias).to(input.dtype)
        sums = functional.conv2d(input, weights, bias, self.stride, self.padding)
        return rounded(kept_in_range(sums, self.limits), self.limits)


class Block(nn.Module):
    def __init__(self, width: int, size: int = 3) -> None:
        super().__init__()
        self.first = Convolution(width, width, size, RECTIFIED, bias=True)
        self.second = Convolution(width, width)

    def forward(self, features: Tensor) -> Tensor:
        return added(features, self.second(self.first(features)))


def blocks(width: int, count: int) -> nn.Sequential:
    return nn.Sequential(*(Block(width) for _ in range(count)))


def inner_weights(network: nn.Module, last: Iterable[nn.Module]) -> list[Tensor]:
    """Those that map features to features, which Muon suits."""
    answering = set(last)
    return [
        layer.weight
        for layer in network.modules()
        if isinstance(layer, Convolution) and layer not in answering
    ]


class Up(nn.Module):
    """From each position to `factor` by `factor`, which begin alike."""

    def __init__(self, inputs: int, outputs: int, factor: int = 2) -> None:
        super().__init__()
        self.spreading, self.factor, self.outputs = Convolution(inputs, factor**2 * outputs), factor, outputs
        self.spreading.weight.data = self.spreading.weight.data[:outputs].repeat(factor**2, 1, 1, 1)

    def forward(self, features: Tensor) -> Tensor:
        blocks = self.spreading(features).permute(0, 2, 3, 1).unflatten(3, (self.factor, self.factor, -1))
        return blocks.transpose(2, 3).flatten(3, 4).flatten(1, 2).permute(0, 3, 1, 2)

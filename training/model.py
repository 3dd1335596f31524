"""The network: a small U-Net that finds the noise, its spectrum, and the error that is left.

The path from samples to samples has no biases and only ReLU, so it grows in step with its input. The
judge sees only ratios, which do not change with the input's scale, and so is free to have biases.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from pellucid.core.network.inputs import SIZES, SPECTRA, SPECTRUM
from pellucid.core.network.traits import TRAITS
from training import winograd

_WIDTHS = (32, 48, 80, 128)
_JUDGE_WIDTH = 64
_ERROR_FEATURES = 12
# Keeps a blank cell from dividing 0 by 0. It is far below the rounding of float32 in working units.
_TINY = 1e-12


def _convolution(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, size, stride, (size - stride) // 2, bias=False)


def _enlarged(coarse: Tensor, factor: int) -> Tensor:
    return functional.interpolate(coarse, scale_factor=factor, mode="bilinear")


def _apply(layer: nn.Conv2d, features: Tensor) -> Tensor:
    """The layer, by the route that trains fastest."""
    if not torch.is_grad_enabled():
        return functional.conv2d(features, layer.weight, None, layer.stride, layer.padding)
    if layer.kernel_size == (1, 1):
        return functional.linear(features.permute(0, 2, 3, 1), layer.weight.flatten(1)).permute(0, 3, 1, 2)
    if all(side % winograd.TILE == 0 for side in features.shape[2:]):
        return winograd.convolve(features, layer.weight)
    return functional.conv2d(features, layer.weight, None, layer.stride, layer.padding)


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        # The finest level has most positions, and a second 3 by 3 layer there costs much time.
        self.first, self.second = (
            _convolution(width, width),
            _convolution(width, width, 1 if width == _WIDTHS[0] else 3),
        )

    def forward(self, features: Tensor) -> Tensor:
        return features + _apply(self.second, torch.relu(_apply(self.first, features)))


class _Up(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.widen = _convolution(inputs, 4 * outputs, 1)

    def forward(self, features: Tensor) -> Tensor:
        return functional.pixel_shuffle(_apply(self.widen, features), 2)


class _Judge(nn.Module):
    """For each cell: the noise's spectrum, the share of the decoder's find to remove, the odds of noise."""

    def __init__(self) -> None:
        super().__init__()
        self.features = nn.Conv2d(_WIDTHS[-1], _JUDGE_WIDTH, 1)
        self.ratios = nn.Conv2d(SPECTRA + TRAITS, _JUDGE_WIDTH, 1)
        self.around = nn.Conv2d(_JUDGE_WIDTH, _JUDGE_WIDTH, 3, padding=1, padding_mode="replicate")
        self.within = nn.Conv2d(_JUDGE_WIDTH, _JUDGE_WIDTH, 1)
        self.verdict = nn.Conv2d(_JUDGE_WIDTH, 3 * SPECTRUM + 4, 1)

    def forward(self, features: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        spectra = context[:, :SPECTRA]
        ratios = torch.log(spectra / (spectra.mean(1, keepdim=True) + _TINY) + 0.01) / 2 + 0.5
        ratios = torch.cat([ratios, context[:, SIZES:]], 1)
        features = features / (features.abs().mean(1, keepdim=True) + _TINY)
        hidden = torch.relu(self.features(features) + self.ratios(ratios))
        hidden = hidden + torch.relu(self.around(hidden))
        hidden = hidden + torch.relu(self.within(hidden))
        verdict = self.verdict(hidden)
        own, alike, _, typical = spectra.split(SPECTRUM, 1)
        shares = torch.sigmoid(verdict[:, : 3 * SPECTRUM] - 1).split(SPECTRUM, 1)
        noise = 1.5 * (shares[0] * own + shares[1] * alike + shares[2] * typical)
        return noise, torch.sigmoid(verdict[:, 3 * SPECTRUM : -1] + 2), verdict[:, -1:]


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(_WIDTHS))
        self.stem = _convolution(12, _WIDTHS[0])
        self.encoders = nn.ModuleList(_Block(width) for width in _WIDTHS)
        self.downs = nn.ModuleList(_convolution(fine, coarse, 2, 2) for fine, coarse in steps)
        self.told_context = nn.ModuleList(_convolution(SIZES, width, 1) for width in _WIDTHS[1::2])
        self.judge = _Judge()
        self.told_noise = nn.ModuleList(_convolution(SPECTRUM, width, 1) for width in _WIDTHS[:3])
        self.ups = nn.ModuleList(_Up(coarse, fine) for fine, coarse in steps)
        self.decoders = nn.ModuleList(_Block(width) for width in _WIDTHS[:3])
        self.head = _convolution(_WIDTHS[0], 12)
        self.error_features = _convolution(_WIDTHS[0], _ERROR_FEATURES, 1)
        self.error_weights = nn.Parameter(torch.full((3, _ERROR_FEATURES, 1, 1), -1.5))
        self.doubt_weights = nn.Parameter(torch.full((3, 2 * SPECTRUM, 1, 1), -2.5))

    def forward(self, detail: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The noise in opponent colours, and each channel's squared error at half size.

        Then, for each cell, the noise's spectrum and the logarithm of the odds that there is any.
        """
        features, skips = self.stem(functional.pixel_unshuffle(detail, 2)), []
        for level, encoder in enumerate(self.encoders):
            if level:
                features = self.downs[level - 1](features)
            if level == 1:
                features = features + _enlarged(self.told_context[0](context[:, :SIZES]), 4)
            elif level == 3:
                features = features + self.told_context[1](context[:, :SIZES])
            features = encoder(features)
            skips.append(features)
        spectra, gates, odds = self.judge(features, context)
        for level in (2, 1, 0):
            features = self.ups[level](features) + skips[level]
            features = features + _apply(self.told_noise[level], _enlarged(spectra, 8 >> level))
            features = self.decoders[level](features)
        noise = functional.pixel_shuffle(self.head(features), 2) * _enlarged(gates, 16)
        sizes = torch.cat([spectra, context[:, :SPECTRUM]], 1).detach()
        doubt = functional.conv2d(sizes.square(), torch.exp(2 * self.doubt_weights))
        local = functional.conv2d(
            _apply(self.error_features, features).square(), torch.exp(2 * self.error_weights)
        )
        return noise, local + _enlarged(doubt, 8), spectra, odds

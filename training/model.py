"""The network: it splits a picture into bands, judges how much of each coefficient is noise, and adds up.

The bands are linear in the picture. The judge, a small U-Net, sees only their sizes over the size of the
picture's quiet places, which do not change with the picture's scale. So the noise that is found grows in step
with the input, although the judge has biases.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from pellucid.core.network.cells import BANDS, CELL
from pellucid.core.network.inputs import CONTEXT, SIZES, SPECTRA, SPECTRUM
from training.bands import COEFFICIENTS, MEANS, Bands
from training.layers import Block, Down, Pointwise, Up, enlarged

_WIDTHS = (32, 64, 80, 96)
_SCALES = len(_WIDTHS) - 1
# Halving a picture by its means leaves half of white noise, and more of any other.
_HALVING_GAIN = 1.5
# Adam's steps are of one size, so numbers that must travel far are stored smaller.
_STORED_SMALLER = 10
# Keeps a blank cell from dividing 0 by 0. It is far below the rounding of float32 in working units.
_TINY = 1e-9


class _Scale(nn.Module):
    """The bands of one scale, and the share of each coefficient that is noise."""

    def __init__(self, width: int, is_finest: bool) -> None:
        super().__init__()
        self.bands = Bands()
        self.reading = Pointwise(COEFFICIENTS, width)
        self.placing = nn.Parameter(0.03 * torch.randn(width, 3))
        self.sharing = Pointwise(width, COEFFICIENTS)
        # At first: a soft threshold on each coefficient of the finest scale.
        offsets = torch.full((COEFFICIENTS, 1, 1), 1.5 if is_finest else -4.0)
        offsets[MEANS] = offsets[MEANS].clamp(max=-3)
        self.offsets = nn.Parameter(offsets / _STORED_SMALLER)
        self.slopes = nn.Parameter(torch.full((COEFFICIENTS, 1, 1), -1 / _STORED_SMALLER))

    def read(self, sizes: Tensor, means: Tensor) -> Tensor:
        """Features of the coefficients' sizes, and of the local means, which tell bright from dark."""
        weights = self.reading.weight
        bias = self.reading.bias - weights.sum(1) / 2
        features = Pointwise.mix(sizes, weights[:, : int(sizes.shape[1])], bias)
        levels = torch.tanh(means / 4)
        return features + Pointwise.mix(
            levels, _STORED_SMALLER / 2 * self.placing[:, : int(means.shape[1])], None
        )

    def noise(self, coefficients: Tensor, sizes: Tensor, features: Tensor) -> Tensor:
        used = slice(int(coefficients.shape[1]))
        odds = self.sharing.mix(
            features, self.sharing.weight[used], _STORED_SMALLER * self.offsets[used].flatten()
        )
        shares = torch.sigmoid(torch.addcmul(odds, sizes, _STORED_SMALLER * self.slopes[used]))
        return self.bands.join(coefficients * shares)


class _Verdict(nn.Module):
    """For each cell, from the coarsest features and the context."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.ratios, self.rethinking = Pointwise(CONTEXT, width), Pointwise(width, width)
        self.plain_ratios, self.neighbours = Pointwise(CONTEXT, width), Pointwise(width, width)
        self.around, self.within = Block(width), Block(width, 1)
        self.answers = Pointwise(width, 3 * SPECTRUM + 2)
        self.shifts = nn.Parameter(torch.zeros(3, width))

    def forward(self, features: Tensor, context: Tensor, unit: Tensor) -> tuple[Tensor, ...]:
        """The features; the noise's spectrum; its mean where it is clipped; the share to remove; its odds."""
        spectra, pressing, traits = context.split([SPECTRA, SIZES - SPECTRA, CONTEXT - SIZES], 1)
        ratios = torch.cat(
            [0.7 * torch.log(spectra / unit + 0.05), torch.tanh(pressing / unit / 3), traits], 1
        )
        features = features + self.plain_ratios(ratios) + self.rethinking(torch.relu(self.ratios(ratios)))
        features = self.around(features)
        nearby = functional.avg_pool2d(torch.relu(features), 5, 1, 2, count_include_pad=False)
        features = self.within(features + self.neighbours(nearby))
        *shares, rest = self.answers(features).split(SPECTRUM, 1)
        own, alike, _, typical = spectra.split(SPECTRUM, 1)
        parts = [
            torch.sigmoid(share - 1) * part for share, part in zip(shares, (own, alike, typical), strict=True)
        ]
        shift = Pointwise.mix(features, self.shifts, None) * pressing.abs().mean(1, keepdim=True)
        return (
            features,
            1.5 * (parts[0] + parts[1] + parts[2]),
            shift,
            torch.sigmoid(rest[:, :1] + 3),
            rest[:, 1:],
        )


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(_WIDTHS))
        self.scales = nn.ModuleList(_Scale(width, width == _WIDTHS[0]) for width in _WIDTHS[:_SCALES])
        self.downs = nn.ModuleList(Down(fine, coarse) for fine, coarse in steps)
        # The finest scale has most positions, and a block more there costs much time.
        self.encoders = nn.ModuleList([nn.Identity(), *(Block(width) for width in _WIDTHS[1:_SCALES])])
        self.verdict = _Verdict(_WIDTHS[-1])
        self.ups = nn.ModuleList(Up(coarse, fine) for fine, coarse in steps)
        self.decoders = nn.ModuleList(Block(width) for width in _WIDTHS[:_SCALES])
        self.claim = Pointwise(_WIDTHS[0], 3)

    def forward(self, detail: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The noise in 1 or 3 opponent colours, and each of 3 channels' squared error at half size.

        Then, for each cell, the noise's spectrum and the logarithm of the odds that there is any.
        """
        quiet, own = (context[:, start : start + BANDS].mean(1, keepdim=True) for start in (SPECTRUM, 0))
        unit = quiet + 0.05 * own + _TINY
        units = [enlarged(unit, CELL >> (level + 1)) for level in range(_SCALES)]
        scales = [scale for scale in self.scales if isinstance(scale, _Scale)]
        seen, features = [], torch.zeros(())
        for level, scale in enumerate(scales):
            coefficients = scale.bands.split(detail)
            sizes = torch.log(torch.addcmul(torch.ones(()), coefficients.abs(), 3 / units[level]))
            detail = functional.avg_pool2d(detail, 2) * _HALVING_GAIN
            read = scale.read(sizes, detail / units[level])
            features = self.encoders[level](read + features if level else read)
            seen.append((coefficients, sizes, features))
            features = self.downs[level](features)
        features, spectra, shift, share, odds = self.verdict(features, context, unit)
        noise = enlarged(shift[:, : int(detail.shape[1])], 2)
        for level in reversed(range(_SCALES)):
            coefficients, sizes, skipped = seen[level]
            features = self.decoders[level](self.ups[level](features) + skipped)
            noise = scales[level].noise(coefficients, sizes, features) + enlarged(noise / _HALVING_GAIN, 2)
        variance = (units[0] * torch.exp(self.claim(features).clamp(-12, 8) / 2 - 1)).square()
        return noise * enlarged(share, CELL), variance, spectra, odds

    def inner_weights(self) -> list[Tensor]:
        """Those that map features to features, which Muon suits."""
        outer = {id(self.claim.weight), id(self.verdict.answers.weight)}
        layers = [layer for layer in self.modules() if isinstance(layer, Pointwise | nn.Conv2d)]
        return [layer.weight for layer in layers if id(layer.weight) not in outer]

"""The enlarger: a small U-Net that says what a cubic interpolation lacks.

It sees only differences between neighbours, over a unit that grows in step with them. So its answer grows in
step with the picture, and ignores an offset. `pellucid.core.network.enlarger` does the same without PyTorch.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from pellucid.core.network import enlarger_coding as coding
from training.layers import SIGNED, Convolution, Up, added, blocks, inner_weights

T = TypeVar("T")

_WIDTHS, _BLOCKS = (32, 64, 96), 2


class Enlarged(NamedTuple):
    colours: Tensor
    #: The RMS error of each channel.
    error: Tensor


class Enlarger(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(_WIDTHS))
        self.reading = Convolution(coding.SHOWN, _WIDTHS[0], bias=True)
        self.encoders = nn.ModuleList(blocks(width, _BLOCKS) for width in _WIDTHS)
        self.downs = nn.ModuleList(Convolution(fine, coarse, 2) for fine, coarse in steps)
        self.ups = nn.ModuleList(Up(coarse, fine) for fine, coarse in steps)
        self.decoders = nn.ModuleList(blocks(width, _BLOCKS) for width in _WIDTHS[:-1])
        self.answers = nn.ModuleList(
            Convolution(_WIDTHS[0], coding.ANSWERS * factor**2, bias=True) for factor in coding.FACTORS
        )
        for answer in self.answers:
            answer.get_parameter("weight").data /= 4

    def forward(self, seen: Tensor, factor: int, dtype: torch.dtype = torch.float32) -> Enlarged:
        """From three opponent colours and their RMS error, as four channels. The core computes in `dtype`."""
        colours = seen[:, :3]
        unit = _unit(seen)
        shown = _shown(seen, unit).to(dtype).contiguous(memory_format=torch.channels_last)
        features = self.wired(shown, lambda layer, features: layer(features), added)
        answer = functional.pixel_shuffle(
            self.answers[coding.FACTORS.index(factor)](features), factor
        ).float()
        unit = functional.interpolate(unit, scale_factor=factor)
        # A grey picture has zeros for its two colours, and keeps them.
        has_colour = colours.ne(0).any(3, keepdim=True).any(2, keepdim=True)
        detail = answer[:, :3] * (unit / coding.DETAIL_STEPS) * has_colour
        return Enlarged(
            functional.interpolate(colours, scale_factor=factor, mode="bicubic") + detail,
            unit * torch.exp(coding.CLAIM_SLOPE * answer[:, 3:] + coding.CLAIM_OFFSET),
        )

    def wired(self, shown: T, run: Callable[[Any, T], T], add: Callable[[T, T], T]) -> T:
        """The features that the answers are read from. The export follows the same wiring."""
        skipped = [run(self.encoders[0], run(self.reading, shown))]
        for down, encoder in zip(self.downs, self.encoders[1:], strict=True):
            skipped.append(run(encoder, run(down, skipped[-1])))
        features = skipped.pop()
        for up, decoder in zip(self.ups[::-1], self.decoders[::-1], strict=True):
            features = run(decoder, add(run(up, features), skipped.pop()))
        return features

    def inner_weights(self) -> list[Tensor]:
        return inner_weights(self, self.answers)


def _shifted(planes: Tensor, reach: int) -> Callable[[int, int], Tensor]:
    padded, (rows, columns) = functional.pad(planes, [reach] * 4, "replicate"), planes.shape[2:]
    return lambda down, across: padded[:, :, reach + down :, reach + across :][:, :, :rows, :columns]


def _unit(seen: Tensor) -> Tensor:
    colours, at = seen[:, :3], _shifted(seen[:, :3], 1)
    steps = torch.cat([at(*place) - colours for place in ((-1, 0), (1, 0), (0, -1), (0, 1))], 1)
    power = steps.square().sum(1, keepdim=True) / 4 + seen[:, 3:].square()
    reach = len(coding.UNIT_WINDOW) // 2
    for down, across in ((1, 0), (0, 1)):
        at, taps = _shifted(power, reach), enumerate(coding.UNIT_WINDOW, -reach)
        power = torch.stack([tap * at(down * step, across * step) for step, tap in taps]).sum(0)
    return power.sqrt() + coding.LEAST_UNIT


def _shown(seen: Tensor, unit: Tensor) -> Tensor:
    at = _shifted(seen, coding.REACH)
    neighbours = torch.stack([at(down, across)[:, colour] for colour, down, across in coding.NEIGHBOURS], 1)
    own = torch.stack([seen[:, colour] for colour, _, _ in coding.NEIGHBOURS], 1)
    parts = torch.cat([coding.DIFFERENCE_STEPS * (neighbours - own), coding.ERROR_STEPS * seen[:, 3:]], 1)
    shown = (parts / unit).round().clamp(*SIGNED)
    return functional.pad(shown, [0, 0, 0, 0, 0, coding.SHOWN - shown.shape[1]])

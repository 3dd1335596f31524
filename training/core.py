"""The 8-bit core: a U-Net of convolutions, ReLU and additions. Each scale has a level, and so have cells."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

from torch import Tensor, nn

from pellucid.core.network.briefing import CONTEXT
from pellucid.core.network.coding import ANSWERS, FILTERS, GATES, SCALES, VERDICTS
from training.layers import Block, Convolution, Up, added, blocks

T = TypeVar("T")

# A level has a quarter of the positions of the one before, so width and depth cost least at the bottom.
_WIDTHS = (48, 64, 96, 128)
_BLOCKS_DOWN, _BLOCKS_UP, _BLOCKS_OF_CELLS = (1, 2, 1), (2, 2, 2), 3
# The finest level is not told the context, which would cost a thirtieth of the time.
_TOLD_LEVEL = 1


class Core(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        widths, steps, bottom = _WIDTHS[:SCALES], list(pairwise(_WIDTHS)), _WIDTHS[-1]
        self.briefing = nn.Sequential(
            Convolution(CONTEXT, bottom, bias=True), Block(bottom, 1), Block(bottom, 1)
        )
        self.telling = Up(bottom, _WIDTHS[_TOLD_LEVEL], 2 ** (SCALES - _TOLD_LEVEL))
        self.readings = nn.ModuleList(Convolution(2 * FILTERS, width, bias=True) for width in widths)
        self.encoders = nn.ModuleList(map(blocks, widths, _BLOCKS_DOWN))
        self.downs = nn.ModuleList(Convolution(fine, coarse, 2) for fine, coarse in steps)
        self.middle = blocks(bottom, _BLOCKS_OF_CELLS)
        self.verdict = nn.Sequential(Block(bottom, 1), Convolution(bottom, VERDICTS, bias=True))
        self.ups = nn.ModuleList(Up(coarse, fine) for fine, coarse in steps)
        self.decoders = nn.ModuleList(map(blocks, widths, _BLOCKS_UP))
        self.answers = nn.ModuleList(Convolution(width, ANSWERS, bias=True) for width in widths)
        for level, answer in enumerate(self.answers):
            # At first: a soft threshold on each coefficient of the finest scale.
            answer.get_parameter("weight").data /= 8
            answer.get_parameter("bias").data[GATES] = 2.5 if level else 0

    def forward(self, bands: Sequence[Tensor], context: Tensor) -> list[Tensor]:
        return self.wired(bands, context, lambda layer, features: layer(features), added)

    def wired(
        self, bands: Sequence[T], context: T, run: Callable[[Any, T], T], add: Callable[[T, T], T]
    ) -> list[T]:
        """The answers at each scale, then the verdicts. The export follows the same wiring."""
        brief = run(self.briefing, context)
        skipped: list[T] = []
        for level in range(SCALES):
            features = run(self.readings[level], bands[level])
            if skipped:
                features = add(features, run(self.downs[level - 1], skipped[-1]))
            if level == _TOLD_LEVEL:
                features = add(features, run(self.telling, brief))
            skipped.append(run(self.encoders[level], features))
        features = run(self.middle, add(run(self.downs[-1], skipped[-1]), brief))
        outputs = [run(self.verdict, features)]
        for level in reversed(range(SCALES)):
            features = run(self.decoders[level], add(run(self.ups[level], features), skipped[level]))
            outputs.insert(0, run(self.answers[level], features))
        return outputs

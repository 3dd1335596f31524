"""The network: it splits a picture into bands, judges how much of each coefficient is noise, and adds up.

The bands are linear in the picture. The core, which judges, sees them only over a unit that grows in step
with the picture. So the noise that is found grows in step too, and 8 bits never carry the picture itself.
`pellucid.core.network` does the same without PyTorch.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from pellucid.core.network import coding
from pellucid.core.network.cells import CELL
from training.bands import Bands
from training.core import Core
from training.layers import RECTIFIED, inner_weights, rounded

_ANSWERED = [coding.FILTERS, coding.DIRECT.stop - coding.DIRECT.start, coding.ANSWERS - coding.CLAIMS.start]


class Found(NamedTuple):
    #: In opponent colours.
    noise: Tensor
    #: Each of three channels' squared error, at half size.
    variance: Tensor
    #: For each cell: the noise's spectrum, and the logarithm of the odds that there is any.
    spectra: Tensor
    odds: Tensor


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.scales = nn.ModuleList(Bands() for _ in range(coding.SCALES))
        self.core = Core()

    def bands(self) -> list[Bands]:
        return [scale for scale in self.scales if isinstance(scale, Bands)]

    def inner_weights(self) -> list[Tensor]:
        return inner_weights(self.core, [*self.core.answers, self.core.verdict[-1]])

    def forward(
        self,
        colours: Tensor,
        unit: Tensor,
        context: Tensor,
        spectra: Tensor,
        dtype: torch.dtype = torch.float32,
    ) -> Found:
        """A batch of `Inputs`, in three colours. The core computes in `dtype`."""
        scales = self.bands()
        # A grey picture has zeros for its two colours, and so has its noise.
        has_colour = colours.ne(0).any(3, keepdim=True).any(2, keepdim=True)
        seen, bands = [], []
        for level, scale in enumerate(scales):
            units = functional.interpolate(unit[:, None], scale_factor=CELL >> (level + 1), mode="bilinear")
            coefficients = scale.split(colours).to(dtype)
            ratios = coefficients * (1 / (coding.SOFTNESS * units)).to(dtype)
            sizes = 1 + ratios.abs()
            shown = 255 * (ratios / sizes)
            bands.append(rounded(torch.cat([shown, -shown], 1), RECTIFIED))
            seen.append((units, coefficients, sizes))
            colours = functional.avg_pool2d(colours, 2) * coding.HALVING_GAIN
        *answers, verdicts = self.core(bands, context.to(dtype).contiguous(memory_format=torch.channels_last))

        noise = None
        for scale, answer, (units, coefficients, sizes) in zip(
            scales[::-1], answers[::-1], seen[::-1], strict=True
        ):
            gates, direct, claims = answer.split(_ANSWERED, 1)
            odds = torch.add(2 * torch.log(sizes) + coding.GATE_OFFSET, gates, alpha=coding.GATE_SLOPE)
            blocks = scale.join(coefficients * torch.sigmoid(-odds), noise)
            noise = functional.pixel_shuffle(blocks + direct * (units / coding.STEPS), 2) * has_colour
        assert noise is not None
        errors = units * torch.exp(coding.CLAIM_SLOPE * claims[:, :3].float() + coding.CLAIM_OFFSET)
        odds = coding.ODDS_SLOPE * verdicts.float()
        shares = coding.MOST_SHARE * torch.sigmoid(odds[:, coding.SHARES]).unflatten(1, (3, -1))
        return Found(noise, errors.square(), (shares * spectra).sum(1), odds[:, coding.VOTE, None])

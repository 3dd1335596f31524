"""From simulated captures to the examples that the denoiser learns from."""

from typing import NamedTuple

import torch
from torch import Tensor

from pellucid.core.network.briefing import network_inputs
from pellucid.core.network.cells import CELL, as_cells
from pellucid.core.network.inputs import opponent, opponent_spectra, overview
from pellucid.core.noise_model.tile_sampling import TILE_SIDE
from pellucid.core.signal import Floats
from training.batching import Parts
from training.fit.material import channels_first
from training.requests import any_request
from training.simulation.captures import Capture, any_capture
from training.simulation.operations import Random
from training.simulation.scenes import SIDE, Scenes

# One batch in this many is cut into tiles, as the noise model shows them.
_STEPS_TO_A_CUT = 6
# Noise travels at half precision, which ends not far above this.
_LARGEST = 3e4


class Example(NamedTuple):
    """The last two axes are those of the samples or of the cells."""

    #: The fields of `Inputs`.
    colours: Tensor
    unit: Tensor
    context: Tensor
    spectra: Tensor
    #: What to take from the capture, and the capture less the truth, in opponent colours.
    noise: Tensor
    error: Tensor
    #: The spectrum of the capture's noise, and whether the network has had to find it unaided.
    noise_spectra: Tensor
    is_blind: Tensor


def any_example(random: Random, scenes: Scenes) -> Example:
    return example(random, any_capture(random, scenes))


def example(random: Random, capture: Capture) -> Example:
    given = channels_first(capture.given)
    wanted = opponent(channels_first(capture.wanted))
    noise = opponent(given) - wanted
    request = any_request(random, wanted, noise)
    whole = overview(as_cells(given).reshape(len(given), -1, CELL, CELL))
    colours, unit, context, spectra = network_inputs(given, whole, request.told, request.strength)
    error = noise if capture.truth is capture.wanted else opponent(given - channels_first(capture.truth))
    return Example(
        _three_colours(colours, torch.float32),
        torch.from_numpy(unit),
        torch.from_numpy(context),
        torch.from_numpy(spectra),
        _three_colours(request.noise),
        _three_colours(error),
        torch.from_numpy(opponent_spectra(as_cells(noise))[1]),
        torch.full(unit.shape, request.told is None),
    )


def _three_colours(colours: Floats, dtype: torch.dtype = torch.float16) -> Tensor:
    padded = torch.zeros(3, SIDE, SIDE, dtype=dtype)
    padded[: len(colours)] = torch.from_numpy(colours).clamp(-_LARGEST, _LARGEST)
    return padded


def varied(batch: Parts, step: int) -> Parts:
    if step % _STEPS_TO_A_CUT < _STEPS_TO_A_CUT - 1:
        return batch

    def cut(part: Tensor) -> Tensor:
        side = TILE_SIDE * part.shape[-1] // Example(*batch).colours.shape[-1]
        tiles = part.unfold(-2, side, side).unfold(-2, side, side)
        return tiles.movedim((-4, -3), (1, 2)).flatten(0, 2)

    return tuple(map(cut, batch))

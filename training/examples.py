"""From simulated captures to the batches that the network learns from."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from pellucid.core.network.briefing import network_inputs
from pellucid.core.network.cells import CELL, as_cells
from pellucid.core.network.inputs import opponent, opponent_spectra, overview
from pellucid.core.noise_model.tile_sampling import TILE_SIDE
from pellucid.core.signal import Floats
from training.fit.material import channels_first
from training.requests import any_request
from training.simulation.captures import Capture, any_capture
from training.simulation.operations import Random
from training.simulation.scenes import SIDE, Scenes

# A capture comes again, turned another way, after this many steps.
_STEPS_APART = 16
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


class _Simulation(Dataset[Example]):
    """The new captures of each step. They depend on the seed and the step alone."""

    def __init__(self, scenes: Scenes, seed: int, captures: int) -> None:
        self._scenes, self._seed, self._captures = scenes, seed, captures

    def __getitem__(self, index: int) -> Example:
        random = np.random.default_rng([self._seed, index])
        made = [example(random, any_capture(random, self._scenes)) for _ in range(self._captures)]
        stacked: Example = torch.utils.data.default_collate(made)
        return stacked


@dataclass(frozen=True)
class Batching:
    #: A step has this many new captures, and as many from each of `uses` - 1 earlier steps.
    captures: int = 2
    uses: int = 4
    #: Whether each use is of all of a capture. A small batch is more varied if it takes one quarter of each.
    whole: bool = False


def batches(
    scenes: Scenes, seed: int, first: int, batching: Batching, workers: int, device: torch.device
) -> Iterator[Example]:
    """From step `first` on. With no `workers`, this process simulates."""
    loader = DataLoader(
        _Simulation(scenes, seed, batching.captures),
        batch_size=None,
        sampler=count(first),
        num_workers=workers,
        prefetch_factor=4 if workers else None,
        multiprocessing_context="fork" if workers else None,
        pin_memory=device.type == "cuda",
    )
    recent: deque[Example] = deque(maxlen=(batching.uses - 1) * _STEPS_APART + 1)
    step = first
    for new in loader:
        recent.append(Example(*(part.to(device, non_blocking=True) for part in new)))
        if len(recent) == recent.maxlen:
            turned = [_turned(recent[use * _STEPS_APART], use) for use in range(batching.uses)]
            if not batching.whole:
                turned = [*map(_corner, turned)]
            batch = Example(*map(torch.cat, zip(*turned, strict=True)))
            yield _in_tiles(batch) if step % _STEPS_TO_A_CUT == _STEPS_TO_A_CUT - 1 else batch
            step += 1


def _turned(batch: Example, way: int) -> Example:
    """The spectra are means over directions, so they hold for all eight ways."""
    flips = [axis for axis, bit in ((-1, 1), (-2, 2)) if way & bit]
    flipped = (part.flip(flips) if flips else part for part in batch)
    return Example(*(part.transpose(-1, -2) if way & 4 else part for part in flipped))


def _corner(batch: Example) -> Example:
    """The first quarter, which is another one after each of the first four turns."""
    return Example(*(part[..., : part.shape[-2] // 2, : part.shape[-1] // 2] for part in batch))


def _in_tiles(batch: Example) -> Example:
    def cut(part: Tensor) -> Tensor:
        side = TILE_SIDE * part.shape[-1] // batch.colours.shape[-1]
        tiles = part.unfold(-2, side, side).unfold(-2, side, side)
        return tiles.movedim((-4, -3), (1, 2)).flatten(0, 2)

    return Example(*map(cut, batch))

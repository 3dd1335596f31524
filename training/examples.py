"""From simulated captures to the batches that the network learns from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pellucid.core.network.cells import CELL, as_cells
from pellucid.core.network.inputs import network_inputs, opponent, opponent_spectra, overview
from pellucid.core.signal import Floats
from training.simulation.captures import Capture, Instrument
from training.simulation.operations import Picture, Random
from training.simulation.scenes import SIDE, Scenes

#: Steps whose crops are simulated and shuffled together. A run can be resumed between two rounds.
ROUND = 50

_BATCH, _CROP, _CROPS_OF_A_SCENE = 8, 96, 4


class Example(NamedTuple):
    """Channels first, in opponent colours."""

    detail: Floats
    context: Floats
    #: What to take from the capture, and its spectrum in each cell.
    noise: Floats
    spectra: Floats
    #: The capture less the truth.
    error: Floats


def channels_first(picture: Picture) -> Floats:
    return np.ascontiguousarray(picture.transpose(2, 0, 1), np.float32)


def example(capture: Capture) -> Example:
    given = channels_first(capture.given)
    inputs = network_inputs(given, overview(as_cells(given).reshape(len(given), -1, CELL, CELL)))
    noise, error = np.zeros((2, 3, SIDE, SIDE), np.float32)
    noise[: len(given)] = opponent(given - channels_first(capture.wanted))
    error[: len(given)] = opponent(given - channels_first(capture.truth))
    return Example(*inputs, noise, opponent_spectra(as_cells(noise[: len(given)]))[1], error)


def _crops(random: Random, whole: Example) -> Iterator[Example]:
    """One from each quarter of the scene, on the grid of cells."""
    cells, half = _CROP // CELL, SIDE // CELL // 2
    for quarter in range(_CROPS_OF_A_SCENE):
        top, left = np.array(divmod(quarter, 2)) * half + random.integers(half - cells + 1, size=2)
        steps = [part.shape[-1] * CELL // SIDE for part in whole]
        yield Example(
            *(
                part[:, top * step : (top + cells) * step, left * step : (left + cells) * step]
                for part, step in zip(whole, steps, strict=True)
            )
        )


def batches(random: Random, scenes: Scenes, instrument: Instrument) -> Iterator[Example]:
    """One round's, each with the batch as its first axis."""
    count = ROUND * _BATCH // _CROPS_OF_A_SCENE
    crops = [crop for _ in range(count) for crop in _crops(random, example(instrument(random, scenes)))]
    for members in random.permutation(len(crops)).reshape(ROUND, _BATCH):
        yield Example(*(np.stack(parts) for parts in zip(*(crops[index] for index in members), strict=True)))

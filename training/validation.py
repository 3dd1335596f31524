"""The table that is printed as training goes. Nothing in it is trained on."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from scipy import special

from benchmarks.captures import REAL_SETS, clean_files, real_captures
from pellucid.core.network.cells import CELL, as_cells
from pellucid.core.network.inputs import SPECTRUM, from_opponent, network_inputs, overview
from training.examples import channels_first
from training.model import Network
from training.simulation.captures import INSTRUMENTS
from training.simulation.noises import Pair
from training.simulation.operations import Picture, as_floats
from training.simulation.scenes import Scenes

_SIMULATED_OF_EACH = 12
_LARGEST_SIDE = 512


def _middle(picture: Picture) -> Picture:
    """In whole cells, from 0 to 1, with a channel axis."""
    sides = [min(length, _LARGEST_SIDE) // CELL * CELL for length in picture.shape[:2]]
    top, left = (
        (length - side) // 2 // CELL * CELL for length, side in zip(picture.shape, sides, strict=False)
    )
    return as_floats(np.atleast_3d(picture)[top : top + sides[0], left : left + sides[1]])


def validation_sets(scenes: Scenes, data: Path | None) -> dict[str, list[Pair]]:
    """Simulated captures of pictures that were kept back, and the development part of the real sets."""
    sets = {}
    for seed, (name, (instrument, _)) in enumerate(INSTRUMENTS.items()):
        random = np.random.default_rng(seed)
        captures = [instrument(random, scenes) for _ in range(_SIMULATED_OF_EACH)]
        sets[f"simulated {name}"] = [(capture.given, capture.wanted) for capture in captures]
    if data is not None:
        for name in REAL_SETS:
            sets[name] = [
                (_middle(real.noisy), _middle(real.truth))
                for real in real_captures(data, name, "development")
            ]
        files = [
            _middle(np.asarray(Image.open(path).convert("RGB"))) for path in clean_files(data, "development")
        ]
        sets["clean files"] = [(picture, picture) for picture in files]
    return {name: pairs for name, pairs in sets.items() if pairs}


@torch.no_grad()
def _scores(network: Network, pair: Pair) -> tuple[float, float, float, float]:
    """The PSNR before and after, up to 60 dB; the errors inside the 90% interval; the vote for noise."""
    given, truth = map(channels_first, pair)
    inputs = network_inputs(given, overview(as_cells(given).reshape(len(given), -1, CELL, CELL)))
    noise, variance, _, odds = (
        output[0].numpy() for output in network(*(torch.from_numpy(part)[None] for part in inputs))
    )
    error = given - from_opponent(noise[: len(given)]) - truth
    claim = variance[: len(given)].repeat(2, axis=1).repeat(2, axis=2) + 1 / (12 * 255**2)
    votes = special.expit(odds[0, inputs[1][:SPECTRUM].any(axis=0)])
    before, after = (-10 * np.log10(np.mean(part**2) + 1e-6) for part in (given - truth, error))
    return (
        before,
        after,
        float(np.mean(error**2 <= 1.645**2 * claim)),
        float(votes.mean()) if votes.size else 0.0,
    )


def table(network: Network, sets: dict[str, list[Pair]]) -> Iterator[str]:
    yield f"{'set':24}{'input':>8}{'mean':>8}{'median':>8}{'worst':>8}{'least gain':>12}{'covered':>9}  votes"
    for name, pairs in sets.items():
        before, after, covered, votes = np.array([_scores(network, pair) for pair in pairs]).T
        scores = "".join(
            f"{score:8.2f}" for score in (before.mean(), after.mean(), np.median(after), after.min())
        )
        spread = " ".join(f"{part:.2f}" for part in np.quantile(votes, [0, 0.25, 0.5, 0.75, 1]))
        yield f"{name:24}{scores}{np.min(after - before):12.2f}{covered.mean():9.0%}  {spread}"

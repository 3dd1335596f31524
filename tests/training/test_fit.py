from dataclasses import dataclass
from importlib import util

import numpy as np
import pytest
from skimage import data

from training.fit.material import Material, with_white_noise
from training.fit.search import descend, search
from training.simulation.operations import as_floats

SOURCE = """from dataclasses import dataclass


@dataclass(frozen=True)
class Model:
    gain: float
    unused: float = 0.0


# Why it is so.
MODELS = {2: Model(1), 3: Model(1)}
OTHER = 5
"""


@dataclass(frozen=True)
class Pair:
    first: float
    second: float


def test_the_descent_finds_a_minimum_and_does_not_move_for_a_small_gain():
    def loss(pair):
        return np.log(pair.first / 7) ** 2 + 0.001 * np.log(pair.second / 3) ** 2

    best = descend(Pair(1, 1), ["first", "second"], loss, 0.005)
    assert (best.first, best.second) == (pytest.approx(7, rel=0.12), 1)


def test_a_fit_changes_one_value_in_the_source_and_nothing_else(tmp_path):
    (path := tmp_path / "fitted.py").write_text(SOURCE)
    spec = util.spec_from_file_location("fitted", path)
    spec.loader.exec_module(module := util.module_from_spec(spec))
    search(module, "MODELS", 3, lambda: abs(module.MODELS[3].gain - 1.44), 0)
    fitted = "{2: Model(gain=1.0, unused=0.0), 3: Model(gain=1.44, unused=0.0)}"
    assert path.read_text() == SOURCE.replace("{2: Model(1), 3: Model(1)}", fitted)


@pytest.mark.parametrize("axes", ["YX", "TYX", "ZYX", "TZYX"])
def test_examples_have_the_noise_that_they_state(axes):
    material = Material([as_floats(data.astronaut())])
    for example in with_white_noise(np.random.default_rng(0), material, axes, 2, (5, 50)):
        assert (example.noisy.axes, example.noisy.ndim) == (axes, len(axes))
        assert np.std(example.noisy.values - example.truth) == pytest.approx(example.sigma, rel=0.03)

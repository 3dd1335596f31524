"""The simulated instruments against their laws. The network and its loop need PyTorch: see test_loop."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

from pellucid.core.network.inputs import CONTEXT
from training.examples import example
from training.simulation import camera, noises
from training.simulation.captures import INSTRUMENTS
from training.simulation.hard_cases import late_capture
from training.simulation.scenes import SIDE, Scenes, picture_files


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    for name in ("astronaut", "coffee"):
        Image.fromarray(getattr(data, name)()).save(folder / f"{name}.png")
    return Scenes(picture_files(folder), np.random.default_rng(0), share_generated=0)


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_every_instrument_gives_finite_examples(scenes, name):
    for seed in range(6):
        found = example(INSTRUMENTS[name][0](np.random.default_rng(seed), scenes))
        assert (found.detail.shape, found.context.shape) == ((3, SIDE, SIDE), (CONTEXT, 14, 14))
        assert all(np.isfinite(part).all() for part in found)
        assert found.noise.any() == (name != "clean")


def test_a_seed_fixes_the_capture(scenes):
    for seed in range(20):
        first, second = (late_capture(np.random.default_rng(seed), scenes) for _ in range(2))
        np.testing.assert_array_equal(first.given, second.given)


@pytest.mark.parametrize(
    "noise",
    [
        noises.white,
        noises.correlated,
        noises.film,
        noises.counts,
        noises.speckle,
        noises.rician,
        noises.streaks,
    ],
)
def test_the_truth_is_the_expected_value(noise):
    scene = np.linspace(0.02, 0.9, SIDE, dtype=np.float32)[:, None, None].repeat(SIDE, axis=1)
    for seed in range(8):
        given, truth = noise(np.random.default_rng(seed), scene)
        for part in np.array_split(given - truth, 2):
            assert abs(part.mean()) < 0.1 * part.std()


def test_a_camera_without_noise_gives_back_a_smooth_scene():
    scene = np.float32(np.linspace([0.2, 0.3, 0.25], [0.7, 0.6, 0.5], 64))[:, None].repeat(64, axis=1)
    for seed in range(10):
        noisy, clean = camera.expose(np.random.default_rng(seed), scene, 1e-12)
        np.testing.assert_allclose(noisy, clean, atol=2e-3)
        # The tone curve is undone only roughly, which is why the truth is developed too.
        np.testing.assert_allclose(clean[4:-4, 4:-4], scene[4:-4, 4:-4], atol=0.015)

"""The simulated instruments against their laws. The network and its loop need PyTorch: see test_loop."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

from training.simulation import camera, faults, noises, specialists, stabilisers, tomography
from training.simulation.captures import INSTRUMENTS, any_capture
from training.simulation.instrument import noisy
from training.simulation.operations import normal
from training.simulation.photons import poisson
from training.simulation.scenes import SIDE, Scenes, picture_files

RAMP = np.linspace(0.02, 0.9, SIDE, dtype=np.float32)[:, None, None].repeat(SIDE, axis=1)


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    for name in ("astronaut", "coffee"):
        Image.fromarray(getattr(data, name)()).save(folder / f"{name}.png")
    return Scenes(picture_files(folder), np.random.default_rng(0), share_generated=0)


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_every_instrument_gives_finite_captures(scenes, name):
    for seed in range(6):
        capture = INSTRUMENTS[name][0](np.random.default_rng(seed), scenes)
        assert capture.given.shape in ((SIDE, SIDE, 1), (SIDE, SIDE, 3))
        for part in (capture.given, capture.wanted, capture.truth):
            assert (part.shape, part.dtype) == (capture.given.shape, np.float32)
            assert np.isfinite(part).all()
        assert (capture.wanted is capture.given) == name.startswith("clean")


def test_clean_captures_stay_one_array_and_noise_counts_in_the_loss(scenes):
    random = np.random.default_rng(0)
    for _ in range(150):
        capture = any_capture(random, scenes)
        assert capture.wanted is capture.given or np.abs(capture.given - capture.wanted).max() > 1.5 / 255


def test_a_seed_fixes_the_capture(scenes):
    for seed in range(20):
        first, second = (any_capture(np.random.default_rng(seed), scenes) for _ in range(2))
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
    for seed in range(8):
        given, truth = noise(np.random.default_rng(seed), RAMP)
        for part in np.array_split(given - truth, 2):
            assert abs(part.mean()) < 0.1 * part.std()


def _ramp_in_white_noise(random):
    return noisy(RAMP + 0.05 * normal(random, RAMP.shape), RAMP)


def test_pooled_normal_draws_are_white_and_independent():
    random = np.random.default_rng(0)
    first, second = normal(random, (2**18,)), normal(random, (2**18,))
    assert first.std() == pytest.approx(1, abs=0.01)
    for product in (first, first * second, first[1:] * first[:-1]):
        assert abs(product.mean()) < 0.01


@pytest.mark.parametrize("rate", [0.05, 1, 7.9, 8.1, 300])
def test_counts_have_the_moments_of_poisson_counts(rate):
    found = poisson(np.random.default_rng(0), np.full(2**19, rate)).astype(float) - rate
    assert abs(found.mean()) < 0.01 * rate**0.5
    assert found.var() == pytest.approx(rate, rel=0.03)
    assert np.mean(found**3) / rate**1.5 == pytest.approx(rate**-0.5, rel=0.05, abs=0.03)


@pytest.mark.parametrize("curve", [stabilisers.anscombe, stabilisers.logarithm])
def test_the_aim_of_stabilised_counts_is_their_expected_value(curve):
    random = np.random.default_rng(0)
    given, wanted = curve(random, poisson(random, 6 * RAMP) / 6, RAMP)
    for part in np.array_split(given - wanted, 8):
        assert abs(part.mean()) < 0.05 * part.std()


@pytest.mark.parametrize("instrument", [specialists.radar, specialists.depth, specialists.faint_print])
def test_noise_has_no_mean_about_the_aim(scenes, instrument):
    for seed in range(8):
        capture = instrument(np.random.default_rng(seed), scenes)
        noise = capture.given - capture.wanted
        assert abs(noise.mean()) < 0.06 * noise.std()


def test_back_projected_noise_lacks_low_frequencies():
    for seed in range(3):
        field = tomography.noise_field(np.random.default_rng(seed))
        window = np.outer(*[np.hanning(len(field))] * 2)
        power = np.abs(np.fft.fft2(field[..., 0] * window)) ** 2
        frequencies = np.fft.fftfreq(len(field))
        radius = np.hypot(frequencies[:, None], frequencies)
        assert power[radius < 0.02].mean() < 0.7 * power[(radius > 0.04) & (radius < 0.08)].mean()


def test_masked_grounds_and_dropouts_are_exact(scenes):
    for seed in range(8):
        random = np.random.default_rng(seed)
        before = _ramp_in_white_noise(random)
        masked = faults.with_ground(random, before)
        ground = masked.given != before.given
        assert 0.05 < ground.mean() < 0.85
        assert len(np.unique([masked.given[ground], masked.wanted[ground]])) == 1
        depth = specialists.depth(random, scenes)
        assert not depth.given[depth.wanted == 0].any()


def test_enlarging_repeats_the_noise_and_the_aim_alike():
    random = np.random.default_rng(0)
    capture = faults.enlarged(random, _ramp_in_white_noise(random))
    repeats = [np.diff(part[:, 0, 0]) == 0 for part in (capture.given, capture.wanted)]
    assert repeats[0].any()
    np.testing.assert_array_equal(*repeats)


def test_a_camera_without_noise_gives_back_a_smooth_scene():
    scene = np.float32(np.linspace([0.2, 0.3, 0.25], [0.7, 0.6, 0.5], 64))[:, None].repeat(64, axis=1)
    for seed in range(10):
        noisy, clean = camera.expose(np.random.default_rng(seed), scene, 1e-12)
        np.testing.assert_allclose(noisy, clean, atol=2e-3)
        # The tone curve is undone only roughly, which is why the truth is developed too.
        np.testing.assert_allclose(clean[4:-4, 4:-4], scene[4:-4, 4:-4], atol=0.015)

import math

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data as samples

import pellucid
from pellucid.core.filters.delays import DELAY, delay
from pellucid.core.filters.registration import find_steps, refine_step, sharpest_phase

PICTURE = samples.camera().astype(np.float32)
RANDOM = np.random.default_rng(0)


def moving(steps):
    places = np.cumsum([(0, 0), *steps], axis=0)
    return np.array([ndimage.shift(PICTURE[60:340, 120:400], at)[60:220, 60:220] for at in places])


@pytest.mark.parametrize("fraction", [-0.5, -0.2, 0, 0.35, 0.5])
def test_a_delay_is_thirans_filter_and_can_be_undone(fraction):
    plane = np.pad(RANDOM.normal(size=(30, 40)), 30).astype(np.float32)
    moved = plane.copy()
    delay(moved, fraction, fraction)
    terms = fraction + np.arange(DELAY + 1)
    poles = [
        1,
        *((-1) ** k * math.comb(DELAY, k) * np.prod(terms / (terms + k)) for k in range(1, DELAY + 1)),
    ]
    expected = signal.lfilter(poles[::-1], poles, signal.lfilter(poles[::-1], poles, plane, 0), 1)
    np.testing.assert_allclose(moved, expected, atol=1e-5)
    assert moved.std() == pytest.approx(plane.std(), rel=1e-4)
    delay(moved, fraction, fraction, undo=True)
    np.testing.assert_allclose(moved, plane, atol=1e-4)


def test_steps_are_found_in_noise_and_not_in_noise_alone():
    steps = RANDOM.uniform(-6, 6, (8, 2))
    noise = RANDOM.normal(0, 10, (9, 160, 160)).astype(np.float32)
    np.testing.assert_allclose(find_steps(moving(steps) + noise), steps, atol=0.15)
    assert np.isnan(find_steps(noise)).all()


@pytest.mark.parametrize("steps", [[(0.7, 2.4)] * 15, RANDOM.uniform(-3, 3, (15, 2))], ids=["pan", "shake"])
def test_a_moving_camera_costs_little(steps):
    def error(truth):
        noisy = truth + np.random.default_rng(1).normal(0, 10, truth.shape)
        return np.square(pellucid.enhance(noisy, "steerable", axes="TYX").image - truth).mean() ** 0.5

    still = moving([(0, 0)] * 15)
    assert error(moving(steps)) < 1.25 * error(still)


@pytest.mark.parametrize("step", [(0.3, -1.7), (-4.45, 0.5), (0, 0)])
def test_a_step_that_is_a_little_off_is_refined(step):
    spectrum = np.fft.fft2(ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 1.5))
    before, after = (
        np.fft.ifft2(ndimage.fourier_shift(spectrum, each)).real.astype("f4") for each in (0, step)
    )
    assert np.abs(refine_step(before, after, np.add(step, (0.06, -0.05))) - step).max() < 0.02


def interpolated(places):
    return np.array([ndimage.shift(PICTURE[60:340, 120:400], at, order=1)[60:220, 60:220] for at in places])


def test_the_grid_of_an_interpolated_clip_is_found_and_none_in_a_cameras():
    places = np.outer(np.arange(16), (0.43, 1.37))
    noise = np.random.default_rng(2).normal(0, 5, (16, 160, 160))
    found = sharpest_phase(interpolated(places - (0.3, -0.2)) + noise, places)
    np.testing.assert_allclose(found, (0.3, -0.2), atol=0.04)
    spectrum = np.fft.fft2(PICTURE[120:281, 180:341])
    exact = np.array([np.fft.ifft2(ndimage.fourier_shift(spectrum, at / 8 + at % 1)).real for at in places])
    assert not sharpest_phase(exact[:, 1:, 1:] + noise, places).any()
    assert not sharpest_phase(interpolated(places) + noise, places / 100).any()


def test_it_does_not_matter_with_which_frame_a_pan_begins():
    truth = interpolated(np.outer(np.arange(25), (0.43, 1.37)))
    noisy = truth + np.random.default_rng(1).normal(0, 10, truth.shape)
    errors = []
    for start in (0, 1):
        restored = pellucid.enhance(noisy[start : start + 24], "steerable", axes="TYX", sigma=10).image
        errors.append(np.square(restored[4 - start : 20 - start] - truth[4:20]).mean())
    assert abs(10 * np.log10(errors[0] / errors[1])) < 0.05

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data as samples

import pellucid
from pellucid.core.filters.delays import DELAY, delay
from pellucid.core.filters.registration import find_steps, refine_step

PICTURE = samples.camera().astype(np.float32)
RANDOM = np.random.default_rng(0)


def moving(steps):
    places = np.cumsum([(0, 0), *steps], axis=0)
    return np.array([ndimage.shift(PICTURE[60:340, 120:400], at)[60:220, 60:220] for at in places])


@pytest.mark.parametrize("fraction", [-0.5, -0.2, 0, 0.35, 0.5])
def test_a_delay_is_thirans_filter_and_can_be_undone(fraction):
    plane = np.pad(RANDOM.normal(size=(30, 40)), 20).astype(np.float32)
    moved, whole = plane.copy(), DELAY + fraction
    delay(moved, fraction, fraction)
    poles = [1, -2 * (whole - 2) / (whole + 1), (whole - 1) * (whole - 2) / ((whole + 1) * (whole + 2))]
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

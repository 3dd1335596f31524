import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from pellucid.core.filters import psfs
from pellucid.core.noise import Noise
from pellucid.core.repairs.deconvolution.inverse import Canvas, complete


def moments(psf):
    offsets = np.indices(psf.shape).reshape(2, -1).T - np.array(psf.shape) // 2
    return psf.ravel() @ offsets, (offsets.T * psf.ravel()) @ offsets


@given(radius=st.floats(2, 30))
def test_a_disc_has_the_moments_of_a_disc(radius):
    mean, second = moments(psfs.disc(radius, (1, 1)))
    np.testing.assert_allclose(mean, 0, atol=1e-9)
    np.testing.assert_allclose(second, (radius**2 / 4 + 1 / 12) * np.eye(2), rtol=0.01, atol=0.05)


@given(length=st.floats(5, 60), direction=st.floats(-3.2, 3.2))
def test_motion_has_the_moments_of_a_line(length, direction):
    mean, second = moments(psfs.motion(length, direction, (1, 1)))
    along = np.array([np.sin(direction), np.cos(direction)])
    np.testing.assert_allclose(mean, 0, atol=1e-9)
    np.testing.assert_allclose(second, length**2 / 12 * np.outer(along, along), atol=0.15 * length)


def test_what_reaches_beyond_the_data_keeps_its_weight():
    np.testing.assert_allclose(psfs.fitted(np.ones((1, 7)), (5, 3)), [[3 / 7, 1 / 7, 3 / 7]])


@pytest.mark.parametrize("sides", [(3, 5), (4, 2)])
def test_the_canvas_convolves_as_scipy_does(sides):
    random = np.random.default_rng(0)
    psf, values = random.random(sides), random.random((20, 23), np.float32)
    canvas = Canvas(values.shape, psfs.fitted(psf, values.shape))
    blurred = canvas.filtered(canvas.extended(values), canvas.blur)[canvas.inner]
    np.testing.assert_allclose(
        blurred[3:-3, 3:-3], ndimage.convolve(values, psf / psf.sum())[3:-3, 3:-3], atol=1e-5
    )


def test_a_spectrum_and_its_noise_agree():
    canvas, noise = Canvas((50, 50), np.ones((3, 3))), Noise(np.outer([0.3, 1, 0.3], [0.2, 1, 0.2]))
    table = canvas.noise_of(Canvas((50, 50), noise.autocovariance).blur.real).autocovariance
    middle = slice(len(table) // 2 - 1, len(table) // 2 + 2)
    np.testing.assert_allclose(table[middle, middle], noise.autocovariance, atol=0.01)


def test_unknown_samples_get_their_conditional_mean():
    canvas = Canvas((6, 6), psfs.gaussian((0.7, 0.7), (6, 6)))
    values = np.random.default_rng(0).standard_normal(canvas.shape).astype(np.float32)
    unknown, penalty = np.zeros(canvas.shape, bool), np.float32(0.1) * canvas.curvature
    unknown[2:5, 3:9] = True
    places = np.indices(canvas.shape).reshape(2, -1)
    lags = places[:, :, None] - places[:, None, :]
    precision = canvas.backward(penalty / (canvas.blur_power + penalty))[*lags].astype(float)
    free = unknown.ravel()
    truth = np.linalg.solve(precision[free][:, free], -precision[free][:, ~free] @ values[~unknown])
    complete(canvas, values, unknown, penalty)
    np.testing.assert_allclose(values[unknown], truth, atol=1e-3)

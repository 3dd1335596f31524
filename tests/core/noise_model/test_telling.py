from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from pellucid.core.denoising.components import split_components
from pellucid.core.network.cells import as_cells
from pellucid.core.network.inputs import opponent, opponent_spectra
from pellucid.core.noise import Noise
from pellucid.core.noise_model.telling import telling
from pellucid.core.noise_model.variation import Variation
from pellucid.core.signal import Signal


def spectrum_of(noise):
    return np.sqrt(np.square(opponent_spectra(as_cells(opponent(noise)))[1]).mean(axis=(1, 2)))


@pytest.mark.parametrize("channels", [1, 3])
def test_it_is_the_spectrum_that_the_cells_of_such_noise_have(channels):
    white = np.random.default_rng(0).standard_normal((channels, 512, 512), np.float32)
    taps = np.array([[1, 2, 1], [1, 2, 1], [0, 1, 0]]) / 4
    noise = ndimage.correlate(white, taps[None], mode="wrap")
    signal = Signal(noise)
    covariance = Noise(ndimage.correlate(np.pad(taps, 1), taps, mode="constant"))
    model = split_components(signal, 1.0).model.with_noise([covariance] * channels, "correlated")
    told = telling(model, signal)(slice(channels), 0)
    assert told.shape == (10, 32, 32)
    np.testing.assert_allclose(told[:, 7, 9], spectrum_of(noise), rtol=0.04)


def test_it_follows_the_place_and_the_certainty_to_the_last_incomplete_cell():
    certainty = np.ones((72, 200), np.float32)
    certainty[56:], certainty[:16, ::2] = 0.25, 0
    signal = Signal(np.random.default_rng(0).standard_normal((1, 72, 200), np.float32), certainty)
    model = split_components(signal, 2.0).model
    variation = Variation(np.array([[1] * 5 + [3] * 5], np.float32), (72, 20))
    model = replace(model, stabiliser=replace(model.stabiliser, variation=variation))
    told = telling(model, signal)(slice(1), 0)
    np.testing.assert_allclose(told[2][::2, [0, -1]], [[2, 6], [2, 6], [4, 12]], rtol=1e-4)

import numpy as np
import pytest
from scipy import fft
from skimage import data

from pellucid.core.filters.sampling import sample_patches
from pellucid.core.noise_model.readings import read_closely, survey
from scenes.noises import add_noise
from scenes.pictures import camera


def measure(component, certainty=None):
    where = survey(component.shape, certainty)
    return 0 if where is None else read_closely(component, where).white_variance() ** 0.5


def test_patch_spectra_are_cosine_transforms():
    values = add_noise(np.zeros((2, 12, 20)), 1)
    spectra, pinned = sample_patches(values.shape, None, (4, 8), 1000).spectra(values)
    windows = np.lib.stride_tricks.sliding_window_view(values, (4, 8), (1, 2)).reshape(-1, 4, 8)
    np.testing.assert_allclose(
        spectra.transpose(2, 0, 1), fft.dctn(windows, axes=(1, 2), norm="ortho"), atol=1e-5
    )
    assert not pinned.any()


@pytest.mark.parametrize("sigma", [5, 25, 100])
def test_white_noise_on_a_photograph_is_read_within_three_percent(sigma):
    assert measure(add_noise(camera(), sigma)) == pytest.approx(sigma, rel=0.03)


def test_saturated_and_blank_areas_do_not_lower_the_reading():
    noisy = add_noise(camera(), 10)
    noisy[:100], noisy[:, :90] = 0, 255
    assert measure(noisy) == pytest.approx(10, rel=0.04)


@pytest.mark.parametrize(("kept", "tolerance"), [(0.97, 0.04), (0.5, 0.05), (0.1, 0.08)])
def test_missing_samples_are_left_out(kept, tolerance):
    certainty = (np.random.default_rng(1).random((256, 256)) < kept).astype(np.float32)
    assert measure(add_noise(camera(), 20) * certainty, certainty) == pytest.approx(20, rel=tolerance)


def test_uncertain_samples_count_as_noisier():
    certainty = np.full((256, 256), 0.25, np.float32)
    assert measure(add_noise(camera(), 20), certainty) == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize("drawing", [data.horse, data.shepp_logan_phantom, data.checkerboard])
def test_a_drawing_has_no_noise(drawing):
    assert measure(np.ascontiguousarray(drawing(), np.float32)) == 0


@pytest.mark.parametrize("size", [(20, 20), (4, 300)])
def test_a_small_noisy_area_on_a_blank_background_is_found(size):
    picture = np.zeros((900, 900), np.float32)
    picture[100 : 100 + size[0], 200 : 200 + size[1]] = add_noise(np.full(size, 100), 10)
    assert measure(picture) == pytest.approx(10, rel=0.1)


def test_sparse_samples_of_texture_are_not_taken_for_noise():
    certainty = (np.random.default_rng(1).random((512, 512)) < 0.1).astype(np.float32)
    assert measure(data.grass() * certainty, certainty) < 0.2 * data.grass().std()


def test_heavily_clipped_areas_do_not_lower_the_reading():
    assert measure(np.clip(add_noise(camera(), 50), 0, 255)) == pytest.approx(50, rel=0.12)

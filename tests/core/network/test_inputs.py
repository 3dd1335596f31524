import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft

from pellucid.core.network.cells import BAND_STARTS, as_cells, cell_spectra
from pellucid.core.network.inputs import OPPONENT, from_opponent, opponent, with_nearest_known
from pellucid.core.network.prediction import plane_overview, predict
from scenes.measures import rms
from scenes.noises import add_noise
from scenes.pictures import astronaut, camera


@given(seed=st.integers(0, 999))
def test_cell_spectra_are_mean_squares_of_cosine_coefficients(seed):
    cells = as_cells(np.random.default_rng(seed).random((35, 50), np.float32))
    squares = fft.dctn(cells, axes=(2, 3), norm="ortho") ** 2
    radii, ends = np.hypot(*np.indices((16, 16))) / 32, [*BAND_STARTS[1:], 1]
    expected = [
        squares[..., (radii >= low) & (radii < high)].mean(-1)
        for low, high in zip(BAND_STARTS, ends, strict=True)
    ]
    means, powers = cell_spectra(cells)
    np.testing.assert_allclose(means, cells.mean(axis=(2, 3)), atol=1e-6)
    np.testing.assert_allclose(powers, expected, rtol=1e-3)


def test_opponent_colours_go_there_and_back_and_grey_has_none():
    channels = np.random.default_rng(0).random((3, 4, 5), np.float32)
    np.testing.assert_allclose(opponent(channels), np.tensordot(OPPONENT, channels, 1), atol=1e-6)
    np.testing.assert_allclose(from_opponent(opponent(channels)), channels, atol=1e-6)
    assert not opponent(channels[[0, 0, 0]])[1:].any()


def test_blank_bars_do_not_lower_the_overview():
    noisy = add_noise(camera(), 10)[None]
    bare, boxed = (
        plane_overview(plane, None) for plane in (noisy, np.pad(noisy, ((0, 0), (96, 96), (0, 0))))
    )
    np.testing.assert_array_equal(boxed.quietest, bare.quietest)
    np.testing.assert_array_equal(boxed.typical, bare.typical)


def test_a_gap_takes_the_nearest_known_sample():
    row, known = np.arange(8, dtype=np.float32)[None, None], np.array([[0, 1, 0, 0, 0, 0, 1, 1]], bool)
    assert with_nearest_known(row, known).ravel().tolist() == [1, 1, 1, 1, 6, 6, 6, 7]


@settings(max_examples=5)
@given(scale=st.sampled_from([2.0**-12, 0.37, 2.0**12]), offset=st.sampled_from([-3, 0, 5]))
def test_the_network_is_equivariant_without_the_pipeline_s_help(scale, offset):
    noisy = np.ascontiguousarray(add_noise(astronaut(64), 15).transpose(2, 0, 1)) / 255
    plain, scaled = (
        predict([(tile, plane_overview(tile, None))])
        for tile in (noisy, np.float32(scale) * (noisy + offset))
    )
    assert plain.noise.std() == pytest.approx(15 / 255, rel=0.2)
    # Float rounding tips a few bytes. The variance has steps of 8%.
    assert rms(scaled.noise / scale - plain.noise) < 0.005 * 15 / 255
    assert rms(np.log(scaled.variance / scale**2 / plain.variance)) < 0.05
    np.testing.assert_allclose(scaled.votes, plain.votes, atol=1e-3)


def test_a_sky_between_bright_stars_is_no_blank_ground():
    sky = add_noise(np.zeros((1, 128, 128)), 1)
    sky[0, 8::32, 8::16] = 1e5
    np.testing.assert_allclose(plane_overview(np.float32(sky), None).quietest[2:5], 1, rtol=0.2)

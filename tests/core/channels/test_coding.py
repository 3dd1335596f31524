import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, ndimage

from pellucid.core.channels import coding
from pellucid.core.channels.averaging import smooth_plain
from pellucid.core.channels.coding import FULL_STRENGTH, Code, wrap
from pellucid.core.channels.feature_map import map_width, smooth_map
from scenes.measures import rms
from scenes.noises import add_noise
from scenes.pictures import blobs


def spline(z):
    z = np.abs(z)
    return np.where(z <= 0.5, 0.75 - z * z, np.where(z < 1.5, (z - 1.5) ** 2 / 2, 0))


def plain_decoding(channels, alpha, periodic=False):
    """Algorithm 2.2 and equation 2.20 for one normalised vector, by a linear solve and polynomial roots."""
    margin = 0 if periodic else 12
    padded = np.pad(channels, margin)
    column = np.pad([6, 1], (0, len(padded) - 2)) / 8
    system = linalg.circulant(column + np.eye(len(padded))[-1] / 8) if periodic else linalg.toeplitz(column)
    coefficients, modes = np.linalg.solve(system, padded), []
    for n in np.flatnonzero(channels > 1e-4):
        a, b, c, d, e = coefficients.take(n + margin + np.arange(-2, 3), mode="wrap")
        slope = np.polynomial.Polynomial(
            [(a + 6 * b - 6 * d - e) / 8, (2 * c - a - e) / 2, (a - 2 * b + 2 * d - e) / 2]
        )
        for beta in slope.roots():
            if np.isreal(beta) and abs(beta) < 0.5 and slope.deriv()(beta) > 0:
                modes.append((n + beta, (a + 24 * b + 46 * c + 24 * d + e) / 48 - slope.integ()(beta)))
    places, strengths = np.transpose(modes)
    return np.average(places, weights=strengths**alpha) if alpha else places[
        strengths.argmax()
    ], strengths.max()


@pytest.mark.parametrize("cycle", [0, 4, 7, 300])
@pytest.mark.parametrize("alpha", [0, 1, 2])
def test_decoding_undoes_encoding_on_centres_and_boundaries_too(cycle, alpha):
    values = (np.arange(-8000, 8001) / 80).astype(np.float32)
    code, ones = Code(1.0, cycle, alpha), np.ones_like(values)
    found, strength = code.decode(values, ones, lambda run: code.encode(values, ones, run))
    assert np.abs(wrap(found - values, cycle)).max() < 1e-4
    np.testing.assert_allclose(strength, FULL_STRENGTH, atol=0.02)


def test_encoding_is_the_quadratic_spline():
    values, weights = np.random.default_rng(0).uniform(0.5, 3, (2, 50)).astype(np.float32)
    expected = weights * spline(values / 0.5 - np.arange(9)[:, None])
    np.testing.assert_allclose(Code(0.5).encode(values, weights, range(9)), expected, atol=1e-5)


@settings(max_examples=40)
@given(seed=st.integers(0, 999), setting=st.sampled_from([(0, 0), (0, 2), (0, 5.5), (9, 0)]))
def test_mixtures_decode_as_in_the_paper(seed, setting):
    values, shares = np.random.default_rng(seed).uniform((1, 0.2), (9, 1), (5, 2)).T.astype(np.float32)
    code, distances = Code(1.0, *setting), values - np.arange(setting[0] or 11, dtype=np.float32)[:, None]
    channels = spline(wrap(distances, code.cycle)) @ shares / shares.sum()
    expected, strength = plain_decoding(channels, code.alpha, code.cycle > 0)
    found = code.decode(
        values, shares.sum(keepdims=True), lambda run: code.encode(values, shares, run).sum(axis=1)
    )
    assert abs(wrap(found[0, 0] - np.float32(expected), code.cycle)) < 1e-3
    assert found[1, 0] == pytest.approx(strength, abs=1e-4)


@pytest.mark.parametrize("shape", [(12, 19), (4, 6, 7)])
def test_smoothing_is_encoding_averaging_and_decoding(shape):
    values = add_noise(blobs(shape, width=2), 15) / 30 + 2
    weights = np.random.default_rng(1).uniform(0.2, 1, shape).astype(np.float32)
    channels = np.array(
        [
            ndimage.gaussian_filter(weights * spline(values - n), 1, mode="constant", radius=3)
            for n in range(14)
        ]
    )
    expected = np.apply_along_axis(plain_decoding, 0, channels / channels.sum(axis=0), 2)
    np.testing.assert_allclose(
        smooth_plain(values, weights, Code(1.0), [1] * len(shape)), expected, atol=2e-3
    )


@pytest.mark.parametrize("cycle", [0, 150])
@pytest.mark.parametrize(
    "smooth", [lambda *given: smooth_plain(*given, (1.5, 1.5)), lambda *given: smooth_map(*given, 2)]
)
def test_blocks_of_channels_leave_no_seams(cycle, smooth, monkeypatch):
    values = add_noise(np.add.outer(np.arange(30) / 8, np.arange(400) / 3), 0.4)
    given = (values, np.ones_like(values), Code(1.0, cycle))
    in_blocks = smooth(*given)
    monkeypatch.setattr(coding, "_BLOCK_CELLS", 1000)
    assert np.quantile(np.abs(wrap(in_blocks - smooth(*given), cycle)), 0.999) < 1e-3


def test_only_used_channels_are_held_and_few_at_a_time():
    blocks = list(Code(1.0).blocks(np.float32([*range(300), -1e9, 1e6])))
    assert max(len(block.channels) for block in blocks) < 80
    assert sum(len(block.cells) for block in blocks) < 310


@pytest.mark.parametrize("step", [1, 2, 5, 20])
def test_a_feature_map_is_the_outer_product_interpolated(step):
    values = add_noise(blobs((11, 17), width=2), 15) / 30 + 2
    weights = np.random.default_rng(1).uniform(0.2, 1, values.shape).astype(np.float32)
    places = [
        (np.arange(length) + 0.5) / step - np.arange(length // step + 2)[:, None] for length in values.shape
    ]
    greys = weights * spline(values - np.arange(14)[:, None, None])
    nodes = np.einsum("nyx,ly,mx->nlm", greys, *map(spline, places))
    tents = [np.maximum(1 - np.abs(place), 0) for place in places]
    channels = np.einsum("nlm,ly,mx->nyx", nodes / np.maximum(nodes.sum(axis=0), 1e-30), *tents)
    found = smooth_map(values, weights, Code(1.0), step * map_width(0.1))
    np.testing.assert_allclose(found, np.apply_along_axis(plain_decoding, 0, channels, 2), atol=2e-3)


def test_a_feature_map_smooths_as_much_as_a_gaussian_of_its_width():
    noise = add_noise(np.zeros((400, 400)), 0.1)
    given, width = (noise, np.ones_like(noise), Code(1.0)), map_width(4)
    assert rms(smooth_map(*given, width)[0]) == pytest.approx(
        rms(smooth_plain(*given, (width, width))[0]), rel=0.05
    )

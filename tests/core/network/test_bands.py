"""The kernels of the float ends, against their definitions in NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from pellucid.core.network import bands, coding, session

SHAPES = [(3, 4, 4), (1, 6, 22), (3, 10, 34)]


_SIZES = {"splitting": (coding.FILTERS, 12), "joining": (12, coding.FILTERS), "enlarging": (12, 3)}
STORED = {
    name: np.random.default_rng(seed).standard_normal((coding.SCALES, *size, 3, 3), np.float32) / 8
    for seed, (name, size) in enumerate(_SIZES.items())
}


@pytest.fixture(autouse=True)
def random_filters(tmp_path, monkeypatch):
    np.savez(tmp_path / session.BANDS_FILE, **STORED)
    monkeypatch.setattr(session, "WEIGHTS", tmp_path)


def filters(name, scale):
    return STORED[name][scale].astype(np.float64)


def convolved(planes, weights, border=1):
    windows = sliding_window_view(np.pad(planes, ((0, 0), (border,) * 2, (border,) * 2)), (3, 3), (1, 2))
    return np.einsum("cyxij,ocij->oyx", windows, weights[:, : len(planes)])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", range(coding.SCALES))
def test_splitting_and_joining(shape, scale):
    random, (colours, rows, columns) = np.random.default_rng(scale), (shape[0], shape[1] // 2, shape[2] // 2)
    picture, units = (
        random.standard_normal(shape, np.float32),
        0.1 + random.random((rows, columns), np.float32),
    )
    shown = np.empty((rows, columns, 2 * coding.FILTERS), np.uint8)
    flat, halved = bands.split(picture, units, scale, shown)

    mirrored = np.pad(picture, ((0, 0), (2, 2), (2, 2)), "reflect")
    blocks = mirrored.reshape(colours, rows + 2, 2, columns + 2, 2).transpose(0, 2, 4, 1, 3)
    coefficients = convolved(blocks.reshape(-1, rows + 2, columns + 2), filters("splitting", scale), 0)
    sizes = 1 + np.abs(coefficients) / (coding.SOFTNESS * units)
    codes = 255 * coefficients / (coding.SOFTNESS * units) / sizes
    np.testing.assert_allclose(shown.transpose(2, 0, 1), np.concatenate([codes, -codes]).clip(0), atol=0.501)
    means = blocks.mean(axis=(1, 2))[:, 1:-1, 1:-1]
    np.testing.assert_allclose(halved, coding.HALVING_GAIN * means, atol=1e-5)

    answers = random.integers(256, size=(rows, columns, coding.ANSWERS), dtype=np.uint8)
    coarser = random.standard_normal(halved.shape, np.float32)
    steps = answers.transpose(2, 0, 1) - 128.0
    gates = special.expit(-coding.GATE_SLOPE * steps[coding.GATES] - coding.GATE_OFFSET - 2 * np.log(sizes))
    joined = convolved(coefficients * gates, filters("joining", scale))
    joined += convolved(coarser, filters("enlarging", scale)) + steps[coding.DIRECT] * units / coding.STEPS
    expected = joined.reshape(3, 2, 2, rows, columns)[:colours].transpose(0, 3, 1, 4, 2).reshape(shape)
    np.testing.assert_allclose(bands.join(flat, units, answers, scale, coarser), expected, atol=1e-4)


@pytest.mark.parametrize("factor", [2, 8])
def test_enlarging_is_bilinear(factor):
    cells = np.random.default_rng(0).random((3, 5), np.float32)
    expected = ndimage.zoom(cells, factor, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(bands.enlarged(cells, factor), expected, atol=1e-6)

import itertools
from functools import reduce

import numpy as np
import pytest
from scipy import ndimage

from pellucid.core.noise import Noise
from pellucid.core.steerable.band_filter import PILOT, WIENER, filter_bands
from pellucid.core.steerable.gabor import BLOCK, block_shape, gabor_bank
from scenes.noises import add_noise
from scenes.pictures import blobs


def plain_sweep(noisy, guide, noise, sweep):
    """The same filter block by block, with complex filters and no tables."""
    axes = gabor_bank(block_shape(noisy.shape)).axes
    analysis = reduce(np.kron, (axis.complex_filters for axis in axes))
    synthesis = np.linalg.inv(analysis)
    taper = reduce(np.multiply.outer, (axis.taper for axis in axes))
    variances = noise.band_variances([axis.complex_filters for axis in axes]).ravel()
    shares = variances / (noise.variance * taper.size)
    halos = [BLOCK if size == BLOCK else 0 for size in taper.shape]
    pad = [(halo, halo) for halo in halos]
    padded, pilot = (np.pad(a, pad, "symmetric") for a in (noisy, noisy if guide is None else guide))
    sums = np.zeros((3, *padded.shape))
    for shift in sweep.shifts(noisy.shape):
        starts = [
            range(shift, length + halo, 4) if halo else [0]
            for length, halo in zip(noisy.shape, halos, strict=True)
        ]
        for corner in itertools.product(*starts):
            block = tuple(slice(at, at + size) for at, size in zip(corner, taper.shape, strict=True))
            ratio = sweep.threshold * variances / (np.abs(analysis @ pilot[block].ravel()) ** 2 + 1e-30)
            gain = 1 / (1 + ratio ** (4 if guide is None else 1))
            gain[0] = 1
            values = (synthesis @ (gain * (analysis @ padded[block].ravel()))).real.reshape(taper.shape)
            parts = np.broadcast_arrays(1, values, gain[1:] @ shares[1:])
            sums[:, *block] += np.array(parts) * taper / (gain**2 @ shares)
    core = sums[:, *(slice(halo, halo + length) for halo, length in zip(halos, noisy.shape, strict=True))]
    return core[1:] / core[0]


@pytest.mark.parametrize("shape", [(21, 75), (1, 30), (30, 3), (9, 10, 11), (3, 12, 9), (2, 3, 9, 10)])
@pytest.mark.parametrize("correlation", [0, 0.3])
def test_the_kernel_agrees_with_its_plain_twin(shape, correlation):
    noisy = add_noise(blobs(shape), 20) / 255
    lags = np.array([correlation, 1, correlation]).reshape((1,) * (len(shape) - 1) + (3,))
    noise = Noise(lags * (20 / 255) ** 2)
    values, error = np.empty_like(noisy), np.empty_like(noisy)
    filter_bands(noisy, noise, values, error)
    expected = plain_sweep(noisy, plain_sweep(noisy, None, noise, PILOT)[0], noise, WIENER)
    np.testing.assert_allclose(values, expected[0], atol=2e-5)
    np.testing.assert_allclose(error, expected[1], atol=2e-5)


@pytest.mark.parametrize("shape", [(40, 70), (10, 12, 14), (8, 9, 10, 11), (5, 5)])
def test_without_noise_the_bank_reconstructs_exactly(shape):
    signal = np.random.default_rng(0).standard_normal(shape).astype(np.float32)
    values, error = np.empty_like(signal), np.empty_like(signal)
    filter_bands(signal, Noise.white(1e-7, len(shape)), values, error)
    np.testing.assert_allclose(values, signal, atol=2e-5)


def test_a_bands_energy_is_blind_to_phase_and_tells_mirror_directions_apart():
    row = gabor_bank((8, 8)).axes[0].complex_filters[2]
    band = np.outer(row, row)
    y, x = np.mgrid[:8, :8]
    along = [abs(np.sum(band * np.cos(np.pi / 2 * (x + y) + phase))) for phase in np.linspace(0, np.pi, 7)]
    mirrored = abs(np.sum(band * np.cos(np.pi / 2 * (x - y))))
    assert np.ptp(along) < 0.01 * np.mean(along)
    assert mirrored < 0.05 * np.mean(along)


def test_band_variances_match_those_of_generated_noise():
    kernel = np.array([[0, 0.3, 0.5], [0.2, 1, 0.3], [0.4, 0, 0]])
    sample = ndimage.convolve(np.random.default_rng(0).standard_normal((1600, 1600)), kernel)
    noise = Noise(ndimage.correlate(np.pad(kernel, 1), kernel, mode="constant"))
    filters = gabor_bank((8, 8)).axes[0].complex_filters
    bands = np.einsum("aybx,iy,jx->abij", sample.reshape(200, 8, 200, 8), filters, filters, optimize=True)
    measured = np.mean(np.abs(bands) ** 2, axis=(0, 1))
    np.testing.assert_allclose(noise.band_variances([filters, filters]), measured, rtol=0.04)

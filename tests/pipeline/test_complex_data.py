import numpy as np
import pytest

import pellucid
from pellucid import formats
from scenes.measures import rms
from scenes.noises import add_noise
from scenes.pictures import blobs


def field(shape=(96, 96)):
    truth = blobs(shape, width=6) * np.exp(1j * blobs(shape, 1, width=20) / 25)
    return add_noise(truth.real, 20) + 1j * add_noise(truth.imag, 20, 1), truth


@pytest.mark.parametrize(("shape", "axes"), [((96, 96), "YX"), ((2, 96, 96), "CYX"), ((6, 48, 48), "ZYX")])
@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_magnitude_and_wrapped_phase_are_restored(shape, axes, dtype):
    noisy, truth = field(shape)
    result = pellucid.enhance(noisy.astype(dtype), axes=axes, effort="fast")
    assert (result.image.dtype, result.uncertainty.shape) == (dtype, shape)
    error = rms(np.abs(result.image - truth))
    assert error < 0.4 * rms(np.abs(noisy - truth))
    assert rms(np.angle(result.image / truth)) < 0.4 * rms(np.angle(noisy / truth))
    assert rms(result.uncertainty) == pytest.approx(error, rel=0.4)


def test_missing_samples_stay_marked_or_are_filled():
    noisy, truth = field()
    noisy[5, 5] = 0
    assert pellucid.enhance(noisy, nodata=0, effort="fast").image[5, 5] == 0
    assert abs(pellucid.enhance(noisy, "fill", nodata=0).image[5, 5] - truth[5, 5]) < 50


def test_npy_and_tiff_hold_it_and_a_picture_gets_its_magnitude(tmp_path):
    result = pellucid.enhance(field()[0], "quadtree")
    for name in ("a.npy", "a.tif"):
        assert pellucid.write(result, tmp_path / name) == []
        np.testing.assert_array_equal(pellucid.read(tmp_path / name).data, result.image)
    assert "magnitude" in pellucid.write(result, tmp_path / "a.png")[0]
    assert formats.preview(result.image, "YX") == formats.preview(np.abs(result.image), "YX")

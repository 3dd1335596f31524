import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter

import pellucid
from pellucid import formats
from pellucid.jobs.request import parse_request
from pellucid.pipeline import rounding
from pellucid.pipeline.rounding import dithered
from scenes.noises import add_noise
from scenes.pictures import camera


@given(seed=st.integers(0, 999), first_row=st.integers(0, 99), level=st.floats(-5, 5))
def test_every_run_keeps_its_sum_and_every_sample_its_neighbours(seed, first_row, level):
    exact = level + np.random.default_rng(seed).random((2, 5, 40))
    rounded = dithered(exact, first_row)
    np.testing.assert_array_equal(rounded, np.rint(rounded))
    assert np.abs(rounded - exact).max() <= 1
    assert np.ptp(np.cumsum(rounded - exact, axis=-1), axis=-1).max() <= 1


def test_float32_is_the_unrounded_result_and_is_written_exactly(tmp_path):
    pellucid.write(np.clip(add_noise(camera(64), 20), 0, 255).astype("u1"), tmp_path / "noisy.png")
    image = pellucid.read(tmp_path / "noisy.png")
    plain, floats = (pellucid.enhance(image, "steerable", dtype=dtype) for dtype in (None, "float32"))
    assert (plain.report["warnings"], floats.image.dtype) == ([], np.float32)
    assert 0.4 < np.abs(floats.image.clip(0, 255) - plain.image).max() <= 0.501
    file = io.BytesIO()
    assert formats.encode(floats, "image", file).format == "tiff"
    np.testing.assert_array_equal(pellucid.read(file.getvalue()).data, floats.image)


def test_the_form_s_field_is_the_parameter():
    assert parse_request({"dtype": "float32"}).steps[0].params == {"dtype": "float32"}
    with pytest.raises(pellucid.InvalidParameterError, match="dtype"):
        pellucid.enhance(camera(64), dtype="float16")


@pytest.mark.parametrize("axis", [0, 1])
def test_a_smooth_sky_keeps_its_profile_and_texture_is_only_rounded(axis):
    ramp = np.moveaxis(np.tile(np.linspace(100, 102, 400)[:, None], 400), 0, axis)
    stored = np.rint(rounding.without_bands(ramp.copy(), 0))
    assert np.abs(np.rint(ramp) - ramp).mean(axis=1 - axis).max() > 0.49
    assert np.abs(uniform_filter(stored - ramp, 48)).max() < 0.15
    texture = np.random.default_rng(0).uniform(0, 255, (400, 400))
    assert np.mean(np.rint(rounding.without_bands(texture.copy(), 0)) != np.rint(texture)) < 0.002

"""The two invariants, which hold outside any method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pellucid
from scenes.measures import rms
from scenes.noises import add_noise
from scenes.pictures import blobs

METHODS = st.sampled_from(
    ["auto", "steerable", "patch", "learned", "adaptive", "quadtree", "channel", "deblur"]
)
RADII = np.hypot(*(np.indices((64, 80)) - [[[30]], [[43]]]))


@settings(max_examples=12)
@given(method=METHODS, scale=st.sampled_from([1e-7, 1, 3e5]), seed=st.integers(0, 99))
def test_a_masked_ground_stays_out_to_its_rim(method, scale, seed):
    masked = scale * add_noise(blobs(RADII.shape, seed) - 70, 12, seed) * (RADII < 19)
    image = pellucid.enhance(masked, method, sigma=12 * scale).image
    assert not image[RADII >= 19].any()
    assert image.min() < 0
    assert rms(image - masked) > scale


@settings(max_examples=12)
@given(method=METHODS, scale=st.sampled_from([1e-7, 0.37, 3e5]), seed=st.integers(0, 99))
def test_data_without_a_negative_value_gets_none(method, scale, seed):
    light = 0.02 + 300 * (np.random.default_rng(seed).random(RADII.shape) < 0.01)
    given = scale * light * np.random.default_rng(seed).exponential(size=RADII.shape)
    assert pellucid.enhance(given, method, sigma=3 * scale).image.min() >= 0


def test_an_area_without_a_count_is_no_ground():
    counts = np.random.default_rng(0).poisson(0.03, (128, 128)).astype(np.float32)
    assert pellucid.enhance(counts).image.mean() == pytest.approx(counts.mean(), rel=0.05)


def test_dropouts_stay_and_are_not_certain():
    depth, lost = 2000 + 3 * RADII, blobs(RADII.shape, width=1.5) > 189.9
    result = pellucid.enhance(add_noise(depth, 10) * ~lost)
    assert lost.mean() > 0.05
    assert not result.image[lost].any()
    assert rms((result.image - depth)[~lost]) < 4
    assert np.median(result.uncertainty[lost]) == pytest.approx(2080, rel=0.05)
    assert result.certainty[lost].max() < 0.1

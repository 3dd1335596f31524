import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data, restoration

import pellucid
from pellucid.pipeline.steps import Step, run_steps
from pellucid.validation import settle
from scenes.measures import psnr, rms
from scenes.pictures import astronaut, blobs, camera


def fill(values, mask=None, **options):
    return pellucid.enhance(values, "fill", mask=mask, **options)


def gaps(kind, shape):
    if kind == "holes":
        return np.logical_and.outer(*(np.arange(length) % 40 >= 24 for length in shape))
    if kind == "scratches":
        return np.add.outer(2 * np.arange(shape[0]), np.arange(shape[1])) % 50 < 7
    return np.random.default_rng(0).random(shape) < kind


def box(shape, *region):
    mask = np.zeros(shape, bool)
    mask[region] = True
    return mask


@pytest.mark.parametrize("kind", [0.9, 0.5, "holes", "scratches"])
def test_it_beats_biharmonic_inpainting_and_its_uncertainty_holds(kind):
    gains, covered = [], []
    for truth in (camera(144), astronaut(144)[..., 1], data.coins()[20:164, 20:164].astype(np.float32)):
        mask = gaps(kind, truth.shape)
        result = fill(truth, mask)
        gains.append(psnr(result.image, truth) - psnr(restoration.inpaint_biharmonic(truth, mask), truth))
        covered.append(np.mean((np.abs(result.image - truth) <= 1.645 * result.uncertainty)[mask]))
    assert np.mean(gains) > 0.5
    assert 0.85 <= np.mean(covered) <= 0.95


@pytest.mark.parametrize("angle", [0, 0.5, 0.8, 2])
@pytest.mark.parametrize("profile", [np.tanh, lambda across: np.exp(-(across**2) / 6)], ids=["edge", "ridge"])
def test_edges_and_ridges_cross_a_hole(angle, profile):
    y, x = np.mgrid[-32:32, -32:32]
    truth, mask = (
        100 * profile(x * np.cos(angle) + y * np.sin(angle)),
        box((64, 64), slice(26, 38), slice(26, 38)),
    )
    smooth = restoration.inpaint_biharmonic(truth, mask)
    assert rms(fill(truth, mask).image - truth) < 0.5 * rms(smooth - truth)


@pytest.mark.parametrize("dtype", ["u1", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("independent", ["", "C"])
def test_trusted_samples_come_back_bit_for_bit(dtype, independent):
    offset = {"i8": 2**60, "f8": 1e9}.get(dtype, 0)
    values = np.random.default_rng(0).uniform(0, 200, (20, 30, 3)).astype(dtype) + np.array(offset, dtype)
    mask = gaps(0.3, (20, 30))
    result = fill(values, mask, independent=independent)
    assert result.image[~mask].tobytes() == values[~mask].tobytes()
    assert (result.certainty[~mask] == 1).all()
    assert not result.uncertainty[~mask].any()
    assert result.uncertainty[mask].all()


def test_samples_stay_exact_through_steps_only_if_no_step_touches_them():
    values = 1e9 + np.random.default_rng(0).standard_normal((30, 30))
    mask = gaps(0.2, values.shape)

    def chain(*methods):
        return run_steps(settle(values, mask=mask), [Step.parse(name, {}) for name in methods]).image

    np.testing.assert_array_equal(chain("fill", "defects", "fill")[~mask], values[~mask])
    assert (chain("fill", "fill")[mask] != values[mask]).all()
    assert (chain("normalized", "fill") != values).mean() > 0.5


@settings(max_examples=25)
@given(
    shape=st.lists(st.sampled_from([1, 2, 5, 12, 19]), min_size=2, max_size=3),
    count=st.integers(1, 6),
    seed=st.integers(0, 99),
    thick=st.sampled_from([1e-4, 0.2, 1, 7, 1e4]),
)
def test_any_few_samples_fill_everything_within_their_range(shape, count, seed, thick):
    random, values = np.random.default_rng(seed), np.full(shape, np.nan)
    values.flat[random.integers(values.size, size=count)] = random.uniform(5, 6, count)
    result = fill(values, axes="ZYX"[-len(shape) :], spacing=[thick] + [1] * (len(shape) - 1))
    assert np.nanmin(values) - 1e-6 <= result.image.min() <= result.image.max() <= np.nanmax(values) + 1e-6
    assert np.isfinite(result.uncertainty).all()


@pytest.mark.parametrize("rows", [slice(12), slice(20, 32), slice(-12, None)])
@pytest.mark.parametrize("columns", [slice(12), slice(20, 32), slice(-12, None)])
def test_holes_at_every_edge_and_corner(rows, columns):
    y, x = np.mgrid[:51, :53]
    truth, mask = 3.0 * y + 2 * x, box((51, 53), rows, columns)
    error = np.abs(fill(np.where(mask, np.nan, truth)).image - truth)
    # In two corners the truth leaves the range of what is known.
    assert error.max() < (25 if rows == columns and rows.start != 20 else 8)


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1, 1e12)])
def test_tiny_units_and_a_large_offset(scale, offset):
    truth, mask = camera(64).astype(np.float64), gaps("holes", (64, 64))
    assert rms((fill(truth * scale + offset, mask).image - offset) / scale - fill(truth, mask).image) < 0.01


def test_a_zero_background_stays_zero():
    truth = np.zeros((80, 80))
    truth[55:, 55:] = camera(25)
    image = fill(truth, box(truth.shape, slice(5, 25), slice(5, 25)) | gaps(0.2, truth.shape)).image
    assert np.abs(image[:40, :40]).max() < 1e-3


def test_a_smooth_surface_is_filled_smoothly():
    y, x = np.mgrid[:96, :96]
    truth = 100 * np.sin(x / 15) * np.cos(y / 21)
    mask = box(truth.shape, slice(30, 50), slice(30, 50)) | gaps(0.5, truth.shape)
    assert rms((fill(truth, mask).image - truth)[mask]) < 0.5


@pytest.mark.parametrize("truth", [camera(160), np.full((160, 160), 7.0)], ids=["photograph", "constant"])
def test_trust_falls_with_the_distance_from_data(truth):
    result = fill(truth, box(truth.shape, slice(40, 120), slice(40, 120)))
    depth = 40.5 - np.abs(np.mgrid[:160, :160] - 79.5).max(axis=0)
    rings = [depth == step for step in (0, 1, 3, 8, 20, 36)]
    assert np.all(np.diff([result.certainty[ring].mean() for ring in rings]) < 0)
    assert np.all(np.diff([result.uncertainty[ring].mean() for ring in rings]) > 0)


def test_a_huge_hole_needs_no_more_memory_than_declared():
    values = np.pad(np.full((500, 500), np.nan, np.float32), 6, constant_values=((1, 2), (3, 4)))
    fill(values[:40, :40])
    tracemalloc.start()
    image = fill(values).image
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 1.4 < image[256, 256] < 3.6
    assert peak < values.size * pellucid.registry.METHODS["fill"].bytes_per_sample + 8e6


@pytest.mark.parametrize("speed", [0, 1])
@pytest.mark.parametrize("lost", [slice(4, 5), slice(3, 6)])
def test_other_frames_show_what_a_hole_hides(speed, lost):
    truth = np.stack([camera(96)[:64, speed * time : speed * time + 64] for time in range(9)])
    mask = box(truth.shape, lost, slice(16, 48), slice(16, 48))
    joint, apart = (fill(truth, mask, axes="TYX", independent=axes).image for axes in ("", "T"))
    assert rms(joint - truth) < 0.3 * rms(apart - truth)


def test_nothing_is_carried_over_a_cut():
    truth = np.stack([camera(64)] * 4 + [blobs((64, 64))] * 4)
    mask = box(truth.shape, 4, slice(8, 56), slice(8, 56))
    assert rms((fill(truth, mask, axes="TYX").image - truth)[mask]) < 2


def test_doubtful_samples_give_way_unless_told_otherwise():
    truth, wrong = camera(64), gaps(0.1, (64, 64))
    given_values, certainty = np.where(wrong, 255 - truth, truth), np.where(wrong, 0.01, 0.9)
    result = fill(given_values, certainty=certainty)
    assert rms(result.image - truth) < 0.15 * rms(given_values - truth)
    np.testing.assert_array_equal(result.image[~wrong], truth[~wrong])
    np.testing.assert_array_equal(fill(given_values, certainty=certainty, trusted=0).image, given_values)


def test_texture_carries_a_weave_into_the_gaps():
    y, x = np.mgrid[:64, :64]
    truth, mask = 128 + 40 * np.sin(1.9 * x + 0.3 * y) + 40 * np.sin(1.6 * y), gaps(0.5, (64, 64))
    assert psnr(fill(truth, mask, texture=True).image, truth) > psnr(fill(truth, mask).image, truth) + 2


def test_nothing_known_is_refused_and_nothing_missing_is_pointed_out():
    with pytest.raises(pellucid.InvalidInputError, match="Nothing is known"):
        fill(np.full((8, 8), np.nan))
    assert "nodata" in fill(camera(16)).report["warnings"][0]

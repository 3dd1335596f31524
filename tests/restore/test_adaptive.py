import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pellucid
from pellucid.core.filters.packing import unpack
from pellucid.core.tensor.orientation import continued_tensor
from pellucid.core.tensor.quadrature import Lognormal
from scenes import phantoms
from scenes.measures import calibrate, psnr, rms
from scenes.noises import add_noise
from scenes.pictures import astronaut, blobs, camera

both = pytest.mark.parametrize("method", ["adaptive", "scale_adaptive"])


@pytest.mark.parametrize(("decibels", "most"), [(np.inf, 0.04), (20, 0.06), (10, 0.11), (0, 0.32)])
def test_the_tensor_is_as_accurate_as_in_table_7_1(decibels, most):
    noisy = phantoms.at_snr(phantoms.spherical_volume(), decibels)
    assert phantoms.spherical_error(unpack(continued_tensor(noisy[None], (1, 1, 1), Lognormal()))) <= most


@pytest.mark.parametrize(("decibels", "least"), [(10, 18.5), (0, 9.8)])
def test_the_filter_gains_as_much_as_in_table_9_2(decibels, least):
    clean = phantoms.spherical_volume()
    assert phantoms.snr(pellucid.enhance(phantoms.at_snr(clean, decibels), "adaptive").image, clean) >= least


def test_four_dimensions_beat_three_on_each_volume():
    clean = phantoms.beating_shells()[:8, :16, :24, :24]
    noisy = phantoms.at_snr(clean, 0)
    joint, apart = (
        pellucid.enhance(noisy, "adaptive", axes="TZYX", independent=axes).image for axes in ("", "T")
    )
    assert all(rms(own) < rms(other) for own, other in zip(joint - clean, apart - clean, strict=True))


@pytest.mark.parametrize("method", ["adaptive", "scale_adaptive", "diffusion"])
def test_a_photograph_is_restored_with_a_fair_uncertainty(method):
    clean = camera()
    result = pellucid.enhance(add_noise(clean, 25), method)
    found = calibrate(result.image - clean, result.uncertainty)
    assert psnr(result.image, clean) > 28
    assert 0.86 < found.coverage < 0.94
    assert found.contrast > 2


@both
def test_one_tensor_for_all_colours_beats_one_for_each(method):
    clean = astronaut(128)
    joint, apart = (
        pellucid.enhance(add_noise(clean, 25), method, independent=axes).image for axes in ("", "C")
    )
    assert psnr(joint, clean) > psnr(apart, clean) + 0.7


@pytest.mark.parametrize("method", ["adaptive", "scale_adaptive", "diffusion"])
def test_thick_slices_are_not_taken_for_cubes(method):
    clean = blobs((120, 48, 48), width=6)[::5]
    told, untold = (
        pellucid.enhance(add_noise(clean, 25), method, spacing=(step, 1, 1)).image for step in (5, 1)
    )
    assert psnr(told, clean) > psnr(untold, clean)


@pytest.mark.parametrize("method", ["adaptive", "scale_adaptive", "diffusion"])
def test_missing_samples_are_filled_and_trusted_less(method):
    clean = camera(128)
    mask = np.random.default_rng(1).random(clean.shape) < 0.3
    mask[50:70, 50:70] = True
    result = pellucid.enhance(add_noise(clean, 15), method, mask=mask)
    result.image[50:70, 50:70] = clean[50:70, 50:70]
    assert psnr(result.image, clean) > 28
    assert result.certainty[55:65, 55:65].mean() < 0.7 * result.certainty[~mask].mean()


@both
def test_a_scene_cut_leaves_no_ghost(method):
    clean = np.repeat([camera(64), np.full((64, 64), 100, np.float32)], 5, axis=0)
    first_after = pellucid.enhance(add_noise(clean, 20), method, axes="TYX").image[5]
    assert abs(np.polyfit(clean[0].ravel(), first_after.ravel(), 1)[0]) < 0.01


@both
def test_clear_stripes_at_the_nyquist_frequency_survive(method):
    clean = np.tile(np.float32([50, 150]), (64, 32))
    assert rms(pellucid.enhance(add_noise(clean, 3), method, sigma=3).image - clean) < 3


def test_further_passes_narrow_the_filter_along_a_wave():
    y, x = np.indices((96, 96))
    clean = 50 * np.cos(0.9 * x + 0.5 * y)
    errors = [
        rms(
            (pellucid.enhance(add_noise(clean, 20), "adaptive", sigma=20, **params).image - clean)[
                10:-10, 10:-10
            ]
        )
        for params in ({}, {"iterations": 3}, {"iterations": 3, "evolution": True})
    ]
    assert max(errors[1:]) < 0.85 * errors[0]
    assert errors[1] != errors[2]


def test_alpha_sharpens_an_edge_but_not_the_noise_beside_it():
    clean = np.tile(100 + 50 * np.tanh((np.arange(192) - 95.5) / 1.5), (128, 1))
    plain, sharp = (
        pellucid.enhance(add_noise(clean, 8), "scale_adaptive", alpha=alpha).image for alpha in (0, 0.2)
    )
    assert np.mean(sharp[:, 96] - sharp[:, 95]) > 1.5 * np.mean(plain[:, 96] - plain[:, 95])
    assert sharp[:, :40].std(axis=0).mean() < 1.05 * plain[:, :40].std(axis=0).mean()


def test_alpha_sharpens_a_picture_without_noise_too():
    clean = np.tile(100 + 50 * np.tanh((np.arange(64) - 31.5) / 1.5), (32, 1))
    sharp = pellucid.enhance(clean, "scale_adaptive", alpha=0.2).image
    assert np.diff(sharp).max() > 1.5 * np.diff(clean).max()


extremes = st.one_of(
    st.fixed_dictionaries(
        {
            "method": st.just("adaptive"),
            "iterations": st.sampled_from([1, 20]),
            "evolution": st.booleans(),
            "cutoff": st.sampled_from([None, 0.01, 10]),
            "relaxation": st.sampled_from([0, 50]),
        }
    ),
    st.fixed_dictionaries(
        {
            "method": st.just("scale_adaptive"),
            "alpha": st.sampled_from([0, 0.5]),
            "consistency": st.sampled_from([0, 1]),
        }
    ),
)


@settings(max_examples=40)
@given(
    params=extremes,
    sigma=st.sampled_from([None, 0, 1e-30, 1e300]),
    spacing=st.sampled_from([(1, 1), (1e-9, 1), (1e30, 1), (1e-200, 1e200)]),
)
def test_every_accepted_parameter_gives_a_bounded_result(params, sigma, spacing):
    data = add_noise(blobs((17, 20)), 30)
    result = pellucid.enhance(data, sigma=sigma, spacing=spacing, **params)
    assert result.image.std() < (13 if params.get("alpha") else 1.1) * data.std()
    assert np.isfinite(result.uncertainty).all()


@both
@pytest.mark.parametrize("cycles", [37, 101, 150])
def test_a_tone_in_one_coefficient_of_a_large_picture_keeps_its_amplitude(method, cycles):
    clean = np.tile(50 * np.cos(2 * np.pi * cycles * (np.arange(400) + 0.5) / 400), (300, 1))
    image = pellucid.enhance(add_noise(clean, 5), method, sigma=5).image
    assert np.sum(image * clean) / np.sum(clean * clean) == pytest.approx(1, abs=0.02)

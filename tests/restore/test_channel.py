import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

import pellucid
from scenes.measures import psnr, rms
from scenes.noises import add_noise, add_outliers
from scenes.pictures import astronaut, blobs, camera
from scenes.regions import piecewise_smooth, ridges, wedge

KINDS = ("plain", "oriented", "graph_cut", "ccfm")


def channel(data, **options):
    return pellucid.enhance(data, "channel", **options)


@pytest.mark.parametrize("sigma", [5, 25, 60])
def test_the_chosen_width_is_as_good_as_the_best(sigma):
    clean = camera()
    noisy = add_noise(clean, sigma)
    result = channel(noisy)
    assert result.report["outliers"] == 0
    best = max(psnr(channel(noisy, width=width).image, clean) for width in (0.5, 0.7, 1, 1.4, 2, 2.8))
    assert psnr(result.image, clean) > best - 0.2


@pytest.mark.parametrize("extreme", [False, True])
def test_outliers_are_dropped_better_than_by_any_median(extreme):
    clean = piecewise_smooth()
    noisy = add_outliers(add_noise(clean, 10), 0.2, extreme=extreme)
    result = channel(noisy)
    assert result.report["noise"]["sigma"] == pytest.approx(10, rel=0.2)
    assert psnr(result.image, clean) > 1 + max(
        psnr(ndimage.median_filter(noisy, size), clean) for size in (3, 5, 7)
    )


def test_outliers_in_one_colour_do_not_reach_the_others():
    clean = astronaut(128)
    noisy = add_noise(clean, 5)
    noisy[..., 0] = add_outliers(noisy[..., 0], 0.2)
    image = channel(noisy).image
    assert psnr(image[..., 0], clean[..., 0]) > 26
    assert psnr(image[..., 1:], clean[..., 1:]) > psnr(noisy[..., 1:], clean[..., 1:]) + 1


def test_a_clean_drawing_comes_back_as_it_is():
    drawing = np.zeros((90, 90), np.uint8)
    drawing[::15], drawing[:, ::20], drawing[np.eye(90, dtype=bool)] = 255, 200, 90
    np.testing.assert_array_equal(channel(drawing).image, drawing)


def test_weak_noise_on_steep_slopes_is_still_removed():
    clean = 64 * piecewise_smooth(200)
    assert rms(channel(add_noise(clean, 5)).image[3:-3, 3:-3] - clean[3:-3, 3:-3]) < 4.5


def test_smoothing_that_would_do_harm_is_left_out():
    noisy = add_noise(camera(128), 0.5)
    result = channel(noisy, kind="ccfm", sigma=0.5)
    np.testing.assert_array_equal(result.image, noisy)
    assert "set width" in result.report["warnings"][0]


@pytest.mark.parametrize("synthesis", [None, 0, 2])
def test_graph_cuts_keep_a_corner(synthesis):
    clean, corner = wedge()
    plain, cut = (
        rms((channel(add_noise(clean, 10), kind=kind, width=10, synthesis=synthesis).image - clean)[corner])
        for kind in ("plain", "graph_cut")
    )
    assert cut < plain / 2


def test_the_oriented_kind_follows_ridges():
    clean = ridges(128)
    plain, oriented = (psnr(channel(add_noise(clean, 25), kind=kind).image, clean) for kind in KINDS[:2])
    assert oriented > plain + 2


def test_a_feature_maps_resolutions_meet_the_uncertainty_relation():
    noisy = add_noise(ridges(96), 5)
    for width in (0.6, 2):
        report = channel(noisy, kind="ccfm", width=width).report
        assert report["widths"][0] * report["channel_spacings"][0] == pytest.approx(noisy.std(), rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start", [0, -180])
def test_angles_are_smoothed_across_the_wrap(kind, start):
    clean = np.add.outer(np.arange(64) * 3.0, np.arange(96) * 5.0)
    noisy = (add_noise(clean, 15) - start) % 360 + start
    mask = np.zeros(clean.shape, bool)
    mask[20:24, 20:70] = True
    result = channel(noisy, kind=kind, period=360, mask=mask)
    assert result.report["noise"]["sigma"] == pytest.approx(15, rel=0.15)
    assert rms((result.image - clean + 180) % 360 - 180) < 6
    assert start - 1e-3 <= result.image.min() <= result.image.max() <= start + 360 + 1e-3


def test_whole_hues_stay_below_their_period():
    hues = (np.rint(add_noise(np.zeros((64, 64)), 4)) % 180).astype(np.uint8)
    assert set(np.unique(channel(hues, period=180, width=2).image)) <= {177, 178, 179, 0, 1, 2, 3}


def test_a_period_in_other_units_is_refused():
    with pytest.raises(pellucid.PellucidError, match="input's units"):
        channel(camera(32), period=1e-9)


def test_certainty_falls_at_edges_and_in_gaps():
    clean = np.repeat([[60.0, 180.0]], 32, axis=1).repeat(64, axis=0)
    mask = np.zeros(clean.shape, bool)
    mask[40:60, 4:24] = True
    result = channel(add_noise(clean, 8), mask=mask, width=2)
    assert result.certainty[:30, :20].min() > 0.8
    assert result.certainty[:30, 31:33].max() < 0.65
    assert result.certainty[50, 14] < 0.01
    assert result.image[50, 14] == pytest.approx(60, abs=5)


def test_a_volume_gains_from_its_third_axis():
    clean = blobs((24, 40, 40), width=6)
    noisy = add_noise(clean, 30)
    assert (
        psnr(channel(noisy).image, clean) > psnr(channel(noisy, independent="Z", width=1.4).image, clean) + 1
    )


@pytest.mark.parametrize("kind", ["plain", "ccfm", "graph_cut"])
def test_memory_does_not_grow_with_the_channels(kind, monkeypatch):
    monkeypatch.setenv("PELLUCID_THREADS", "1")
    noisy = add_noise(np.add.outer(np.arange(64) * 2.0, np.arange(1024) * 50.0), 20)
    channel(noisy[:8, :8], kind=kind, width=2)
    tracemalloc.start()
    result = channel(noisy, kind=kind, width=2, channel_spacing=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * 4 * noisy.size * np.ptp(noisy) / result.report["channel_spacings"][0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options",
    [
        {"sigma": 1e300, "width": 0.1, "synthesis": 100},
        {"sigma": 0, "width": 32, "synthesis": 1e-30},
        {"channel_spacing": 1e-300, "period": 1e300, "width": 1},
        {"channel_spacing": 1e300, "period": 1e30, "width": 1},
        {"certainty": np.geomspace(1e-38, 1e-3, 120).reshape(10, 12), "sigma": 1e30},
    ],
)
def test_extremes_stay_finite(kind, options):
    data = add_noise(camera(12)[:10], 5)
    data[3, 4] = 1e30
    assert all(np.isfinite(array).all() for array in channel(data, kind=kind, **options).outputs.values())

import io

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont

import pellucid
from pellucid.core.context import Place
from pellucid.core.filters.resample import CUBIC, LANCZOS, resampled
from pellucid.core.network import enlarger
from pellucid.regrid import Regrid
from scenes.blurs import as_bytes, resized
from scenes.measures import psnr
from scenes.noises import add_noise
from scenes.pictures import astronaut

TRUTH = astronaut()[:192, :192]


def upscale(data, **options):
    return pellucid.enhance(data, "upscale", **{"denoise": False} | options)


@pytest.mark.parametrize("scale", [1.5, 2, 3, 4, 6])
def test_it_is_ahead_of_lanczos_and_knows_its_error(scale):
    small = as_bytes(resized(TRUTH, (round(192 / scale),) * 2))
    result = upscale(small, scale=scale)
    assert psnr(result.image, TRUTH) > psnr(resized(small, (192, 192), Image.Resampling.LANCZOS), TRUTH) + 0.5
    assert 0.82 < np.mean(np.abs(result.image - TRUTH) < 1.645 * result.uncertainty) < 0.96


def test_noise_is_not_enlarged():
    noisy = as_bytes(add_noise(resized(TRUTH, (96, 96)), 10))
    plain = resized(pellucid.enhance(noisy).image, (192, 192), Image.Resampling.LANCZOS)
    assert psnr(pellucid.enhance(noisy, "upscale").image, TRUTH) > psnr(plain, TRUTH) + 0.8


@pytest.mark.parametrize("scale", [2, 2.6, 8])
def test_text_does_not_ring(scale):
    page = Image.new("L", (90, 40), 200)
    ImageDraw.Draw(page).text((4, 6), "Ring 8", 60, ImageFont.load_default(24))
    assert resized(np.asarray(page), (80, 180), Image.Resampling.LANCZOS).max() > 210
    image = upscale(np.asarray(page), scale=scale).image
    assert np.mean(image > 201) < 1e-3
    assert np.all(image[:2] == 200)


@pytest.mark.parametrize(
    ("size", "shape"),
    [({}, (60, 80)), ({"scale": 1.25}, (38, 50)), ({"width": 100}, (75, 100)), ({"height": 31}, (31, 41))],
)
def test_sizes(size, shape):
    assert upscale(TRUTH[:30, :40], **size).image.shape == (*shape, 3)


@pytest.mark.parametrize(
    "size", [{"scale": 1}, {"scale": 8.1}, {"width": 40}, {"height": 241}, {"scale": 2, "width": 80}]
)
def test_impossible_sizes_are_refused(size):
    with pytest.raises(pellucid.InvalidParameterError, match="scale"):
        upscale(TRUTH[:30, :40], **size)


def test_an_output_past_the_limit_is_refused_before_the_work(tmp_path):
    seen = []
    with pytest.raises(pellucid.TooLargeError, match="24000 x 24000"):
        upscale(np.zeros((3000, 3000), np.uint8), scale=8, progress=seen.append)
    Image.fromarray(as_bytes(TRUTH)).save(tmp_path / "in.png")
    with pytest.raises(pellucid.TooLargeError, match="384 x 384 x 3"):
        pellucid.enhance_file(
            tmp_path / "in.png", tmp_path / "out.png", "upscale", max_samples=200_000, progress=seen.append
        )
    assert not seen


def test_gaps_and_alpha_cover_the_same_part_of_the_scene():
    data = TRUTH[:40, :40].copy()
    data[10:14, 20:25] = np.nan
    np.testing.assert_array_equal(
        np.isnan(upscale(data, scale=3).image), np.isnan(data).repeat(3, 0).repeat(3, 1)
    )
    disc = 255 * (np.hypot(*np.mgrid[-20:20, -20:20] + 0.5) < 12)
    alpha = upscale(as_bytes(np.dstack([TRUTH[:40, :40], disc])), scale=4).image[..., 3]
    radii = np.hypot(*np.mgrid[-80:80, -80:80] + 0.5)
    assert set(alpha[radii < 40]) == {255}
    assert set(alpha[radii > 56]) == {0}
    assert alpha.sum() == pytest.approx(16 * disc.sum(), rel=0.02)


def test_a_ground_of_zeros_stays_exact():
    data = TRUTH[:40, :40, 0] * 0.37 + 11.3
    data[:, :20] = 0
    image = upscale(data).image
    assert image.min() == 0
    assert not image[:, :26].any()


def test_the_geometry_and_the_resolution_follow(tmp_path):
    geometry = pellucid.Geometry.of({"Z": 2.0, "Y": 0.5, "X": 0.5}, "mm", {"Z": 1.0, "Y": 10.0, "X": 20.0})
    volume = pellucid.Image(TRUTH[:24, :32].transpose(2, 0, 1), "ZYX", geometry=geometry)
    pellucid.write(result := upscale(volume), tmp_path / "out.nrrd")
    assert result.report["spacing"] == [2, 0.25, 0.25]
    made = pellucid.read(tmp_path / "out.nrrd").geometry
    assert (made.x.step, made.x.origin, made.y.origin, made.z.step) == pytest.approx((0.25, 19.875, 9.875, 2))
    Image.fromarray(as_bytes(TRUTH[:30, :30])).save(file := io.BytesIO(), "TIFF", dpi=(100, 100))
    pellucid.write(upscale(file.getvalue(), scale=3), tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "out.tif") as written:
        assert written.pages[0].resolution == pytest.approx((300, 300))


def test_later_steps_work_on_the_new_grid():
    steps = [{"method": "defects"}, {"method": "upscale", "params": {"denoise": False}}, {"method": "edges"}]
    result = pellucid.run(TRUTH[:40, :50, 0], steps)
    assert {result.outputs[name].shape for name in ("image", "mask", "certainty")} == {(80, 100)}


def test_tiles_leave_no_seams(monkeypatch):
    whole = upscale(TRUTH, scale=1.7).image
    monkeypatch.setattr(enlarger, "_TILE", 64)
    np.testing.assert_allclose(upscale(TRUTH, scale=1.7).image, whole, atol=1e-3)


@pytest.mark.parametrize(("length", "width"), [(50, 1), (12, 2.5)])
def test_resampling_agrees_with_pillow(length, width):
    lines = TRUTH[:4, :30, 0].copy()
    positions = (np.arange(length) + 0.5) * 30 / length - 0.5
    own, other = (
        resampled(lines, 1, positions, LANCZOS, width),
        resized(lines, (4, length), Image.Resampling.LANCZOS),
    )
    np.testing.assert_allclose(
        own[:, length // 4 : -length // 4], other[:, length // 4 : -length // 4], atol=1e-3
    )
    np.testing.assert_allclose(resampled(np.ones_like(lines), 1, positions, CUBIC), 1, rtol=1e-6)


@given(st.integers(1, 8), st.integers(0, 5), st.integers(1, 20), st.integers(0, 40), st.integers(0, 25))
def test_the_windows_of_parts_make_up_the_whole_output(orientation, start, length, more, cut):
    regrid = Regrid((start, 0), (length, 3), (length + more, 7), orientation)
    given = np.arange(25 * 3).reshape(25, 3)
    whole = regrid.nearest(given, Place((0, 0), (25, 3)))
    made = np.full(regrid.turned_size, -1)
    for rows in (slice(0, cut), slice(cut, 25)):
        window = regrid.window((rows, slice(0, 3)))
        if made[window].size:
            made[window] = regrid.nearest(given[rows], Place((rows.start, 0), (25, 3)))
            assert set(given[regrid.source_window(window)].flat) == set(made[window].flat)
    np.testing.assert_array_equal(made, whole)

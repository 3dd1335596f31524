"""What `auto` finds and mends by itself, and what it must leave alone."""

import io

import av
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import pellucid
from pellucid.pipeline.steps import Step, run_steps
from pellucid.validation import settle
from scenes import specimens
from scenes.measures import psnr, rms
from scenes.noises import add_blurred_noise, add_noise, compressed, with_salt_and_pepper, with_stripes
from scenes.pictures import astronaut, camera, drawing

pytestmark = pytest.mark.slow

Y, X = np.indices((256, 256))


def auto(given, **options):
    return pellucid.enhance(given, effort="fast", **options)


def faults(result):
    return [(fault["fault"], fault["action"]) for fault in result.report["faults"]]


def wave(down, across, amplitude=12, phase=0.7):
    return amplitude * np.cos(2 * np.pi * (down * Y + across * X) + phase)


def hot_pixels(picture):
    return picture + 110 * (np.random.default_rng(5).random(picture.shape) < 0.001)


def panned(step=3, frames=8):
    return np.array([camera(512)[100:228, 150 + step * at : 310 + step * at] for at in range(frames)])


@pytest.mark.parametrize(
    ("spoil", "fault", "method"),
    [
        (with_salt_and_pepper, "impulses", "defects"),
        (hot_pixels, "impulses", "defects"),
        (with_stripes, "stripes", "destripe"),
        (lambda picture: with_stripes(picture.T).T, "stripes", "destripe"),
    ],
    ids=["salt and pepper", "hot pixels", "columns", "rows"],
)
@pytest.mark.parametrize("sigma", [0, 8])
def test_it_does_as_well_as_the_right_steps_named(spoil, fault, method, sigma):
    given = spoil(add_noise(camera(), sigma))
    result, off = auto(given), auto(given, repair=False)
    named = run_steps(settle(given), [Step.parse(method, {}), Step.parse("steerable", {})])
    assert (faults(result), faults(off)) == ([(fault, method)], [])
    assert psnr(result.image, camera()) > psnr(named.image, camera()) - 0.5
    assert psnr(result.image, camera()) > psnr(off.image, camera()) + 0.3


def test_a_mended_sample_is_less_certain():
    given = with_salt_and_pepper(camera())
    result, broken = auto(given), given != camera()
    assert result.report["faults"][0]["samples"] == pytest.approx(broken.sum(), rel=0.1)
    assert np.mean(np.abs(result.image - camera())[broken] <= 1.645 * result.uncertainty[broken]) > 0.82
    assert result.certainty[broken].mean() < result.certainty[~broken].mean() - 0.1


@pytest.mark.parametrize("method", ["auto", "destripe"])
@pytest.mark.parametrize("frequency", [(0.13, 0.21), (-0.047, 0.09), (0.41, -0.33)])
def test_a_slanted_wave_is_removed_and_reported(method, frequency):
    result = pellucid.enhance(add_noise(camera(), 5) + wave(*frequency), method)
    left = 2 * np.mean((result.image - camera()) * wave(*frequency, amplitude=1))
    assert abs(left) < 0.1 * 12
    (found,) = (result.report["faults"][0] if method == "auto" else result.report)["waves"]
    assert found["amplitude"] == pytest.approx(12, rel=0.1)
    assert np.abs(list(found["frequency"].values())) == pytest.approx(np.abs(frequency), abs=3e-4)


def test_waves_drift_in_a_clip_and_are_found_among_gaps():
    clip = np.array([camera() + wave(0.13, 0.21, phase=at) + wave(0.3, -0.1, 8, -at) for at in range(3)])
    mask = np.random.default_rng(0).random(clip.shape) < 0.2
    result = pellucid.enhance(clip, "destripe", axes="TYX", mask=mask)
    assert rms((result.image - camera())[~mask]) < 1.5


def test_an_interlaced_clip_is_mended_and_a_single_frame_is_told_of():
    fields = panned(frames=12)
    woven = fields[::2].copy()
    woven[:, 1::2] = fields[1::2, 1::2]
    result = auto(woven, axes="TYX")
    assert faults(result) == [("interlacing", "deinterlace")]
    assert psnr(result.image, fields[::2]) > psnr(woven, fields[::2]) + 6
    still, wrong = auto(woven[2]), np.abs(woven[2] - fields[4]) > 30
    assert faults(still) == [("interlacing", None)]
    assert "deinterlace" in still.report["warnings"][0]
    assert still.certainty[wrong].mean() < auto(woven[2], repair=False).certainty[wrong].mean() - 0.2


def test_the_blocks_of_a_poor_clip_are_smoothed_and_lower_the_certainty():
    truth = panned()
    given = np.array([compressed(frame, 10) for frame in truth])
    result = auto(given, axes="TYX")
    assert faults(result) == [("blocking", "smoothed")]
    assert "bit rate" in result.report["warnings"][0]
    assert psnr(result.image, truth) > psnr(given, truth) + 0.5
    assert 0.6 < rms(result.uncertainty) / rms(result.image - truth) < 2


@pytest.mark.parametrize(
    "scene",
    [
        specimens.stars(20)[0],
        specimens.stars(30, width=0.7)[0],
        camera() / 2 + 100 * (X % 17 < 4),
        camera() / 2 + 60 * ((X + Y // 3) % 13 < 4),
        camera() / 2 + 100 * ndimage.binary_dilation(np.random.default_rng(0).random(256) < 0.15),
        128 + wave(0.13, 0.21, 80),
        camera() + 15 * np.cos(np.hypot(Y + 90, X + 40)),
        camera() + wave(0.13, 0.21) * (X < 128),
        data.text(),
        data.brick(),
        data.grass(),
        data.page(),
        drawing(),
        astronaut(),
        np.random.default_rng(0).poisson(camera() / 600) * 0.37,
        camera() * np.random.default_rng(0).exponential(size=X.shape),
        np.clip(add_noise(camera(), 50), 0, 255),
    ],
    ids=[
        "stars",
        "sharp stars",
        "fence",
        "slanted fence",
        "bars",
        "fringes",
        "rings",
        "fabric",
        "text",
        "brick",
        "grass",
        "page",
        "drawing",
        "portrait",
        "photons",
        "speckle",
        "clipped noise",
    ],
)
def test_what_belongs_to_the_scene_raises_no_alarm(scene):
    assert faults(auto(scene)) == []
    assert "mosaic" not in auto(scene).report


def test_a_texture_that_drifts_is_not_taken_for_noise_that_lasts():
    wall = 128 + 25 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 128)), 0.4)
    truth = np.array([ndimage.shift(wall, (0, 0.04 * time), mode="reflect") for time in range(10)])
    noisy = add_blurred_noise(truth, 5, (0.6, 0, 0))
    assert rms(auto(noisy, axes="TYX").image - truth) < 5


def test_a_progressive_clip_raises_no_alarm():
    assert faults(auto(add_noise(panned(), 5), axes="TYX")) == []


@pytest.mark.parametrize(("quality", "is_poor"), [("38", True), ("16", False)])
def test_a_coarse_quantiser_is_read_from_the_file(quality, is_poor):
    truth = panned().astype(np.uint8)
    with av.open(file := io.BytesIO(), "w", "matroska") as container:
        stream = container.add_stream("libx264", 25, {"crf": quality})
        context = stream.codec_context
        context.height, context.width = truth.shape[1:]
        for frame in (*(av.VideoFrame.from_ndarray(frame, "gray") for frame in truth), None):
            container.mux(stream.encode(frame))
    given = pellucid.read(file.getvalue())
    result = auto(given)
    assert faults(result) == [("blocking", "smoothed")] * is_poor
    if is_poor:
        errors = result.image[..., 1] - truth.astype(float)
        assert rms(errors) < rms(given.data[..., 1] - truth.astype(float))
        assert np.mean(np.abs(errors) < 1.645 * result.uncertainty[..., 1]) > 0.82

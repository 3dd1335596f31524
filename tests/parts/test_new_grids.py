"""The enhancing methods from file to file in parts, against the whole array."""

import av
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import pellucid
from scenes import blurs
from scenes.measures import psnr, rms
from scenes.pictures import astronaut
from scenes.raws import X_TRANS, Camera
from tests.parts.test_files import PICTURE, in_parts, stored, write_pan

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("options", [{"scale": 2}, {"width": 1400}, {"scale": 1.5, "periodic": "X"}], ids=str)
def test_upscale_gives_the_samples_of_the_whole(options, tmp_path):
    given, maps = stored(PICTURE[:300]), {"certainty": tmp_path / "certainty.npy"}
    made, report = in_parts(tmp_path, given, 22, "upscale", denoise=False, maps=maps, **options)
    whole = pellucid.enhance(given, "upscale", denoise=False, **options)
    assert rms(made - whole.image.astype(float)) < 0.1
    np.testing.assert_allclose(np.load(maps["certainty"]), whole.certainty, atol=0.1)
    assert report["grid"] == whole.report["grid"]


def test_all_parts_get_the_same_tones(tmp_path):
    given = stored(PICTURE / 4)
    made, report = in_parts(tmp_path, given, 10, "tone")
    assert rms(made - pellucid.enhance(given, steps=report["plan"]).image.astype(float)) < 0.1
    assert made.mean() > 2 * given.mean()


def test_all_parts_get_the_same_blur(tmp_path):
    given, truth = blurs.blurred(PICTURE, blurs.psf_of("disc", 3))
    made, report = in_parts(tmp_path, given, 28, "sharpen", effort="fast", maps={"psf": tmp_path / "psf.npy"})
    assert psnr(made, truth) > psnr(pellucid.enhance(given, "sharpen", effort="fast").image, truth) - 0.2
    np.testing.assert_allclose(np.load(tmp_path / "psf.npy"), report["blur"]["psf"], rtol=1e-6)


@pytest.mark.parametrize(("pattern", "orientation"), [("GRBG", 6), (X_TRANS, 3)])
def test_a_raw_frame_is_cropped_and_turned_part_by_part(pattern, orientation, tmp_path):
    truth = ndimage.zoom(astronaut(), (2, 2.5, 1), order=1)
    (raw := tmp_path / "in.dng").write_bytes(
        Camera(pattern, orientation=orientation, border=(6, 18)).dng(truth)
    )
    report = pellucid.enhance_file(raw, tmp_path / "out.tif", "develop", denoise=False, memory="425MB")
    assert report["parts"]["count"] > 1
    whole = pellucid.enhance(raw, "develop", denoise=False).image
    assert psnr(tifffile.imread(tmp_path / "out.tif") / 257, whole / 257) > 50


def test_a_clip_is_enlarged_as_a_clip(tmp_path):
    write_pan(tmp_path / "in.mkv", "yuv420p", 1, 0)
    pellucid.enhance_file(tmp_path / "in.mkv", tmp_path / "out.mkv", "upscale", denoise=False, scale=1.5)
    given, made = (pellucid.read(tmp_path / name).data for name in ("in.mkv", "out.mkv"))
    assert psnr(made, pellucid.enhance(given, "upscale", axes="TYXC", denoise=False, scale=1.5).image) > 33
    with av.open(tmp_path / "in.mkv") as before, av.open(tmp_path / "out.mkv") as after:
        assert after.duration == before.duration

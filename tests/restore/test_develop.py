import io

import numpy as np
import pytest
import rawpy
import tifffile
from PIL import Image

import pellucid
from pellucid import formats
from pellucid.formats.outputs import default_format
from scenes.measures import psnr
from scenes.pictures import astronaut
from scenes.raws import X_TRANS, Camera

TRUTH = astronaut()[:132, 60:228]


def by_libraw(file, **options):
    with rawpy.imread(io.BytesIO(file)) as raw:
        return raw.postprocess(
            use_camera_wb=True, no_auto_bright=True, adjust_maximum_thr=0, gamma=(2.4, 12.92), **options
        )


def plainly(file):
    return pellucid.enhance(file, "develop", denoise=False)


@pytest.mark.parametrize("pattern", ["RGGB", "GBRG", X_TRANS])
def test_colours_come_back_exactly(pattern):
    for colour in ([200, 100, 50], [10, 12, 40], [128, 128, 128]):
        image = plainly(Camera(pattern, border=(6, 12)).dng(np.zeros((48, 60, 3)) + colour)).image
        assert (image.shape, image.dtype) == ((48, 60, 3), np.uint16)
        np.testing.assert_allclose(image / 257, np.zeros((48, 60, 3)) + colour, atol=0.6)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_it_is_turned_as_libraw_turns_it(orientation):
    file = Camera(orientation=orientation, border=(4, 2)).dng(TRUTH)
    peer = by_libraw(file, demosaic_algorithm=rawpy.DemosaicAlgorithm.DHT)
    assert psnr(plainly(file).image[8:-8, 8:-8] / 257, peer[8:-8, 8:-8]) > 45


def test_a_noisy_frame_is_far_ahead_of_libraws_denoising():
    file = Camera(full_well=200).dng(TRUTH)
    result, peer = (
        pellucid.enhance(file, "develop"),
        by_libraw(file, fbdd_noise_reduction=rawpy.FBDDNoiseReductionMode.Full),
    )
    assert psnr(result.image / 257, TRUTH) > psnr(peer, TRUTH) + 3
    assert 0.82 < np.mean(np.abs(result.image - 257 * TRUTH) < 1.645 * result.uncertainty) < 0.97


def test_the_formats_by_default():
    file = Camera().dng(TRUTH)
    results = (pellucid.enhance(file, method, effort="fast") for method in ("develop", "photo", "auto"))
    assert [default_format(each, "image", None).name for each in results] == ["tiff", "jpeg", "dng"]


@pytest.mark.parametrize("suffix", ["jpg", "webp", "avif"])
def test_a_picture_for_viewing_is_developed_and_a_lossless_file_keeps_the_mosaic(suffix, tmp_path):
    (raw := tmp_path / "in.dng").write_bytes(Camera(orientation=3).dng(TRUTH))
    report = pellucid.enhance_file(raw, tmp_path / f"file.{suffix}", effort="fast")
    assert [step["method"] for step in report["steps"]] == ["auto", "develop"]
    pellucid.write(result := pellucid.enhance(raw, effort="fast"), tmp_path / f"result.{suffix}")
    for name in ("file", "result"):
        assert psnr(np.asarray(Image.open(tmp_path / f"{name}.{suffix}")), TRUTH[::-1, ::-1]) > 24
    pellucid.write(result, tmp_path / "out.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), result.image)


@pytest.mark.parametrize("origin", [(0, 0), (1, 3)])
def test_a_mosaics_preview_is_in_colour(origin):
    image = pellucid.read(Camera().dng(np.full((40, 40, 3), (200, 100, 50))))
    png = formats.preview(
        image.data[origin[0] :, origin[1] :], "YX", source=image, window=(512, 16383), origin=origin
    )
    red, green, blue = np.asarray(Image.open(io.BytesIO(png)))[10, 10]
    assert red > green + 40 > blue + 60


def test_what_is_no_raw_frame_is_refused():
    with pytest.raises(pellucid.InvalidInputError, match="mosaic=RGGB"):
        pellucid.enhance(TRUTH, "develop")

import io

import numpy as np
import pytest
from PIL import Image
from skimage import data

import pellucid
from pellucid.core.repairs.jpeg.coding import LUMA_TABLE, table_at, to_blocks
from scenes.measures import calibrate, psnr
from scenes.noises import add_noise
from scenes.pictures import astronaut, camera


def compressed(truth, quality, **options):
    file = io.BytesIO()
    Image.fromarray(truth.astype(np.uint8)).save(file, "JPEG", quality=quality, **options)
    return pellucid.read(file.getvalue())


def deblock(image, **options):
    return pellucid.enhance(image, "deblock", **{"effort": "fast", **options})


@pytest.mark.parametrize(("quality", "gain"), [(10, 1.1), (50, 1.0), (90, 0.7), (100, -0.01)])
def test_grey_gains_at_every_quality(quality, gain):
    image = compressed(camera(128), quality)
    result = deblock(image, effort="best")
    assert psnr(result.image, camera(128)) > psnr(image.data, camera(128)) + gain
    assert (result.report["compression"]["source"], result.report["compression"]["quality"]) == (
        "file",
        quality,
    )


@pytest.mark.parametrize(("subsampling", "factors"), [(0, [1, 1]), (1, [1, 2]), (2, [2, 2])])
def test_colour_gains_and_its_layout_is_found_in_a_crop(subsampling, factors):
    truth = astronaut()[:203, :190]
    image = compressed(truth, 20, subsampling=subsampling)
    assert psnr(deblock(image).image, truth) > psnr(image.data, truth) + 0.8
    crop = deblock(image.data[3:, 13:])
    assert psnr(crop.image, truth[3:, 13:]) > psnr(image.data[3:, 13:], truth[3:, 13:]) + 0.8
    luma, chroma, _ = crop.report["compression"]["components"]
    assert luma["origin"] == [5, 3]
    assert (chroma["subsampling"], chroma["origin"]) == (factors, [8 * factors[0] - 3, 3])


def test_a_picture_that_exif_turns_gains_as_much():
    truth, exif = astronaut()[:101, :123], Image.Exif()
    exif[0x0112] = 6
    upright, turned = compressed(truth, 15), compressed(truth, 15, exif=exif)
    assert psnr(deblock(turned).image, np.rot90(truth, -1)) == pytest.approx(
        psnr(deblock(upright).image, truth), abs=0.05
    )


@pytest.mark.parametrize("scale", [1, 1 / 255, 257, 3e-7])
def test_an_unusual_table_is_measured_in_any_units(scale):
    table = 14 + 3 * np.add.outer(np.arange(8), 2 * np.arange(8))
    samples = compressed(camera(), -1, qtables=[table.ravel().tolist()]).data
    found = deblock(samples * float(scale), strength=0).report["compression"]
    np.testing.assert_array_equal(np.array(found["components"][0]["table"])[:4, :4], table[:4, :4])


def test_the_result_would_be_stored_as_the_same_coefficients():
    samples = compressed(0.6 * camera(128) + 50, 10).data.astype(np.float32)
    change = to_blocks(deblock(samples, strength=4).image - samples)
    assert np.abs(change / table_at(10, LUMA_TABLE)).max() <= 0.501


def test_uncertainty_follows_the_error():
    truths = [load()[56:248, 96:288] for load in (data.camera, data.brick, data.gravel)]
    results = [deblock(compressed(truth, 20)) for truth in truths]
    errors = np.stack([result.image for result in results]) - np.array(truths, float)
    found = calibrate(errors, np.stack([result.uncertainty for result in results]))
    assert 0.85 <= found.coverage <= 0.95
    assert found.contrast >= 3


def test_strength_zero_changes_nothing():
    image = compressed(astronaut(64), 10)
    np.testing.assert_array_equal(deblock(image, strength=0).image, image.data)


@pytest.mark.parametrize(
    "picture",
    [
        camera().astype(np.uint8),
        add_noise(astronaut(), 10),
        data.checkerboard(),
        data.colorwheel(),
        np.kron(np.random.default_rng(0).integers(0, 4, (24, 24)), np.full((8, 8), 60)).astype(np.uint8),
        np.kron(np.random.default_rng(0).integers(0, 2, (48, 48)), np.full((4, 4), 255)).astype(np.uint8),
    ],
    ids=["photograph", "noisy", "checkerboard", "colour wheel", "pixel art", "bar code"],
)
def test_what_was_never_compressed_is_left_alone(picture):
    result = deblock(picture)
    np.testing.assert_array_equal(result.image, picture)
    assert result.report["compression"] is None
    assert "quality" in result.report["warnings"][0]


@pytest.mark.parametrize("scale", [1, 1 / 255])
def test_a_given_quality_serves_where_editing_has_hidden_the_steps(scale):
    edited = add_noise(compressed(camera(128), 10).data, 3)
    result = deblock(edited * scale, quality=10)
    assert psnr(result.image / scale, camera(128)) > psnr(edited, camera(128)) + 0.8


def test_gaps_are_filled_and_do_not_spoil_their_blocks():
    samples, mask = compressed(camera(), 10).data, np.zeros((256, 256), bool)
    mask[100:103, 50:150] = True
    result = deblock(np.where(mask, 0, samples).astype(np.uint8), mask=mask)
    assert psnr(result.image, camera()) > psnr(samples, camera()) + 0.6

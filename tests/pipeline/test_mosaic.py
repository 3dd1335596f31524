import numpy as np
import pytest

import pellucid
from pellucid.core.filters import psfs
from scenes.measures import rms
from scenes.noises import add_noise, with_salt_and_pepper
from scenes.pictures import astronaut, camera
from scenes.specimens import plane_by_plane


def raw(pattern="RGGB", shape=(256, 256)):
    colours, frame = astronaut() * [0.5, 1, 0.6] + 20, np.empty((256, 256), np.float32)
    for (row, column), letter in zip(np.ndindex(2, 2), pattern, strict=True):
        frame[row::2, column::2] = colours[row::2, column::2, "RGB".index(letter)]
    return frame[: shape[0], : shape[1]]


@pytest.mark.parametrize("pattern", ["RGGB", "BGGR", "GRBG", "GBRG"])
def test_each_pattern_is_told_from_the_data(pattern):
    result = pellucid.enhance(add_noise(raw(pattern, (131, 97)), 10), "steerable")
    assert result.report["mosaic"] == {"pattern": None, "source": "data"}
    assert rms(result.image - raw(pattern, (131, 97))) < 7


@pytest.mark.parametrize("method", ["auto", "steerable", "patch", "adaptive", "quadtree", "diffusion"])
def test_a_denoiser_does_as_well_as_on_the_planes_apart(method):
    noisy = add_noise(raw(), 10)
    apart = plane_by_plane(noisy, lambda plane: pellucid.enhance(plane, method).image)
    assert rms(pellucid.enhance(noisy, method).image - raw()) < 1.01 * rms(apart - raw())


def test_destripe_leaves_the_colours():
    striped = raw() + np.random.default_rng(0).normal(0, 6, (256, 1))
    image = pellucid.enhance(striped, "destripe").image
    for row, column in np.ndindex(2, 2):
        assert image[row::2, column::2].mean() == pytest.approx(raw()[row::2, column::2].mean(), rel=0.02)
    assert rms(image - raw()) < 0.7 * rms(striped - raw())


def test_defects_are_found_and_marked_in_their_own_plane():
    given = with_salt_and_pepper(raw(), share=0.01)
    result, broken = pellucid.enhance(given, "defects"), given != raw()
    assert result.outputs["mask"][broken].mean() > 0.95
    apart = plane_by_plane(given, lambda plane: pellucid.enhance(plane, "defects").outputs["mask"])
    assert result.outputs["mask"][~broken].mean() < 1.1 * apart[~broken].mean()
    np.testing.assert_array_equal(result.image[~result.outputs["mask"]], given[~result.outputs["mask"]])


def test_a_gap_is_filled_from_its_own_colour():
    mask = np.random.default_rng(0).random((256, 256)) < 0.2
    named, plain = (pellucid.enhance(raw(), "fill", mask=mask, mosaic=name) for name in ("RGGB", "none"))
    assert named.report["mosaic"] == {"pattern": "RGGB", "source": "given"}
    assert rms(named.image - raw()) < 0.6 * rms(plain.image - raw())
    np.testing.assert_array_equal(named.image[~mask], raw()[~mask])


def test_a_psf_on_the_planes_is_half_as_wide():
    halved = psfs.halved(psfs.gaussian((4, 2), (99, 99)))
    offsets = np.indices(halved.shape) - np.array(halved.shape)[:, None, None] // 2
    assert halved.sum() == pytest.approx(1)
    # Sharing a sample between two adds an eighth.
    assert np.einsum("ayx,yx->a", offsets**2, halved) == pytest.approx([4.125, 1.125], rel=0.03)


def test_stripes_of_period_two_are_no_mosaic_and_colour_cannot_be_one():
    assert "mosaic" not in pellucid.enhance(camera() + 20 * (np.arange(256) % 2), "quadtree").report
    with pytest.raises(pellucid.InvalidInputError, match="one channel"):
        pellucid.enhance(astronaut(), mosaic="RGGB")

"""OpenEXR's colour is light that alpha does not limit, and its channels may have any names."""

import io

import imagecodecs
import numpy as np
import OpenEXR
import pytest

import pellucid
from tests.formats.files import distance, encoded, noisy, ramp, read, scattered

RADIUS = np.hypot(*np.mgrid[-32:32, -32:32])[..., None]
SOFT = np.clip((26 - RADIUS) / 12, 0, 1) ** 3
COLOUR = 0.3 + ramp(64, 64, 3, dtype="f4") / 3
RENDERS = {
    "glow": (COLOUR * SOFT + 0.2 * np.exp(-RADIUS / 40), SOFT),
    "grain": (COLOUR * SOFT, SOFT),
    "negative": (COLOUR - [0, 0, 0.7], np.ones_like(SOFT)),
    "no cover": (COLOUR, np.zeros_like(SOFT)),
}


def by_openexr(planes, **header):
    planes = {name: np.ascontiguousarray(plane, "f4") for name, plane in planes.items()}
    OpenEXR.File({"type": OpenEXR.scanlineimage, **header}, planes).write(file := io.BytesIO())
    return file.getvalue()


def render(colour, alpha):
    return by_openexr({"RGBA": np.dstack([colour, alpha])})


def written(result):
    return OpenEXR.File(io.BytesIO(encoded(result)[0])).channels()["RGBA"].pixels


@pytest.mark.parametrize("kind", RENDERS)
def test_light_is_restored_whatever_its_alpha(kind):
    truth, alpha = RENDERS[kind]
    output = written(pellucid.enhance(read(render(noisy(truth, 0.03), alpha)), "steerable"))
    for region in (RADIUS[..., 0] < 14, RADIUS[..., 0] > 20):
        assert np.sqrt(np.mean((output[..., :3] - truth)[region] ** 2)) < 0.015
    np.testing.assert_array_equal(output[..., 3:], alpha.astype("f4"))


@pytest.mark.parametrize("glows", [False, True])
def test_all_parts_agree_on_whether_a_render_glows(glows, tmp_path):
    """The only glow is a spark in one corner. Divided by alpha, most of the veil's noise is above sigma."""
    alpha = np.full((480, 480, 1), 0.25)
    alpha[:8, :8], alpha[-8:, -8:] = 0, 1
    colour = noisy(np.full((480, 480, 3), 0.5), 0.08) * alpha
    colour[5, 5] = glows
    (given := tmp_path / "given.exr").write_bytes(render(colour, alpha))
    report = pellucid.enhance_file(given, tmp_path / "parts.npy", "steerable", sigma=0.02, memory="420MB")
    assert report["parts"]["count"] > 1
    veil = np.load(tmp_path / "parts.npy")[40:-40, 40:-40, :3]
    noise_left = veil.reshape(4, 100, 4, 100, 3).std(axis=(1, 3, 4))
    assert ((noise_left < 0.004) if glows else (noise_left > 0.015)).all()


def test_what_a_mask_hides_does_not_make_a_render_glow():
    colour, mask = noisy(COLOUR, 0.03) * SOFT, RADIUS[..., 0] > 40
    results = [
        pellucid.enhance(
            read(render(np.where(mask[..., None], hidden, colour), SOFT)), "steerable", mask=mask
        )
        for hidden in (0, 9)
    ]
    np.testing.assert_array_equal(*(result.image[~mask] for result in results))


def test_noise_that_fades_with_alpha_is_found():
    given = noisy(COLOUR, 0.03) * SOFT
    output = written(pellucid.enhance(read(render(given, SOFT)), "steerable"))
    assert np.std(output[..., :3] - COLOUR * SOFT) < np.std(given - COLOUR * SOFT) / 2


@pytest.mark.parametrize("method", ["steerable", "fill"])
def test_empty_background_stays_empty(method):
    mask = np.zeros((64, 64), bool)
    mask[28:36, :20] = method == "fill"
    image = read(render(noisy(COLOUR, 0.03) * SOFT, SOFT))
    output = written(pellucid.enhance(image, method, mask=mask))
    assert not output[output[..., 3] == 0].any()


def test_a_mask_is_filled_where_nothing_covers():
    colour, mask = COLOUR.copy(), RADIUS[..., 0] < 4
    colour[mask] = 0
    output = written(pellucid.enhance(read(render(colour, 0 * SOFT)), "fill", mask=mask))
    assert distance(output[..., :3], COLOUR) < 0.05
    assert not output[..., 3].any()


@pytest.mark.parametrize(("kind", "told"), [("glow", "dimmed"), ("no cover", "0 everywhere")])
def test_a_png_of_a_render_shows_it(kind, told):
    colour, alpha = RENDERS[kind]
    data, warnings = encoded(read(render(colour, alpha)), format="png")
    assert distance(imagecodecs.png_decode(data)[32, 32, :3] / 65535, colour[32, 32]) < 0.001
    assert told in warnings


@pytest.mark.parametrize("strip", [False, True])
@pytest.mark.parametrize(
    "names",
    [["DAPI", "Cy5.5", "GFP"], ["a.b", "c.d.e", "."], ["Y", "Z", "é"], ["R", "G", "B", "NIR"], ["z", "a"]],
    ids=" ".join,
)
def test_named_bands_come_back_as_one_image_in_their_order(names, strip):
    samples = scattered(6, 8, len(names), dtype="f4")
    image = pellucid.Image(samples, "YXC", metadata={"channel_names": names, "colour": "bands"})
    data = encoded(image, format="exr")[0]
    planes = OpenEXR.File(io.BytesIO(data), separate_channels=True).channels()
    np.testing.assert_array_equal(np.dstack([planes[name].pixels for name in names]), samples)
    again = read(encoded(read(data), strip_metadata=strip)[0])
    np.testing.assert_array_equal(again.data, samples)
    assert strip or again.metadata["channel_names"] == names


@pytest.mark.parametrize("header", [{}, {"pellucid:channels": ["gone"]}, {"pellucid:channels": 3}])
def test_a_decimal_point_starts_no_layer(header):
    data = by_openexr(dict.fromkeys(["Cy3.5", "Cy5.5", "DAPI", "light1.R"], np.ones((4, 4))), **header)
    assert read(data).metadata["channel_names"] == ["Cy3.5", "Cy5.5", "DAPI"]

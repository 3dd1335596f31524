"""What the library takes and gives besides arrays."""

import base64
import io
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray
from PIL import Image

import pellucid
from pellucid.summary import summarise
from tests.e2e.processes import ROOT
from tests.e2e.stack import decoded, encoded, noisy, scene

COLOUR = np.dstack([noisy(48, seed) for seed in range(3)])


def quick(data, **options):
    return pellucid.enhance(data, "steerable", **options)


def test_a_palette_is_looked_up_before_the_work():
    picture = Image.fromarray(COLOUR).quantize(200)
    np.testing.assert_array_equal(quick(picture).image, quick(np.asarray(picture.convert("RGB"))).image)
    picture.info["transparency"] = 3
    np.testing.assert_array_equal(quick(picture).image[..., 3] == 0, np.asarray(picture) == 3)


@pytest.mark.parametrize("mode", Image.MODES)
def test_every_mode_comes_back_as_it_looks(mode):
    route = {"La": "LA", "RGBa": "RGBA", "I;16N": "L"}.get(mode, "L" if mode[0] in "IF" else "RGB")
    picture = Image.fromarray(COLOUR).convert(route)
    picture = (
        Image.frombytes(mode, picture.size, noisy(48).astype("u2").tobytes())
        if mode == "I;16N"
        else picture.convert(mode)
    )
    back = quick(picture, sigma=0).to_pil()
    assert back.mode == {"P": "RGB", "PA": "RGBA", "HSV": "RGB", "LAB": "RGB"}.get(
        mode, "I;16" if ";" in mode else mode
    )
    np.testing.assert_array_equal(back, picture if ";" in mode else picture.convert(back.mode))


@pytest.mark.parametrize(
    ("data", "cause"), [(np.zeros((5, 8, 8)), "one frame"), (np.zeros((8, 8, 3)), "no mode")]
)
def test_what_pillow_cannot_hold_is_refused(data, cause):
    with pytest.raises(pellucid.InvalidInputError, match=cause):
        pellucid.Image(data).to_pil()


def test_files_results_and_pictures_serve_as_data_mask_and_certainty(tmp_path):
    mask = np.zeros((64, 64), np.uint8)
    mask[9:13, 9:30] = 255
    expected = quick(noisy(), mask=mask)
    for name, array in {"data": noisy(), "mask": mask, "certainty": 255 - mask}.items():
        pellucid.write(Image.fromarray(array), tmp_path / f"{name}.png")
    for take in (str, pellucid.read, lambda path: Image.open(io.BytesIO(path.read_bytes())).convert("P")):
        for kind in ("mask", "certainty"):
            found = quick(take(tmp_path / "data.png"), **{kind: take(tmp_path / f"{kind}.png")})
            np.testing.assert_array_equal(found.image, expected.image)
    np.testing.assert_array_equal(quick(expected, sigma=2).image, quick(expected.image, sigma=2).image)
    with pytest.raises(pellucid.InvalidInputError, match="mask: Cannot read"):
        quick(noisy(), mask="absent.png")


def test_an_xarray_names_its_axes():
    data = xarray.DataArray(np.moveaxis(COLOUR[:40], -1, 0), dims=("band", "lat", "lon"))
    mask = xarray.DataArray(np.eye(48, 40), dims=("lon", "lat"))
    found = quick(data, mask=mask)
    assert (found.report["axes"], found.report["warnings"]) == ("CYX", [])
    np.testing.assert_array_equal(found.image, quick(data.values, axes="CYX", mask=mask.values.T).image)
    unknown = data.rename(band="run")
    assert "'run' was taken as Z" in quick(unknown).report["warnings"][0]
    assert quick(unknown, axes="TYX").report["warnings"] == []


def test_channels_first_are_doubted_until_the_axes_are_named():
    data = np.moveaxis(COLOUR, -1, 0)
    assert "CYX" in quick(data).report["warnings"][0]
    assert "TCYX" in quick(data[None]).report["warnings"][0]
    assert quick(data, axes="ZYX").report["warnings"] == []


def test_a_mask_of_the_object_is_doubted_and_a_true_one_is_not():
    random, disc = np.random.default_rng(0), np.hypot(*np.indices((64, 64)) - 32) < 20
    head = 100 * disc + random.normal(10, 5, (64, 64))
    assert "invert it" in quick(head, mask=disc).report["warnings"][0]
    specks = random.random((64, 64)) < 0.2
    for data, mask in (
        (head, ~disc),
        (np.where(disc, 255, head), disc),
        (head + 200 * specks, specks),
        (head[::-1] - 100 * disc[::-1], disc),
    ):
        assert quick(data, mask=mask).report["warnings"] == []


def test_run_and_methods():
    steps = [{"method": "steerable", "params": {"sigma": 15}}, {"method": "gradient"}]
    found = pellucid.run(noisy(), steps)
    np.testing.assert_array_equal(found.image, quick(noisy(), sigma=15).image)
    assert next(iter(found.outputs)) == pellucid.methods()["gradient"]["outputs"][0]["name"]
    for bad in (
        "auto",
        [],
        [{"method": "auto", "sigma": 1}],
        [{"params": {}}],
        [{"method": "auto", "params": 1}],
    ):
        with pytest.raises(pellucid.InvalidParameterError, match="step"):
            pellucid.run(noisy(), bad)


def test_a_psf_may_be_a_picture():
    psf = np.outer(*[np.array([1, 4, 6, 4, 1], np.uint8)] * 2)
    expected = pellucid.enhance(noisy(), "deblur", psf=psf, effort="fast").image
    np.testing.assert_array_equal(
        pellucid.enhance(noisy(), "deblur", psf=encoded(psf), effort="fast").image, expected
    )


def test_an_open_file_is_written_at_its_position():
    file = io.BytesIO()
    file.write(b"before")
    assert pellucid.write(COLOUR, file, format="tiff") == []
    np.testing.assert_array_equal(decoded(file.getvalue().removeprefix(b"before")), COLOUR)
    for target, format in ((file, None), (io.StringIO(), "png")):
        with pytest.raises(pellucid.InvalidParameterError, match=r"format=|'wb'"):
            pellucid.write(COLOUR, target, format=format)


def test_a_result_shows_as_a_summary_and_a_picture():
    result = pellucid.enhance(
        pellucid.Image(noisy(), metadata={"warnings": ["<b>"]}), sigma=15, effort="fast"
    )
    assert repr(result).splitlines() == [
        "Result: image 64x64 uint8, certainty 64x64 float32, uncertainty 64x64 float32",
        "Method: steerable, chosen by auto. Noise: white, sigma 15, as given. Faults: none found.",
        "Warning: <b>",
    ]
    sheet = decoded(base64.b64decode(re.search(r'base64,(.*?)"', page := result._repr_html_())[1]))
    np.testing.assert_array_equal(sheet[32:288:4, 8:264:4, 0], noisy())
    np.testing.assert_array_equal(sheet[32:288:4, 272:528:4, 0], result.image)
    assert "<b>" not in page
    assert "base64" in pellucid.analyze(scene(), "lines")._repr_html_()


def test_faults_are_told_with_what_became_of_them():
    faults = [{"fault": "stripes", "action": "destripe"}] * 2 + [{"fault": "interlacing", "action": None}]
    told = summarise({"method": "auto", "faults": faults})
    assert told == "Method: auto. Faults: stripes (mended by destripe), interlacing (left in)."


def test_mypy_catches_a_misspelling(tmp_path):
    calls = [
        'enhance("a.png", sigma=3, mask="m.png").to_pil()',
        'analyze("a.png", "orientation", axes="YX")',
        'enhance("a.png", "steerabel")',
        'enhance("a.png", "steerable", sigam=3)',
        'enhance("a.png", effort="bets")',
    ]
    (tmp_path / "use.py").write_text("\n".join(["from pellucid import analyze, enhance", *calls]))
    done = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "use.py"], cwd=ROOT, capture_output=True, text=True
    )
    assert set(re.findall(r"use\.py:(\d+): error", done.stdout)) == {"4", "5", "6"}, done.stdout


def test_palettes_are_looked_up_in_a_list_too():
    pictures = [Image.fromarray(np.roll(COLOUR, shift, 1)).quantize(200) for shift in range(2)]
    expected = quick(np.array([picture.convert("RGB") for picture in pictures])).image
    np.testing.assert_array_equal(quick(pictures).image, expected)


def test_a_dataset_is_refused_with_the_remedy():
    with pytest.raises(pellucid.InvalidInputError, match="to_dataarray"):
        quick(xarray.Dataset({"a": (("y", "x"), noisy())}))

"""Measuring, storing and giving a noise profile, and giving a plan back."""

import io
import json
import tracemalloc

import numpy as np
import pytest
import tifffile

import pellucid
from pellucid import InvalidInputError, InvalidParameterError, NoiseProfile, calibration_api
from pellucid.analysis.noise import _local_sigma
from pellucid.api import parse_steps
from pellucid.core.noise_model.profiling import model_of
from pellucid.pipeline.intake import take_in
from pellucid.validation import settle
from scenes.measures import rms
from tests.formats.test_no_worse import clip, pan
from tests.profiles.instrument import capture, colour_capture, scene, true_sigma

DATA = capture(seed=50)


def restored(**given):
    return pellucid.enhance(DATA, "steerable", **given)


def sigma_under(path, data):
    """At each place, as the profile has it."""
    signal = take_in(settle(data)).signal
    return _local_sigma(signal, model_of(NoiseProfile.load(path), signal)) * signal.units.scale


def test_a_stored_profile_of_version_1_gives_the_noise_that_it_was_saved_with(stored):
    np.testing.assert_allclose(
        sigma_under(stored, scene())[8:-8, :8], true_sigma(scene())[8:-8, :8], rtol=0.07
    )
    noise = restored(profile=stored).report["noise"]
    assert (noise["measured"], noise["sigma"]) == (False, pytest.approx(61.8425, rel=1e-4))


def test_so_does_one_with_colours_correlation_and_a_map(stored):
    path, data = stored.with_name("version-1-colour.json"), colour_capture(seed=9)
    np.testing.assert_allclose(
        sigma_under(path, data)[96, 24:-24], np.linspace(5, 14, 192)[24:-24], rtol=0.15
    )
    noise = pellucid.enhance(data, "steerable", profile=path).report["noise"]
    assert noise["model"] == "correlated"
    assert noise["channel_sigmas"] == pytest.approx([9.7683, 8.6694, 9.7486], rel=1e-4)


@pytest.mark.parametrize("name", ["version-1.json", "version-1-colour.json"])
def test_a_stored_profile_loses_nothing(stored, name, tmp_path):
    (profile := NoiseProfile.load(stored.with_name(name))).save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads(stored.with_name(name).read_text())
    assert NoiseProfile.load(tmp_path / name) == profile


def test_every_way_to_give_a_profile_is_the_same(stored, profile, tmp_path):
    expected = restored(profile=profile).image
    assert rms(expected - scene(seed=50)) < 0.4 * rms(DATA - scene(seed=50))
    text = stored.read_text()
    ways = [stored, str(stored), text, json.loads(text), text.encode("utf-16"), io.StringIO(text)]
    for given in (*ways, io.BytesIO(text.encode("utf-8-sig"))):
        np.testing.assert_array_equal(restored(profile=given).image, expected)
    inside = [{"method": "steerable", "params": {"profile": stored}}]
    np.testing.assert_array_equal(pellucid.run(DATA, inside).image, expected)
    np.testing.assert_array_equal(
        pellucid.run(DATA, [{"method": "steerable"}], profile=stored).image, expected
    )
    tifffile.imwrite(tmp_path / "in.tif", DATA)
    pellucid.enhance_file(tmp_path / "in.tif", tmp_path / "out.tif", "steerable", profile=stored)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected)


def test_no_result_replaces_its_profile(profile, tmp_path):
    profile.save(path := tmp_path / "profile.json")
    with pytest.raises(InvalidParameterError, match="is an input"):
        pellucid.enhance_file(clip(pan(2), "mp4", "libx264"), path, profile=path, format="npy")
    assert NoiseProfile.load(path) == profile


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda text: text[: len(text) // 2], "damaged: it is not valid JSON"),
        (lambda text: "", "damaged: it is not valid JSON"),
        (lambda text: "[" * 100_000, "damaged: it is not valid JSON"),
        (lambda text: "\udc89PNG\0\0\udcff", "damaged: it is not valid JSON"),
        (lambda text: "[1, 2]", "no noise profile"),
        (lambda text: '{"sigma": 10}', "no noise profile"),
        (lambda text: text.replace('"sigma":', '"sigma":-'), "damaged at components.0.sigma"),
        (lambda text: text.replace('"channels"', '"chan"'), "damaged at channels"),
        (
            lambda text: '{"version": 2, "new": 1}',
            "version 2, but this release reads up to version 1. Upgrade",
        ),
    ],
)
def test_a_file_that_cannot_be_used_says_why(stored, tmp_path, spoil, told):
    (tmp_path / "bad.json").write_text(spoil(stored.read_text()), errors="surrogateescape")
    for call in (NoiseProfile.load, lambda path: restored(profile=path)):
        with pytest.raises(InvalidInputError, match=told):
            call(tmp_path / "bad.json")


def test_a_profile_beside_steps_goes_to_the_first_denoiser(profile):
    steps = parse_steps([{"method": name} for name in ("fill", "steerable", "patch", "noise")], profile)
    assert [bool(getattr(step.params, "profile", None)) for step in steps] == [False, True, False, False]
    with pytest.raises(InvalidParameterError, match="for the denoisers"):
        pellucid.enhance(DATA, "fill", profile=profile)


def test_the_analysis_has_its_profile_as_an_output(tmp_path):
    found = pellucid.analyze(DATA, "noise")
    assert pellucid.write(found, tmp_path / "found.json") == []
    assert json.loads((tmp_path / "found.json").read_text()) == json.loads(
        json.dumps(found.report["profile"])
    )
    expected = restored(profile=tmp_path / "found.json").image
    for given in (found, found.outputs["profile"], found.report["profile"]):
        np.testing.assert_array_equal(restored(profile=given).image, expected)
    with pytest.raises(InvalidParameterError, match="no picture"):
        pellucid.write(found, tmp_path / "found.png", output="profile")


def test_the_analysis_of_a_raw_frame_gives_a_profile_that_its_denoiser_takes():
    raw = capture(96) + np.tile(np.uint16([[0, 400], [400, 150]]), (48, 48))
    report = pellucid.enhance(raw, "steerable", profile=pellucid.analyze(raw, "noise")).report
    assert (report["mosaic"]["source"], report["noise"]["measured"]) == ("data", False)


def test_files_arrays_and_the_images_of_one_file_give_one_profile(tmp_path):
    arrays = [capture(seed=seed) for seed in range(3)]
    with tifffile.TiffWriter(tmp_path / "all.ome.tif") as tiff:
        for seed, array in enumerate(arrays):
            tiff.write(array)
            tifffile.imwrite(tmp_path / f"{seed}.tif", array)
    profile = pellucid.calibrate(arrays)
    assert pellucid.calibrate(tmp_path / f"{seed}.tif" for seed in range(3)) == profile
    assert pellucid.calibrate(tmp_path / "all.ome.tif") == profile
    assert (
        pellucid.calibrate([tmp_path / "all.ome.tif"], series=1) == pellucid.calibrate(arrays[1]) != profile
    )
    truth = np.sqrt(np.mean(true_sigma(scene(seed=50)) ** 2))
    assert restored(profile=profile).report["noise"]["sigma"] == pytest.approx(truth, rel=0.1)


def test_files_are_read_one_at_a_time(tmp_path, monkeypatch, profile):
    tifffile.imwrite(tmp_path / "field.tif", field := capture(512))
    monkeypatch.setattr(
        calibration_api, "calibrate_images", lambda images: sum(1 for _ in images) and profile
    )
    pellucid.calibrate([tmp_path / "field.tif"])
    tracemalloc.start()
    try:
        pellucid.calibrate([tmp_path / "field.tif"] * 40)
        assert tracemalloc.get_traced_memory()[1] < 10 * field.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("shape", "axes", "expected"),
    [((40, 32, 32), "ZYX", np.s_[17:23]), ((128, 128), "YX", np.s_[28:100, 16:112])],
)
def test_of_a_large_file_only_the_middle_is_read(tmp_path, monkeypatch, profile, shape, axes, expected):
    data, seen = np.random.default_rng(0).random(shape, np.float32), []
    tifffile.imwrite(tmp_path / "large.tif", data, metadata={"axes": axes})
    monkeypatch.setattr(calibration_api, "_MOST_SAMPLES", 8000)
    monkeypatch.setattr(calibration_api, "calibrate_images", lambda images: seen.extend(images) or profile)
    pellucid.calibrate(tmp_path / "large.tif")
    np.testing.assert_array_equal(seen[0].data, data[expected])


def test_an_error_names_the_input(tmp_path):
    (tmp_path / "cut.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    with pytest.raises(InvalidInputError, match=r"cut\.png': .*cut off"):
        pellucid.calibrate([DATA, tmp_path / "cut.png"])
    with pytest.raises(InvalidInputError, match=r"inputs\[1\]: .*do not match"):
        pellucid.calibrate([DATA, np.dstack([DATA] * 3)])
    with pytest.raises(InvalidInputError, match="nothing to calibrate"):
        pellucid.calibrate([])


def test_a_clip_takes_the_profile_of_its_colours(tmp_path):
    data = clip(pan(6), "mp4", "libx264")
    report = pellucid.enhance_file(
        data, tmp_path / "out.mp4", "steerable", profile=pellucid.calibrate([data])
    )
    assert report["noise"]["measured"] is False


@pytest.mark.parametrize("is_profiled", [False, True])
def test_a_plan_goes_back_as_steps_with_the_same_side_inputs(profile, is_profiled):
    beside = {"profile": profile} if is_profiled else {}
    first = pellucid.enhance(DATA, **beside)
    again = pellucid.enhance(DATA, steps=json.loads(json.dumps(first.report["plan"])), **beside)
    np.testing.assert_array_equal(again.image, first.image)
    with pytest.raises(InvalidParameterError, match="not both"):
        pellucid.enhance(DATA, "patch", steps=first.report["plan"])

"""A report's plan, given back as steps, gives the same samples: in parts, clips and several images."""

import json

import av
import numpy as np
import pytest
import tifffile

import pellucid
from pellucid.core.noise_model.measuring import measure_profile
from pellucid.formats.reading import read_lazily
from pellucid.parts import plan as planning
from pellucid.pipeline.intake import take_in
from pellucid.pipeline.steps import Step, as_plan
from pellucid.report import MOST_STEPS, fits_the_form
from pellucid.validation import settle
from scenes.measures import psnr, rms
from scenes.noises import add_noise, compressed, with_salt_and_pepper, with_stripes
from scenes.pictures import camera

pytestmark = pytest.mark.slow

PICTURE = camera(512)[64:320] * 0.7 + 35
Y, X = np.indices(PICTURE.shape)
FIELDS = np.array([PICTURE[40:168, 100 + 3 * at : 228 + 3 * at] for at in range(48)])
PAN = FIELDS[::2]


def stored(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def woven(fields):
    frames = fields[::2].copy()
    frames[:, 1::2] = fields[1::2, 1::2]
    return frames


def megabytes(count):
    """Beside what the program itself takes."""
    return 400_000_000 + count * 1_000_000


def methods(plan):
    return [step["method"] for step in plan]


def samples(path):
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as file:
            return [series.asarray() for series in file.series]
    with read_lazily(path) as lazy:
        return [each.whole() for each in lazy.planes or [lazy]]


def replayed(given, asked=None, **options):
    """The result and the report of `auto`, once its plan has given the same."""
    first, second = (given.with_stem(name) for name in ("first", "second"))
    report = pellucid.enhance_file(given, first, **{"effort": "fast"} if asked is None else asked, **options)
    text = json.dumps(report["plan"])
    assert fits_the_form(report["plan"])
    again = pellucid.enhance_file(given, second, steps=json.loads(text), **options)
    assert again.get("parts", {}).get("count") == report.get("parts", {}).get("count")
    for one, other in zip(samples(first), samples(second), strict=True):
        np.testing.assert_array_equal(one, other)
    return samples(first)[0], report


def saved(folder, values):
    np.save(folder / "in.npy", values)
    return folder / "in.npy"


@pytest.fixture
def _small_survey(monkeypatch):
    """Blocks from all over the data, as for a large file."""
    monkeypatch.setattr(planning, "_FEWEST_SURVEYED", 70_000)


FAULTS = {
    "impulses": ("defects", PICTURE, lambda: with_salt_and_pepper(add_noise(PICTURE, 5)), 8),
    "stripes": ("destripe", PICTURE, lambda: with_stripes(add_noise(PICTURE, 5)), 8),
    "interference": (
        "destripe",
        PICTURE,
        lambda: add_noise(PICTURE, 5) + 12 * np.cos(2 * np.pi * (0.13 * Y + 0.21 * X)),
        10,
    ),
    "interlacing": ("deinterlace", PAN[:16], lambda: woven(FIELDS[:32]), 40),
    "blocking": ("smoothed", PAN, lambda: np.array([compressed(frame, 10) for frame in PAN]), 14),
}


@pytest.mark.usefixtures("_small_survey")
@pytest.mark.parametrize("fault", FAULTS)
def test_in_parts_each_fault_is_mended_as_in_the_whole(fault, tmp_path):
    action, truth, spoilt, memory = FAULTS[fault]
    given, axes = stored(spoilt()), "TYX"[-truth.ndim :]
    image, report = replayed(saved(tmp_path, given), memory=megabytes(memory), axes=axes)
    assert report["parts"]["count"] > 1
    assert [(each["fault"], each["action"]) for each in report["faults"]] == [(fault, action)]
    assert methods(report["plan"])[-2:] == (["denoise"] if fault == "blocking" else [action, "denoise"])
    whole = pellucid.enhance(given, effort="fast", axes=axes).image
    assert psnr(image, truth) > psnr(whole, truth) - 0.3 > psnr(given, truth)


@pytest.mark.usefixtures("_small_survey")
@pytest.mark.parametrize("asked", [{}, {"effort": "fast", "strength": 0.6}], ids=["default", "weaker"])
def test_a_picture_in_parts(asked, tmp_path):
    given = saved(tmp_path, stored(add_noise(PICTURE[:128], 12)))
    _, report = replayed(given, asked, memory=megabytes(2))
    assert (methods(report["plan"]), report["parts"]["count"] > 1) == (["denoise"], True)


def test_a_stack_gets_the_halo_of_the_passes_that_were_chosen(tmp_path):
    given = saved(tmp_path, stored(add_noise(np.tile(PICTURE[:32, :32], (96, 1, 1)), 12)))
    _, report = replayed(given, {}, memory=megabytes(5), axes="ZYX")
    assert (report["chosen"], methods(report["plan"])) == ("patch", ["denoise"])
    assert report["parts"]["count"] > 1


def test_auto_stands_for_steps_whose_halos_no_part_has_room_for(tmp_path):
    given = saved(tmp_path, stored(add_noise(np.tile(PICTURE[:32, :32], (48, 1, 1)), 12)))
    _, report = replayed(given, {}, memory=401_500_000, axes="ZYX")
    assert (report["chosen"], methods(report["plan"])) == ("patch", ["auto"])


@pytest.mark.parametrize(("memory", "is_in_parts"), [(55, True), (70, False)])
def test_work_goes_in_parts_once_a_repair_would_outgrow_the_memory(memory, is_in_parts, tmp_path):
    noisy, told = add_noise(PICTURE, 5), []
    options = {"memory": megabytes(memory), "effort": "fast"}
    assert "parts" not in pellucid.enhance_file(saved(tmp_path, stored(noisy)), tmp_path / "o.npy", **options)
    given = saved(tmp_path, stored(with_salt_and_pepper(noisy)))
    _, report = replayed(given, {"effort": "fast", "progress": told.append}, memory=megabytes(memory))
    assert (methods(report["plan"]), "parts" in report) == (["defects", "denoise"], is_in_parts)
    assert told == sorted(told)


def write_clip(path, luma, chroma_sigma=3, codec="ffv1", **options):
    random = np.random.default_rng(0)
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25, options=options)
        stream.height, stream.width, stream.pix_fmt = *luma.shape[1:], "yuv420p"
        for plane in luma:
            chroma = random.normal(128, chroma_sigma, (len(plane) // 2, plane.shape[1]))
            frame = av.VideoFrame.from_ndarray(stored(np.vstack([plane, chroma])), "yuv420p")
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


@pytest.mark.parametrize("memory", [None, megabytes(20)], ids=["one tile", "several"])
def test_a_clips_luma_and_chroma_each_have_their_steps(memory, tmp_path):
    truth = np.tile(PICTURE[100:164], (8, 1, 1))  # With `defects`, its luma needs 29 MB.
    given = write_clip(tmp_path / "in.mkv", with_salt_and_pepper(add_noise(truth, 8), share=0.01))
    luma, report = replayed(given, memory=memory)
    assert [(step["method"], step["params"]["planes"]) for step in report["plan"]] == [
        ("defects", "luma"),
        ("denoise", "luma"),
        ("denoise", "chroma"),
    ]
    assert report["chroma"]["noise"]["sigma"] == pytest.approx(3, rel=0.1)
    assert rms(luma - truth) < 4


def test_a_blocky_clip_is_coded_again_as_it_was(tmp_path):
    """The encoder's quality follows from the uncertainty, so the plan must give that too."""
    _, report = replayed(write_clip(tmp_path / "in.mp4", PAN[:8], 0, "libx264", crf="40"))
    assert [fault["fault"] for fault in report["faults"]] == ["blocking"]


def test_a_step_for_some_planes_leaves_the_others_alone(tmp_path):
    given, path = write_clip(tmp_path / "in.mkv", add_noise(PAN[:4], 8)), tmp_path / "out.mkv"
    steps = [
        {"method": "defects", "params": {"planes": "chroma"}},
        {"method": "steerable", "params": {"planes": "chroma"}},
        {"method": "steerable", "params": {"planes": "luma", "strength": 0}},
    ]
    pellucid.enhance_file(given, path, steps=steps, maps={"mask": tmp_path / "mask.npy"})
    np.testing.assert_array_equal(samples(path)[0], samples(given)[0])
    assert samples(path)[1].std() < samples(given)[1].std() / 2
    assert np.load(tmp_path / "mask.npy").shape == PAN[:4].shape
    with pytest.raises(pellucid.InvalidParameterError, match="No step is for the clip's luma"):
        pellucid.enhance_file(given, path, steps=steps[:2])
    for other in (tmp_path / "out.tif", None):
        with pytest.raises(pellucid.InvalidParameterError, match="planes is for a clip"):
            pellucid.enhance_file(given, other, steps=steps) if other else pellucid.run(PAN, steps)


def test_each_image_of_a_file_has_its_own_plan_beside_auto(tmp_path):
    noisy = [stored(add_noise(PICTURE[:96, :side], sigma)) for side, sigma in ((96, 5), (128, 15))]
    with tifffile.TiffWriter(given := tmp_path / "in.tif") as file:
        for each in noisy:
            file.write(each)
    _, report = replayed(given)
    assert report["plan"] == [{"method": "auto", "params": {"effort": "fast"}}]
    for image, expected in zip(report["images"], samples(tmp_path / "first.tif"), strict=True):
        assert methods(image["plan"]) == ["denoise"]
        pellucid.enhance_file(given, tmp_path / "one.npy", steps=image["plan"], series=image["series"])
        np.testing.assert_array_equal(np.load(tmp_path / "one.npy"), expected)


@pytest.mark.parametrize("memory", [None, megabytes(1)], ids=["whole", "in parts"])
def test_each_independent_slice_has_its_own_plan_beside_auto(memory, tmp_path):
    sigmas = [4, 8, 12, 16, 20, 4, 8, 12, 16]
    stack = np.array([add_noise(np.full((64, 64), 128.0), sigma, seed) for seed, sigma in enumerate(sigmas)])
    asked = {"effort": "fast", "independent": "Z"}
    _, report = replayed(saved(tmp_path, stored(stack)), asked, memory=memory, axes="ZYX")
    assert report["plan"] == [{"method": "auto", "params": asked}]
    assert [methods(each["plan"]) for each in report["slices"]] == [["denoise"]] * len(sigmas)
    assert [each["noise"]["sigma"] for each in report["slices"]] == pytest.approx(sigmas, rel=0.15)


def counts(count, side):
    light = np.linspace(0.3, 3, count)[:, None, None] * np.linspace(5, 400, side)
    return np.random.default_rng(0).poisson(light, (count, side, side)).astype(np.uint16)


def test_the_plan_of_a_long_stack_fits_the_form():
    plan = pellucid.enhance(counts(2000, 16), effort="fast", noise="poisson", axes="TYX").report["plan"]
    assert (methods(plan), fits_the_form(plan)) == (["denoise"], True)


def test_the_noise_curves_of_200_bands_fit_the_form():
    profile = measure_profile(take_in(settle(counts(200, 128), axes="CYX")).signal, None, "auto", True)
    assert sum(channel.brightness is not None for channel in profile.channels) > 150
    assert fits_the_form(as_plan([Step.parse("denoise", {"profile": profile})]))


def test_auto_stands_for_more_steps_than_the_form_takes():
    steps = [{"method": "auto", "params": {"effort": "fast"}}]
    steps += [{"method": "steerable", "params": {"sigma": 0}}] * (MOST_STEPS - 1)
    report = pellucid.run(with_salt_and_pepper(PICTURE[:96, :96]), steps).report
    assert (methods(report["steps"][0]["plan"]), report["plan"]) == (["defects", "denoise"], steps)


def test_a_profiles_map_of_places_reaches_each_part(tmp_path):
    sigmas = np.linspace(3, 24, 512)
    given = PICTURE + sigmas * np.random.default_rng(0).normal(size=PICTURE.shape)
    places = {"shape": PICTURE.shape, "step": [256, 32], "factors": (sigmas[16::32] / 12).tolist()}
    plain = {"version": 1, "channels": [{}], "components": [{"sigma": 12}], "source": "patches"}
    asked = {"effort": "fast", "profile": plain | {"places": places}}
    image, report = replayed(saved(tmp_path, given), asked, memory=megabytes(4))
    assert report["parts"]["count"] > 2
    whole, even = (pellucid.enhance(given, **own).image for own in (asked, asked | {"profile": plain}))
    assert rms(image - whole) < 0.1 * rms(even - whole)

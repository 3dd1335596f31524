"""From file to file in parts, against the whole array."""

import io

import av
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data as samples

import pellucid
from pellucid.formats import masks
from pellucid.formats.reading import read_lazily
from pellucid.parts import local
from pellucid.parts.plan import make_plan
from pellucid.parts.plan_file import dump_plan, load_plan
from pellucid.parts.restoring import restore_part
from pellucid.parts.work import Work
from pellucid.pipeline.steps import Step

pytestmark = pytest.mark.slow

PICTURE = np.hstack([samples.camera(), samples.astronaut()[..., 1]]) * 0.7 + 35
VOLUME = np.array([PICTURE[100 + depth // 3 :, 150:][:192, :256] for depth in range(32)])


def stored(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def white(truth, sigma=12):
    return stored(truth + np.random.default_rng(0).normal(0, sigma, truth.shape))


def psnr(image, truth):
    return 10 * np.log10(255**2 / np.mean(np.square(image - truth)))


def in_parts(tmp_path, given, megabytes, method="auto", **options):
    np.save(tmp_path / "in.npy", given)
    memory = 400_000_000 + megabytes * 1_000_000
    report = pellucid.enhance_file(
        tmp_path / "in.npy", tmp_path / "out.npy", method, memory=memory, **options
    )
    assert report["parts"]["count"] > 1
    assert not list(tmp_path.glob(".*"))
    return np.load(tmp_path / "out.npy"), report


def compressed(truth):
    Image.fromarray(stored(truth)).save(file := io.BytesIO(), "JPEG", quality=15)
    return np.asarray(Image.open(file))


def interlaced():
    frames = VOLUME[::2].copy()
    frames[:, 1::2] = np.roll(frames, 3, 2)[:, 1::2]
    return stored(frames)


RANDOM = np.random.default_rng(1)
CASES = {
    "steerable": ("steerable", PICTURE, white(PICTURE), 5, {}),
    "steerable on a volume": ("steerable", VOLUME, white(VOLUME), 25, {}),
    "patch": ("patch", PICTURE, white(PICTURE), 12, {}),
    "learned": ("learned", PICTURE, white(PICTURE), 8, {}),
    "auto on counts": ("auto", VOLUME, RANDOM.poisson(VOLUME / 4).astype("u2") * 4, 40, {"effort": "fast"}),
    "defects": (
        "defects",
        PICTURE,
        stored(np.where(RANDOM.random(PICTURE.shape) < 0.03, 255, PICTURE)),
        15,
        {},
    ),
    "destripe": ("destripe", PICTURE, stored(PICTURE + RANDOM.normal(0, 6, 1024)), 15, {}),
    "deblock": ("deblock", PICTURE, compressed(PICTURE), 10, {"effort": "fast"}),
    "deinterlace": ("deinterlace", VOLUME[::2], interlaced(), 70, {"axes": "TYX"}),
}


@pytest.mark.parametrize(("method", "truth", "given", "megabytes", "options"), CASES.values(), ids=CASES)
def test_parts_are_as_good_as_the_whole_and_leave_no_seam(method, truth, given, megabytes, options, tmp_path):
    whole = pellucid.enhance(given, method, **options).image
    image, _ = in_parts(tmp_path, given, megabytes, method, **options)
    assert psnr(image, truth) > psnr(whole, truth) - 0.05
    for axis in range(truth.ndim):
        others = tuple(other for other in range(truth.ndim) if other != axis)
        own, wholes = (np.square(each - truth).mean(others) for each in (image, whole))
        at_cuts = ndimage.uniform_filter1d(own - wholes, 2)[:: 64 if axis >= truth.ndim - 2 else 4][1:]
        assert at_cuts.max() < 0.15 * wholes.mean()


def test_steps_and_maps(tmp_path):
    given = white(PICTURE)
    given[::37, ::41] = 255
    steps = [{"method": "defects"}, {"method": "steerable"}]
    maps = {name: tmp_path / f"{name}.tif" for name in ("uncertainty", "mask", "certainty")}
    image, report = in_parts(tmp_path, given, 30, steps=steps, maps=maps)
    assert psnr(image, PICTURE) > psnr(given, PICTURE) + 7
    assert 0.86 < np.mean(np.abs(image - PICTURE) < 1.645 * tifffile.imread(maps["uncertainty"])) < 0.96
    assert report["steps"][0]["defects"] == tifffile.imread(maps["mask"]).sum() > 250
    assert report["noise"]["sigma"] == pytest.approx(12, rel=0.08)


def test_any_method_takes_independent_slices_in_parts(tmp_path):
    given = white(VOLUME[:12])
    image, report = in_parts(tmp_path, given, 12, "quadtree", independent="Z")
    whole = pellucid.enhance(given, "quadtree", independent="Z")
    assert np.abs(image.astype(int) - whole.image).max() <= 1
    assert len(report["slices"]) == len(given)


def test_a_method_that_needs_the_whole_says_so(tmp_path):
    with pytest.raises(pellucid.TooLargeError, match=r"about 4\d\d MB.*adaptive needs all.*Raise memory"):
        in_parts(tmp_path, white(PICTURE), 2, "adaptive")


def test_noise_that_the_survey_missed_is_measured_where_it_is(tmp_path):
    truth = np.tile(VOLUME[:1, :64, :64], (1200, 1, 1))
    given = white(truth, 4)
    given[:16] = white(truth[:16], 20)
    image, _ = in_parts(tmp_path, given, 8, "steerable", axes="TYX")
    assert psnr(image[:16], truth[:16]) > psnr(given[:16], truth[:16]) + 8


def test_a_clean_file_comes_back_unchanged(tmp_path):
    given = np.kron(RANDOM.integers(256, size=(16, 32), dtype="u1"), np.ones((32, 32), "u1"))
    np.testing.assert_array_equal(in_parts(tmp_path, given, 6)[0], given)


def test_a_part_of_which_nothing_is_known_stays_so(tmp_path):
    given = white(PICTURE).astype(np.float32)
    given[:, :600] = np.nan
    image, report = in_parts(tmp_path, given, 10, "steerable", maps={"certainty": tmp_path / "sure.npy"})
    np.testing.assert_array_equal(np.isnan(image), np.isnan(given))
    np.testing.assert_array_equal(np.load(tmp_path / "sure.npy") == 0, np.isnan(given))
    assert psnr(image[:, 600:], PICTURE[:, 600:]) > 33
    assert report["warnings"] == []


def test_what_a_mask_hides_is_gone_however_wide_it_is(tmp_path):
    given, mask = white(PICTURE), np.zeros(PICTURE.shape, bool)
    mask[:, :600] = True
    image, report = in_parts(tmp_path, given, 5, "steerable", mask=mask)
    given[mask] = 255 - given[mask]
    np.testing.assert_array_equal(in_parts(tmp_path, given, 5, "steerable", mask=mask)[0], image)
    assert "wider than a part" in report["warnings"][0]


def test_a_frames_mask_applies_to_every_part(tmp_path):
    given, mask = white(VOLUME[:16], 5), np.zeros(VOLUME.shape[1:], bool)
    mask[60:64] = True
    given[:, mask] = 255
    image, _ = in_parts(tmp_path, given, 40, "steerable", mask=mask)
    assert psnr(image[:, mask], VOLUME[:16, mask]) > 25


def test_a_stored_plan_gives_the_same_bytes(tmp_path):
    np.save(tmp_path / "in.npy", RANDOM.poisson(PICTURE / 4) * 4 + RANDOM.normal(0, 9, 1024))
    with read_lazily(tmp_path / "in.npy") as lazy:
        work = Work.of(lazy, [Step.parse("destripe", {}), Step.parse("auto", {"effort": "fast"})], None, None)
        plan, files = make_plan(work, 430_000_000, lambda _: None), [io.BytesIO(), io.BytesIO()]
        for each, file in zip((plan, load_plan(dump_plan(plan))), files, strict=True):
            restore_part(work, each, 1, file, lambda _: None)
    first, second = (file.getvalue().partition(b'{"arrays"')[0] for file in files)
    assert first == second != b""


def test_stopping_leaves_nothing_and_raises_the_callers_own_error(tmp_path):
    def stop(done):
        if done > 0.5:
            raise KeyError("enough")

    with pytest.raises(KeyError, match="enough"):
        in_parts(tmp_path, white(PICTURE), 5, "steerable", progress=stop)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


def test_a_full_disk_is_stated_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(local.shutil, "disk_usage", lambda _: type("Usage", (), {"free": 1000}))
    with pytest.raises(pellucid.TooLargeError, match="GB of disk"):
        in_parts(tmp_path, white(PICTURE), 5, "steerable", progress=pytest.fail)


def write_pan(path, layout, scale, sigma):
    """Returns the true luma. The chroma lies outside what RGB can show."""
    truth = np.array([PICTURE[100:228, 150 + 2 * time :][:, :192] for time in range(40)]) * scale
    random = np.random.default_rng(0)
    with av.open(str(path), "w") as container:
        stream, sound = container.add_stream("ffv1", 25), container.add_stream("flac", 8000, layout="mono")
        context = stream.codec_context
        context.height, context.width, context.pix_fmt = 128, 192, layout
        for time, luma in enumerate(truth):
            frame = av.VideoFrame(192, 128, layout)
            frame.pts = time
            for plane, values in zip(frame.planes, (luma, 235 * scale, 20 * scale), strict=True):
                view = np.frombuffer(memoryview(plane), "u1" if scale == 1 else "u2").reshape(
                    plane.height, -1
                )
                noisy = values + random.normal(0, sigma, (plane.height, plane.width))
                view[:, : plane.width] = np.rint(noisy).clip(0, 255 * scale)
            container.mux(stream.encode(frame))
        tone = av.AudioFrame.from_ndarray(np.arange(12800, dtype="i2")[None], "s16", "mono")
        tone.sample_rate, tone.pts = 8000, 0
        container.mux([*sound.encode(tone), *sound.encode(None), *stream.encode(None)])
    return truth


@pytest.mark.parametrize(("layout", "scale"), [("yuv420p", 1), ("yuv422p10le", 4)])
def test_a_clip_is_filtered_in_its_own_planes_and_keeps_its_sound(layout, scale, tmp_path):
    given, path = tmp_path / "in.mkv", tmp_path / "out.mkv"
    truth = write_pan(given, layout, scale, 4 * scale)
    report = pellucid.enhance_file(
        given, path, "steerable", memory="420MB", maps={"uncertainty": tmp_path / "u.npy"}
    )
    assert report["parts"]["count"] > 1
    assert report["chroma"]["noise"]["sigma"] == pytest.approx(4 * scale, rel=0.05)
    with read_lazily(path) as lazy:
        assert lazy.image.metadata["video"].pixels.name == layout
        luma, chroma = (plane.whole() for plane in lazy.planes)
    errors = np.square(luma - truth).mean(axis=(1, 2)) ** 0.5 / scale
    assert errors.max() < 2.2
    assert errors[4:-4].max() < 1.15 * errors[4:-4].min()
    assert np.abs(np.diff(errors[4:-4])).max() < 0.1 * errors.mean()
    np.testing.assert_allclose(chroma.mean(axis=(0, 2, 3)) / scale, (235, 20), atol=0.1)
    assert np.load(tmp_path / "u.npy").shape == (40, 128, 192, 3)
    with av.open(str(given)) as before, av.open(str(path)) as after:
        assert [*map(bytes, before.demux(audio=0))] == [*map(bytes, after.demux(audio=0))]


@pytest.mark.parametrize(
    ("kind", "dtype", "top"),
    [
        ("mask", "u1", 9),
        ("certainty", "u1", 1),
        ("certainty", "u2", 9999),
        ("certainty", "i4", 255),
        ("certainty", "f4", 1),
    ],
)
def test_large_weights_stay_in_their_file_and_mean_the_same(tmp_path, monkeypatch, kind, dtype, top):
    monkeypatch.setattr(masks, "_MOST_READ_AT_ONCE", 100)
    weights = (top * (np.random.default_rng(0).random(VOLUME.shape) > 0.02) ^ top * (kind == "mask")).astype(
        dtype
    )
    np.save(path := tmp_path / "weights.npy", weights)
    whole = getattr(masks, f"read_{kind}")(path)
    with masks.open_weights(path, kind, 100, 10**9) as lazy:
        assert not lazy.is_decoded
        found = in_parts(tmp_path, white(VOLUME), 100, "steerable", **{kind: lazy})[0]
    assert np.array_equal(
        found, in_parts(tmp_path, white(VOLUME), 100, "steerable", **{kind: whole.tolist()})[0]
    )

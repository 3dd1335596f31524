"""Nothing is spoilt on the way through the command or the service."""

import io
import json
import sys
import zipfile

import imagecodecs
import numpy as np
import OpenEXR
import pydicom
import pytest

import pellucid
from pellucid_app.cli import main
from tests.core.gaps.test_labels import DECLARED, GAP, classes_in
from tests.e2e.stack import finish, serving, submit
from tests.formats import (
    test_dicom_valid,
    test_exr,
    test_hangs,
    test_jpegxl,
    test_lossless,
    test_raw,
    test_video_time,
)
from tests.formats.files import by_pillow, distance, encoded, noisy, ramp, read, tiff_of, zipped
from tests.formats.test_dicom_identity import slice_at
from tests.formats.test_no_worse import (
    assert_no_worse,
    clip,
    on_plain_ground,
    pan,
    pillow_frames,
    played,
    shot,
    true_luma,
)
from tests.formats.test_verbatim import WEBP


class RefusedError(Exception):
    pass


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("unspoilt")) as stack:
        yield stack.client


@pytest.fixture
def by_command(tmp_path, monkeypatch, capsys):
    def enhance(data, suffix, method, mask=None, given_as=None, **params):
        (given := tmp_path / f"in.{given_as or suffix}").write_bytes(data)
        line = ["enhance", given, "-o", tmp_path / f"out.{suffix}", "--overwrite", "-m", method]
        line += [word for name, value in params.items() for word in ("-p", f"{name}={value}")]
        if mask is not None:
            (tmp_path / "mask.png").write_bytes(by_pillow(mask, "PNG"))
            line += ["--mask", tmp_path / "mask.png"]
        monkeypatch.setattr(sys, "argv", ["pellucid", *map(str, line)])
        with pytest.raises(SystemExit) as ending:
            main()
        if ending.value.code:
            raise RefusedError(f"{ending.value.code} {capsys.readouterr().err}")
        return (tmp_path / f"out.{suffix}").read_bytes()

    return enhance


@pytest.fixture
def by_service(client):
    def enhance(data, suffix, method, mask=None, given_as=None, **params):
        files = {"image": (f"in.{given_as or suffix}", data)} | (
            {} if mask is None else {"mask": by_pillow(mask, "PNG")}
        )
        response = client.post(
            "/v1/enhance", files=files, data={"method": method, "params": json.dumps(params)}
        )
        if response.is_client_error:
            raise RefusedError(response.json()["detail"])
        return response.raise_for_status().content

    return enhance


@pytest.fixture(params=["by_command", "by_service"])
def enhance(request):
    return request.getfixturevalue(request.param)


def test_a_clip_that_opens_with_black_frames(enhance):
    truth = pan(28, range(20))
    data = clip(shot(truth, 10), "mp4", "libx264", crf="12")
    written = enhance(data, "mp4", "steerable", sigma=5)
    assert written != data
    assert_no_worse(played(written)[0], played(data)[0], true_luma(truth))


def test_what_a_fill_leaves_alone(enhance):
    truth, picture = on_plain_ground()
    data, mask = by_pillow(picture, "WEBP", quality=90), np.zeros(truth.shape[:2], bool)
    mask[8:16, 8:16] = True
    written = enhance(data, "webp", "fill", mask)
    assert written != data
    assert_no_worse(pillow_frames(written), pillow_frames(data), truth)


def test_an_unchanged_file_comes_back_as_it_is(enhance):
    assert enhance(WEBP, "webp", "fill") == WEBP
    data = clip(pan(6), "mp4", "libx264")
    assert enhance(data, "mp4", "steerable", sigma=0) == data


def test_a_download_changes_it_only_on_request(client):
    job = finish(client, submit(client, WEBP, method="fill"))
    asked = ({}, {"format": "webp"}, {"quality": 20})
    files = [client.get(job["outputs"]["image"]["href"], params=each).content for each in asked]
    assert [(file[8:12], file == WEBP) for file in files] == [(b"WEBP", True)] * 2 + [(b"WEBP", False)]
    stripped = finish(client, submit(client, WEBP, method="fill", strip_metadata=True))
    assert b"Someone" not in client.get(stripped["outputs"]["image"]["href"]).content


@pytest.mark.parametrize(("name", "suffix"), [("tiff", "tif"), ("nifti in floats", "nii")])
def test_declared_classes_get_no_others(enhance, name, suffix):
    data = DECLARED[name]()
    assert classes_in(read(enhance(data, suffix, "fill", GAP))) == classes_in(read(data))


@pytest.mark.parametrize("suffix", ["heic", "avif", "jxl", "webp"])
def test_a_lossless_picture_stays_so(enhance, suffix):
    data = bytes(test_lossless.PICTURES[suffix]())
    expected = pellucid.enhance(read(data), "steerable", sigma=12).image
    assert (expected != read(data).data).any()
    np.testing.assert_array_equal(read(enhance(data, suffix, "steerable", sigma=12)).data, expected)


def test_joined_recordings_keep_their_frames_beside_their_sound(enhance):
    data = b"".join(
        test_video_time.recording(
            "mpegts", range(1000 * at, 1000 * at + 600, 40), (at, at + 1), at + 0.2, first
        )
        for at, first in ((30, 0), (2, 15))
    )
    levels, times, beeps = test_video_time.played(enhance(data, "ts", "steerable", sigma=6), "mpegts")
    test_video_time.assert_frames(levels, 30)
    np.testing.assert_allclose(beeps, times[[5, 20]], atol=test_video_time.IN_STEP)


def test_a_lossless_clip_stays_so(enhance, tmp_path):
    data = test_lossless.clip("mp4", "libx264", "yuv420p", qp="0")
    pellucid.enhance_file(data, exact := tmp_path / "exact.y4m", "steerable", sigma=8)
    written = test_lossless.planes(enhance(data, "mp4", "steerable", sigma=8))
    assert (written != test_lossless.planes(data)).any()
    np.testing.assert_array_equal(written, test_lossless.planes(exact.read_bytes()))


def test_dicom_results_with_other_samples_are_other_series(enhance):
    mask = np.zeros((24, 24), bool)
    mask[4:9, 4:9] = True
    ways = [{"sigma": 30}, {"sigma": 15}, {"sigma": 30, "mask": mask}, {"sigma": 30, "mask": mask[::-1]}]
    files = [enhance(slice_at(0), "dcm", "steerable", **way) for way in ways]
    for heights in ((0, 1), (0, 2)):
        series = zipped({f"{height}.dcm": slice_at(height) for height in heights})
        files.append(zipfile.ZipFile(io.BytesIO(enhance(series, "zip", "steerable", sigma=30))).read("0.dcm"))
    assert len({pydicom.dcmread(io.BytesIO(file)).SeriesInstanceUID for file in files} - {"1.2.3"}) == 6


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        ("dicom frames of one pixel", "dcm"),
        ("nrrd lines", "nrrd"),
        ("fits axes", "fits"),
        ("fits step back", "fits"),
    ],
)
def test_impossible_lengths_are_refused(enhance, name, suffix):
    with pytest.raises(RefusedError, match=r"(?i)damaged|cut off|room for"):
        enhance(test_hangs.FILES[name](), suffix, "steerable")


def test_an_impossible_length_in_a_trailer_costs_nothing(enhance):
    """Unchecked, it takes more calls than are allowed here, and the service longer than a client waits."""
    written = []
    test_hangs.within_bounds(lambda: written.append(enhance(test_hangs.samsung_trailer(), "jpg", "fill")))
    assert test_hangs.CLIP in written[0]


def test_deep_jpeg_xl_stays_srgb(enhance):
    given = noisy(ramp(32, 32, 3, dtype="u2"), 900)
    written = enhance(encoded(given, format="jxl")[0], "jxl", "steerable", sigma=900)
    assert test_jpegxl.header_of(written).colour == (1, 13)
    assert 0 < distance(imagecodecs.jpegxl_decode(written), given) < 6000


def test_a_render_whose_alpha_is_0_is_restored(enhance):
    truth, alpha = test_exr.RENDERS["no cover"]
    written = enhance(test_exr.render(noisy(truth, 0.03), alpha), "exr", "steerable")
    assert np.std(OpenEXR.File(io.BytesIO(written)).channels()["RGBA"].pixels[..., :3] - truth) < 0.015


def test_an_interleaved_dng_is_restored_in_its_true_order(enhance):
    truth = ramp(48, 64, dtype="u2", top=9000) + 500
    given = noisy(truth, 60)
    data = test_raw.as_dng(np.vstack([given[::2], given[1::2]]), (50975, "H", 1, 2))
    assert np.std(tiff_of(enhance(data, "dng", "steerable", sigma=60)).asarray() - truth.astype(float)) < 50


def test_a_raw_file_without_a_header_is_restored(enhance):
    data = noisy(np.full(62464, 110, "u1"), 12).tobytes()
    written = enhance(data, "dng", "steerable", given_as="raw")
    means = [test_raw.developed(each).mean(axis=(0, 1)) for each in (data, written)]
    assert distance(*means) < 8


def test_a_signed_secondary_capture_stays_valid(enhance, tmp_path):
    truth = ramp(5, 24, 24, dtype="i2", top=2000) - 1000
    written = enhance(encoded(noisy(truth, 20), format="dicom")[0], "dcm", "steerable", sigma=20)
    dataset = test_dicom_valid.opened(written)
    assert np.std(dataset.pixel_array + float(dataset.RescaleIntercept) - truth) < 20
    assert not test_dicom_valid.errors_in(written, tmp_path)

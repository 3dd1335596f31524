"""Where no sample changes, the input's bytes come back, unless the request asks for a change to the file."""

import gzip
import io
from dataclasses import replace

import numpy as np
import pydicom
import pytest

import pellucid
from pellucid.formats import FORMATS
from tests.formats.files import WRITTEN, by_pillow, encoded, exif_with, noisy, opened, ramp, read
from tests.formats.test_dicom_identity import slice_at
from tests.formats.test_no_worse import clip, pan

PICTURE = noisy(ramp(48, 64, 3))
WEBP = by_pillow(PICTURE, "WEBP", quality=60, exif=exif_with(artist="Someone", orientation=6))


def kept(image):
    return pellucid.enhance(image, "fill")


@pytest.mark.parametrize("format", [name for name in WRITTEN if name != "json"])
def test_in_every_format(format, tmp_path):
    samples = PICTURE[..., 0].astype("u2") if format == "dng" else PICTURE
    data = encoded(samples, format=format, quality=40 if format != "zip" else None)[0]
    pellucid.enhance_file(data, path := tmp_path / f"out{FORMATS[format].suffix}", "fill")
    assert path.read_bytes() == data


def test_without_warnings_of_what_a_writer_would_lose():
    data = by_pillow(PICTURE, "JPEG") + b"a trailer"
    assert encoded(kept(read(data))) == (data, "")


def test_also_in_parts(tmp_path):
    data = clip(pan(120), "mp4", "libx264")
    report = pellucid.enhance_file(data, tmp_path / "out.mp4", "steerable", sigma=0, memory="425MB")
    assert (report["parts"]["count"] > 1, (tmp_path / "out.mp4").read_bytes()) == (True, data)


def test_a_change_in_the_last_part_is_not_missed(tmp_path):
    data, mask = clip(pan(60), "matroska", "ffv1", "bgr0"), np.zeros((60, 64, 96), bool)
    mask[-1, 20:30, 20:30] = True
    options = {"sigma": 0, "mask": mask, "memory": "440MB"}
    assert pellucid.enhance_file(data, tmp_path / "out.mkv", "steerable", **options)["parts"]["count"] > 1
    changed = (pellucid.read(tmp_path / "out.mkv").data != pan(60)).any((1, 2, 3))
    assert np.flatnonzero(changed).tolist() == [59]


def test_a_zarr_folder(tmp_path):
    pellucid.write(PICTURE, tmp_path / "in.zarr")
    (tmp_path / "in.zarr" / "notes.txt").write_text("Only a copy keeps this.")
    pellucid.enhance_file(tmp_path / "in.zarr", tmp_path / "out.zarr", "fill")
    assert (tmp_path / "out.zarr" / "notes.txt").exists()


@pytest.mark.parametrize("options", [{"strip_metadata": True}, {"quality": 20}, {"format": "png"}])
def test_not_when_a_change_is_asked_for(options):
    assert encoded(kept(read(WEBP)))[0] == WEBP != encoded(kept(read(WEBP)), **options)[0]


def test_not_when_the_caller_edits_the_samples():
    before, result = read(WEBP), kept(read(WEBP))
    before.data[:8] = result.image[:8] = 255
    for edited in (kept(before), result):
        assert read(encoded(edited)[0]).data[:4].min() > 240


def test_not_when_the_caller_edits_the_metadata():
    image = read(WEBP)
    del image.metadata["exif"]
    assert not opened(encoded(kept(image))[0]).getexif()
    tiff = read(encoded(PICTURE // 2, format="tiff")[0])
    assert read(encoded(kept(replace(tiff, nodata=255)))[0]).nodata == 255


def test_the_name_still_tells_the_packing(tmp_path):
    data = encoded(PICTURE[..., 0], format="nifti")[0]
    (tmp_path / "in.nii").write_bytes(data)
    pellucid.enhance_file(tmp_path / "in.nii", tmp_path / "out.nii.gz", "fill")
    assert np.array_equal(read(gzip.decompress((tmp_path / "out.nii.gz").read_bytes())).data, read(data).data)
    (tmp_path / "in.webp.gz").write_bytes(gzip.compress(WEBP))
    pellucid.enhance_file(tmp_path / "in.webp.gz", tmp_path / "out.webp", "fill")
    assert opened((tmp_path / "out.webp").read_bytes()).format == "WEBP"


def test_a_file_that_changed_since_it_was_read_is_not_copied(tmp_path, monkeypatch):
    monkeypatch.setattr("pellucid.formats.verbatim._MOST_BYTES_HELD", 0)
    (path := tmp_path / "in.png").write_bytes(by_pillow(PICTURE, "PNG"))
    result = kept(pellucid.read(path))
    assert encoded(result)[0] == path.read_bytes()
    path.write_bytes(by_pillow(PICTURE[::-1], "PNG"))
    pellucid.write(result, file := io.BytesIO(), format="png")
    assert np.array_equal(read(file.getvalue()).data, PICTURE)


def test_a_dicom_slice_alone_but_not_one_of_a_series(tmp_path):
    (tmp_path / "1.dcm").write_bytes(first := slice_at(0))
    assert encoded(kept(pellucid.read(tmp_path / "1.dcm")))[0] == first
    (tmp_path / "2.dcm").write_bytes(slice_at(1))
    written = encoded(kept(pellucid.read(tmp_path / "1.dcm")))[0]
    assert pydicom.dcmread(io.BytesIO(written)).SeriesInstanceUID != "1.2.3"


@pytest.mark.parametrize("format", ["avif", "jpeg", "webp"])
def test_a_stored_result_is_converted_though_its_input_is_now_read_cropped(format):
    result = pellucid.enhance(PICTURE, "steerable")
    stored = replace(result, source=read(by_pillow(PICTURE[4:, 8:], "JPEG")))
    assert np.abs(read(encoded(stored, format=format)[0]).data.astype(int) - result.image).mean() < 4

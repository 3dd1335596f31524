"""Converting, maps, previews, and the file on disk."""

import numpy as np
import pytest

import pellucid
from pellucid import formats
from pellucid.formats.science import npy
from tests.formats.files import (
    SRGB,
    WRITTEN,
    by_numpy,
    by_pillow,
    by_pydicom,
    dicom_dataset,
    distance,
    encoded,
    noisy,
    opened,
    ramp,
    read,
    scattered,
    tiff_of,
)


@pytest.fixture(scope="module")
def result():
    return pellucid.enhance(read(by_pillow(noisy(ramp(24, 32, 3)), "PNG")))


@pytest.mark.parametrize(
    ("values", "dtype", "expected"),
    [
        ([0, 13107, 65535], "u2", [0, 51, 255]),
        ([300, 380, 700], "u2", [0, 51, 255]),
        ([-1000, -600, 1000], "i2", [0, 51, 255]),
        ([-100, -60, 100], "i8", [0, 51, 255]),
        ([0.2, 0.4, 0.8], "f4", [51, 102, 204]),
        ([-5e9, -3e9, 5e9], "f8", [0, 51, 255]),
    ],
)
def test_depth_is_scaled_and_not_clipped(values, dtype, expected):
    data, warnings = encoded(np.array([values], dtype), format="bmp")
    assert np.asarray(opened(data)).tolist() == [expected]
    assert "scaled" in warnings


def test_wide_integers_that_hold_bytes_become_bytes():
    assert opened(encoded(np.array([[0, 7, 200]]), format="png")[0]).tobytes() == bytes([0, 7, 200])


def test_every_loss_is_named():
    metadata = {"icc": SRGB, "xmp": b"<x/>", "durations": [10, 20]}
    samples = scattered(2, 8, 8, 6, dtype=np.float32)
    samples[0, 0, 0] = np.nan
    image = pellucid.Image(samples, "TYXC", (1, 2, 3), None, metadata, alpha="straight")
    warnings = encoded(image, format="pnm")[1]
    for loss in ("2 frames", "5 channels", "alpha", "float32", "missing", "ICC", "XMP"):
        assert loss in warnings


@pytest.mark.parametrize("format", WRITTEN)
def test_anything_converts_to_anything(format):
    sources = [
        pellucid.Image(scattered(2, 2, 16, 16, dtype=np.float64), "TZYX", (1, 3, 1, 1), nodata=0),
        pellucid.Image(scattered(5, 16, 16, dtype=np.int32), "CYX"),
        pellucid.Image(scattered(16, 16, dtype=bool)),
        pellucid.Image(scattered(16, 16, 2, dtype=np.uint16), "YXC", alpha="premultiplied"),
        read(by_pydicom(dicom_dataset(ramp(16, 16, dtype=np.uint16, top=4095), "MONOCHROME1", 12))),
    ]
    for source in sources:
        header = formats.probe(encoded(source, format=format)[0])
        assert [header.shape[header.axes.index(letter)] for letter in "YX"] == [16, 16] or format == "npy"


def test_maps_are_exact_floats_by_default_and_viewable_as_png(result):
    for name in ("certainty", "uncertainty"):
        stored = tiff_of(encoded(result, name)[0]).asarray()
        assert (stored.dtype, stored.tolist()) == (np.float32, result.outputs[name].tolist())
    assert distance(opened(encoded(result, "certainty", format="png")[0]), 255 * result.certainty) <= 0.501
    data, warnings = encoded(result, "uncertainty", format="png")
    assert (np.max(opened(data)), f"{result.uncertainty.max():.7g}" in warnings) == (255, True)


@pytest.mark.parametrize("shape", [(24, 32, 2), (24, 32, 2, 2), (7, 4), (9,)])
def test_components_and_tables_are_exact(result, shape):
    field = pellucid.Result({"field": scattered(*shape, dtype=np.float32)}, {}, source=result.source)
    bands = field.outputs["field"].reshape(*shape[:2], -1) if len(shape) > 2 else field.outputs["field"]
    assert np.array_equal(tiff_of(encoded(field, "field")[0]).asarray(), bands)
    assert encoded(field, "field", format="npy")[0] == by_numpy(field.outputs["field"])


def test_the_format_follows_the_suffix(result, tmp_path):
    for name, format in {
        "a.JPG": "jpeg",
        "b.nii.gz": "nifti-gz",
        "c.ome.tif": "tiff",
        "d.j2k": "jpeg2000",
    }.items():
        pellucid.write(result, tmp_path / name)
        assert formats.probe(tmp_path / name).format == format
    assert (tmp_path / "d.j2k").read_bytes()[:2] == b"\xff\x4f"
    assert tiff_of((tmp_path / "c.ome.tif").read_bytes()).is_ome
    with pytest.raises(pellucid.InvalidParameterError, match="is not that of a known format"):
        pellucid.write(result, tmp_path / "e.txt")
    with pytest.raises(pellucid.InvalidParameterError, match="Did you mean 'tiff'"):
        formats.find_format("tifff")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(image, file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.npy"
    path.write_bytes(b"old")
    monkeypatch.setattr(npy, "write", fill_the_disk)
    with pytest.raises(pellucid.PellucidError, match="No space"):
        pellucid.write(ramp(4, 4), path)
    assert [(found.name, found.read_bytes()) for found in tmp_path.iterdir()] == [("out.npy", b"old")]


def test_previews_can_share_a_window():
    before = np.array([[0, 100, 200]], np.int16)
    window = formats.display_window(np.tile(before, (500, 1)))
    assert np.asarray(opened(formats.preview(before // 5, "YX", window=window))).tolist() == [[0, 26, 51]]


def test_a_preview_shows_any_slice_within_its_size():
    stack = np.arange(12, dtype=np.uint8).reshape(3, 4, 1, 1) * np.ones((40, 80), np.uint8)
    shown = opened(formats.preview(stack, "TCYX", index={"T": 2, "C": 1}, max_size=20))
    assert (shown.size, shown.getextrema()) == ((20, 10), (9, 9))
    with pytest.raises(pellucid.InvalidParameterError, match="T from 0 to 2"):
        formats.preview(stack, "TCYX", index={"T": 3})


@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "u8", "f2", "f8"])
@pytest.mark.parametrize("channels", [1, 2, 3, 7])
def test_a_preview_takes_any_dtype_and_channels(dtype, channels):
    shown = np.asarray(opened(formats.preview(scattered(6, 8, channels, dtype=dtype), "YXC")))
    assert shown.shape[:2] == (6, 8)
    assert np.ptp(shown) > 128


def test_missing_samples_are_transparent_in_a_preview():
    image = pellucid.Image(np.array([[np.nan, -9999, 1, 2]]), "YX", nodata=-9999)
    shown = np.asarray(opened(formats.preview(image.data, "YX", source=image)))
    assert shown[0].tolist() == [[0, 0], [0, 0], [0, 255], [255, 255]]

"""Every scan of a microscope's file is found, and no interval or distance is made up."""

import io

import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
import zarr

import pellucid
from tests.formats import instruments
from tests.formats.files import encoded, read, scattered

FRAMES = scattered(4, 12, 10, 2, dtype="u2")


def pixels(data):
    """The attributes of an OME-TIFF's first image."""
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        return tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]


def czi_at(seconds):
    listed = f"<List><Offsets>{' '.join(map(str, seconds))}</Offsets></List>"
    return instruments.czi_series(FRAMES[..., 0], listed if seconds else "")


def czi_stamped(seconds):
    return instruments.czi_series(FRAMES[..., 0], stamps=seconds)


def nd2_at(seconds):
    return instruments.as_nd2(FRAMES, seconds)


@pytest.mark.parametrize("make", [czi_at, czi_stamped, nd2_at])
@pytest.mark.parametrize(
    ("seconds", "interval"),
    [([3, 13.4, 24.1, 34.5], 10.5), ([0, 1, 2, 3], 1), ([0, 1, 2, 600], None), ([], None)],
    ids=["jitter", "one second", "pause", "no times"],
)
def test_the_interval_follows_from_the_frames_times(make, seconds, interval):
    result = pellucid.enhance(make(seconds), "steerable")
    written = pixels(encoded(result)[0])
    assert written.get("TimeIncrement") == pytest.approx(interval)
    assert written["PhysicalSizeX"] == pytest.approx(0.25 if make is nd2_at else 0.2)
    assert ("uneven" in " ".join(result.report["warnings"])) == (600 in seconds)


def test_a_stated_interval_is_kept():
    data = instruments.czi_series(FRAMES[..., 0], "<Interval><Increment>2.5</Increment></Interval>")
    assert pixels(encoded(read(data))[0])["TimeIncrement"] == 2.5


@pytest.mark.parametrize(("spacing", "interval"), [(None, None), ({"X": 2, "Y": 2}, None), ((1, 2, 2), 1)])
def test_no_format_records_an_interval_that_nobody_gave(tmp_path, spacing, interval):
    result = pellucid.enhance(czi_at([]), "steerable", spacing=spacing)
    for name in ("a.ome.tif", "a.nii", "a.nrrd", "a.zarr"):
        pellucid.write(result, tmp_path / name)
    pellucid.write(pellucid.read(tmp_path / "a.zarr"), tmp_path / "by_zarr.ome.tif")
    for name in ("a.ome.tif", "by_zarr.ome.tif"):
        assert pixels((tmp_path / name).read_bytes()).get("TimeIncrement") == interval
    assert nibabel.load(tmp_path / "a.nii").header.get_xyzt_units()[1] == ("sec" if interval else "unknown")
    np.testing.assert_equal(nrrd.read_header(str(tmp_path / "a.nrrd"))["spacings"][-1], interval or np.nan)
    time = zarr.open_group(tmp_path / "a.zarr").attrs["ome"]["multiscales"][0]["axes"][0]
    assert time.get("unit") == ("second" if interval else None)


#: The order in the file; that of its axes in the image, and their names there; the spacing that is written.
SCANS = [
    ("TCZX", "TCZX", "TCYX", {"TimeIncrement": 0.25, "PhysicalSizeY": 2}),
    ("YCZX", "ZCYX", "ZCYX", {"PhysicalSizeZ": 2, "PhysicalSizeY": 0.5}),
    ("CZX", "CZX", "CYX", {"PhysicalSizeY": 2}),
    ("ZCX", "CZX", "CYX", {"PhysicalSizeY": 2}),
    ("TCX", "CTX", "CYX", {}),
    ("ZYCX", "ZCYX", "ZCYX", {"PhysicalSizeZ": 2, "PhysicalSizeY": 0.5}),
]


@pytest.mark.parametrize("series", range(len(SCANS)), ids=[scan[0] for scan in SCANS])
def test_sections_and_line_scans_are_images(series):
    sizes, orders = {"T": 3, "Z": 5, "C": 2, "Y": 6, "X": 7}, [scan[0] for scan in SCANS]
    stacks = [scattered(*map(sizes.get, order), dtype="u2", seed=at) for at, order in enumerate(orders)]
    stored, shown, axes, spacing = SCANS[series]
    image = pellucid.read(instruments.as_lif(*stacks, orders=orders), series=series)
    assert image.axes == axes
    np.testing.assert_array_equal(image.data, stacks[series].transpose([*map(stored.index, shown)]))
    written = pixels(encoded(image)[0])
    steps = {key: value for key, value in written.items() if key.startswith(("Physical", "TimeInc"))}
    assert steps == pytest.approx(spacing | {"PhysicalSizeX": 0.5})

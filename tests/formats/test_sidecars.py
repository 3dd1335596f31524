"""The files that place a map come with its result. GDAL is the judge."""

import base64
import io
import warnings

import numpy as np
import pytest
import rasterio

import pellucid
from tests.formats.several import MARK, field

PLACE = rasterio.Affine(30, 2, 5e5, 1, -30, 6e6)
PLACED = (32633, PLACE, 0)
KINDS = {
    "a.png": ("PNG", {"WORLDFILE": "YES"}),
    "only.png": ("PNG", {}),
    "b.jpg": ("JPEG", {"WORLDFILE": "YES"}),
    "c.tif": ("GTiff", {"TFW": "YES", "PROFILE": "BASELINE"}),
}


def a_map(folder, name):
    """Its corner is nodata, and it has statistics and a note."""
    samples, (driver, options) = field(1, 32, 32), KINDS[name]
    samples[:8, :8] = 0
    with rasterio.open(
        folder / name, "w", driver, 32, 32, 1, "EPSG:32633", PLACE, "uint8", 0, **options
    ) as file:
        file.write(samples, 1)
        file.update_tags(surveyor=MARK)
        file.update_tags(1, STATISTICS_MEAN="1")
    return folder / name


def place_of(path):
    with warnings.catch_warnings(action="ignore"), rasterio.open(path) as file:
        return file.crs and file.crs.to_epsg(), file.transform, file.nodata


def restore(source, path, **options):
    return pellucid.enhance_file(source, path, "steerable", sigma=8, **options)["warnings"]


def names(folder, pattern):
    return sorted(path.name for path in folder.glob(pattern))


@pytest.mark.parametrize("suffix", [None, ".png", ".tif"])
@pytest.mark.parametrize("name", KINDS)
def test_a_result_and_its_maps_keep_their_place(tmp_path, name, suffix):
    source = a_map(tmp_path, name)
    path, sure = tmp_path / f"out{suffix or source.suffix}", tmp_path / "sure.tif"
    told = restore(source, path, maps={"certainty": sure})
    assert (place_of(source), place_of(sure)) == (PLACED, (32633, PLACE, None))
    assert place_of(path)[:2] == PLACED[:2]
    if path.suffix == source.suffix or name == "b.jpg":  # The others have their nodata within.
        assert place_of(path) == PLACED
    assert not [text for text in told if "georef" in text or "place" in text]
    with rasterio.open(path) as file:
        assert (file.tags()["surveyor"], "STATISTICS_MEAN" in file.tags(1)) == (MARK, False)


def test_nodata_beside_the_file_is_missing(tmp_path):
    result = pellucid.enhance(a_map(tmp_path, "b.jpg"), "steerable", sigma=8)
    assert (result.image[:8, :8].max(), result.certainty[:8, :8].max()) == (0, 0)
    assert "place" not in " ".join(pellucid.write(result, tmp_path / "out.jpg"))
    assert place_of(tmp_path / "out.jpg") == PLACED
    assert "place the map" in pellucid.write(result, io.BytesIO(), format="png")[-1]
    assert "place the map" in " ".join(pellucid.write(result, tmp_path / "out.npy"))


def test_values_that_are_rescaled_do_not_keep_their_nodata(tmp_path):
    pellucid.write(field(0, 16, 16, dtype="u2"), tmp_path / "deep.png")
    (tmp_path / "deep.png.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>60</NoDataValue></PAMRasterBand></PAMDataset>'
    )
    for name, nodata in (("out.tif", 60), ("out.jpg", None)):
        restore(tmp_path / "deep.png", tmp_path / name)
        assert place_of(tmp_path / name)[2] == nodata


def test_a_mask_and_a_projection_beside_the_file_come_along(tmp_path):
    source, valid = a_map(tmp_path, "c.tif"), np.tri(32, dtype=bool)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(source, "r+") as file:
        file.write_mask(valid)
    (tmp_path / "c.PRJ").write_text("PROJCS[]")
    assert np.array_equal(pellucid.read(source).certainty, valid)
    restore(source, tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as file:
        assert np.array_equal(file.read_masks(1) > 0, valid)
    assert (tmp_path / "out.prj").read_text() == "PROJCS[]"


@pytest.mark.parametrize("name", KINDS)
def test_stripping_leaves_only_nodata_even_of_an_earlier_result(tmp_path, name):
    source = a_map(tmp_path, name)
    restore(source, path := tmp_path / f"out{source.suffix}")
    restore(source, path, strip_metadata=True)
    assert place_of(path) == (None, rasterio.Affine.identity(), 0)
    assert not any(MARK.encode() in each.read_bytes() for each in tmp_path.glob("out*"))


def test_what_placed_a_replaced_file_goes_unless_another_file_may_need_it(tmp_path):
    for name in ("out.png", "out.pgw", "out.png.aux.xml", "out.prj", "out.shp"):
        (tmp_path / name).write_text("old")
    pellucid.write(field(0, 16, 16), tmp_path / "plain.png")
    restore(tmp_path / "plain.png", tmp_path / "out.png")
    assert names(tmp_path, "out*") == ["out.png", "out.prj", "out.shp"]


def test_the_inputs_own_are_never_changed(tmp_path):
    source = a_map(tmp_path, "a.png")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for strip_metadata in (False, True):
        restore(source, tmp_path / "a.tif", strip_metadata=strip_metadata)
    assert {path: path.read_bytes() for path in before} == before


def test_they_are_as_private_as_any_input(tmp_path):
    source = a_map(tmp_path, "a.png")
    (tmp_path / "a.png.aux.xml").chmod(0o600)
    restore(source, tmp_path / "out.png")
    pellucid.write(pellucid.read(source), tmp_path / "out2.png")
    assert [path.stat().st_mode & 0o777 for path in tmp_path.glob("out*")] == [0o600] * 6


def test_a_thumbnail_of_the_old_samples_is_left_out(tmp_path):
    source, picture = a_map(tmp_path, "a.png"), base64.b64encode(field(0, 64, 64).tobytes()).decode()
    with rasterio.open(source, "r+") as file:
        file.update_tags(thumbnail=picture)
    assert picture in (tmp_path / "a.png.aux.xml").read_text()
    restore(source, tmp_path / "out.png", mask=np.eye(32))
    assert picture[:200] not in (tmp_path / "out.png.aux.xml").read_text()


def test_damaged_ones_are_named_and_stop_nothing(tmp_path):
    source = a_map(tmp_path, "a.png")
    for name in ("a.wld", "a.png.aux.xml", "a.png.msk"):
        (tmp_path / name).write_text("<")
    assert len(restore(source, tmp_path / "out.png")) == 3

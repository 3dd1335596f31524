"""GeoTIFF as GDAL writes and reads it."""

import numpy as np
import pytest
import rasterio

import pellucid
from tests.formats.files import noisy, ramp

PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
LEAST = float(np.finfo(np.float32).min)


def by_gdal(path, bands, driver="GTiff", **options):
    count, height, width = bands.shape
    with rasterio.open(path, "w", driver, width, height, count, dtype=bands.dtype, **PLACE | options) as file:
        file.write(bands)
    return path


@pytest.mark.parametrize(
    ("nodata", "options"),
    [
        (
            LEAST,
            {"sparse_ok": True, "tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"},
        ),
        (np.nan, {"compress": "lerc"}),
        (np.nan, {"compress": "lerc_zstd", "tiled": True}),
    ],
)
def test_missing_samples_stay_missing(tmp_path, nodata, options):
    bands = ramp(1, 96, 96, dtype="f4") + 1
    bands[:, :64, :32] = nodata
    path = by_gdal(tmp_path / "in.tif", bands, nodata=nodata, **options)
    assert np.array_equal(pellucid.read(path).data, bands[0], equal_nan=True)
    pellucid.write(pellucid.enhance(pellucid.read(path), "steerable"), tmp_path / "out.tif")
    with rasterio.open(path) as given, rasterio.open(tmp_path / "out.tif") as output:
        assert np.array_equal(output.read_masks(), given.read_masks())
        assert (output.compression, output.profile["tiled"]) == (given.compression, given.profile["tiled"])


@pytest.mark.parametrize("numbers", [(10, 0, 0, -10, 505, 995), (8, 1, 2, -9, 500, 900)])
def test_a_world_file_is_read_as_gdal_reads_it(tmp_path, numbers):
    pellucid.write(ramp(16, 16), tmp_path / "in.tif")
    (tmp_path / "in.tfw").write_text("\r\n".join(map(str, numbers)))
    pellucid.write(pellucid.read(tmp_path / "in.tif"), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "in.tif") as given, rasterio.open(tmp_path / "out.tif") as output:
        assert output.transform.almost_equals(given.transform)


@pytest.mark.parametrize(("compress", "memory"), [("deflate", None), ("jpeg", None), ("zstd", "420MB")])
def test_a_cloud_optimised_file_stays_one(tmp_path, compress, memory):
    path = by_gdal(tmp_path / "in.tif", noisy(ramp(3, 600, 520)), "COG", compress=compress, blocksize=128)
    assert pellucid.enhance_file(path, tmp_path / "out.tif", "steerable", memory=memory)["warnings"] == []
    with rasterio.open(path) as given, rasterio.open(tmp_path / "out.tif") as output:
        assert output.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        for name in ("compression", "block_shapes", "transform"):
            assert getattr(output, name) == getattr(given, name)
        assert output.overviews(1) == given.overviews(1) == [2, 4, 8]
        means = output.read(1).reshape(300, 2, 260, 2).mean(axis=(1, 3))
    with rasterio.open(tmp_path / "out.tif", overview_level=0) as overview:
        assert np.abs(overview.read(1) - means).mean() < (1 if compress == "jpeg" else 0.3)


def test_a_tiff_that_is_asked_for_by_name_is_exact(tmp_path):
    result = pellucid.enhance(
        pellucid.read(by_gdal(tmp_path / "in.tif", noisy(ramp(3, 64, 64)), compress="jpeg")), "steerable"
    )
    assert "now Deflate" in pellucid.write(result, tmp_path / "out.tif", format="tiff")[0]
    assert np.array_equal(pellucid.read(tmp_path / "out.tif").data, result.image)


def test_classes_keep_their_numbers(tmp_path):
    classes = np.array([[[0, 7], [40, 7]]], "u1")
    with rasterio.open(by_gdal(tmp_path / "in.tif", classes, nodata=0, photometric="palette"), "r+") as file:
        file.write_colormap(1, {0: (1, 2, 3), 7: (255, 0, 0), 40: (0, 9, 0)})
    assert pellucid.write(pellucid.read(tmp_path / "in.tif"), tmp_path / "out.tif") == []
    with rasterio.open(tmp_path / "out.tif") as output:
        assert (output.read().tolist(), output.nodata) == (classes.tolist(), 0)

"""Each field's own formats, written and judged by that field's library."""

import gzip
import io

import cv2
import imagecodecs
import nibabel
import nrrd
import numpy as np
import OpenEXR
import pytest
import rawpy
import tifffile
from astropy.io import fits

import pellucid
from pellucid.formats.reading import read_lazily
from tests.formats import instruments
from tests.formats.files import (
    by_tifffile,
    distance,
    encoded,
    enhanced,
    noisy,
    ramp,
    read,
    rewritten,
    scattered,
    tiff_of,
)

WCS = {"CTYPE1": "RA---TAN", "CRVAL1": 83.8, "CD1_1": -1e-4, "OBSERVER": "Somebody"}


def by_astropy(*units):
    fits.HDUList(list(units)).writeto(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "f4", "f8"])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_keeps_samples_header_and_other_extensions(dtype, kind):
    samples, table = scattered(2, 9, 11, dtype=dtype), fits.BinTableHDU(np.array([(1, 2.5)], "i4, f8"))
    exactly = {"compression_type": "GZIP_2", "quantize_level": 0} if kind is fits.CompImageHDU else {}
    data = by_astropy(fits.PrimaryHDU(), kind(samples, fits.Header(WCS), name="SCI", **exactly), table)
    assert (read(data).data.dtype, read(data).data.tolist()) == (dtype, samples.tolist())
    written, warnings = encoded(read(data))
    with fits.open(io.BytesIO(written)) as units:
        assert (type(units[1]), units[1].data.tolist(), warnings) == (kind, samples.tolist(), "")
        assert ({name: units[1].header[name] for name in WCS}, units[2].data[0][1]) == (WCS, 2.5)


def test_fits_blank_is_missing_and_maps_keep_the_coordinates():
    stored = noisy(ramp(24, 24, dtype="i2", top=900))
    stored[3, 4] = -99
    unit = fits.PrimaryHDU(stored, fits.Header(WCS))
    unit.header.update(BSCALE=0.5, BZERO=10, BLANK=-99)
    result = pellucid.enhance(read(gzip.compress(by_astropy(unit))), "steerable")
    assert (result.certainty[3, 4], result.source.data[0, 1]) == (0, stored[0, 1] / 2 + 10)
    values = fits.getdata(io.BytesIO(gzip.decompress(encoded(result)[0])))
    assert np.argwhere(np.isnan(values)).tolist() == [[3, 4]]
    assert np.nanmax(np.abs(values - result.image)) <= 0.25
    certainty, header = fits.getdata(io.BytesIO(encoded(result, "certainty")[0]), header=True)
    assert (certainty.tolist(), header["CRVAL1"], "OBSERVER" in header) == (
        result.certainty.tolist(),
        83.8,
        False,
    )


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize("name", ["in.nrrd", "in.nhdr"])
def test_nrrd_keeps_its_space(tmp_path, encoding, name):
    samples, directions = scattered(4, 5, 6, dtype="i2"), [[0, 0.5, 0], [0.5, 0, 0], [0, 0, 2]]
    header = {"space": "LPS", "space directions": directions, "space origin": [1, 2, 3], "note": "kept"}
    nrrd.write(str(tmp_path / name), samples, header | {"encoding": encoding}, index_order="C")
    image = read(tmp_path / name)
    assert (image.axes, image.spacing, pellucid.write(image, tmp_path / "out.nrrd")) == (
        "ZYX",
        (2, 0.5, 0.5),
        [],
    )
    values, found = nrrd.read(str(tmp_path / "out.nrrd"), index_order="C")
    assert (values.tolist(), found["space directions"].tolist(), found["note"]) == (
        samples.tolist(),
        directions,
        "kept",
    )
    affine = nibabel.Nifti1Image.from_bytes(encoded(image, format="nifti")[0]).affine
    assert affine[:3].tolist() == [[0, -0.5, 0, -1], [-0.5, 0, 0, -2], [0, 0, 2, 3]]


def test_an_uploaded_nrrd_header_opens_no_file(tmp_path):
    (tmp_path / "other").write_bytes(bytes(4))
    header = (
        f"NRRD0004\ntype: uchar\ndimension: 2\nsizes: 2 2\nencoding: raw\ndata file: {tmp_path}/other\n\n"
    )
    with pytest.raises(pellucid.InvalidInputError, match="beside it"):
        pellucid.read(header.encode())


def test_mgz_keeps_its_affine_and_tags():
    samples, affine = (
        scattered(4, 5, 6, 2, dtype="f4"),
        np.array([[0, 0, 2, 1], [-1, 0, 0, 2], [0, 1, 0, 3], [0, 0, 0, 1]]),
    )
    image = read(gzip.compress(nibabel.MGHImage(samples, affine).to_bytes() + b"a tag"))
    assert (image.axes, image.data.tolist(), image.spacing[1:]) == ("TZYX", samples.T.tolist(), (2, 1, 1))
    assert gzip.decompress(encoded(image)[0]).endswith(b"a tag")
    for given in (image, read(encoded(image, format="nifti")[0])):
        output = nibabel.MGHImage.from_bytes(encoded(given, format="mgh")[0])
        assert (output.affine.tolist(), output.get_fdata().tolist()) == (affine.tolist(), samples.tolist())


def test_exr_restores_one_layer_and_carries_the_rest():
    planes = {
        name: noisy(ramp(24, 32, dtype="f4") * 5, 0.2, seed).astype("f2")
        for seed, name in enumerate(["R", "G", "B", "A", "glow.Y"])
    }
    planes |= {"A": np.ones((24, 32), "f2"), "Z": ramp(24, 32, dtype="f4")}
    planes["A"][:2] = 0
    OpenEXR.File({"type": OpenEXR.scanlineimage, "owner": "Somebody"}, dict(planes)).write(
        file := io.BytesIO()
    )
    assert np.array_equal(read(file.getvalue()).data, np.dstack([planes[name] for name in "RGBA"]))
    assert np.array_equal(pellucid.read(file.getvalue(), series=1).data, planes["glow.Y"])
    output = OpenEXR.File(io.BytesIO(enhanced(file.getvalue())), separate_channels=True)
    same = {name for name, plane in planes.items() if np.array_equal(output.channels()[name].pixels, plane)}
    assert (same, output.header()["owner"]) == ({"A", "Z", "glow.Y"}, "Somebody")
    glow = ramp(24, 32, dtype="f4")[:2] * 5  # Light that covers nothing is restored too.
    assert distance(output.channels()["R"].pixels[:2], glow) < distance(planes["R"][:2], glow) / 2


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("shape", [(9, 11), (9, 11, 2), (300, 200, 3), (9, 12, 4), (3, 9, 11, 3)])
def test_lossless_jpeg_xl_is_exact(shape, dtype):
    samples = ramp(*shape, dtype=dtype)
    data = imagecodecs.jpegxl_encode(samples, lossless=True, planar=False)
    assert np.array_equal(read(data).data, samples)
    assert np.array_equal(imagecodecs.jpegxl_decode(rewritten(data)), samples)


def test_radiance_keeps_its_header_and_is_turned_upright():
    samples = 100 * ramp(12, 16, 3, dtype="f4") + 1
    data = bytes(cv2.imencode(".hdr", samples[..., ::-1])[1]).replace(b"\nFORMAT", b"\nEXPOSURE=2\nFORMAT")
    np.testing.assert_allclose(read(data).data, samples, atol=0.6)
    assert np.array_equal(read(data.replace(b"-Y 12", b"+Y 12")).data, read(data).data[::-1])
    assert b"EXPOSURE=2" in rewritten(data)
    assert np.array_equal(cv2.imdecode(np.frombuffer(rewritten(data), "u1"), -1)[..., ::-1], read(data).data)


@pytest.mark.parametrize(("bits", "channels"), [(8, 3), (10, 3), (12, 3), (16, 1), (16, 4)])
def test_dpx_keeps_its_codes_and_its_header(bits, channels):
    samples = (
        (scattered(6, 10, channels, dtype="u2") >> 16 - bits).astype("u1" if bits == 8 else "u2").squeeze()
    )
    image = pellucid.Image(samples, value_range=(0, 2**bits - 1) if bits in (10, 12) else None)
    data = bytearray(encoded(image, format="dpx")[0])
    data[260:265], data[801] = b"Title", 1
    if bits == 10:
        start = int.from_bytes(data[4:8])
        assert int.from_bytes(data[start : start + 4]) == samples[0, 0] @ [1 << 22, 1 << 12, 1 << 2]
    output = rewritten(bytes(data))
    assert (read(output).data.tolist(), output[260:265], output[801]) == (samples.tolist(), b"Title", 1)


def test_a_raw_file_becomes_a_dng_that_libraw_develops_alike():
    truth = ramp(320, 400, dtype="u2", top=1500) + np.tile([[900, 300], [600, 900]], (160, 200)).astype("u2")
    data = instruments.as_nef(noisy(truth, 30))
    result = pellucid.enhance(read(data), "steerable")
    assert result.report["mosaic"] == {"pattern": "GRBG", "source": "file"}
    given, output = (rawpy.imread(io.BytesIO(each)) for each in (data, encoded(result)[0]))
    assert np.array_equal(output.raw_image_visible, result.image)
    assert np.std(result.image - truth[:, : result.image.shape[1]].astype(float)) < 8
    assert (output.raw_pattern.tolist(), output.white_level, output.sizes.flip) == (
        given.raw_pattern.tolist(),
        given.white_level,
        6,
    )
    assert (
        distance(*(each.postprocess(no_auto_bright=True).mean(axis=(0, 1)) for each in (given, output))) < 2
    )


def test_a_dng_keeps_its_tags_and_a_pattern_of_any_size():
    pattern = np.array([1, 1, 0, 1, 1, 2, 1, 1, 2, 1, 1, 0, 2, 0, 1, 0, 2, 1] * 2)
    truth = np.tile(np.array([400, 1500, 900], "u2")[pattern.reshape(6, 6)], (21, 21))[:121, :125]
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (50714, "H", 1, 64), (50730, "2i", 1, (1, 2))]
    result = pellucid.enhance(
        read(instruments.as_nef(noisy(truth, 30), pattern=pattern.tolist(), tags=tags)), "steerable"
    )
    assert (len(result.report["mosaic"]["pattern"]), np.std(result.image - truth.astype(float)) < 8) == (
        36,
        True,
    )
    page = tiff_of(encoded(result)[0]).pages[0]
    assert (page.photometric, page.tags[50714].value, page.tags[50730].value) == (32803, 64, (1, 2))


STACKS = scattered(2, 3, 2, 16, 20, dtype="u2")


@pytest.mark.parametrize(
    ("make", "expected", "spacing", "names"),
    [
        (lambda: instruments.by_zeiss(STACKS), STACKS, (1, 0.2, 0.2), ["DAPI", "GFP"]),
        (
            lambda: instruments.by_zeiss(STACKS, "zstd1:PreProcess=HiLoByteUnpack"),
            STACKS,
            (1, 0.2, 0.2),
            ["DAPI", "GFP"],
        ),
        (lambda: instruments.as_lif(*STACKS), STACKS, (2, 0.5, 0.5), ["Blue", "Green"]),
        (
            lambda: instruments.as_nd2(np.moveaxis(STACKS[:, 0], 1, -1).copy()),
            STACKS[:, 0],
            (0.25, 0.25),
            ["DAPI", "GFP"],
        ),
    ],
    ids=["czi", "czi-zstd", "lif", "nd2"],
)
def test_a_microscope_file_becomes_ome_tiff(make, expected, spacing, names):
    data = make()
    for series, samples in enumerate(expected):
        image = pellucid.read(data, series=series)
        assert (image.data.tolist(), image.spacing) == (samples.tolist(), pytest.approx(spacing))
    written = encoded(image)[0]
    assert (tiff_of(written).series[0].axes, tiff_of(written).asarray().tolist()) == (
        image.axes,
        samples.tolist(),
    )
    assert (read(written).spacing, read(written).metadata["channel_names"]) == (pytest.approx(spacing), names)
    with read_lazily(data, series=1) as lazy:
        region = tuple(slice(1, side) for side in lazy.shape)
        assert np.array_equal(lazy.read(region), samples[region])


def test_a_mosaic_of_colour_tiles_is_missing_between_them():
    tile = scattered(1, 1, 1, 8, 8, 3)
    image = read(instruments.by_zeiss(tile, tiles=[(0, 0), (8, 8)]))
    assert np.array_equal(image.data[8:, 8:], tile[0, 0, 0, ..., ::-1])
    assert image.certainty[::8, ::8].tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("stated", "spacing"),
    [
        ({"unit": "nm", "zunit": "um", "spacing": 0.3}, (1, 300, 0.25, 0.25)),
        ({"unit": "\\u00B5m", "finterval": 5, "tunit": "min"}, (300, 1, 0.25, 0.25)),
        ({"unit": "micron", "yunit": "mm", "finterval": 20, "tunit": "msec"}, (0.02, 1, 250, 0.25)),
    ],
)
def test_imagej_has_a_unit_for_each_axis(stated, spacing):
    image = read(
        by_tifffile(STACKS[:, :, 0], imagej=True, resolution=(4, 4), metadata={"axes": "TZYX", **stated})
    )
    assert image.spacing == pytest.approx(spacing)
    micrometres = 1e-3 if stated["unit"] == "nm" else 1
    header = nibabel.Nifti1Image.from_bytes(encoded(image, format="nifti")[0]).header
    assert (header.get_zooms()[0], header.get_xyzt_units()[0]) == (
        pytest.approx(0.25 * micrometres),
        "micron",
    )


def test_a_makers_tiff_becomes_ome_tiff():
    with tifffile.TiffWriter(file := io.BytesIO(), shaped=False) as tiff:
        for name, plane in zip(("DAPI", "Cy5"), STACKS[0, 0], strict=True):
            text = f"<QPI><ImageType>FullResolution</ImageType><Name>{name}</Name></QPI>"
            tiff.write(
                plane, description=text, software="PerkinElmer-QPI", resolution=(2e4, 2e4), resolutionunit=3
            )
    output = read(rewritten(file.getvalue()))
    assert (output.axes, output.spacing, output.metadata["channel_names"]) == (
        "CYX",
        (0.5, 0.5),
        ["DAPI", "Cy5"],
    )


def test_a_packed_primary_image_can_be_unpacked_to_one():
    samples = np.arange(600, dtype="i2").reshape(20, 30)
    unit, file = fits.CompImageHDU(samples, fits.PrimaryHDU(samples).header), io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(file)
    assert b"ZSIMPLE" in file.getvalue()
    assert b"ZSIMPLE" in encoded(read(file.getvalue()))[0]


def test_another_formats_gzip_does_not_carry_over():
    image = pellucid.Image(np.ones((4, 4), "f4"), metadata={"suffix": ".map.gz"})
    assert encoded(image, format="fits")[0].startswith(b"SIMPLE")


def test_both_names_of_64_bit_integers_go_into_a_zarr():
    samples = np.arange(12, dtype=np.longlong).reshape(3, 4)
    np.testing.assert_array_equal(read(encoded(samples, format="zarr")[0]).data, samples)

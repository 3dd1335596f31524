import io
import struct
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import pellucid
from pellucid import formats
from pellucid.formats.reading import read_lazily
from tests.formats.files import (
    animation,
    by_pillow,
    by_tifffile,
    distance,
    encoded,
    enhanced,
    noisy,
    opened,
    ramp,
    read,
    rewritten,
    scattered,
    tiff_of,
)

DTYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", ">u2"]
AXES = ["YX", "YXC", "ZYX", "TYX", "CYX", "TYXC", "TZYX", "TCYX", "CZYX", "TZCYX", "TZYXC"]
GEOTIFF = [
    (33550, "d", 3, (30.0, 20.0, 0.0)),
    (33922, "d", 6, (0, 0, 0, 500000.0, 4100000.0, 0)),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
]


def pages(*arrays_and_options):
    file = io.BytesIO()
    with tifffile.TiffWriter(file, shaped=False) as tiff:
        for array, options in arrays_and_options:
            tiff.write(array, metadata=None, **options)
    return file.getvalue()


@pytest.mark.parametrize("format", ["tiff", "npy"])
@given(
    dtype=st.sampled_from(DTYPES),
    axes=st.sampled_from(AXES),
    sizes=st.lists(st.integers(1, 5), min_size=5, max_size=5),
)
def test_exact_formats_hold_any_array(format, dtype, axes, sizes):
    samples = scattered(*sizes[: len(axes)], dtype=dtype.strip(">")).astype(dtype)
    image = read(encoded(pellucid.Image(samples, axes), format=format)[0])
    assert (image.data.dtype.name, image.data.tolist()) == (samples.dtype.name, samples.tolist())
    assert format == "npy" or image.axes == axes


@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"tile": (16, 16), "compression": "zlib", "predictor": True},
        {"compression": "lzw", "planarconfig": "separate"},
        {"bitspersample": 12},
    ],
    ids=str,
)
def test_the_layout_is_kept(options):
    samples = scattered(20, 36, 3, dtype=np.uint16) >> 4
    stored = np.moveaxis(samples, -1, 0) if "planarconfig" in options else samples
    data = by_tifffile(stored, photometric="rgb", **options)
    assert np.array_equal(read(data).data, samples)
    before, after = tiff_of(data), tiff_of(rewritten(data))
    assert np.array_equal(after.asarray(), stored)
    assert (after.byteorder, after.is_bigtiff) == (before.byteorder, before.is_bigtiff)
    for name in ("compression", "predictor", "tile", "planarconfig", "bitspersample", "photometric"):
        assert getattr(after.pages[0], name) == getattr(before.pages[0], name)


@pytest.mark.parametrize("count", [3, 4])
def test_three_or_four_slices_are_not_colour(count):
    data = animation(scattered(count, 8, 3), "TIFF")
    assert (read(data).axes, read(data).alpha) == ("ZYX", None)
    assert opened(enhanced(data)).n_frames == count
    assert opened(enhanced(data)).mode == "L"


def test_four_bands_are_not_alpha():
    data = by_tifffile(noisy(ramp(16, 16, 4)), photometric="minisblack", planarconfig="contig")
    assert read(data).alpha is None
    assert tiff_of(enhanced(data)).pages[0].extrasamples == (0, 0, 0)


def test_alpha_before_other_channels_is_found_and_put_back():
    samples = scattered(8, 8, 5)
    data = by_tifffile(samples, photometric="rgb", extrasamples=[2, 0])
    assert np.array_equal(read(data).data[..., -1], samples[..., 3])
    assert np.array_equal(tiff_of(rewritten(data)).asarray(), samples)


def test_min_is_white_keeps_its_values_and_its_look():
    samples = ramp(8, 8)
    data = by_tifffile(samples, photometric="miniswhite")
    assert tiff_of(rewritten(data)).pages[0].photometric == 0
    assert np.array_equal(opened(rewritten(data, format="png")), 255 - samples)


def test_lab_does_not_wrap_at_neutral():
    samples = noisy(np.full((24, 24, 3), (120, 0, 0), np.int8), 3).view(np.uint8)
    data = by_tifffile(samples, photometric="cielab")
    assert np.abs(tiff_of(enhanced(data)).asarray()[..., 1:].view(np.int8)).max() <= 3
    assert distance(opened(rewritten(data, format="png")), 112) < 35


def test_uncompressed_ycbcr_becomes_rgb():
    picture = Image.fromarray(ramp(8, 8, 3))
    assert distance(read(by_pillow(picture.convert("YCbCr"), "TIFF")).data, picture) <= 3


def test_imagej_axes_spacing_and_lookup_table():
    table = np.zeros((3, 256), np.uint16)
    table[1] = np.arange(256) * 256
    notes = {"axes": "TZCYX", "spacing": 2.5, "unit": "um", "finterval": 0.2, "Info": "Someone"}
    data = by_tifffile(ramp(2, 3, 2, 8, 8), imagej=True, colormap=table, resolution=(2, 4), metadata=notes)
    image = read(data)
    assert (image.axes, image.spacing) == ("TZCYX", (0.2, 2.5, 0.25, 0.5))
    output = tiff_of(encoded(image)[0])
    assert output.imagej_metadata == tiff_of(data).imagej_metadata
    assert np.array_equal(output.pages[0].colormap, table)
    bare = encoded(image, strip_metadata=True)[0]
    assert ("Info" in tiff_of(bare).imagej_metadata, read(bare).spacing) == (False, image.spacing)


def test_ome_keeps_its_xml_and_its_maps_keep_the_spacing():
    notes = {"axes": "ZCYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Channel": {"Name": ["DAPI", "GFP"]}}
    notes |= {"PhysicalSizeZ": 2000, "PhysicalSizeZUnit": "nm"}
    result = pellucid.enhance(read(by_tifffile(noisy(ramp(3, 2, 12, 12)), ome=True, metadata=notes)))
    output = tiff_of(encoded(result)[0])
    assert (output.series[0].kind, output.series[0].axes) == ("ome", "ZCYX")
    assert 'Name="GFP"' in output.ome_metadata
    assert np.array_equal(output.asarray(), result.image)
    for name, strip in (("image", False), ("image", True), ("certainty", False)):
        assert read(encoded(result, name, strip_metadata=strip)[0]).spacing == (2, 0.5, 0.5)


def test_ome_channels_in_colour_come_back():
    samples = scattered(2, 6, 7, 3)
    data = by_tifffile(samples, ome=True, photometric="rgb", metadata={"axes": "CYXS"})
    assert read(data).data.shape == (6, 7, 6)
    assert np.array_equal(tiff_of(rewritten(data)).asarray(), samples)


def test_geotiff_overviews_are_no_frames_and_maps_are_georeferenced():
    samples = noisy(np.full((32, 32), 0, np.int16), 2) * 2 + 1
    samples[:5] = 0
    tags = [*GEOTIFF, (42113, "s", 0, "0")]
    image = read(pages((samples, {"extratags": tags}), (samples[::2, ::2], {"subfiletype": 1})))
    assert (image.axes, image.spacing, image.nodata) == ("YX", (20, 30), 0)
    result = pellucid.enhance(image)
    output, certainty = (tiff_of(encoded(result, name)[0]) for name in ("image", "certainty"))
    assert np.array_equal(output.asarray() == 0, samples == 0)
    assert np.array_equal(certainty.asarray() == 0, samples == 0)
    assert output.pages[0].tags[42113].value == "0"
    assert 42113 not in certainty.pages[0].tags
    for code, _, _, value in GEOTIFF:
        assert output.pages[0].tags[code].value == certainty.pages[0].tags[code].value == value
    assert certainty.asarray().dtype == np.float32


def test_nan_and_a_huge_nodata_come_back_as_they_came():
    samples = noisy(ramp(24, 24, dtype=np.float32), 0.05)
    samples[3, 3], samples[10:12] = np.nan, -3.4e38
    output = tiff_of(enhanced(by_tifffile(samples, extratags=[(42113, "s", 0, "-3.39999999999999996e+38")])))
    missing = ~(samples > -1)
    assert np.array_equal(output.asarray()[missing], samples[missing], equal_nan=True)
    assert np.abs(output.asarray()[~missing]).max() < 1.2


def test_a_mask_page_marks_samples_and_comes_back():
    valid = ramp(16, 16) > 60
    data = pages((ramp(16, 16), {}), (valid, {"photometric": "mask", "subfiletype": 4}))
    assert np.array_equal(read(data).certainty, valid)
    assert np.array_equal(tiff_of(enhanced(data)).pages[1].asarray(), valid)


def test_a_thumbnail_is_no_frame_even_when_it_comes_first():
    assert read(pages((ramp(4, 4), {"subfiletype": 1}), (ramp(16, 16), {}))).data.shape == (16, 16)
    assert read(pages((ramp(400, 400), {}), (ramp(100, 100), {}))).data.shape == (400, 400)


def test_pages_appended_one_by_one_are_a_stack():
    file, samples = io.BytesIO(), scattered(3, 6, 6)
    with tifffile.TiffWriter(file) as tiff:
        for page in samples:
            tiff.write(page)
    assert np.array_equal(read(file.getvalue()).data, samples)


def test_text_in_any_encoding_survives():
    data = by_tifffile(ramp(2, 8, 8), description="Ångström 日本".encode(), metadata=None)
    assert tiff_of(enhanced(data)).pages[0].description == "Ångström 日本"
    assert tiff_of(rewritten(data, strip_metadata=True)).pages[0].description == ""


def test_a_strip_cannot_declare_more_than_its_page():
    data = bytearray(by_tifffile(ramp(16, 16), compression="jpeg"))
    start = data.index(b"\xff\xc0") + 5
    data[start : start + 4] = b"\xee\xee\xee\xee"
    with pytest.raises(pellucid.InvalidInputError, match="61166 x 61166"):
        formats.probe(data)


def test_gdals_alpha_of_255_in_16_bits_is_opaque_when_converted():
    samples = np.dstack([ramp(8, 8, 3, dtype=np.uint16), np.full((8, 8), 255, np.uint16)])
    image = read(by_tifffile(samples, photometric="rgb", extrasamples=[2], extratags=GEOTIFF))
    assert np.array_equal(read(encoded(image)[0]).data, samples)
    for shown in (encoded(image, format="png")[0], formats.preview(image.data, "YXC", source=image)):
        assert opened(shown).getextrema()[3] == (255, 255)


@pytest.mark.parametrize("tile", [None, (16, 16)])
def test_jpeg_coded_bands_are_read_whole_and_by_regions(tile):
    samples = np.moveaxis(ramp(32, 48, 3), -1, 0)
    data = pages(
        (
            samples,
            {"compression": "jpeg", "tile": tile, "planarconfig": "separate", "photometric": "minisblack"},
        )
    )
    data = data.replace(struct.pack("<HHIH", 262, 3, 1, 1), struct.pack("<HHIH", 262, 3, 1, 2))
    assert np.abs(read(data).data.astype(int) - ramp(32, 48, 3)).mean() < 1
    with read_lazily(data) as lazy:
        np.testing.assert_array_equal(np.asarray(lazy), read(data).data)


@pytest.mark.parametrize("lossless", [False, True])
def test_webp_stays_lossy_only_if_it_was(lossless):
    noisy = np.clip(ramp(64, 64, 3) + np.random.default_rng(0).normal(0, 10, (64, 64, 3)), 0, 255).astype(
        "u1"
    )
    options = {"compression": "webp", "compressionargs": {"lossless": lossless, "level": 95}}
    result = pellucid.enhance(read(pages((noisy, options))), "steerable")
    written = read(encoded(result)[0])
    assert written.metadata["tiff"]["compression"] == tifffile.COMPRESSION.WEBP
    assert np.array_equal(written.data, result.image) == lossless
    np.testing.assert_array_equal(read(encoded(result, format="tiff")[0]).data, result.image)


def test_a_depth_that_compression_cannot_keep_is_named():
    image = read(pages((ramp(32, 48).astype("u2") * 16, {"bitspersample": 12})))
    packed = replace(image, metadata={**image.metadata, "tiff": {**image.metadata["tiff"], "compression": 8}})
    assert (encoded(image)[1], "had 12 bits" in encoded(packed)[1]) == ("", True)

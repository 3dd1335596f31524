"""Any region of a file is what the whole has there, and writing by regions loses nothing."""

import gzip
import io
import json
import zipfile

import av
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr

import pellucid
from pellucid import formats
from pellucid.formats.lazy import read_raw
from pellucid.formats.reading import read_lazily
from pellucid.formats.writing import write_to_path

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(0)
STACK = RANDOM.integers(4096, size=(3, 5, 2, 70, 90)).astype("u2")
TCZYX = STACK.swapaxes(1, 2)
COLOUR = RANDOM.integers(256, size=(4, 70, 90, 3)).astype("u1")


def tiff(data, **options):
    return ".tif", lambda path: tifffile.imwrite(path, data, **options)


def pages(path):
    with tifffile.TiffWriter(path) as file:
        for plane in STACK[0, :, 0]:
            file.write(plane, compression="lzw", metadata=None, rowsperstrip=16)


def nifti(data, slope=None):
    def write(path):
        image = nibabel.Nifti1Image(data, np.diag([1, 2, 3, 1]))
        image.header.set_slope_inter(slope, slope and 7)
        nibabel.save(image, path)

    return write


def mrc(data):
    def write(path):
        with mrcfile.new(path, data) as file:
            file.voxel_size = (1.5, 2.0, 4.0)

    return ".mrc", write


def ome_zarr(path, version=3, data=TCZYX, **options):
    axes = [{"name": "t", "type": "time", "unit": "millisecond"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    datasets = [
        {"path": f"s{k}", "coordinateTransformations": [{"type": "scale", "scale": [250, 1, 2, side, side]}]}
        for k, side in enumerate((0.5, 1.0))
    ]
    ome = {"multiscales": [{"axes": axes, "datasets": datasets, "version": "0.4"}]}
    ome["omero"] = {"channels": [{"label": "DAPI"}, {"label": "GFP <µ>"}]}
    attributes = ome if version == 2 else {"ome": {**ome, "version": "0.5"}}
    group = zarr.create_group(path, zarr_format=version, attributes=attributes)
    for name, level in (("s0", data), ("s1", 0 * data[..., ::2, ::2])):
        group.create_array(name, data=level, chunks=(1, 1, 2, 32, 32), **options)


def zipped_zarr(path):
    ome_zarr(folder := path.with_name("inner.zarr"))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in folder.rglob("*"):
            archive.write(member, member.relative_to(path.parent))


def clip(codec, layout="yuv420p", count=75, **options):
    def write(path):
        with av.open(str(path), "w") as container:
            stream = container.add_stream(codec, 25, options)
            context = stream.codec_context
            context.height, context.width, context.pix_fmt = 48, 64, layout
            for index in range(count):
                picture = np.roll(COLOUR[0], index, 1)[:48, :64] // 4 + 2 * index
                container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
            container.mux(stream.encode(None))

    return write


FILES = {
    "npy": (".npy", lambda path: np.save(path, STACK[:, :, 0])),
    "npy in Fortran order, big-endian": (".npy", lambda path: np.save(path, STACK[0, :, 0].astype(">f4").T)),
    "plain TIFF": tiff(STACK[0, :, 0], byteorder=">"),
    "BigTIFF in tiles": tiff(STACK[0, 0, 0], bigtiff=True, tile=(32, 48), compression="zstd", predictor=True),
    "ImageJ": tiff(STACK, imagej=True, metadata={"axes": "TZCYX", "spacing": 2, "unit": "um"}),
    "OME in strips": tiff(STACK, ome=True, metadata={"axes": "TZCYX"}, compression="zlib", rowsperstrip=8),
    "RGB": tiff(COLOUR, photometric="rgb", compression="lzw", rowsperstrip=24),
    "planar RGB": tiff(np.moveaxis(COLOUR, 3, 1), photometric="rgb", planarconfig="separate"),
    "planar tiles": tiff(np.moveaxis(COLOUR[0], 2, 0), photometric="rgb", planarconfig=2, tile=(16, 32)),
    "JPEG tiles": tiff(COLOUR[0], photometric="rgb", compression="jpeg", tile=(32, 32)),
    "12 bits": tiff(STACK[0, :, 0], bitspersample=12),
    "loose pages": (".tif", pages),
    "NIfTI": (".nii", nifti(STACK[:, :, 0].T.astype("i2"), 0.5)),
    "NIfTI with channels, gzipped": (".nii.gz", nifti(STACK.transpose(4, 3, 1, 0, 2).astype("f4"))),
    "MRC": mrc(STACK[0, :, 0].astype("f4")),
    "MRC of volumes, big-endian": mrc(STACK[:, :, 0].astype(">i2")),
    "OME-Zarr 0.4": (".zarr", lambda path: ome_zarr(path, 2)),
    "OME-Zarr 0.5 in shards": (".zarr", lambda path: ome_zarr(path, shards=(1, 1, 2, 64, 64))),
    "OME-Zarr in a zip": (".zarr.zip", zipped_zarr),
}
CLIPS = {
    "H.264 with open groups": (".mp4", clip("libx264", g="10", bf="3", **{"x264-params": "open-gop=1"})),
    "a transport stream": (".ts", clip("libx264", g="7", bf="2")),
    "a bare stream": (".h264", clip("libx264", g="7")),
    "10 bits": (".mkv", clip("ffv1", "yuv422p10le")),
    "AVI": (".avi", clip("mpeg4", bf="2")),
    "RGB": (".mkv", clip("ffv1", "bgr0")),
}


def made(tmp_path, suffix, write):
    write(path := tmp_path / f"given{suffix}")
    return path


def any_region(shape):
    starts = [int(RANDOM.integers(length)) for length in shape]
    return tuple(slice(at, int(RANDOM.integers(at, end)) + 1) for at, end in zip(starts, shape, strict=True))


@pytest.mark.parametrize("file", [*FILES.values(), *CLIPS.values()], ids=[*FILES, *CLIPS])
def test_any_region_is_that_of_the_whole(file, tmp_path):
    whole = pellucid.read(path := made(tmp_path, *file))
    assert formats.probe(path).in_regions
    with read_lazily(path) as lazy:
        for name in ("axes", "spacing", "value_range", "alpha"):
            assert getattr(lazy.image, name) == getattr(whole, name)
        assert (lazy.shape, lazy.image.data.dtype) == (whole.data.shape, whole.data.dtype)
        for region in [any_region(lazy.shape) for _ in range(12)]:
            np.testing.assert_array_equal(lazy.read(region), whole.data[region], strict=True)


@pytest.mark.parametrize("suffix", [None, ".tif", ".npy", ".nii.gz", ".mrc", ".zarr", ".ome.zarr.zip"])
@pytest.mark.parametrize("file", FILES.values(), ids=FILES)
def test_writing_by_regions_gives_what_writing_the_whole_does(file, suffix, tmp_path):
    path = made(tmp_path, *file)
    whole, lazily = (tmp_path / f"{name}{suffix or file[0]}" for name in ("whole", "lazily"))
    warnings = pellucid.write(pellucid.read(path), whole)
    with read_lazily(path) as lazy:
        image = pellucid.formats.outputs.as_image(lazy.image, target := formats.format_for_path(lazily))
        assert write_to_path(image, lazily, target, formats.Encoding(), lazy) == warnings
    expected, found = pellucid.read(whole), pellucid.read(lazily)
    np.testing.assert_array_equal(found.data, expected.data, strict=True)
    assert (found.axes, found.spacing) == (expected.axes, expected.spacing)


def test_a_raw_region_of_wide_rows_is_read_without_them():
    class Counting(io.BytesIO):
        count = 0

        def readinto(self, buffer):
            self.count += len(buffer)
            return super().readinto(buffer)

    array = RANDOM.integers(256, size=(3, 6, 100_000), dtype="u1")
    file, region = Counting(b"head" + array.tobytes()), np.s_[1:3, 2:5, 700:900]
    np.testing.assert_array_equal(read_raw(file, 4, array.shape, "u1", region), array[region])
    assert file.count == array[region].size


def test_mrc_is_valid_and_keeps_its_header(tmp_path):
    image = pellucid.read(made(tmp_path, *FILES["MRC"]))
    assert (image.axes, image.spacing) == ("ZYX", (4.0, 2.0, 1.5))
    for source in (pellucid.Image(image.data + 1, "ZYX", image.spacing), image):
        assert pellucid.write(source, tmp_path / "out.mrc") == []
        assert mrcfile.validate(str(tmp_path / "out.mrc"), io.StringIO())
        with mrcfile.open(tmp_path / "out.mrc") as file:
            np.testing.assert_array_equal(file.data, source.data)
            assert file.voxel_size.tolist() == (1.5, 2.0, 4.0)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_keeps_axes_spacing_and_names_and_gets_a_new_pyramid(version, tmp_path):
    ome_zarr(tmp_path / "in.zarr", version)
    image = pellucid.read(tmp_path / "in.zarr")
    assert (image.axes, image.spacing) == ("TCZYX", (0.25, 2.0, 0.5, 0.5))
    for _ in range(2):  # The second time it replaces the first.
        assert pellucid.write(image, tmp_path / "out.zarr") == []
    group = zarr.open_group(tmp_path / "out.zarr", mode="r")
    ome = group.attrs.get("ome", group.attrs)
    assert (group.metadata.zarr_format, ome["omero"]["channels"][1]["label"]) == (version, "GFP <µ>")
    coarse = ome["multiscales"][0]["datasets"][1]
    assert coarse["coordinateTransformations"][0]["scale"] == [250, 1, 2, 1, 1]
    means = image.data.reshape(3, 2, 5, 35, 2, 45, 2).mean(axis=(4, 6))
    np.testing.assert_allclose(group[coarse["path"]][:], means, atol=0.5)
    pellucid.write(image, tmp_path / "out.tif")
    assert pellucid.read(tmp_path / "out.tif").metadata["channel_names"] == image.metadata["channel_names"]


def test_a_zarr_cannot_have_itself_unpickled(tmp_path):
    ome_zarr(tmp_path / "in.zarr", 2)
    description = tmp_path / "in.zarr/s0/.zarray"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"compressor": {"id": "pickle"}}))
    with pytest.raises(pellucid.InvalidInputError, match="'pickle'"):
        pellucid.read(tmp_path / "in.zarr")


def test_a_folder_that_is_no_zarr_is_never_replaced(tmp_path):
    (tmp_path / "work.zarr").mkdir()
    (tmp_path / "work.zarr/thesis.txt").write_text("years of it")
    with pytest.raises(pellucid.InvalidParameterError, match="is no Zarr"):
        pellucid.write(COLOUR[0], tmp_path / "work.zarr")
    assert [path.name for path in tmp_path.rglob("*")] == ["work.zarr", "thesis.txt"]


def test_a_small_file_that_declares_a_huge_one_is_refused_with_its_size_and_the_setting(tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((5000, 5000, 4000))
    path = tmp_path / "huge.nii.gz"
    path.write_bytes(gzip.compress(header.binaryblock + bytes(4096)))
    with pytest.raises(pellucid.TooLargeError, match=r"100,000,000,000 samples.*PELLUCID_MAX_SAMPLES"):
        pellucid.enhance_file(path, tmp_path / "out.nii")


def test_a_gzipped_map_comes_back_gzipped(tmp_path):
    volume = STACK[0, :, 0].astype("f4")
    with mrcfile.new(given := tmp_path / "emd.map.gz", volume, compression="gzip") as file:
        file.voxel_size = 1.25
    pellucid.write(pellucid.read(given), result := tmp_path / "out.map.gz")
    with mrcfile.gzipmrcfile.GzipMrcFile(result) as file:
        np.testing.assert_array_equal(file.data, volume)
        assert file.voxel_size.x == 1.25
    pellucid.write(pellucid.read(given), plain := tmp_path / "out.mrc")
    assert plain.read_bytes()[208:211] == b"MAP"
    with pytest.raises(pellucid.PellucidError, match="cut off"):
        pellucid.read(given.read_bytes()[:-200])

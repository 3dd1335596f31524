"""OME-Zarr as it is stored: version 0.6, units for each axis, and shards."""

import io
import json
import zipfile

import numpy as np
import pytest
import zarr

import pellucid
from pellucid.formats.reading import read_lazily
from tests.formats.files import scattered

SAMPLES = scattered(2, 16, 20, dtype="u2")
AXES = [
    {"name": "c", "type": "channel"},
    *({"name": name, "type": "space", "unit": "micrometer"} for name in "yx"),
]
SCALE = {"type": "scale", "scale": [1, 0.5, 0.25]}
SEQUENCE = {"type": "sequence", "transformations": [SCALE, {"type": "translation", "translation": [0, 7, 9]}]}


def stored(path, multiscale, version="0.6", samples=SAMPLES, **array):
    group = zarr.create_group(path, attributes={"ome": {"version": version, "multiscales": [multiscale]}})
    for number, dataset in enumerate(multiscale["datasets"]):
        group.create_array(dataset["path"], data=samples[..., :: 2**number, :: 2**number], **array)
    return path


def version_6(move=SEQUENCE, further=(), *, is_draft=False):
    ends = {"input": {"path": "s0/image"}, "output": {"name": "Jane's scope"}}
    if is_draft:
        ends = {"input": "s0/image", "output": "Jane's scope"}
    atlas = [{"name": name, "type": "space", "unit": "millimeter"} for name in "zyx"]
    onwards = [{"input": {"name": "Jane's scope"}, "output": {"name": "atlas"}, **each} for each in further]
    return {
        "coordinateSystems": [{"name": "atlas", "axes": atlas}, {"name": "Jane's scope", "axes": AXES}],
        "datasets": [{"path": "s0/image", "coordinateTransformations": [move | ends]}],
    } | ({"coordinateTransformations": onwards} if further else {})


def version_5(axes, scale, levels=1):
    moves = [{"type": "scale", "scale": scale}]
    return {
        "axes": axes,
        "datasets": [{"path": str(at), "coordinateTransformations": moves} for at in range(levels)],
    }


def multiscale_of(path):
    return zarr.open_group(path).attrs["ome"]["multiscales"][0]


@pytest.mark.parametrize(
    ("multiscale", "spacing"),
    [
        (version_6(), (0.5, 0.25)),
        (version_6(SCALE), (0.5, 0.25)),
        (version_6({"type": "identity"}), (1, 1)),
        (version_6(is_draft=True), (0.5, 0.25)),
        (version_6(further=[{"type": "scale", "scale": [9, 9, 9]}]), (0.5, 0.25)),
    ],
    ids=["sequence", "scale", "identity", "draft", "another system"],
)
def test_version_6_is_read_in_its_intrinsic_system_and_kept(tmp_path, multiscale, spacing):
    image = pellucid.read(stored(tmp_path / "a.zarr", multiscale))
    assert (image.axes, image.spacing, image.geometry.unit) == ("CYX", spacing, "um")
    result = pellucid.enhance(image, "steerable")
    assert pellucid.write(result, tmp_path / "b.zarr") == []
    expected = json.loads(json.dumps(multiscale).replace("s0/image", "0")) | {"type": "mean"}
    assert multiscale_of(tmp_path / "b.zarr") == expected
    array = zarr.open_array(tmp_path / "b.zarr/0")
    assert array.metadata.dimension_names == ("c", "y", "x")
    np.testing.assert_array_equal(array[:], result.image)


@pytest.mark.parametrize("strips", [False, True])
def test_a_matrix_stays_or_goes_with_its_transformation(tmp_path, strips):
    further = [{"type": "affine", "path": "matrix"}, {"type": "rotation", "rotation": np.eye(3).tolist()}]
    source, output = stored(tmp_path / "a.zarr", version_6(further=further)), tmp_path / "b.zarr"
    zarr.open_group(source).create_array("matrix", data=np.eye(3, 4))
    pellucid.enhance_file(source, output, "steerable", strip_metadata=strips)
    written = multiscale_of(output)
    moves, names = (
        written["coordinateTransformations"],
        [each["name"] for each in written["coordinateSystems"]],
    )
    assert [move["type"] for move in moves] == (["rotation"] if strips else ["affine", "rotation"])
    assert [moves[-1][end]["name"] for end in ("output", "input")] == names
    assert ("Jane" not in json.dumps(written), (output / "matrix").exists()) == (strips, not strips)
    assert (pellucid.read(output).axes, pellucid.read(output).spacing) == ("CYX", (0.5, 0.25))


def test_a_scenes_displacement_field_is_not_restored(tmp_path):
    source = tmp_path / "a.zarr"
    zarr.create_group(source, attributes={"ome": {"version": "0.6", "scene": {}}})
    for name in ("left", "right"):
        stored(source / name, version_6())
    field = version_6()
    field["coordinateSystems"][1]["axes"] = [{"name": "d", "type": "displacement"}, *AXES[1:]]
    stored(source / "warp", field)
    pellucid.enhance_file(source, tmp_path / "b.zarr", "steerable")
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "b.zarr/warp/s0/image")[:], SAMPLES)
    assert all((tmp_path / "b.zarr" / name / "0").is_dir() for name in ("left", "right"))


def test_a_level_that_is_placed_in_an_unknown_way_is_refused(tmp_path):
    with pytest.raises(pellucid.InvalidInputError, match="type 'affine'"):
        pellucid.read(stored(tmp_path / "a.zarr", version_6({"type": "affine", "affine": []})))


def test_each_axis_has_its_own_unit(tmp_path):
    units = {"z": "micrometer", "y": "nanometer", "x": "nanometer"}
    axes = [{"name": name, "type": "space", "unit": unit} for name, unit in units.items()]
    image = pellucid.read(stored(tmp_path / "a.zarr", version_5(axes, [2, 100, 100]), "0.5"))
    assert (image.spacing, image.geometry.unit) == ((2000, 100, 100), "nm")


class Counted(io.BytesIO):
    count = 0

    def read(self, size=-1):
        self.count += len(data := super().read(size))
        return data


@pytest.mark.parametrize("packing", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED], ids=["stored", "deflated"])
@pytest.mark.parametrize("index", ["start", "end"])
def test_a_zipped_shard_is_read_by_chunks(tmp_path, packing, index):
    samples, file = scattered(2, 256, 256, dtype="u2"), Counted()
    layout = {"chunks": (1, 32, 32), "shards": {"shape": samples.shape, "index_location": index}}
    folder = stored(tmp_path / "a.zarr", version_5(AXES, [1, 1, 1]), "0.5", samples, **layout)
    with zipfile.ZipFile(file, "w", packing) as archive:
        for path in filter(lambda path: path.is_file(), folder.rglob("*")):
            archive.write(path, path.relative_to(tmp_path))
    with read_lazily(file) as lazy:
        file.count, region = 0, np.s_[1:2, 20:70, 100:140]
        np.testing.assert_array_equal(lazy.read(region), samples[region])
    assert 0 < file.count < samples.nbytes * (0.1 if packing == zipfile.ZIP_STORED else 1.1)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f4", "c8", "?"])
def test_shards_are_kept(tmp_path, monkeypatch, dtype):
    monkeypatch.setattr("pellucid.formats.science.ome_zarr.writer._BLOCK_SAMPLES", 100)
    samples = scattered(3, 37, 41).astype(dtype)
    samples[:2, :20, :20] = 0
    layout = {"chunks": (1, 8, 4), "shards": (2, 16, 16)}
    image = pellucid.read(
        stored(tmp_path / "a.zarr", version_5(AXES, [1, 1, 1], 2), "0.5", samples, **layout)
    )
    pellucid.write(pellucid.Image(image.data[::-1], image.axes, metadata=image.metadata), tmp_path / "b.zarr")
    finest, coarser = (zarr.open_array(tmp_path / "b.zarr" / level) for level in "01")
    assert (finest.chunks, finest.shards) == (coarser.chunks, coarser.shards) == tuple(layout.values())
    np.testing.assert_array_equal(finest[:], samples[::-1])
    means = samples[::-1, :36, :40].reshape(3, 18, 2, 20, 2).mean((2, 4))
    np.testing.assert_allclose(coarser[:, :18, :20], means, atol=0.5)
    assert not (tmp_path / "b.zarr/0/c/1/0/0").exists()

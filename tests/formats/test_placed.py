"""Every sample is written where it lies, as an independent reader finds it."""

import io
from dataclasses import replace

import mrcfile
import nibabel
import nrrd
import numpy as np
import OpenEXR
import pydicom
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import pellucid
from pellucid import Axis, Geometry
from pellucid.formats import FORMATS, probe
from tests.formats import placed
from tests.formats.files import (
    WRITTEN,
    by_pillow,
    by_pydicom,
    dicom_dataset,
    encoded,
    opened,
    ramp,
    read,
    scattered,
)
from tests.formats.placed import KINDS, VOLUME, assert_same_places, made, size_of
from tests.formats.test_dicom_valid import errors_in

pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning", "ignore:Use `@` matmul"
)

# These formats have no way to say that an axis runs backwards.
ONE_WAY = ("mrc", "mrc with starts", "zarr 0.4", "zarr 0.5", "ome", "imagej")
STACKS = [kind for kind in KINDS if kind.startswith(("nifti", "mgh", "nrrd", "mrc", "zarr", "ome", "imagej"))]
STACKS += ["fits cube", "dicom enhanced"]


def rewritten(image, source, **changes):
    path = source.with_name(source.name.replace("in", "out", 1))
    return path, " ".join(pellucid.write(replace(image, **changes), path))


def along(image, letters):
    return [image.axes.index(letter) for letter in letters]


def test_every_format_that_holds_a_place_has_a_kind(tmp_path):
    formats = set()
    for kind in KINDS:
        (tmp_path / kind).mkdir()
        formats.add(probe(made(kind, tmp_path / kind)[0]).format)
    holders = [each for each in FORMATS.values() if each.holds("origin") or each.holds("patient")]
    assert {each.module for each in holders} <= {FORMATS[name].module for name in formats}


@pytest.mark.parametrize("kind", KINDS)
def test_a_scaled_image_covers_the_same_ground(kind, tmp_path):
    source, find = made(kind, tmp_path)
    image, (y, x) = pellucid.read(source), along(pellucid.read(source), "YX")
    data, geometry = image.data.repeat(3, y).repeat(5, x), image.geometry.scaled({"Y": 3, "X": 5})
    path, warnings = rewritten(image, source, data=data, geometry=geometry)
    before, after = find(source), find(path)
    assert (after.samples[..., 1::3, 2::5].tolist(), warnings) == (before.samples.tolist(), "")
    assert_same_places(after.world[:, 1::3, 2::5], before.world)


@pytest.mark.parametrize("kind", STACKS)
def test_a_stack_with_more_slices_covers_the_same_depth(kind, tmp_path):
    source, find = made(kind, tmp_path)
    image = pellucid.read(source)
    data = image.data.repeat(3, *along(image, "Z"))
    path, _ = rewritten(image, source, data=data, geometry=image.geometry.scaled({"Z": 3}))
    assert_same_places(find(path).world[1::3], find(source).world)


@pytest.mark.parametrize(
    ("orientation", "turn"),
    [(6, lambda data, y, x: np.rot90(data, -1, (y, x))), (2, lambda data, _, x: np.flip(data, x))],
)
@pytest.mark.parametrize("kind", KINDS)
def test_a_turned_image_lies_where_it_lay(kind, orientation, turn, tmp_path):
    source, find = made(kind, tmp_path)
    image = pellucid.read(source)
    data, geometry = turn(image.data, *along(image, "YX")), image.geometry.turned(orientation, 6, 10)
    path, warnings = rewritten(image, source, data=data, geometry=geometry)
    before, after = find(source), find(path)
    expected = turn(before.world, 1, 2)
    assert after.samples.tolist() == turn(before.samples, 2, 3).tolist()
    if kind not in ONE_WAY:
        assert warnings == ""
        return assert_same_places(after.world, expected)
    assert "cannot hold the directions of the axes" in warnings
    assert not after.world[0, 0, 0].any()
    for corner in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
        distance = np.linalg.norm(expected[corner] - expected[0, 0, 0])
        assert np.linalg.norm(after.world[corner]) == pytest.approx(distance, rel=1e-5, abs=0)
    return None


def test_mrc_holds_a_transposition(tmp_path):
    source, find = made("mrc", tmp_path)
    image = pellucid.read(source)
    path, warnings = rewritten(
        image, source, data=image.data.swapaxes(1, 2), geometry=image.geometry.turned(5, 6, 10)
    )
    assert_same_places(find(path).world, find(source).world.swapaxes(1, 2))
    assert warnings == ""


@pytest.mark.parametrize("kind", STACKS)
def test_a_slice_lies_where_it_lay_in_its_stack(kind, tmp_path):
    source, find = made(kind, tmp_path)
    image = pellucid.read(source)
    data, axes = image.data.take(2, *along(image, "Z")), image.axes.replace("Z", "")
    path, _ = rewritten(image, source, data=data, axes=axes, geometry=image.geometry.without("Z", at=2))
    before, after = find(source), find(path)
    assert after.samples.tolist() == before.samples[:, 2:3].tolist()
    # In these, a picture's world has two axes.
    known = 2 if kind in ("zarr 0.4", "zarr 0.5") else 3
    assert_same_places(after.world[..., :known], before.world[2:3, ..., :known])


@pytest.mark.parametrize(
    "kind",
    [
        kind
        for kind in KINDS
        if kind not in ("fits", "fits alternate", "zarr atlas")
        and " with c" not in kind
        and "rpc" not in kind
    ],
)
def test_a_new_origin_replaces_the_header_s(kind, tmp_path):
    source, find = made(kind, tmp_path)
    image = pellucid.read(source)
    geometry, shift = image.geometry, image.geometry.affine()[:3, 0] * 2
    origin = geometry.affine()[:3, 3] + shift
    common = geometry if geometry.space == "sky" else geometry.in_unit(geometry.unit)
    axes = {
        each: replace(common[each], origin=at)
        for each, at in zip("XYZ", origin, strict=True)
        if common[each].origin is not None
    }
    path, _ = rewritten(image, source, geometry=common.with_axes(axes))
    assert_same_places(find(path).world[..., :-2, :], find(source).world[..., 2:, :])


def test_the_rest_of_a_header_outlives_a_new_grid(tmp_path):
    def doubled(kind):
        source = made(kind, tmp_path)[0]
        image = pellucid.read(source)
        return rewritten(
            image, source, data=image.data.repeat(2, -1), geometry=image.geometry.scaled({"X": 2})
        )[0]

    before, after = (nibabel.load(path).header for path in (doubled("nifti"), tmp_path / "in.nii")[::-1])
    assert (after["descrip"], after["sform_code"], after["qform_code"]) == (b"Kept", 4, 1)
    np.testing.assert_allclose(
        after.get_qform() @ [0.5, 1, 1, 1], before.get_qform() @ [0, 1, 1, 1], atol=1e-4
    )
    with tifffile.TiffFile(doubled("imagej")) as file:
        assert file.imagej_metadata["min"] == 7
    assert pydicom.dcmread(doubled("dicom")).PatientName == "Phantom^Water"


def test_what_counts_pixels_is_left_out_of_a_new_grid_with_a_warning(tmp_path):
    source = made("world file", tmp_path)[0]
    (tmp_path / "in.png.msk").write_bytes(by_pillow(np.ones((6, 10), "u1"), "TIFF"))
    image = pellucid.read(source)
    _, warnings = rewritten(image, source, data=image.data[:, ::-1], geometry=image.geometry.turned(2, 6, 10))
    assert "the mask" in warnings
    assert sorted(each.name for each in tmp_path.glob("out*")) == ["out.pgw", "out.png"]


@pytest.mark.parametrize("format", ["png", "jpeg", "tiff"])
def test_a_picture_keeps_its_size_in_print(format):
    image = read(by_pillow(ramp(6, 10), format, dpi=(100, 200)))
    geometry = image.geometry.scaled(2).turned(8, 12, 20)
    data = encoded(replace(image, data=np.rot90(image.data.repeat(2, 0).repeat(2, 1)), geometry=geometry))[0]
    assert [*map(float, opened(data).info["dpi"])] == pytest.approx([400, 200], rel=1e-3)


@pytest.mark.parametrize("format", [name for name in WRITTEN if name not in ("mxf", "dv")])
def test_every_format_takes_its_own_image_on_a_new_grid(format):
    image = read(encoded(ramp(32, 48, 3), format=format)[0])
    image = replace(image, axes=image.axes or "YXC")
    y, x = along(image, "YX")
    data = np.rot90(image.data.repeat(2, y).repeat(2, x), 1, (y, x))
    written = encoded(replace(image, data=data, geometry=image.geometry.scaled(2).turned(8, 64, 96)))[0]
    assert np.abs(read(written).data.astype(float) - data).mean() < 0.03 * data.max()


@pytest.mark.parametrize("memory", [None, "1GB"])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "dicom series"])
def test_a_map_lies_where_its_image_lies(kind, memory, tmp_path):
    source, find = made(kind, tmp_path)
    paths = {
        name: source.with_name(source.name.replace("in", name, 1))
        for name in ("image", "certainty", "uncertainty")
    }
    if memory:
        pellucid.enhance_file(
            source, paths["image"], "steerable", maps=dict([*paths.items()][1:]), memory=memory
        )
    else:
        result = pellucid.enhance(source, "steerable")
        for name, path in paths.items():
            pellucid.write(result, path, output=name)
    for path in paths.values():
        assert_same_places(find(path).world, find(source).world)


@pytest.mark.parametrize("kind", ["zarr 0.4", "zarr 0.6"])
def test_a_map_has_the_levels_and_units_of_its_ome_zarr(kind, tmp_path):
    source = made(kind, tmp_path)[0]
    pellucid.write(pellucid.enhance(source, "steerable"), tmp_path / "map.zarr", output="certainty")
    assert_same_places(*(placed.in_zarr(path, level=1).world for path in (tmp_path / "map.zarr", source)))
    geometry = pellucid.read(tmp_path / "map.zarr").geometry
    assert [geometry[letter].unit for letter in "ZYX"] == ["mm", "um", "nm"]


def test_a_map_has_the_windows_of_its_openexr_and_the_world_of_its_dicom(tmp_path):
    window = tuple(np.array(corner, "i4") for corner in ((5, -3), (14, 2)))
    header = {"type": OpenEXR.scanlineimage, "dataWindow": window, "owner": "Someone"}
    OpenEXR.File(header, {"RGB": ramp(6, 10, 3, dtype="f4")}).write(str(tmp_path / "in.exr"))
    for source in (tmp_path / "in.exr", made("dicom", tmp_path)[0]):
        pellucid.write(pellucid.enhance(source, "steerable"), source.with_stem("map"), output="certainty")
    written = OpenEXR.File(str(tmp_path / "map.exr")).header()
    assert (np.array_equal(written["dataWindow"], window), "owner" in written) == (True, False)
    assert pydicom.dcmread(tmp_path / "map.dcm").FrameOfReferenceUID == "1.2.4"


@pytest.mark.parametrize("target", ["nifti", "mgh", "nrrd", "dicom"])
@pytest.mark.parametrize("kind", ["nifti", "mgh", "nrrd", "dicom", "dicom series"])
def test_a_patient_stays_in_place_from_format_to_format(kind, target, tmp_path):
    (source, find), (suffix, _, find_again) = made(kind, tmp_path), KINDS[target]
    pellucid.write(pellucid.read(source), tmp_path / f"out{suffix}")
    assert_same_places(find_again(tmp_path / f"out{suffix}").world, find(source).world)


@pytest.mark.parametrize("axes", ["YX", "TYX", "ZYX", "TZYX"])
@pytest.mark.parametrize("space", ["patient", None])
def test_itk_opens_a_placed_nrrd(axes, space, tmp_path):
    geometry = Geometry(Axis(2, "s"), *(Axis(0.5, "mm", at) for at in (3, 2, 1)), space=space)
    image = pellucid.Image(scattered(*(2, 3, 4, 5)[-len(axes) :]), axes, geometry=geometry)
    pellucid.write(image, tmp_path / "a.nrrd")
    found = pytest.importorskip("SimpleITK").ReadImage(tmp_path / "a.nrrd")
    assert (found.GetSpacing()[:2], found.GetOrigin()[:2]) == ((0.5, 0.5), (-1, -2) if space else (1, 2))
    assert pellucid.read(tmp_path / "a.nrrd").geometry.t.step == (2 if "T" in axes else None)


@pytest.mark.parametrize("axes", ["YX", "ZYX"])
def test_a_secondary_capture_with_a_place_is_valid(axes, tmp_path):
    geometry = Geometry.from_affine(placed.OBLIQUE, "mm", "patient")
    image = pellucid.Image(VOLUME if axes == "ZYX" else VOLUME[0], axes, geometry=geometry)
    assert errors_in(encoded(image, format="dicom")[0], tmp_path) == set()


LENGTHS = {
    "m": "m",
    "cm": "cm",
    "mm": "mm",
    "µm": "um",
    "μm": "um",
    "nm": "nm",
    "Å": "Angstrom",
    "inch": "inch",
}
#: What finds the samples.
TARGETS = {
    ".nii": placed.in_nifti,
    ".mgh": placed.in_mgh,
    ".nrrd": placed.in_nrrd,
    ".mrc": placed.in_mrc,
    ".fits": placed.in_fits,
    ".zarr": placed.in_zarr,
    ".ome.tif": placed.in_tiff,
    ".tif": placed.in_tiff,
    ".dcm": placed.in_dicom,
}


@st.composite
def images(draw, suffix):
    """With each letter's step and origin in metres or seconds."""
    choices = ["YX", "ZYX"] if suffix == ".dcm" else ["YX", "ZYX", "TYX", "TZYX"]
    # These put channels in the place of frames.
    channels = "" if suffix in (".mgh", ".mrc", ".dcm", ".fits") else draw(st.sampled_from(["", "C"]))
    axes = "".join(draw(st.permutations(draw(st.sampled_from(choices)) + channels)))
    scale, own, truth = 10.0 ** draw(st.integers(-9, -2)), {}, {}
    for letter in axes.replace("C", ""):
        unit = draw(st.sampled_from(["ms", "s", "min"] if letter == "T" else [*LENGTHS]))
        step = draw(st.floats(0.2, 5)) * (1 if letter == "T" else scale)
        truth[letter] = step, 0 if letter == "T" else step * draw(st.integers(-300, 300)) / 3
        step, origin = np.divide(truth[letter], size_of(LENGTHS.get(unit, unit)))
        own[letter] = Axis(step, unit, origin)
    geometry = Geometry(space="patient" if suffix == ".dcm" else None).with_axes(own)
    shape = [{"T": 2, "Z": 3, "Y": 4, "X": 5, "C": 2}[letter] for letter in axes]
    dtype = draw(st.sampled_from(["u2"] if suffix == ".dcm" else ["u2", "i2", "f4"]))
    return pellucid.Image(scattered(*shape, dtype=dtype), axes, geometry=geometry), truth


@pytest.mark.parametrize("suffix", TARGETS)
@settings(max_examples=15)
@given(data=st.data())
def test_an_independent_reader_finds_any_geometry_again(suffix, data, tmp_path):
    image, truth = data.draw(images(suffix))
    path = tmp_path / f"any{suffix}"
    assert pellucid.write(image, path) == []
    found = TARGETS[suffix](path)
    steps, origin = np.transpose([truth.get(letter, (0, 0)) for letter in "XYZ"])
    expected = placed.located(placed.as_stack(image.data, image.axes), np.c_[np.diag(steps), origin])
    assert found.samples.ravel().tolist() == expected.samples.ravel().tolist()
    assert_same_places(found.world[: len(expected.world)], expected.world)
    if "T" in truth and suffix != ".mrc":
        assert found.interval == pytest.approx(truth["T"][0], rel=1e-6)
    again = pellucid.read(path).geometry.affine("m")[:3]
    columns = [index for index, letter in enumerate("XYZ ") if letter in truth or letter == " "]
    np.testing.assert_allclose(
        again[:, columns], np.c_[np.diag(steps), origin][:, columns], rtol=1e-5, atol=1e-4 * steps[0]
    )


@pytest.mark.parametrize("field", ["space units", "units"])
@pytest.mark.parametrize("unit", ["µm".encode(), "μm".encode(), "µm".encode("latin-1"), b"microns"])
def test_a_micro_sign_in_a_nrrd_stays_a_millionth(unit, field, tmp_path):
    place = b"space dimension: 2\nspace directions: (0.5,0) (0,2)" if field != "units" else b"spacings: 0.5 2"
    lines = [
        b"NRRD0005",
        b"type: uchar",
        b"dimension: 2",
        b"sizes: 3 2",
        b"kinds: domain domain",
        b"encoding: raw",
        place,
    ]
    lines += [b'%b: "%b" "%b"' % (field.encode(), unit, unit), "stain:=Cy5 für Ω".encode()]
    image = read(b"\n".join(lines) + b"\n\n" + bytes(6))
    assert (image.spacing, image.geometry.unit) == ((2, 0.5), "um")
    assert pellucid.write(image, tmp_path / "out.nrrd") == []
    assert [
        *map(
            size_of, (each.removesuffix("s") for each in nrrd.read_header(str(tmp_path / "out.nrrd"))[field])
        )
    ] == pytest.approx([1e-6] * 2)
    assert "stain:=Cy5 für Ω\n".encode() in (tmp_path / "out.nrrd").read_bytes()
    pellucid.write(image, tmp_path / "out.nii")
    assert placed.in_nifti(tmp_path / "out.nii").world[0, 1, 1, :2] == pytest.approx([0.5e-6, 2e-6])


def test_no_format_records_a_distance_between_slices_that_nobody_gave(tmp_path):
    image = pellucid.Image(VOLUME, "ZYX", geometry=Geometry(y=Axis(0.25, "um"), x=Axis(0.5, "um")))
    told = {suffix: pellucid.write(image, tmp_path / f"a{suffix}") for suffix in TARGETS}
    assert [suffix for suffix in told if told[suffix]] == [".mgh"]
    for suffix in TARGETS:
        steps = pellucid.read(tmp_path / f"a{suffix}").geometry.steps(unit="um")
        assert steps == pytest.approx({} if suffix == ".mgh" else {"Y": 0.25, "X": 0.5})
    header = nibabel.Nifti1Header((tmp_path / "a.nii").read_bytes()[:348], check=False)
    assert (header["pixdim"][3], header["sform_code"], header["qform_code"]) == (0, 0, 0)
    assert (tmp_path / "a.mgh").read_bytes()[28:30] == bytes(2)
    assert "SpacingBetweenSlices" not in pydicom.dcmread(tmp_path / "a.dcm")
    assert np.isnan(nrrd.read_header(str(tmp_path / "a.nrrd"))["spacings"][2])
    with mrcfile.open(tmp_path / "a.mrc") as file, tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert (file.header.cella.z, "spacing" in tiff.imagej_metadata) == (0, False)
    for suffix in (".nii", ".mgh"):
        data = (tmp_path / f"a{suffix}").read_bytes()
        assert encoded(read(data))[0] == data


def test_a_picture_at_some_depth_keeps_the_calibration_that_imagej_reads(tmp_path):
    geometry = Geometry(z=Axis(None, "mm", 0.04), y=Axis(0.25, "um", 1), x=Axis(0.5, "um", 3))
    pellucid.write(pellucid.Image(VOLUME[0], "YX", geometry=geometry), tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.is_imagej
    assert placed.in_tiff(tmp_path / "a.tif").world[0, 1, 1] == pytest.approx([3.5e-6, 1.25e-6, 40e-6])


@pytest.mark.parametrize("kind", ["nifti", "mrc", "zarr 0.5", "ome", "imagej", "geotiff", "dicom enhanced"])
def test_ratios_for_a_method_do_not_replace_a_file_s_calibration(kind, tmp_path):
    source, find = made(kind, tmp_path)
    result = pellucid.enhance(source, "steerable", spacing={"Y": 2})
    assert result.report["spacing"][-2:] == [2, 1]
    for name in ("image", "certainty"):
        pellucid.write(result, path := source.with_name(name + source.name), output=name)
        assert_same_places(find(path).world, find(source).world)


def test_ratios_for_a_method_do_not_become_a_dicom_file_s_millimetres():
    data = by_pydicom(dicom_dataset(VOLUME[0], PixelAspectRatio=[3, 2]))
    assert (read(data).spacing, read(data).geometry.unit) == ((1.5, 1), None)
    written = encoded(pellucid.enhance(data, "steerable", spacing=(1, 3)))[0]
    assert "PixelSpacing" not in pydicom.dcmread(io.BytesIO(written))


def test_a_map_s_position_goes_with_its_metadata(tmp_path):
    image = pellucid.read(made("geotiff", tmp_path)[0])
    pellucid.write(replace(image, metadata={}), tmp_path / "bare.tif")
    pellucid.write(image, tmp_path / "stripped.nrrd", strip_metadata=True)
    pellucid.write(pellucid.Image(image.data, "YX", metadata=image.metadata), tmp_path / "kept.tif")
    assert [pellucid.read(tmp_path / name).geometry.is_placed for name in ("bare.tif", "stripped.nrrd")] == [
        False
    ] * 2
    assert pellucid.read(tmp_path / "kept.tif").geometry == image.geometry

import io

import nibabel
import nrrd
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data as samples

import pellucid
from pellucid.core.gaps import labels
from scenes.pictures import camera
from scenes.specimens import class_map
from tests.formats.files import by_pillow, by_pydicom, by_tifffile, dicom_dataset, encoded, read, zipped


@pytest.mark.parametrize("classes", [2, 6, 40])
@pytest.mark.parametrize("as_given", [lambda a: a, lambda a: a / 7, lambda a: np.dstack([a % 7, a, a // 3])])
def test_gaps_take_classes_that_exist_and_more_rightly_than_the_nearest(classes, as_given):
    numbers, missing = class_map(1, classes)
    truth = as_given(numbers)
    result = pellucid.enhance(truth, "fill", mask=missing, labels=True)
    nearest = truth[*ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)]
    rows = [{*map(tuple, image.reshape(missing.size, -1))} for image in (result.image, truth)]
    assert rows[0] <= rows[1]
    np.testing.assert_array_equal(result.image[~missing], truth[~missing])
    right = (result.image == truth).reshape(*missing.shape, -1).all(axis=-1)
    assert right.mean() > np.mean((nearest == truth).reshape(*missing.shape, -1).all(axis=-1))
    assert result.certainty[~right].mean() < result.certainty[missing & right].mean() - 0.15


def on_white(picture):
    ground = np.full((160, 160, *picture.shape[2:]), 255, np.uint8)
    ground[50:100, 50:100] = picture[100:150, 200:250]
    return ground


@pytest.mark.parametrize(
    ("picture", "kind"),
    [
        (class_map()[0], "classes"),
        (class_map()[0] // 10, "classes"),
        (camera(160), "continuous"),
        (on_white(samples.camera()), "continuous"),
        (on_white(samples.astronaut()), "continuous"),
        (samples.camera()[100:140, 200:240].repeat(4, 0).repeat(4, 1), "continuous"),
        (samples.astronaut()[:160, 150:310] // 16, "continuous"),
        (pellucid.read(by_pillow(samples.camera()[:160, :160], "JPEG", quality=3)), "continuous"),
        ((np.hypot(*np.indices((160, 160))) / 9).astype("u1"), "continuous"),
    ],
    ids=[
        "classes",
        "consecutive",
        "photo",
        "on white",
        "colour on white",
        "enlarged",
        "dark",
        "jpeg",
        "terraces",
    ],
)
def test_classes_are_told_from_a_photograph(picture, kind):
    report = pellucid.enhance(picture, "fill", mask=class_map()[1]).report
    assert (report["values"], report["warnings"]) == (kind, [])


# So speckled that only the file can tell that these are classes.
SPECKLED = np.random.default_rng(0).choice(np.array([3, 40, 41, 200], np.uint8), (24, 32))
GAP = np.zeros(SPECKLED.shape, bool)
GAP[8:16, 10:20] = True
TABLE = np.random.default_rng(1).integers(0, 256, (256, 3), np.uint8)


def with_palette(format):
    picture = Image.fromarray(SPECKLED)
    picture.putpalette(TABLE.tobytes())
    return by_pillow(picture, format)


def as_nifti(dtype="f4"):
    image = nibabel.Nifti1Image((SPECKLED.T / (7 if dtype == "f4" else 1)).astype(dtype), np.eye(4))
    image.header.set_intent("label")
    return image.to_bytes()


def as_nrrd():
    nrrd.write(file := io.BytesIO(), SPECKLED.T, {"Segment0_ID": "liver"})
    return file.getvalue()


COLORMAP = TABLE.T * np.uint16(257)
THEMATIC = '<GDALMetadata><Item name="LAYER_TYPE" sample="0">thematic</Item></GDALMetadata>'
DECLARED = {
    "png": lambda: with_palette("PNG"),
    "gif": lambda: with_palette("GIF"),
    "bmp": lambda: with_palette("BMP"),
    "zip": lambda: zipped({"1.png": with_palette("PNG")}),
    "tiff": lambda: by_tifffile(SPECKLED, colormap=COLORMAP),
    "imagej": lambda: by_tifffile(SPECKLED, colormap=COLORMAP, imagej=True),
    "gdal": lambda: by_tifffile(SPECKLED, extratags=[(42112, "s", 0, THEMATIC)]),
    "nifti": lambda: as_nifti("i2"),
    "nifti in floats": as_nifti,
    "nrrd": as_nrrd,
    "dicom": lambda: by_pydicom(dicom_dataset(SPECKLED, SegmentationType="LABELMAP")),
}


def classes_in(image):
    return {*map(tuple, image.data.reshape(GAP.size, -1).tolist())}


@pytest.mark.parametrize("name", DECLARED)
def test_a_file_that_declares_classes_gets_no_others(name):
    image = read(DECLARED[name]())
    written, warnings = encoded(pellucid.enhance(image, "fill", mask=GAP))
    assert (classes_in(read(written)), warnings) == (classes_in(image), "")
    assert len(classes_in(read(encoded(pellucid.enhance(image, "fill", mask=GAP, labels=False))[0]))) > 4


@pytest.mark.parametrize("name", DECLARED)
def test_auto_leaves_declared_classes_alone_and_fills_with_them(name):
    image = read(DECLARED[name]())
    np.testing.assert_array_equal(pellucid.enhance(image).image, image.data)
    filled = pellucid.enhance(image, mask=GAP)
    assert filled.report["chosen"] == "fill"
    np.testing.assert_array_equal(filled.image, pellucid.enhance(image, "fill", mask=GAP).image)
    assert pellucid.enhance(image, sigma=5).report["chosen"] != "fill"


def test_also_in_slices_that_are_filled_apart():
    stack = nibabel.Nifti1Image(np.dstack([SPECKLED.T, SPECKLED.T[::-1]]) / 7, np.eye(4))
    stack.header.set_intent("label")
    result = pellucid.enhance(read(stack.to_bytes()), "fill", mask=GAP, independent="Z")
    assert {*result.image.flat} == {*(SPECKLED / 7).flat}


def test_a_photograph_with_a_palette_is_interpolated_and_keeps_it():
    image = read(by_pillow(samples.astronaut()[:160, 150:310], "GIF"))
    missing = class_map()[1]
    results = [pellucid.enhance(image, "fill", mask=missing, labels=own) for own in (None, True)]
    own, voted = (np.square(result.image - image.data.astype(float)).mean() for result in results)
    assert {*map(tuple, results[0].image[missing])} <= {*map(tuple, image.data[~missing])}
    assert own < 0.8 * voted


def test_a_large_map_is_voted_on_class_by_class(monkeypatch):
    truth, missing = class_map()
    at_once = pellucid.enhance(truth, "fill", mask=missing).image
    monkeypatch.setattr(labels, "_MOST_SAMPLES_AT_ONCE", 1)
    in_turn = pellucid.enhance(truth, "fill", mask=missing).image
    assert (in_turn == truth)[missing].mean() > (at_once == truth)[missing].mean() - 0.03

"""A geometry's arithmetic, and how it agrees with an image's spacing."""

import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from PIL import Image as Pillow
from PIL import ImageOps

from pellucid import Axis, Geometry, Image, InvalidInputError, InvalidParameterError
from pellucid.units import factor, is_unit, unit_name

STAGE = Geometry(z=Axis(0.002, "mm", 1), y=Axis(250, "nm", -5000), x=Axis(0.5, "um", 30))
VOLUME = np.zeros((2, 3, 4))


def test_the_affine_is_in_one_unit():
    expected = [[0.5, 0, 0, 30], [0, 0.25, 0, -5], [0, 0, 2, 1000], [0, 0, 0, 1]]
    np.testing.assert_allclose(STAGE.affine(), expected)
    np.testing.assert_allclose(STAGE.affine("nm")[:3], np.multiply(expected, 1000)[:3])


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_turn_is_that_of_exif(orientation):
    picture = Pillow.fromarray(np.arange(12, dtype="u1").reshape(3, 4))
    picture.getexif()[274] = orientation
    affine = STAGE.turned(orientation, 3, 4).affine("um")
    for (y, x), number in np.ndenumerate(np.asarray(ImageOps.exif_transpose(picture))):
        np.testing.assert_allclose(affine @ [x, y, 1, 1], STAGE.affine() @ [number % 4, number // 4, 1, 1])


def test_changes_add_up_and_undo_each_other():
    assert STAGE.scaled(4).scaled(0.25) == STAGE
    assert not STAGE.turned(6, 3, 4).turned(8, 4, 3).change
    changed = STAGE.scaled(2).turned(7, 6, 8).scaled({"X": 3})
    np.testing.assert_allclose(changed.affine("um"), STAGE.affine() @ changed.change.matrix("XYZ"))


def test_what_was_not_known_stays_so():
    geometry = Geometry(z=Axis(None, "um", 5), x=Axis(2, "um"))
    assert geometry.scaled({"Z": 2, "X": 2}).steps() == {"X": 1}
    assert (geometry.without("Z").z.origin, geometry.without("Z", at=1).z.origin) == (5, None)
    assert not Geometry(x=Axis(2)).turned(6, 3, 4).is_placed


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (lambda: Axis(0), InvalidInputError),
        (lambda: Axis(1, origin=np.nan), InvalidInputError),
        (lambda: Axis(direction=(1, 0)), InvalidInputError),
        (lambda: STAGE.scaled(-1), InvalidParameterError),
        (lambda: STAGE.scaled({"C": 2}), InvalidParameterError),
        (lambda: STAGE.turned(90, 3, 4), InvalidParameterError),
        (lambda: STAGE.without("X"), InvalidParameterError),
        (lambda: setattr(STAGE, "x", Axis()), FrozenInstanceError),
    ],
)
def test_nonsense_is_refused(make, error):
    with pytest.raises(error):
        make()


def test_the_spacing_follows_the_geometry():
    image = pickle.loads(pickle.dumps(Image(VOLUME, "ZYX", geometry=STAGE)))
    assert image.spacing == (2, 0.25, 0.5)
    assert replace(image, geometry=STAGE.scaled(2)).spacing == (2, 0.125, 0.25)
    assert replace(image, data=VOLUME[0], axes="YX").spacing == (0.25, 0.5)
    told = replace(replace(image, spacing=(3, 1, 1)), nodata=0)
    assert (told.spacing, told.geometry) == ((3, 1, 1), STAGE)


def test_a_bare_spacing_becomes_the_geometry():
    image = Image(VOLUME, "ZYX", (3, 2, 1))
    assert image.geometry == Geometry(z=Axis(3), y=Axis(2), x=Axis(1))
    assert replace(image, geometry=image.geometry.scaled(2)).spacing == (3, 1, 0.5)
    assert replace(image, spacing=(5, 1, 1)).geometry.z.step == 5


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("um", ["\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m", "\\u00B5m", "Microns", "micrometre", "UM"]),
        ("Å", ["\N{ANGSTROM SIGN}", "Angstrom", "ångström"]),
        ("mm", ["MM", "millimeters"]),
        ("Mm", ["Mm", "megameter"]),
        ("ms", ["msec", "milliseconds"]),
        ("s", ["sec", "Seconds"]),
        (None, ["", "pixel", None]),
        ("furlong", ["furlong"]),
    ],
)
def test_a_unit_has_one_name(name, spellings):
    assert {unit_name(each) for each in spellings} == {name}


def test_only_units_of_one_kind_are_converted():
    assert (factor("foot", "inch"), factor("min", "ms"), factor("s", "m"), is_unit("Jane")) == (
        12,
        60000,
        1,
        False,
    )

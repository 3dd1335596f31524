import numpy as np
import pytest
from scipy import ndimage

import pellucid
from benchmarks.specimens import class_map
from tests.scenes import camera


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


@pytest.mark.parametrize(
    ("picture", "is_warned"),
    [
        (class_map()[0], True),
        (class_map()[0] // 10, True),
        (camera(160), False),
        ((np.hypot(*np.indices((160, 160))) / 9).astype("u1"), False),
    ],
    ids=["classes", "consecutive classes", "photograph", "terraces"],
)
def test_a_map_of_classes_gets_a_warning_without_labels(picture, is_warned):
    warnings = pellucid.enhance(picture, "fill", mask=class_map()[1]).report["warnings"]
    assert any("labels" in warning for warning in warnings) == is_warned

import numpy as np
import pytest
from PIL import Image

import pellucid
from pellucid import formats
from tests.formats.files import (
    by_numpy,
    by_pillow,
    by_tifffile,
    noisy,
    ramp,
)

SHAPE = np.zeros((16, 24), bool)
SHAPE[3:10, 5:14] = True
BYTES = SHAPE * np.uint8(255)
FULL = np.full_like(BYTES, 255)

FILES = {
    "0 and 1": by_pillow(SHAPE.astype(np.uint8), "PNG"),
    "0 and 255": by_pillow(BYTES, "PNG"),
    "16 bits": by_pillow(SHAPE * np.uint16(65535), "PNG"),
    "1 bit": by_pillow(SHAPE, "PNG"),
    "colour": by_pillow(np.dstack([BYTES] * 3), "PNG"),
    "opaque alpha": by_pillow(np.dstack([BYTES] * 3 + [FULL]), "PNG"),
    "black in alpha": by_pillow(np.dstack([~FULL] * 3 + [BYTES]), "PNG"),
    "white in alpha": by_pillow(np.dstack([FULL, BYTES]), "PNG"),
    "palette": by_pillow(Image.fromarray(BYTES).convert("P"), "GIF"),
    "fax": by_pillow(SHAPE, "TIFF", compression="group4"),
    "boolean TIFF": by_tifffile(SHAPE),
    "floats": by_tifffile(SHAPE.astype(np.float32)),
    "integers": by_numpy(SHAPE * 255),
}


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_acts_alike(name):
    assert np.array_equal(formats.read_mask(FILES[name]), SHAPE)
    assert np.array_equal(formats.read_certainty(FILES[name]), SHAPE)


def test_jpeg_ripples_mark_nothing():
    assert np.array_equal(formats.read_mask(by_pillow(BYTES, "JPEG")), SHAPE)


def test_grey_is_partial_certainty():
    assert formats.read_certainty(by_pillow(np.array([[0, 51, 255]], np.uint8), "PNG"))[0] == pytest.approx(
        [0, 0.2, 1]
    )
    with pytest.raises(pellucid.InvalidInputError, match="from 0 to 1"):
        formats.read_certainty(by_numpy(SHAPE * 7.0))


def test_a_flat_mask_applies_to_every_frame_and_another_size_is_refused():
    mask = formats.read_mask(FILES["1 bit"])
    result = pellucid.enhance(noisy(ramp(3, 16, 24)), mask=mask, fill_missing=False)
    assert np.array_equal(result.certainty == 0, [SHAPE] * 3)
    with pytest.raises(pellucid.InvalidInputError, match=r"16, 24.*20, 30"):
        pellucid.enhance(ramp(20, 30), mask=mask)

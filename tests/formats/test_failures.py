"""A fault of Pellucid's own is never blamed on the user's file."""

import struct
from contextlib import suppress
from itertools import product
from warnings import catch_warnings

import av
import numpy as np
import pytest
import tifffile

import pellucid
from pellucid import errors
from pellucid.formats.video import reader, writer
from tests.formats.files import by_tifffile, encoded, ramp, tiff_of
from tests.formats.test_raw import as_dng
from tests.formats.test_video import clip

MISTAKES = {
    "no such attribute": (lambda *_: av.Packet().absent, AttributeError),
    "a library's changed signature": (lambda *_: av.open("", absent=1), TypeError),
    "our own changed signature": (lambda: None, TypeError),
    "no such module": (lambda *_: __import__("absent_module"), ImportError),
}


@pytest.mark.parametrize(("mistake", "kind"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_in_the_code_is_raised_as_it_is(mistake, kind, monkeypatch):
    image = pellucid.read(data := clip())
    monkeypatch.setattr(reader, "open_clip", mistake)
    monkeypatch.setattr(writer, "plan_clip", mistake)
    for call in (lambda: pellucid.read(data), lambda: encoded(image, format="mkv")):
        with pytest.raises(kind):
            call()


def test_a_library_that_trips_over_bad_bytes_still_tells_of_damage(monkeypatch):
    data = by_tifffile(np.zeros((8, 8), "u1"))
    monkeypatch.setattr(tifffile.TiffFile, "__init__", lambda *_, **__: tifffile.product(None))
    with pytest.raises(errors.DamagedFileError):
        pellucid.read(data)


def _tiffs():
    stack, tiled = ramp(2, 16, 16), {"tile": (16, 16), "compression": "zlib", "predictor": 2}
    nodata = [(42113, "s", 0, "0"), (33550, "d", 3, (1, 1, 0)), (274, "H", 1, 1)]
    return {
        "colour": by_tifffile(ramp(16, 16, 4), photometric="rgb", extrasamples=[2], metadata=None),
        "map": by_tifffile(ramp(16, 16), extratags=nodata, metadata=None, **tiled),
        "palette": by_tifffile(ramp(16, 16), colormap=ramp(3, 256, dtype="u2"), metadata=None),
        "imagej": by_tifffile(stack, imagej=True, resolution=(2, 2), metadata={"unit": "um"}),
        "dng": as_dng(ramp(16, 16, dtype="u2"), (50717, "H", 1, 4095), (50975, "H", 1, 2)),
    }


@pytest.mark.parametrize("kind", ["colour", "map", "palette", "imagej", "dng"])
def test_a_tiff_tag_of_a_wrong_type_or_count_is_no_fault_of_ours(kind):
    data = _tiffs()[kind]
    wrong = [(None, 0), (None, 2), (1, 1), (2, 1), (5, 1), (7, 3), (11, 1)]
    for tag, (type, count) in product(tiff_of(data).pages[0].tags, wrong):
        damaged = bytearray(data)
        struct.pack_into("<HI", damaged, tag.offset + 2, type or tag.dtype, count)
        with suppress(errors.InvalidInputError, errors.TooLargeError), catch_warnings(action="ignore"):
            assert pellucid.read(damaged, max_samples=10_000).data.size


def test_a_file_that_declares_no_axes_is_damaged():
    data = bytearray(encoded(ramp(4, 4), format="nifti")[0])
    struct.pack_into("<h", data, 40, -1)
    with pytest.raises(errors.DamagedFileError):
        pellucid.read(data)

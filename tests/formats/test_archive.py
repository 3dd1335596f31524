import io
import zipfile

import numpy as np
import pytest

import pellucid
from tests.formats.files import (
    by_numpy,
    by_pillow,
    encoded,
    opened,
    read,
    scattered,
    zipped,
)


def frame(value, side=8, **options):
    return by_pillow(np.full((side, side), value, np.uint8), "PNG", **options)


def test_frames_are_in_natural_order_without_the_clutter():
    clutter = dict.fromkeys(
        ["__MACOSX/a/._f2.png", "a/.DS_Store", "a/Thumbs.db", "a/desktop.ini", "a/"], b"\0\5"
    )
    image = read(zipped({"a/f10.png": frame(10), "a/F2.png": frame(2), "a/f1.png": frame(1), **clutter}))
    assert (image.axes, image.data[:, 0, 0].tolist()) == ("ZYX", [1, 2, 10])
    assert "warnings" not in image.metadata


def test_each_frame_comes_back_under_a_safe_name_with_its_metadata():
    members = {"../../up.png": frame(1, dpi=(254, 254)), "/root/é.png": frame(2), "../notes.txt": b"Hello"}
    result = pellucid.enhance(read(zipped(members)))
    assert "not images" in encoded(result, format="tiff")[1]
    assert b"notes" not in encoded(result, strip_metadata=True)[0]
    archive = zipfile.ZipFile(io.BytesIO(encoded(result, quality=100)[0]))  # Or the input comes back.
    assert sorted(archive.namelist()) == ["notes.txt", "root/é.png", "up.png"]
    assert (archive.read("notes.txt"), result.report["warnings"]) == (b"Hello", [])
    assert opened(archive.read("up.png")).info["dpi"] == (254, 254)


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_any_stack_can_become_a_zip(dtype):
    samples = scattered(11, 6, 7, dtype=dtype)
    assert np.array_equal(read(encoded(samples, format="zip")[0]).data, samples)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"1.png": frame(1), "2.png": frame(2, 9)}, r"2\.png.*different sizes.*9 x 9.*8 x 8"),
        ({"1.png": frame(1), "2.png": frame(2)[:50]}, r"2\.png.*cut off"),
        ({"1.png": frame(1), "2.png": b""}, r"2\.png.*empty"),
        ({"1.png": frame(1), "2.npy": by_numpy(np.ones((8, 8)))}, "different kinds"),
        ({"inner.zip": zipped({"1.png": frame(1)})}, "no images"),
        ({}, "no images"),
    ],
    ids=["sizes", "cut", "empty", "kinds", "nested", "nothing"],
)
def test_what_is_no_stack_is_refused(members, message):
    with pytest.raises(pellucid.InvalidInputError, match=message):
        read(zipped(members))

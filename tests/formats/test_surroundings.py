"""A sound file is not called damaged for what the machine or another thread does."""

import errno
import gzip
import io
import resource
import sys
import tempfile
import types
from contextlib import contextmanager

import numpy as np
import pytest

import pellucid
from pellucid.formats.reading import read_lazily
from pellucid.jobs.errors import Problem
from tests.formats.files import encoded, ramp, zipped

SAMPLES = ramp(4, 64, 64, dtype="f4")


@contextmanager
def room_for(count):
    """Like a full disk, this limit lets a write succeed in part before the next one fails."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (count, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def whole(data):
    with read_lazily(data) as lazy:
        return lazy.whole()


@pytest.mark.parametrize("format", ["fits", "nifti", "mrc", "tiff"])
@pytest.mark.parametrize("room", [0, SAMPLES.nbytes - 1], ids=["none", "nearly enough"])
def test_a_full_temporary_folder_is_named(format, room):
    plain = encoded(SAMPLES, format=format)[0]
    data = plain if plain.startswith(b"\x1f\x8b") else gzip.compress(plain)
    np.testing.assert_array_equal(whole(data), SAMPLES)
    with pytest.raises(pellucid.PellucidError, match="temporary folder") as caught, room_for(room):
        whole(data)
    assert (Problem.of(caught.value).code, Problem.of(caught.value).status) == ("storage_full", 503)


def test_an_absent_temporary_folder_is_named_without_its_path(monkeypatch, tmp_path):
    data = gzip.compress(zipped({"a.png": encoded(ramp(8, 8), format="png")[0]}))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(pellucid.PellucidError, match="temporary folder") as caught:
        pellucid.read(data)
    assert "absent" not in str(caught.value)


def test_a_failing_disk_is_no_damage():
    class Failing(io.BytesIO):
        is_failing = False

        def readinto(self, buffer):
            if self.is_failing:
                raise OSError(errno.EIO, "")
            return super().readinto(buffer)

    file = Failing(encoded(SAMPLES, format="npy")[0])
    with read_lazily(file) as lazy:
        file.is_failing = True
        with pytest.raises(pellucid.InvalidInputError, match="Cannot read") as caught:
            lazy.whole()
    assert caught.value.code == "invalid_input"


def test_pillow_may_be_half_imported_by_another_thread(monkeypatch):
    expected = pellucid.enhance(SAMPLES[0], "steerable").image
    monkeypatch.setitem(sys.modules, "PIL.Image", types.ModuleType("PIL.Image"))
    np.testing.assert_array_equal(pellucid.enhance(SAMPLES[0], "steerable").image, expected)

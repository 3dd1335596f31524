"""A fault of Pellucid's own is never blamed on the user's file."""

import av
import numpy as np
import pytest
import tifffile

import pellucid
from pellucid import errors
from pellucid.formats.video import reader, writer
from tests.formats.files import by_tifffile, encoded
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

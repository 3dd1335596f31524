"""An open file is probed once, however many steps ask."""

import numpy as np
import pytest

import pellucid
from pellucid.formats import FORMATS, MAX_SAMPLES, opening, probe
from pellucid.formats.opening import open_source
from tests.formats import instruments
from tests.formats.files import WRITTEN, encoded, ramp


@pytest.mark.parametrize("exists", [False, True], ids=["new", "replaced"])
@pytest.mark.parametrize("format", ["tiff", "png", "nrrd", "npy", "exr", "mkv"])
def test_a_job_opens_and_inspects_its_file_once(format, exists, tmp_path, monkeypatch):
    codec, calls = FORMATS[format].codec(), []
    (path := tmp_path / "given").write_bytes(encoded(ramp(16, 16), format=format)[0])
    if exists:
        (tmp_path / "a.npy").touch()
    for owner, name in ((opening, "sniff"), (codec, "inspect")):
        real = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, own=(name, real): calls.append(own[0]) or own[1](*given)
        )
    pellucid.enhance_file(path, tmp_path / "a.npy", "steerable")
    assert calls == ["sniff", "inspect"]


@pytest.mark.parametrize("format", WRITTEN)
def test_reads_after_a_probe_give_what_a_read_alone_does(format):
    size = (480, 720) if format == "dv" else (16, 16)
    data = encoded(pellucid.Image(ramp(2, *size, 3), "TYXC"), format=format)[0]
    alone = pellucid.read(data).data
    with open_source(data, MAX_SAMPLES) as held:
        probe(held)
        for _ in range(2):
            np.testing.assert_array_equal(pellucid.read(held).data, alone)


def test_a_probe_for_parts_does_not_lift_the_limit_of_a_read():
    with open_source(encoded(ramp(16, 16), format="npy")[0], 100) as held:
        probe(held, max_samples=100, max_in_parts=1000)
        with pytest.raises(pellucid.TooLargeError):
            pellucid.read(held, max_samples=100)


def test_another_image_or_limit_is_probed_anew():
    stacks = ramp(3, 2, 8, 8, dtype="u2"), ramp(4, 2, 6, 6, dtype="u2")
    with open_source(instruments.as_lif(*stacks), 1000) as held:
        assert [probe(held, series=at).shape for at in (0, 1, 1)] == [stacks[at].shape for at in (0, 1, 1)]
        with pytest.raises(pellucid.TooLargeError):
            probe(held, series=1, max_samples=10)

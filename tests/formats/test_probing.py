"""An open file is probed once, however many steps ask."""

import pytest

import pellucid
from pellucid.formats import FORMATS, probe
from pellucid.formats.opening import open_source
from tests.formats import instruments
from tests.formats.files import encoded, ramp


def test_a_job_inspects_its_file_once_to_plan_and_once_to_read(tmp_path, monkeypatch):
    data, codec, calls = encoded(ramp(16, 16), format="tiff")[0], FORMATS["tiff"].codec(), []
    inspect = codec.inspect
    monkeypatch.setattr(codec, "inspect", lambda *given: calls.append(given) or inspect(*given))
    pellucid.enhance_file(data, tmp_path / "a.npy", "steerable")
    assert len(calls) == 2


def test_another_image_or_limit_is_probed_anew():
    stacks = ramp(3, 2, 8, 8, dtype="u2"), ramp(4, 2, 6, 6, dtype="u2")
    with open_source(instruments.as_lif(*stacks), 1000) as held:
        assert [probe(held, series=at).shape for at in (0, 1, 1)] == [stacks[at].shape for at in (0, 1, 1)]
        with pytest.raises(pellucid.TooLargeError):
            probe(held, series=1, max_samples=10)

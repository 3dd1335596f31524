import io

import numpy as np
import pytest

from pellucid import Result
from pellucid.jobs.results import load_array, store_result
from pellucid.jobs.stores.folder import FolderStore
from pellucid.validation import settle
from tests.jobs.records import accept, ledger_on

RANDOM = np.random.default_rng(0)
SOURCE = settle(RANDOM.integers(4096, size=(2, 3, 5, 6, 3), dtype=np.uint16))
# As an analysis gives them: no image, components, a mask, a strided view, and tables.
OUTPUTS = {
    "tensor": (RANDOM.random((2, 3, 5, 6, 2, 2), np.float32), "magnitude", "TZYX"),
    "edges": (RANDOM.random((2, 3, 5, 6)) > 0.5, "mask", "TZYX"),
    "residual": (RANDOM.random((3, 6, 5, 3, 2)).T, "magnitude", "TZYXC"),
    "lines": (RANDOM.random((7, 4)), "magnitude", ""),
    "none": (np.zeros((0, 4)), "magnitude", ""),
}


@pytest.fixture
def stored(client, tmp_path):
    store, job = FolderStore(tmp_path), accept(ledger_on(client))
    result = Result({name: array for name, (array, _, _) in OUTPUTS.items()}, {"warnings": []}, source=SOURCE)
    outcome, size = store_result(
        store, job, SOURCE, result, {name: kind for name, (_, kind, _) in OUTPUTS.items()}
    )
    assert size == sum(path.stat().st_size for path in tmp_path.glob("*/*"))
    return store, job.id, outcome


def test_each_array_is_a_whole_npy_file(stored):
    store, job_id, outcome = stored
    assert (outcome.main.format, list(outcome.outputs)) == ("tiff", list(OUTPUTS))
    for name, (array, _, axes) in OUTPUTS.items():
        part = outcome.outputs[name]
        data = b"".join(store.read(job_id, outcome.arrays_blob, part.start, part.stop))
        np.testing.assert_array_equal(np.load(io.BytesIO(data)), array, strict=True)
        np.testing.assert_array_equal(load_array(store, job_id, outcome, part), array, strict=True)
        assert part.axes == axes


def test_one_slice_is_read_alone(stored):
    store, job_id, outcome = stored
    found = load_array(store, job_id, outcome, outcome.input, np.s_[1:2, 2:3])
    np.testing.assert_array_equal(found, SOURCE.data[1:2, 2:3], strict=True)

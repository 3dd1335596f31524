import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pellucid import CancelledError, InvalidParameterError
from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import tiles


@given(
    st.lists(st.integers(1, 30), min_size=1, max_size=3),
    st.integers(2, 12),
    st.integers(0, 5),
    st.integers(1, 4),
)
def test_cores_cover_every_position_once_and_lie_within_their_halos(shape, size, halo, align):
    array = np.arange(np.prod(shape)).reshape(shape)
    covered = np.zeros(shape, int)
    for tile in tiles(shape, size, halo, align):
        covered[tile.core] += 1
        np.testing.assert_array_equal(array[tile.outer][tile.inner], array[tile.core])
        for core, outer, length in zip(tile.core, tile.outer, shape, strict=True):
            assert core.start % align == 0
            assert (outer.start, outer.stop) == (max(core.start - halo, 0), min(core.stop + halo, length))
    assert (covered == 1).all()


def test_cancelling_drops_the_items_not_yet_started(monkeypatch):
    monkeypatch.setenv("PELLUCID_THREADS", "2")
    cancelled, started = threading.Event(), []

    def work(item):
        started.append(item)
        if item:
            cancelled.wait(10)
            threading.Event().wait(0.01)

    def cancel(fraction):
        if fraction > 0:
            cancelled.set()
            raise CancelledError("Stopped.")

    with pytest.raises(CancelledError), progress.watch(cancel):
        parallel_map(work, range(1000))
    assert len(started) < 500


def test_parallel_work_may_itself_be_parallel(monkeypatch):
    monkeypatch.setenv("PELLUCID_THREADS", "2")
    assert parallel_map(lambda count: sum(parallel_map(abs, range(count))), [3, 4, 5]) == [3, 6, 10]


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("PELLUCID_THREADS", "many")
    with pytest.raises(InvalidParameterError, match="PELLUCID_THREADS is 'many'"):
        parallel_map(abs, [1, 2])

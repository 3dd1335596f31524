"""The memory limit holds for data of any proportions."""

import tracemalloc

import numpy as np
import pytest

import pellucid
from pellucid.parts.budget import BASE_MEMORY

ALLOWED = 16_000_000


@pytest.mark.parametrize("shape", [(1, 150_000), (150_000, 1), (2, 150_000)])
def test_a_thin_picture_stays_within_the_limit(tmp_path, shape):
    samples = np.random.default_rng(0).normal(100, 5, shape).astype("f4")
    np.save(tmp_path / "a.npy", samples)
    pellucid.enhance_file(tmp_path / "a.npy", tmp_path / "whole.npy", "steerable")
    tracemalloc.start()
    try:
        pellucid.enhance_file(
            tmp_path / "a.npy", tmp_path / "b.npy", "steerable", memory=BASE_MEMORY + ALLOWED
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < ALLOWED
    assert np.std(np.load(tmp_path / "b.npy") - 100) < 1.1 * np.std(np.load(tmp_path / "whole.npy") - 100)

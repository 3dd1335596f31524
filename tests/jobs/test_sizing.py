"""One decision between whole and in parts, whoever asks."""

import numpy as np
import pytest

from pellucid.formats import FORMATS, Header
from pellucid.image import Image
from pellucid.jobs.sizing import limits_of_a_job, memory_for_gaps
from pellucid.parts.budget import DEFAULT_BUDGET, Limits, size_work
from pellucid.pipeline.steps import Step

STEPS = [Step.parse("steerable", {})]


@pytest.mark.parametrize(
    ("limits", "budget"),
    [
        (Limits(), DEFAULT_BUDGET),
        (Limits(4 * 10**9), 4 * 10**9),
        (limits_of_a_job(None, 10**9, 10**10), DEFAULT_BUDGET),
        (limits_of_a_job(4 * 10**9, 10**9, 10**10), DEFAULT_BUDGET),
        (limits_of_a_job(10**9, 10**9, 10**10), 10**9),
    ],
)
def test_a_caller_gets_all_the_memory_that_it_names_and_a_job_a_share(limits, budget):
    header = Header("tiff", (30_000, 30_000), np.dtype("u1"), "YX", in_regions=True)
    sizing = size_work(header, STEPS, None, limits, gaps=False)
    assert (sizing.memory, sizing.budget) == (budget, budget)


@pytest.mark.parametrize(
    ("target", "method", "in_parts"),
    [
        (None, "steerable", True),
        ("mkv", "steerable", True),
        ("tiff", "steerable", False),
        (None, "noise", False),
    ],
)
def test_a_small_clip_goes_in_parts_only_if_it_stays_one(target, method, in_parts):
    header = Header("mp4", (8, 64, 64, 3), np.dtype("u1"), "TYXC", in_regions=True)
    sizing = size_work(header, [Step.parse(method, {})], FORMATS.get(target), Limits(), gaps=False)
    assert (sizing.budget is not None) == in_parts


@pytest.mark.parametrize("dtype", ["f4", "c8"])
def test_gaps_that_decoding_reveals_cost_what_declared_ones_do(dtype):
    data = np.ones((64, 64), dtype)
    header = Header("npy", data.shape, data.dtype, "YX")
    plain, declared = (size_work(header, STEPS, None, Limits(), gaps=gaps).memory for gaps in (False, True))
    assert memory_for_gaps(STEPS, Image(data), plain) is None
    data[3, 4] = np.nan
    assert memory_for_gaps(STEPS, Image(data), plain) == declared > plain

"""Every method's estimate of memory beside its peak, from decoding to the stored result. Linux only."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.harness import Data, Figure
from pellucid.parts.budget import BASE_THREADS, THREAD_MEMORY, estimate_memory
from pellucid.pipeline.steps import Step
from pellucid.registry import METHODS
from scenes.measures import Check

_PICTURE, _SEQUENCE = (2500, 2400), (6, 1000, 1000)
# Threads, and whether a third of the samples is missing.
_CASES = ((BASE_THREADS, False), (16, True))
_PARAMS = {"deblur": {"size": 1.5}}
_PROGRAM = """
import json, pathlib, sys, tempfile, types
import numpy as np
from pellucid.jobs import results, work
from pellucid.jobs.request import parse_request
from pellucid.jobs.stores.folder import FolderStore
from pellucid.pipeline.steps import run_steps
from pellucid.validation import settle
from pellucid_worker import allocator, main
from tests.e2e.stack import scene

method, params, shape, gaps = json.loads(sys.argv[1])
main.load_kernels()
main.warm_up()
allocator.keep_freed_memory()
random = np.random.default_rng(0)
data = np.tile(scene(100).astype("f4"), (shape[-2] // 100, shape[-1] // 100))
noise = 10 * random.standard_normal(shape, "f4")
data = data + noise + np.roll(noise, 1, -1)  # Correlated, so that the default takes the network too.
del noise
if gaps:
    data[random.random(shape, "f4") < 1 / 3] = np.nan
request = parse_request({"method": method, "params": params})
job = types.SimpleNamespace(id="job", fence=1, part=None, request=request)
image, steps = settle(data, axes="TYX"[-len(shape):]), work.plan(job.request)
training = np.diag([1, 2]).astype("u1").repeat(40, 0).repeat(40, 1)
training = np.pad(training, [(0, side - 80) for side in shape[-2:]]) if method == "texture" else None
result = run_steps(image, steps, training=training)
with tempfile.TemporaryDirectory() as folder:
    store = FolderStore(pathlib.Path(folder))
    results.store_result(store, job, image, result, work.output_kinds(steps, result))
print(1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
"""


def run(_data: Data) -> Iterator[Figure]:
    yield from map(_measure, METHODS)


def _measure(name: str) -> Figure:
    shape, params = (
        _PICTURE if 2 in METHODS[name].dimensions and name != "flow" else _SEQUENCE,
        _PARAMS.get(name, {}),
    )
    peaks, estimates = [], []
    for threads, gaps in _CASES:
        command = [sys.executable, "-c", _PROGRAM, json.dumps([name, json.dumps(params), shape, gaps])]
        peaks.append(
            int(subprocess.check_output(command, env=os.environ | {"PELLUCID_THREADS": str(threads)}))
        )
        estimate = estimate_memory([Step.parse(name, params)], math.prod(shape), gaps=gaps)
        estimates.append(estimate + (threads - BASE_THREADS) * THREAD_MEMORY)
    return Figure(
        f"`{name}`, 6 million samples: on 2 threads; with gaps on 16",
        "; ".join(f"{peak / 1e6:.0f} MB" for peak in peaks),
        "estimated " + "; ".join(f"{estimate / 1e6:.0f} MB" for estimate in estimates),
        "within the estimate",
        [Check("share", peak / estimate, most=1) for peak, estimate in zip(peaks, estimates, strict=True)],
    )

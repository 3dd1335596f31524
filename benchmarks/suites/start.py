"""The first result on a new machine, and the cost of starting the command."""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Data, Figure
from tests.e2e.stack import PELLUCID, noisy_png, serving

_ROUNDS = 7
_PEER = "from skimage import io, restoration; restoration.denoise_nl_means(io.imread('in.png'), h=10)"


def run(_data: Data) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder, started = Path(name), time.perf_counter()
        with serving(folder, NUMBA_CACHE_DIR=folder / "kernels") as stack:
            stack.client.post("/v1/enhance", files={"image": noisy_png(512)}).raise_for_status()
            seconds = time.perf_counter() - started
        yield Figure(
            "from an empty cache to a default job's result", f"{seconds:.0f} s", "", "30 s", seconds < 30
        )
        (folder / "in.png").write_bytes(noisy_png(32))
        own = _cpu_seconds(
            [*PELLUCID, "enhance", "in.png", "-o", "out.png", "--overwrite", "--quiet"], folder
        )
        peer = _cpu_seconds([sys.executable, "-c", _PEER], folder)
        yield Figure(
            "CPU for `pellucid enhance` on a tiny picture", f"{own:.2f} s", f"scikit-image {peer:.2f} s"
        )


def _cpu_seconds(command: list[str], folder: Path) -> float:
    taken = []
    for _ in range(_ROUNDS):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, cwd=folder, check=True)
        taken.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return statistics.median(taken)

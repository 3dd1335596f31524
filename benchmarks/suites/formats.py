"""Files: the cost of encoding, what lossy formats give back, and how soon a bomb is refused.

With a subfolder `formats` in the data folder, it also sweeps that; see `benchmarks.formats`.
"""

import io
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data as samples

import pellucid
from benchmarks.harness import Data, Figure, listing, race
from pellucid import formats
from scenes.measures import Array, psnr
from scenes.noises import add_noise

_CAPPED_READ = """
import resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
started = time.perf_counter()
import pellucid
try:
    pellucid.read(sys.argv[1])
except pellucid.TooLargeError as error:
    assert "memory" not in str(error)
    print(time.perf_counter() - started)
"""
_MAKE_BOMBS = """
import pathlib, sys
from tests.formats.bombs import bombs
for name, data in bombs().items():
    pathlib.Path(sys.argv[1], name).write_bytes(data)
"""


def run(data: Data) -> Iterator[Figure]:
    yield from _speed()
    yield from _lossy()
    yield _refusals()
    if folder := data.find("formats"):
        from benchmarks.formats import sweep

        outcomes = Counter(outcome for _, outcome, _, _ in sweep(folder))
        yield Figure(
            "sweep of ordinary files", listing(outcomes, "d"), "", "none failed", not outcomes["failed"]
        )


def _restored(clean: Array, sigma: float) -> pellucid.Result:
    noisy = add_noise(clean, sigma).round().clip(0, 255).astype(np.uint8)
    return pellucid.enhance(pellucid.Image(noisy, metadata={"lossy": True}), "steerable")


def _encoded(result: pellucid.Result, name: str, format: str) -> bytes:
    file = io.BytesIO()
    formats.encode(result, name, file, format=format)
    return file.getvalue()


def _speed() -> Iterator[Figure]:
    result = _restored(samples.camera(), 25)

    def with_pillow(name: str, format: str) -> bytes:
        file = io.BytesIO()
        Image.fromarray(result.outputs[name]).save(file, format)
        return file.getvalue()

    for name, format in (("image", "png"), ("certainty", "tiff")):
        runners = {
            "ours": partial(_encoded, result, name, format),
            "Pillow": partial(with_pillow, name, format),
        }
        seconds = race(runners, 21)
        ours, theirs = (f"{1000 * seconds[who]:.1f} ms, {len(runners[who]()) // 1000} kB" for who in runners)
        yield Figure(f"encoding 512 x 512 {name} as {format}", ours, f"Pillow {theirs}")


def _lossy() -> Iterator[Figure]:
    clean = samples.chelsea()
    for sigma in (5, 25):
        result = _restored(clean, sigma)
        assert result.source is not None
        score = psnr(result.image, clean)
        losses = {
            format: score - psnr(pellucid.read(_encoded(result, "image", format)).data, clean)
            for format in ("jpeg", "webp", "avif", "heic", "mp4", "webm")
        }
        gain = score - psnr(result.source.data, clean)
        yield Figure(
            f"dB lost in a lossy file, sigma {sigma}", listing(losses), f"restoring gained {gain:.2f}"
        )


def _refusals() -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-c", _MAKE_BOMBS, folder], check=True, cwd=Path(__file__).parents[2])
        seconds = {
            path.name: float(subprocess.check_output([sys.executable, "-c", _CAPPED_READ, path]))
            for path in Path(folder).iterdir()
        }
    slowest = max(seconds, key=seconds.__getitem__)
    measured = f"{seconds[slowest]:.2f} s at most ({slowest}), imports included"
    return Figure(
        f"refusing {len(seconds)} bombs under a 1 GB cap", measured, "", "1 s", seconds[slowest] <= 1
    )

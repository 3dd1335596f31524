"""What the suites share: data, noise, scores, timing, memory and the table of results."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from PIL import Image
from skimage import data as samples

from scenes.measures import Array, Check, psnr
from scenes.noises import add_noise

T = TypeVar("T")

_STAND_INS = {
    "set12": ("camera", "coins", "moon", "brick", "page", "clock"),
    "kodak": ("astronaut", "chelsea", "coffee", "rocket"),
}


@dataclass(frozen=True)
class Figure:
    """One line of results."""

    case: str
    measured: str
    #: The peers' figures from the same run, or whatever else explains this one.
    beside: str = ""
    target: str = ""
    #: None where there is no target, or where it was set for other data. Only checks can have known limits.
    met: bool | list[Check] | None = None


@dataclass(frozen=True)
class Pictures:
    name: str
    #: Floats from 0 to 255.
    images: Sequence[Array]
    #: False for the stand-ins, to which targets in dB do not apply.
    standard: bool

    def noisy(self, sigma: float) -> list[Array]:
        return [add_noise(image, sigma, seed) for seed, image in enumerate(self.images)]

    def score(self, estimates: Sequence[Array]) -> float:
        """The mean PSNR."""
        return statistics.fmean(map(psnr, estimates, self.images))


@dataclass(frozen=True)
class Data:
    """The data folder, if one was given."""

    folder: Path | None = None

    def find(self, name: str) -> Path | None:
        return self.folder / name if self.folder is not None and (self.folder / name).exists() else None

    def pictures(self, name: str) -> Pictures:
        """The PNG files in the subfolder `set12` or `kodak`, or else scikit-image's samples of that kind."""
        if folder := self.find(name):
            images = [np.asarray(Image.open(path), np.float32) for path in sorted(folder.glob("*.png"))]
            return Pictures(name, images, standard=True)
        images = [getattr(samples, sample)().astype(np.float32) for sample in _STAND_INS[name]]
        return Pictures("grey samples" if images[0].ndim == 2 else "colour samples", images, standard=False)

    def clip(self) -> Pictures:
        """One grey sequence: `sequences/carphone.npy`, or else a pan over a photograph."""
        if path := self.find("sequences/carphone.npy"):
            return Pictures("carphone", [np.load(path).astype(np.float32)], standard=True)
        frames = [samples.camera()[80:224, 150 + shift : 326 + shift] for shift in range(32)]
        return Pictures("a panned sample", [np.array(frames, np.float32)], standard=False)


Suite = Callable[[Data], Iterator[Figure]]


def timed(run: Callable[[], T]) -> tuple[T, float]:
    """What `run` returns, and the seconds that it took."""
    started = time.perf_counter()
    return run(), time.perf_counter() - started


def race(runners: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Median seconds of each, after an untimed round. They take turns, so a busy machine slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds + 1):
        for name, run in runners.items():
            times[name].append(timed(run)[1])
    return {name: statistics.median(taken[1:]) for name, taken in times.items()}


def speed_figure(case: str, own: float, peer: str, seconds: float, least: float) -> Figure:
    ratio = seconds / own
    return Figure(
        case,
        f"{own:.3g} s, {ratio:.1f} times as fast",
        f"{peer} {seconds:.3g} s",
        f"at least {least} times",
        [Check("ratio", ratio, least)],
    )


def score_figure(case: str, score: float, least: float, beside: str = "") -> Figure:
    return Figure(case, f"{score:.2f} dB", beside, f"at least {least}", [Check("dB", score, least)])


def checks_figure(case: str, checks: Sequence[Check]) -> Figure:
    targets = "; ".join(check.target for check in checks)
    return Figure(case, "; ".join(map(str, checks)), target=targets, met=list(checks))


def peak_memory(shape: tuple[int, ...], dtype: str, **options: Any) -> int:
    """The peak resident bytes of a new process that makes a noisy array and passes it to `enhance`."""
    program = f"""
import numpy, pathlib, pellucid
data = numpy.empty({shape!r}, {dtype!r})
for seed, part in enumerate(data):
    part[...] = 100 + 25 * numpy.random.default_rng(seed).standard_normal(part.shape).clip(-4, 4)
pellucid.enhance(data, **{options!r})
print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""
    return 1024 * int(subprocess.check_output([sys.executable, "-c", program]))


def listing(figures: Mapping[str, float], form: str = ".2f") -> str:
    return "; ".join(f"{name} {value:{form}}" for name, value in figures.items())

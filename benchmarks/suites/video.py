"""Noisy 720p clips from file to file, beside FFmpeg's denoisers. It needs the command ffmpeg."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import pellucid
from benchmarks.clips import flicker, frame_errors, scene, write_clip
from benchmarks.harness import Data, Figure, listing, speed_figure, timed
from scenes.measures import Array, Check

_FRAMES, _SIZE, _SIGMA = 96, (720, 1280), 10
# The peers' strengths are searched on the first frames, in steps of a third, until a step gains nothing.
_SEARCHED_FRAMES, _STEP = 12, 4 / 3
_PEERS = {
    "hqdn3d": ("hqdn3d={0}:{0}:{1}:{1}", 14.0),
    "nlmeans": ("nlmeans=s={0}", 6.0),
    "fftdnoiz": ("fftdnoiz=sigma={0}:prev=1:next=1", 14.0),
    "bm3d": ("bm3d=sigma={0}", 32.0),
}
_LEADS = {"pan": 3.0, "objects": 1.5}


def _ffmpeg(peer: str, strength: float, given: Path, path: Path) -> None:
    graph = _PEERS[peer][0].format(strength, 1.5 * strength)
    subprocess.run(["ffmpeg", "-v", "error", "-y", "-i", given, "-vf", graph, path], check=True)


def _decibels(errors: Array) -> float:
    return float(10 * np.log10(255**2 / errors.mean()))


def _best_strength(peer: str, given: Path, path: Path, truth: list[list[Array]]) -> float:
    def score(strength: float) -> float:
        _ffmpeg(peer, strength, given, path)
        return _decibels(frame_errors(path, iter(truth)))

    best = _PEERS[peer][1]
    reached = score(best)
    for step in (_STEP, 1 / _STEP):
        while (found := score(best * step)) > reached:
            best, reached = best * step, found
        if best != _PEERS[peer][1]:
            break
    return best


def run(data: Data) -> Iterator[Figure]:
    if shutil.which("ffmpeg") is None:
        yield Figure("clips", "not run: ffmpeg is not installed")
        return
    for kind, lead in _LEADS.items():
        with tempfile.TemporaryDirectory() as folder:
            yield from _clip(kind, lead, Path(folder))


def _clip(kind: str, lead: float, folder: Path) -> Iterator[Figure]:
    """Uncompressed both ways, so that no codec's loss or time is counted."""
    given, short, path = (folder / f"{name}.y4m" for name in ("given", "short", "result"))
    truth = list(scene(kind, _FRAMES, *_SIZE))
    write_clip(given, iter(truth), _SIGMA, "rawvideo")
    write_clip(short, iter(truth[:_SEARCHED_FRAMES]), _SIGMA, "rawvideo")
    strengths = {peer: _best_strength(peer, short, path, truth[:_SEARCHED_FRAMES]) for peer in _PEERS}
    scores, seconds = {}, {}
    for peer, strength in strengths.items():
        seconds[peer] = timed(partial(_ffmpeg, peer, strength, given, path))[1]
        scores[peer] = _decibels(frame_errors(path, iter(truth)))
    pellucid.enhance_file(given, path, memory="16GB")
    whole, steadiest = _decibels(frame_errors(path, iter(truth))), flicker(path, iter(truth))
    report, taken = timed(partial(pellucid.enhance_file, given, path))
    own = _decibels(frame_errors(path, iter(truth)))
    ahead = own - max(scores.values())
    beside = f"input {_decibels(frame_errors(given, iter(truth))):.2f}; {listing(scores)}"
    yield Figure(kind, f"{own:.2f} dB", beside, f"{lead} dB ahead of all", [Check("lead", ahead, lead)])
    ratio = flicker(path, iter(truth)) / steadiest
    yield Figure(
        f"{kind}, flicker in {report['parts']['count']} parts",
        f"{ratio:.2f} times that of the whole",
        f"the whole has {whole:.2f} dB",
        "1.1 times; within 0.05 dB",
        [Check("flicker", ratio, most=1.1), Check("loss", whole - own, most=0.05)],
    )
    yield speed_figure(f"{kind}, time", taken, "nlmeans", seconds["nlmeans"], 6)

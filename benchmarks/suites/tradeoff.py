"""Quality against time for every denoiser and its peers, as figures and as a plot in the manual."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import Data, Figure, Pictures, timed
from benchmarks.peers import bm3d, ffdnet
from benchmarks.suites.steerable import PEERS
from pellucid import api
from scenes.measures import Array

_SIGMA, _ROUNDS = 25, 3
_PLOT = Path(__file__).parents[2] / "docs" / "pictures" / "quality-time.webp"
_METHODS = ("patch", "learned", "steerable", "scale_adaptive", "adaptive", "diffusion", "channel", "quadtree")
# The strengths at which scikit-image's filters score best at this sigma.
_STRENGTHS = {"NLM": 0.6, "TV": 0.75, "wavelet": 1.0}

Denoiser = Callable[[Array], Array]
#: Seconds for each megapixel, and dB.
Point = tuple[float, float]


def _own(method: str, noisy: Array) -> Array:
    return api.enhance(noisy, method).image


def _opencv(noisy: Array) -> Array:
    rounded = np.clip(noisy.round(), 0, 255).astype(np.uint8)
    return np.asarray(cv2.fastNlMeansDenoising(rounded, None, 0.9 * _SIGMA, 7, 21))


def _peers(data: Data) -> dict[str, Denoiser]:
    peers: dict[str, Denoiser] = {"OpenCV NLM": _opencv}
    for name, (peer, _) in PEERS.items():
        peers[f"scikit-image {name}"] = partial(peer, sigma=_SIGMA, strength=_STRENGTHS[name])  # type: ignore[call-arg]
    if reference := bm3d():
        peers["bm3d"] = lambda noisy: reference(noisy, _SIGMA)
    if network := ffdnet(data, colour=False):
        peers["FFDNet"] = lambda noisy: network(noisy, _SIGMA)
    return peers


def _measure(denoiser: Denoiser, pictures: Pictures) -> Point:
    noisy = pictures.noisy(_SIGMA)
    denoiser(noisy[0])
    rounds = [timed(lambda: [denoiser(image) for image in noisy]) for _ in range(_ROUNDS)]
    estimates, seconds = rounds[0][0], statistics.median(seconds for _, seconds in rounds)
    return 1e6 * seconds / sum(image.size for image in noisy), pictures.score(estimates)


def _plot(groups: dict[str, dict[str, Point]], title: str) -> None:
    from matplotlib.figure import Figure as Canvas

    canvas = Canvas((7.5, 4.2), layout="constrained")
    axes = canvas.add_subplot(
        xscale="log", xlabel="seconds for each megapixel", ylabel="PSNR in dB", title=title
    )
    for (label, points), colour in zip(groups.items(), ("#0b6bcb", "#777777"), strict=True):
        axes.scatter(*zip(*points.values(), strict=True), color=colour, label=label)
        for name, point in points.items():
            axes.annotate(name, point, xytext=(5, 3), textcoords="offset points", color=colour, fontsize=9)
    axes.margins(0.12)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right")
    canvas.savefig(_PLOT, dpi=110)


def run(data: Data) -> Iterator[Figure]:
    pictures = data.pictures("set12")
    own = {method: _measure(partial(_own, method), pictures) for method in _METHODS}
    peers = {name: _measure(peer, pictures) for name, peer in _peers(data).items()}
    for name, (seconds, score) in (own | peers).items():
        figures = f"{score:.2f} dB in {seconds:.3g} s a megapixel"
        yield Figure(
            f"{pictures.name}, sigma {_SIGMA}, {name}", *((figures, "") if name in own else ("", figures))
        )
    if pictures.standard:
        _plot(
            {"Pellucid, not told sigma": own, "peers, told sigma": peers}, f"{pictures.name}, sigma {_SIGMA}"
        )

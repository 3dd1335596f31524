"""The quality and calibration of `patch`, never told sigma, beside peers that are. It is slow."""

from collections.abc import Iterator

import numpy as np

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure, Pictures, listing
from benchmarks.peers import bm3d, bm4d, ffdnet


def _figures(data: Data, pictures: Pictures, sigma: int) -> Iterator[Figure]:
    noisy, case = pictures.noisy(sigma), f"{pictures.name}, sigma {sigma}"
    results = [pellucid.enhance(image, "patch") for image in noisy]
    is_colour = noisy[0].ndim == 3
    peers = {"bm3d": bm3d(colour=is_colour), "FFDNet": ffdnet(data, colour=is_colour)}
    scores = {
        name: pictures.score([peer(image, sigma) for image in noisy]) for name, peer in peers.items() if peer
    }
    yield _against(case, pictures.score([result.image for result in results]), scores, "bm3d")
    yield calibration_figure(case, results, pictures.images)


def _clip_figures(clip: Pictures) -> Iterator[Figure]:
    (noisy,), case = clip.noisy(20), f"{clip.name}, sigma 20"
    result = pellucid.enhance(noisy, "patch", axes="TYX")
    scores = {"bm4d": clip.score([np.asarray(peer(noisy, 20))])} if (peer := bm4d()) else {}
    yield _against(case, clip.score([result.image]), scores, "bm4d")
    yield calibration_figure(case, [result], clip.images)


def _against(case: str, score: float, peers: dict[str, float], rival: str) -> Figure:
    if rival not in peers:
        return Figure(case, f"{score:.2f} dB", listing(peers))
    return Figure(case, f"{score:.2f} dB", listing(peers), f"at least {rival}", score >= peers[rival])


def run(data: Data) -> Iterator[Figure]:
    yield from _clip_figures(data.clip())
    for name in ("set12", "kodak"):
        for sigma in (15, 25, 50):
            yield from _figures(data, data.pictures(name), sigma)

"""The quality and calibration of `steerable`, never told sigma, beside scikit-image's filters that are."""

from collections.abc import Callable, Iterator

from skimage import restoration

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure, Pictures, listing
from benchmarks.peers import ffdnet
from scenes.measures import Array

_TARGETS = {("set12", 25): 29.0, ("kodak", 25): 29.9}


def _channels(noisy: Array) -> int | None:
    return -1 if noisy.ndim == 3 else None


def _non_local_means(noisy: Array, sigma: float, strength: float) -> Array:
    size, reach = (5, 6) if sigma < 40 else (7, 8)
    image: Array = restoration.denoise_nl_means(
        noisy, size, reach, h=strength * sigma, sigma=sigma, channel_axis=_channels(noisy)
    )
    return image


def _total_variation(noisy: Array, sigma: float, strength: float) -> Array:
    image: Array = restoration.denoise_tv_chambolle(
        noisy, weight=strength * sigma, channel_axis=_channels(noisy)
    )
    return image


def _wavelet(noisy: Array, sigma: float, strength: float) -> Array:
    image: Array = restoration.denoise_wavelet(
        noisy / 255,
        strength * sigma / 255,
        "sym8",
        wavelet_levels=4,
        convert2ycbcr=noisy.ndim == 3,
        channel_axis=_channels(noisy),
    )
    return image * 255


# Each peer runs at these strengths, and its best score on the whole set counts.
PEERS: dict[str, tuple[Callable[[Array, float, float], Array], tuple[float, ...]]] = {
    "NLM": (_non_local_means, (0.4, 0.6, 0.8)),
    "TV": (_total_variation, (0.4, 0.55, 0.75, 1.0)),
    "wavelet": (_wavelet, (0.9, 1.0)),
}


def _figures(data: Data, pictures: Pictures, sigma: int) -> Iterator[Figure]:
    noisy, case = pictures.noisy(sigma), f"{pictures.name}, sigma {sigma}"
    results = [pellucid.enhance(image, "steerable") for image in noisy]
    score = pictures.score([result.image for result in results])
    peers = {
        name: max(pictures.score([peer(image, sigma, strength) for image in noisy]) for strength in strengths)
        for name, (peer, strengths) in PEERS.items()
    }
    least = _TARGETS.get((pictures.name, sigma), 0)
    target = "ahead of each" + (f", and at least {least}" if least else "")
    yield Figure(case, f"{score:.2f} dB", listing(peers), target, score > max(*peers.values(), least))
    if network := ffdnet(data, colour=noisy[0].ndim == 3):
        yield Figure(case, "", f"FFDNet {pictures.score([network(image, sigma) for image in noisy]):.2f}")
    yield calibration_figure(case, results, pictures.images)


def run(data: Data) -> Iterator[Figure]:
    for name in ("set12", "kodak"):
        for sigma in (10, 25, 50):
            yield from _figures(data, data.pictures(name), sigma)

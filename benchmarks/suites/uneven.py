"""`auto` on noise whose level depends on the place, beside the same method told the map."""

from collections.abc import Callable, Iterator

import numpy as np

import pellucid
from benchmarks.harness import Data, Figure, Pictures
from scenes.measures import Array, Check, calibrate

_LEAST_SIDE = 480
#: Sigma, from places that run from -1 to 1.
_MAPS: dict[str, Callable[[Array, Array], Array]] = {
    "the lower half": lambda y, x: np.where(y > 0, 20, 5),
    "a square of a ninth": lambda y, x: np.where((y < -1 / 3) & (x < -1 / 3), 25, 4),
    "shading towards the corners": lambda y, x: 4 + 10 * (y**2 + x**2),
}


def _case(pictures: Pictures, name: str) -> Figure:
    results, told, covered = [], [], []
    for seed, truth in enumerate(pictures.images):
        y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in truth.shape[:2]), indexing="ij")
        sigma = _MAPS[name](y, x).astype(np.float32)
        noisy = truth + (np.random.default_rng(seed).standard_normal(truth.shape).T * sigma.T).T
        result, worst = pellucid.enhance(noisy), sigma >= np.quantile(sigma, 0.9)
        results.append(result.image)
        covered.append(
            calibrate((result.image - truth)[worst], result.outputs["uncertainty"][worst]).coverage
        )
        told.append(
            pellucid.enhance(noisy, sigma=float(sigma.min()), certainty=(sigma.min() / sigma) ** 2).image
        )
    score, peer, coverage = pictures.score(results), pictures.score(told), float(np.mean(covered))
    return Figure(
        f"{pictures.name}, {name}",
        f"{score:.2f} dB; {coverage:.0%} covered where it is noisiest, at worst {min(covered):.0%}",
        f"told the map as a certainty {peer:.2f}",
        "within 1 dB; at least 80%",
        [Check("loss", peer - score, most=1), Check("covered", coverage, 0.8)],
    )


def run(data: Data) -> Iterator[Figure]:
    for pictures in map(data.pictures, ("set12", "kodak")):
        large = [image for image in pictures.images if max(image.shape) >= _LEAST_SIDE]
        for name in _MAPS if large else ():
            yield _case(Pictures(pictures.name, large, False), name)

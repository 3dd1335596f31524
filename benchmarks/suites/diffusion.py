"""The quality of `diffusion`, never told sigma, and its speed beside DIPlib at the same iterations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import diplib
import numpy as np

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure, race
from scenes.measures import Check
from scenes.noises import add_noise

_CASES: dict[str, tuple[dict[str, Any], float | None]] = {
    "`linear`": ({"kind": "linear"}, None),
    "`perona_malik`": ({"kind": "perona_malik"}, 27.7),
    "`perona_malik`, exponential": ({"kind": "perona_malik", "diffusivity": "exponential"}, None),
    "`anisotropic`": ({}, 28.1),
    "`anisotropic`, recomputed": ({"tensor": "recomputed"}, None),
}
# DIPlib's step size for Perona-Malik. One such step is twice that in time.
_STEP = 0.2


def _quality(data: Data) -> Iterator[Figure]:
    pictures = data.pictures("set12")
    for name, (params, least) in _CASES.items():
        results = [pellucid.enhance(image, "diffusion", **params) for image in pictures.noisy(25)]
        score, case = (
            pictures.score([result.image for result in results]),
            f"{name}, {pictures.name}, sigma 25",
        )
        if least is None or not pictures.standard:
            yield Figure(case, f"{score:.2f} dB")
            continue
        yield Figure(case, f"{score:.2f} dB", target=f"at least {least}", met=score >= least)
        yield calibration_figure(case, results, pictures.images)


def _speed(case: str, own: Callable[..., object], peer: Callable[[], object], least: int) -> Figure:
    """Pellucid's time is that of the whole call, with its measurement of the noise and both maps."""
    times = race({"blind": own, "told": partial(own, sigma=25), "peer": peer}, 3)
    blind, told = times["peer"] / times["blind"], times["peer"] / times["told"]
    return Figure(
        f"1 megapixel, {case}",
        f"{1000 * times['blind']:.0f} ms, {blind:.1f} times as fast; told sigma, {told:.1f} times",
        f"DIPlib {1000 * times['peer']:.0f} ms with {diplib.GetNumberOfThreads()} threads",
        f"at least {least} times",
        [Check("ratio", blind, least)],
    )


def speeds(data: Data) -> Iterator[Figure]:
    clean = max(data.pictures("set12").images, key=np.size)
    noisy = add_noise(np.pad(clean, (0, 1000), "symmetric")[:1000, :1000], 25)
    diffuse, image = partial(pellucid.enhance, noisy, "diffusion"), diplib.Image(noisy)
    for count in (5, 20):
        yield _speed(
            f"Perona-Malik, {count} iterations",
            partial(
                diffuse,
                kind="perona_malik",
                diffusivity="exponential",
                contrast=60,
                iterations=count,
                time=2 * _STEP * count,
            ),
            partial(diplib.PeronaMalikDiffusion, image, count, 60, _STEP, "Gauss"),
            3,
        )
    yield _speed(
        "coherence, 5 iterations",
        partial(diffuse, kind="coherence", iterations=5, relaxation=3),
        partial(diplib.CoherenceEnhancingDiffusion, image, 1, 3, 5),
        5,
    )


def run(data: Data) -> Iterator[Figure]:
    yield from _quality(data)
    yield from speeds(data)

"""The quality, calibration and speed of `quadtree`, never told sigma."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure, Pictures, listing, race
from benchmarks.suites.steerable_speed import photograph
from pellucid import Result, api
from scenes.measures import Check, calibrate

_TARGETS = {"invariant": 25.1, "interstitial": 26.2, "variant": 27.1}
# An edge is where the clean picture's gradient is among this steepest share.
_EDGE_SHARE = 0.1


def _edge_error(results: list[Result], pictures: Pictures) -> float:
    errors = []
    for result, clean in zip(results, pictures.images, strict=True):
        slope = ndimage.gaussian_gradient_magnitude(clean, 1.5)
        errors.append((result.image - clean)[slope > np.quantile(slope, 1 - _EDGE_SHARE)])
    return float(np.sqrt(np.mean(np.hstack(errors) ** 2)))


def quality(data: Data) -> Iterator[Figure]:
    pictures, targets, edges = data.pictures("set12"), dict(_TARGETS), {}
    for kind in (*_TARGETS, "anisotropic"):
        results = [api.enhance(image, "quadtree", kind=kind) for image in pictures.noisy(25)]
        score, case = (
            pictures.score([result.image for result in results]),
            f"`{kind}`, {pictures.name}, sigma 25",
        )
        met = score >= targets[kind] if pictures.standard else None
        yield Figure(case, f"{score:.2f} dB", target=f"at least {targets[kind]:.1f}", met=met)
        if kind in ("variant", "anisotropic"):
            targets["anisotropic"], edges[kind] = score - 0.2, _edge_error(results, pictures)
            yield calibration_figure(case, results, pictures.images)
        else:
            errors = [
                (found.image - clean).ravel() for found, clean in zip(results, pictures.images, strict=True)
            ]
            claims = np.hstack([result.outputs["uncertainty"].ravel() for result in results])
            yield Figure(
                f"calibration, {case}", f"{calibrate(np.hstack(errors), claims).coverage:.1%} covered"
            )
    met = edges["anisotropic"] < edges["variant"]
    yield Figure("RMS error along edges", listing(edges), target="less for `anisotropic`", met=met)


def speed(data: Data) -> Iterator[Figure]:
    noisy = photograph(data, (1000, 1000))
    times = race(
        {
            "own": partial(pellucid.enhance, noisy, "quadtree"),
            "SciPy's Gaussian": partial(ndimage.gaussian_filter, noisy, 2),
            "`steerable`": partial(pellucid.enhance, noisy, "steerable"),
            "`channel` `ccfm`": partial(pellucid.enhance, noisy, "channel", kind="ccfm"),
        },
        15,
    )
    own = times.pop("own")
    ratio = own / times.pop(peer := "SciPy's Gaussian")
    yield Figure(
        "`variant`, 1 megapixel, grey",
        f"{1000 * own:.0f} ms, {ratio:.1f} times {peer} of sigma 2",
        listing({name: 1000 * taken for name, taken in times.items()}, ".0f") + " ms",
        "at most 3 times, and the fastest",
        [Check("ratio", ratio, most=3), Check("over the next", own / min(times.values()), most=1)],
    )


def run(data: Data) -> Iterator[Figure]:
    yield from quality(data)
    yield from speed(data)

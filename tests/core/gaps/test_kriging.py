import numpy as np
import pytest

from pellucid.core.gaps.kriging import steering
from pellucid.core.gaps.kriging.neighbours import UNKNOWN, nearest, search_order
from pellucid.core.gaps.kriging.predictor import Samples, predict


def scattered(shape, shifted):
    random = np.random.default_rng(0)
    values, variance = random.random((2, 2, *shape), np.float32)
    nugget = np.where(random.random(shape) < 0.4, random.random(shape) / 4, UNKNOWN).astype(np.float32)
    shifts = random.random((len(shape) if shifted else 0, *shape), np.float32) / 2
    return Samples(values, variance, nugget, shifts, (1.5,) + (1.0,) * (len(shape) - 1))


def places_of(samples, target, found):
    offsets = search_order(samples.nugget.shape, samples.spacing)[0]
    return np.unravel_index(target, samples.nugget.shape) + offsets[found]


@pytest.mark.parametrize("shape", [(1, 40), (17, 23), (3, 9, 8), (4, 5, 6, 5)])
def test_the_neighbours_are_the_nearest_known_samples(shape):
    samples = scattered(shape, shifted=False)
    known, targets = np.argwhere(samples.nugget < 1), np.flatnonzero(samples.nugget > 1)
    for target, found in zip(targets, nearest(samples.nugget, samples.spacing, targets, 5), strict=False):
        here = np.unravel_index(target, shape)
        every, chosen = (
            np.linalg.norm((places - here) * samples.spacing, axis=1)
            for places in (known, places_of(samples, target, found))
        )
        np.testing.assert_allclose(chosen, np.sort(every)[:5])


@pytest.mark.parametrize(
    ("shape", "roots", "shifted"), [((17, 23), 2, False), ((9, 8), 5, True), ((5, 9, 8), 1, True)]
)
def test_the_kernel_solves_the_ordinary_kriging_equations(shape, roots, shifted):
    samples, count, ndim = scattered(shape, shifted), 12, len(shape)
    targets = np.flatnonzero(samples.nugget > 1)[:37]
    factors = np.random.default_rng(1).standard_normal((len(targets), ndim, ndim))
    metrics = factors @ factors.mT + 0.1 * np.eye(ndim)
    neighbours = nearest(samples.nugget, samples.spacing, targets, count)
    result = predict(samples, targets, neighbours, np.moveaxis(metrics, 0, -1), 0.05, roots)
    for index, target in enumerate(targets):
        places = np.vstack([places_of(samples, target, neighbours[index]), np.unravel_index(target, shape)])
        points = places + (samples.shifts[:, *places.T].T if shifted else 0)
        apart = points[:, None] - points
        variogram = np.einsum("ija,ab,ijb->ij", apart, metrics[index], apart) ** (1 - 0.5**roots)
        system = np.ones((count + 1, count + 1))
        system[:-1, :-1] = variogram[:-1, :-1] - np.diag(samples.nugget[*places[:-1].T] + 0.051)
        system[-1, -1] = 0
        side = np.append(variogram[-1, :-1], 1)
        weights = np.linalg.solve(system, side)
        np.testing.assert_allclose(
            result.values[:, index], samples.values[:, *places[:-1].T] @ weights[:-1], atol=2e-3
        )
        assert result.distance[index] == pytest.approx(weights @ side, rel=2e-3)


def test_the_metric_is_shortest_along_the_level_lines_and_the_same_in_tiles(monkeypatch):
    y, x = np.mgrid[:61, :75]
    ramp, everywhere = (0.03 * y + 0.04 * x).astype(np.float32)[None], np.ones((61, 75), np.float32)
    metric, energy = steering.steer(ramp, everywhere, everywhere > 0).metric(np.arange(y.size), (1, 1), 0)
    np.testing.assert_allclose(energy, 0.05**2 / 2, rtol=1e-3)
    np.testing.assert_allclose(
        metric.T, np.broadcast_to(2 * np.outer([0.6, 0.8], [0.6, 0.8]), metric.T.shape), atol=0.02
    )
    rough = np.random.default_rng(0).random(ramp.shape, np.float32)
    whole = steering.steer(rough, everywhere, everywhere > 0).tensor
    monkeypatch.setitem(steering._TILE_SIZES, 2, (16, 20))
    np.testing.assert_allclose(steering.steer(rough, everywhere, everywhere > 0).tensor, whole, atol=1e-7)

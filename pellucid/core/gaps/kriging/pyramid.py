"""Kriging from coarse to fine.

Positions far from all data are first filled on a grid half as fine, whose samples are the means of the known
ones, placed at their centroids. Those results then stand in as samples, so no search has to go far.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.dilation import dilate
from pellucid.core.gaps.kriging.model import PHOTOGRAPH, Model, choose_model
from pellucid.core.gaps.kriging.neighbours import SURE_REACH, UNKNOWN, Indices, nearest
from pellucid.core.gaps.kriging.predictor import Samples
from pellucid.core.gaps.kriging.steering import Metric, steer
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats

# How many neighbours each pass uses, by the number of dimensions. Early passes only have to find directions.
_NEIGHBOURS = {2: (6, 10, 12, 24), 3: (10, 14, 32), 4: (12, 16, 32)}
# A sample of weight w has this times 1 / w - 1 as its nugget.
_NUGGET = 2.0
# Axes are halved together unless one is spaced this much wider than the finest.
_UNEVEN = 1.5
# Wider spacings hardly change the weights, but would exhaust float32.
_MOST_UNEVEN = 12.0
_RUN = 1 << 13
# The variogram's scale is this much of the neighbours' roughness and of the gradient's energy: the likeliest
# on photographs, whatever the gaps. The least scale lets the variance rise into a gap in flat data too.
_ROUGHNESS_SHARE = 1.25
_ENERGY_SHARE = 0.1
_LEAST_SCALE = 1e-10


def krige(
    values: Floats, weights: Floats, spacing: Sequence[float], *, passes: int | None = None
) -> tuple[Floats, Floats]:
    """Estimate (channels, *positions) wherever the weight is under 1, and give the expected squared error.

    A weight of 0 is a gap, and some weight must be above that. `passes` stops early: the first is
    not steered at all.
    """
    counts = _NEIGHBOURS[weights.ndim]
    samples = _samples(
        values.copy(), np.zeros_like(values), weights, np.empty((0, *weights.shape), np.float32), spacing
    )
    return _krige_grid(samples, weights, counts[:passes])


def _samples(
    values: Floats, variance: Floats, weights: Floats, shifts: Floats, spacing: Sequence[float]
) -> Samples:
    nugget = np.asarray(_NUGGET / np.maximum(weights, np.float32(_NUGGET / UNKNOWN)) - _NUGGET, np.float32)
    finest = min((step for step, length in zip(spacing, weights.shape, strict=True) if length > 1), default=1)
    return Samples(
        values,
        variance,
        nugget,
        shifts,
        tuple(min(max(float(step / finest), 1.0), _MOST_UNEVEN) for step in spacing),
    )


def _krige_grid(samples: Samples, weights: Floats, counts: Sequence[int]) -> tuple[Floats, Floats]:
    wanted = weights < 1
    targets = np.flatnonzero(wanted)
    if not len(targets):
        return samples.values, samples.variance
    with progress.share(0.2):
        anchors = _anchor(samples, weights, counts)
    values, variance = samples.values.copy(), samples.variance.copy()

    def refine(index: int) -> None:
        last, model = index == len(counts) - 1, PHOTOGRAPH
        with progress.share(0.2):
            steering = steer(values, weights, wanted) if index else None
            if last and steering is not None:
                model = choose_model(samples, weights, targets, steering)
        samples.nugget.reshape(-1)[anchors] = model.anchor
        map_runs(
            lambda run: _write(
                samples, targets[run], counts[index], model, steering, values, variance if last else None
            ),
            len(targets),
            _RUN,
        )

    progress.steps(range(len(counts)), refine)
    return values, variance


def _write(
    samples: Samples,
    targets: Indices,
    count: int,
    model: Model,
    steering: Metric | None,
    values: Floats,
    variance: Floats | None,
) -> None:
    found = nearest(samples.nugget, samples.spacing, targets, count)
    prediction, energy = model.predict(samples, targets, found, steering)
    values.reshape(len(values), -1)[:, targets] = prediction.values
    if variance is not None:
        scale = _ROUGHNESS_SHARE * prediction.roughness + _ENERGY_SHARE * energy + _LEAST_SCALE
        variance.reshape(len(values), -1)[:, targets] = (
            prediction.distance + model.noise
        ) * scale + prediction.inherited


def _anchor(samples: Samples, weights: Floats, counts: Sequence[int]) -> Indices:
    """Give `samples` values from the coarser grid where there is no data nearby, and say where that is."""
    halved = [
        step < _UNEVEN and length > 1 for step, length in zip(samples.spacing, weights.shape, strict=True)
    ]
    lattice = tuple(slice(None, None, 1 + half) for half in halved)
    far = ~dilate(weights > 0, [max(int((SURE_REACH - 1) / step), 1) for step in samples.spacing])[lattice]
    if not far.any():
        return np.empty(0, np.int64)
    guess, doubt = _krige_grid(*_coarsen(samples, weights, halved), counts)
    np.copyto(samples.values[:, *lattice], guess, where=far)
    np.copyto(samples.variance[:, *lattice], doubt, where=far)
    anchors: NDArray[np.bool_] = np.zeros(weights.shape, bool)
    anchors[lattice] = far
    return np.flatnonzero(anchors)


def _coarsen(samples: Samples, weights: Floats, halved: Sequence[bool]) -> tuple[Samples, Floats]:
    """Pool pairs along the halved axes. The detail that this loses goes into the variance."""

    def pool(array: Floats) -> Floats:
        for axis in np.flatnonzero(halved) - len(halved):
            pairs = np.moveaxis(array, axis, 0)
            pooled = pairs[0::2].copy(order="K")
            pooled[: len(pairs) // 2] += pairs[1::2]
            array = np.moveaxis(pooled, 0, axis)
        return np.ascontiguousarray(array)

    mass = pool(weights)
    inverse = 1 / np.maximum(mass, np.float32(1e-20))
    means = np.asarray(pool(samples.values * weights) * inverse, np.float32)
    spread = pool((samples.values**2 + samples.variance) * weights) * inverse - means**2
    shifts = np.empty((weights.ndim, *mass.shape), np.float32)
    for axis, half in enumerate(halved):
        at = np.arange(weights.shape[axis]).reshape(-1, *[1] * (weights.ndim - axis - 1))
        place = (at % (1 + half)).astype(np.float32) + (samples.shifts[axis] if len(samples.shifts) else 0)
        shifts[axis] = pool(place * weights) * inverse / (1 + half)
    mass = np.minimum(mass, 1)
    spacing = [step * (1 + half) for step, half in zip(samples.spacing, halved, strict=True)]
    return _samples(means, np.maximum(spread, 0), mass, shifts, spacing), mass

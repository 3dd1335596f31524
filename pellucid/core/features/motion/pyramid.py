"""Flow from coarse to fine: at each scale, the tensor tells what the flow so far has left unexplained."""

import math
from dataclasses import dataclass

import numpy as np

from pellucid.core.features.evidence import FAINTEST, blurred
from pellucid.core.features.motion.constraints import constraint_sums
from pellucid.core.filters.gaussian import smooth
from pellucid.core.filters.normalized import fit_polynomial, gaussian
from pellucid.core.filters.resample import enlarge, shrink
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.core.tensor.angles import half_angle
from pellucid.core.tensor.eigen import eigensystem

#: In samples a frame. A velocity counts as right when its error is under this.
TOLERANCE = 0.1
_HALF = (1, 2, 2)
# In samples: the blur before a level is read, beside the spline's own, and before it is halved.
_BLUR, _HALVING_BLUR = 0.6, 0.9
_SMALLEST_SIDE = 8
_ROUNDS = 3
# In working units: what rounding to 8 bits leaves in a blurred difference.
_LEAST_CHANGE = FAINTEST / 16
# Halving turns this share of a fine pattern's slope into a coarse one, which moves the wrong way.
_ALIASED_SHARE = 0.01
# In samples a frame: about how wrong the flow from the scale above is, and the most that one round corrects.
_PRIOR_ERROR, _LONGEST_STEP = 0.5, 1.5
# How much of the residual is taken off each eigenvalue, as noise: beta in equation 6.39.
_BETA = 1.0
# At coarse scales it is less, or a search that starts far from the true motion would take no step.
_COARSE_BETA = 0.3
# The samples in a Gaussian window that are independent, after the blur, per sigma squared.
_INDEPENDENT = 1.2
# An uncertain velocity still counts this much, so that a flat area keeps that of the scale above.
_LEAST_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Motion:
    """Vectors are shaped (2, T, Y, X), along y and x, in samples a frame."""

    flow: Floats
    certainty: Floats
    #: The part of the flow across the local structure, which a straight edge shows too.
    normal_flow: Floats
    normal_certainty: Floats


@dataclass(frozen=True, eq=False)
class _Scale:
    frames: Floats
    certainty: Floats | None
    #: The change from frame to frame that is put down to noise, even where the motion explains it.
    floor: float
    #: The beta with which a correction is sized.
    beta: float = _BETA

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frames.shape[1:]


@dataclass(frozen=True, eq=False)
class _Reading:
    """What the tensors say, on cells of 2 by 2 samples."""

    correction: Floats
    #: Across the structure and along it: the chance that the velocity is within the tolerance.
    certainties: Floats
    #: The cosine and sine of the normal's double angle.
    double_angle: Floats


def track(frames: Floats, certainty: Floats | None, window: float, duration: float, fastest: float) -> Motion:
    """The motion in (channels, T, Y, X), whose gaps are bridged, in windows of these sigmas."""
    with progress.uncounted():
        levels = _pyramid(frames, certainty, fastest)
    cells = np.zeros((2, *_halved(levels[-1].shape)), np.float32)
    while True:
        level = levels.pop()
        for index in range(_ROUNDS):
            with progress.share(1 / 4 ** len(levels) / (_ROUNDS + 1 - index)):
                reading = _read(level, cells, window)
                cells += reading.correction
                if levels or index < _ROUNDS - 1:
                    cells = _regularised(cells, reading.certainties[1], window)
        if not levels:
            return _finished(cells, reading, level.shape, duration)
        cells = 2 * _doubled(cells, level.shape)


def _pyramid(frames: Floats, certainty: Floats | None, fastest: float) -> list[_Scale]:
    """Halve the frames until the fastest motion is a sample a frame, or they are too small to show any."""
    levels = [_Scale(blurred(frames, _BLUR, (1, 1)), certainty, _LEAST_CHANGE)]
    middle = levels[0].frames[:, len(levels[0].frames[0]) // 2]
    slope = math.sqrt(
        sum(np.square(np.diff(middle, axis=axis), dtype=np.float64).sum() for axis in (1, 2)) / middle.size
    )
    while 2 ** (len(levels) - 1) < fastest and min(levels[-1].shape[1:]) >= 2 * _SMALLEST_SIDE:
        halved = blurred(
            shrink(blurred(levels[-1].frames, _HALVING_BLUR, (1, 1)), (1, *_HALF)), _BLUR, (1, 1)
        )
        certainty = None if certainty is None else shrink(certainty, _HALF)
        levels.append(_Scale(halved, certainty, max(_ALIASED_SHARE * slope, _LEAST_CHANGE), _COARSE_BETA))
    return levels


def _halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape[0], (shape[1] + 1) // 2, (shape[2] + 1) // 2


def _doubled(cells: Floats, shape: tuple[int, ...]) -> Floats:
    return enlarge(np.ascontiguousarray(cells, np.float32), (1, *_HALF), (len(cells), *shape))


def _read(level: _Scale, cells: Floats, window: float) -> _Reading:
    """Average the tensor about its local mean, so that a change of lighting is no motion, and solve it."""
    with progress.share(0.5):
        sums = constraint_sums(level.frames, level.certainty, _doubled(cells, level.shape))
    smooth(sums, window / 2, (1, 1))
    weight = sums[0].copy()
    sums /= np.maximum(weight, np.float32(1e-12))
    _, y, x, t, yy, yx, xx, yt, xt, tt = sums
    yy, yx, xx, yt, xt, tt = yy - y * y, yx - y * x, xx - x * x, yt - y * t, xt - x * t, tt - t * t
    eigenvalues, directions = eigensystem(np.stack([yy, xx, yx]))
    eigenvalues = np.maximum(eigenvalues, 0) + np.float32(1e-12)
    steps = -(directions[:, 0] * yt + directions[:, 1] * xt) / eigenvalues
    residual = np.maximum(tt - (steps * steps * eigenvalues).sum(axis=0), 0) + np.float32(level.floor**2)
    samples = weight * np.float32(_INDEPENDENT * window**2)
    precisions, hopeful = (
        np.maximum(eigenvalues - np.float32(beta) * residual, 0) * samples / residual
        for beta in (_BETA, level.beta)
    )
    steps = np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP) * hopeful / (hopeful + np.float32(_PRIOR_ERROR**-2))
    down, across = directions[0]
    return _Reading(
        steps[0] * directions[0] + steps[1] * directions[1],
        precisions / (precisions + np.float32(TOLERANCE**-2)),
        np.stack([across * across - down * down, 2 * down * across]),
    )


def _regularised(cells: Floats, certainty: Floats, window: float) -> Floats:
    """Average by certainty, with planes, which leave a zoom or a rotation as it is, up to the borders."""
    weights = certainty * certainty + np.float32(_LEAST_WEIGHT)
    fit = fit_polynomial(cells, weights, gaussian([0, window / 2, window / 2]), 1, keep=1)
    return np.asarray(fit.coefficients[0])


def _finished(cells: Floats, reading: _Reading, shape: tuple[int, ...], duration: float) -> Motion:
    normal_certainty, certainty = reading.certainties
    if duration > 0:
        weights = certainty + np.float32(_LEAST_WEIGHT)
        cells = fit_polynomial(cells, weights, gaussian([duration, 0, 0]), 1, keep=1).coefficients[0]
    flow = _doubled(cells, shape)
    normal_certainty, certainty = np.clip(_doubled(reading.certainties, shape), 0, 1)
    angle = half_angle(*_doubled(reading.double_angle, shape))
    normal = np.stack([np.sin(angle), np.cos(angle)])
    return Motion(flow, certainty, normal * (normal * flow).sum(axis=0), normal_certainty)

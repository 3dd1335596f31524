"""Flow from coarse to fine: at each scale, the tensor tells what the flow so far has left unexplained."""

from dataclasses import dataclass

import numpy as np

from pellucid.core import progress
from pellucid.core.evidence import FAINTEST, blurred
from pellucid.core.motion.constraints import constraint_sums
from pellucid.core.normalized import fit_polynomial, gaussian
from pellucid.core.resample import enlarge, shrink
from pellucid.core.signal import Floats
from pellucid.core.tensor.smoothing import smooth

#: In samples a frame. A velocity counts as right when its error is under this.
TOLERANCE = 0.1
_HALF = (1, 2, 2)
# In samples: the blur before a level is read, beside the spline's own, and before it is halved.
_BLUR = 0.6
_SMALLEST_SIDE = 10
_ROUNDS = 3
# In samples a frame: about how wrong the flow from the scale above is, and the most that one round corrects.
_PRIOR_ERROR, _LONGEST_STEP = 0.5, 1.5
# How much of the residual is taken off each eigenvalue, as noise: beta in equation 6.39.
_BETA = 1.0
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
class _Reading:
    """What the tensors say, on cells of 2 by 2 samples."""

    correction: Floats
    #: Across the structure and along it: the chance that the velocity is within the tolerance.
    certainties: Floats
    #: The cosine and sine of the normal's double angle.
    double_angle: Floats


def track(frames: Floats, certainty: Floats | None, window: float, duration: float, fastest: float) -> Motion:
    """The motion in (channels, T, Y, X), whose gaps are bridged, in windows of these sigmas."""
    levels = [(blurred(frames, _BLUR, (1, 1)), certainty)]
    while 2 ** (len(levels) - 1) < fastest and min(levels[-1][0].shape[2:]) >= 2 * _SMALLEST_SIDE:
        finer, known = levels[-1]
        with progress.stage(0, 0):
            levels.append(
                (
                    blurred(shrink(finer, (1, *_HALF)), _BLUR, (1, 1)),
                    None if known is None else shrink(known, _HALF),
                )
            )
    cells, done = None, 0.0
    while levels:
        (values, known), share_of_work = levels.pop(), 0.7 / 4 ** len(levels)
        shape = values.shape[1:]
        with progress.stage(0, 0):
            cells = (
                np.zeros((2, *_halved(shape)), np.float32)
                if cells is None
                else 2 * _doubled(cells, _halved(shape))
            )
        for index in range(_ROUNDS):
            with progress.stage(done, done := done + share_of_work / _ROUNDS):
                reading = _read(values, known, cells, window)
                cells += reading.correction
                if levels or index < _ROUNDS - 1:
                    cells = _regularised(cells, reading.certainties[1], window)
    assert cells is not None
    with progress.stage(done, 1), progress.stage(0, 0):
        return _finished(cells, reading, shape, duration)


def _halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape[0], (shape[1] + 1) // 2, (shape[2] + 1) // 2


def _doubled(cells: Floats, shape: tuple[int, ...]) -> Floats:
    return enlarge(np.ascontiguousarray(cells, np.float32), (1, *_HALF), (len(cells), *shape))


def _read(frames: Floats, certainty: Floats | None, cells: Floats, window: float) -> _Reading:
    """Average the tensor about its local mean, so that a change of lighting is no motion, and solve it."""
    with progress.stage(0, 0.5):
        sums = constraint_sums(frames, certainty, _doubled(cells, frames.shape[1:]))
    with progress.stage(0.5, 0.7):
        smooth(sums, window / 2, (1, 1))
    weight = sums[0].copy()
    sums /= np.maximum(weight, np.float32(1e-12))
    _, y, x, t, yy, yx, xx, yt, xt, tt = sums
    yy, yx, xx, yt, xt, tt = yy - y * y, yx - y * x, xx - x * x, yt - y * t, xt - x * t, tt - t * t
    angle = np.arctan2(2 * yx, xx - yy) / 2
    sine, cosine, spread = np.sin(angle), np.cos(angle), np.hypot(2 * yx, xx - yy)
    eigenvalues = np.maximum(np.stack([xx + yy + spread, xx + yy - spread]) / 2, 0) + np.float32(1e-12)
    steps = -np.stack([sine * yt + cosine * xt, cosine * yt - sine * xt]) / eigenvalues
    residual = np.maximum(tt - (steps * steps * eigenvalues).sum(axis=0), 0) + np.float32(
        (FAINTEST / 16) ** 2
    )
    samples = weight * np.float32(_INDEPENDENT * window**2)
    precisions = np.maximum(eigenvalues - np.float32(_BETA) * residual, 0) * samples / residual
    steps = (
        np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
        * precisions
        / (precisions + np.float32(_PRIOR_ERROR**-2))
    )
    return _Reading(
        np.stack([sine * steps[0] + cosine * steps[1], cosine * steps[0] - sine * steps[1]]),
        precisions / (precisions + np.float32(TOLERANCE**-2)),
        np.stack([np.cos(2 * angle), np.sin(2 * angle)]),
    )


def _regularised(cells: Floats, certainty: Floats, window: float) -> Floats:
    """Average by certainty, with planes, which leave a zoom or a rotation as it is, up to the borders."""
    with progress.stage(0.7, 1):
        weights = certainty * certainty + np.float32(_LEAST_WEIGHT)
        return fit_polynomial(cells, weights, gaussian([0, window / 2, window / 2]), 1, keep=1).coefficients[
            0
        ]


def _finished(cells: Floats, reading: _Reading, shape: tuple[int, ...], duration: float) -> Motion:
    normal_certainty, certainty = reading.certainties
    if duration > 0:
        weights = certainty + np.float32(_LEAST_WEIGHT)
        cells = fit_polynomial(cells, weights, gaussian([duration, 0, 0]), 1, keep=1).coefficients[0]
    flow = _doubled(cells, shape)
    normal_certainty, certainty = np.clip(_doubled(reading.certainties, shape), 0, 1)
    cosine, sine = _doubled(reading.double_angle, shape)
    angle = np.arctan2(sine, cosine) / 2
    normal = np.stack([np.sin(angle), np.cos(angle)])
    return Motion(flow, certainty, normal * (normal * flow).sum(axis=0), normal_certainty)

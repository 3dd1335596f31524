"""How the noise's variance depends on brightness.

Every shape has a free origin and direction, so neither the units nor an offset matter.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pellucid.core.noise_model.levels import Groups, Levels
from pellucid.core.noise_model.shapes import Table

Law = Literal["poisson", "speckle", "irregular"]

_MOST_GROUPS, _FEWEST_GROUPS = 20, 4
_PATCHES_IN_A_GROUP = 12
# The ratios tried between the variance in the noisiest group and in the quietest.
_RATIOS = np.geomspace(1.05, 3e4, 80)[:, None]
# A curve must span this ratio of variances, for white noise and for correlated. Texture alone gives less.
_LEAST_SPAN = {True: 1.5, False: 3.0}
# It must also leave at most this share of the misfit that a constant has.
_MOST_MISFIT_LEFT = 0.45
# Speckle's variance grows faster beyond the groups, where nothing checks it, so it must fit this much better.
_SPECKLE_HANDICAP = 1.2
# A misfit, in the logarithm, beyond which a group counts as an outlier.
_OUTLIER = 0.3
# Beyond the quietest group, the variance falls to this share of that group's at the least.
_LEAST_SHARE = 0.25
# In working units. Beyond this the variance is held constant.
_FARTHEST = 64.0


@dataclass(frozen=True, eq=False)
class Curve:
    """The variance as a function of brightness, relative to its mean over the signal."""

    law: Law
    #: Rising, in working units.
    levels: Table
    variances: Table
    #: The least and greatest brightness at which it was measured.
    measured: tuple[float, float]

    def at(self, brightness: NDArray[Any]) -> Table:
        return np.asarray(np.interp(brightness, self.levels, self.variances))


def find_curve(levels: Levels, room: float, law: Law | None = None) -> Curve | None:
    """The curve of this law, or of any that the evidence demands; None for noise that is constant."""
    count = int(min(_MOST_GROUPS, room / _PATCHES_IN_A_GROUP, len(levels.means) / 30))
    if count < _FEWEST_GROUPS:
        return None
    labels = np.empty(len(levels.means), np.int64)
    labels[np.argsort(levels.means)] = np.arange(len(labels)) * count // len(labels)
    groups = levels.grouped(labels)
    pure = groups.weights > 0
    groups = Groups(groups.labels[pure], groups.logs[pure], groups.weights[pure], groups.means[pure])
    if groups.weights.sum() < _FEWEST_GROUPS - 1 or np.ptp(groups.means) <= 0:
        return None
    # Few patches in a group, or a flat picture whose brightness is itself noise, give spans by chance.
    least_span = np.log(_LEAST_SPAN[levels.white]) + 1.5 * (count / room) ** 0.5
    if law is None and (np.ptp(groups.logs) < least_span or _is_flat(groups, levels)):
        return None
    misfit, curve = _best_law(groups, law)
    if law is None:
        constant = float(_misfits(groups, np.zeros((1, len(groups.logs))))[0])
        if misfit > _MOST_MISFIT_LEFT * constant or np.ptp(np.log(curve.at(groups.means))) < least_span:
            if not levels.white or (irregular := _irregular(groups, least_span)) is None:
                return None
            curve = irregular
    return replace(curve, variances=curve.variances / curve.at(levels.means).mean())


def _is_flat(groups: Groups, levels: Levels) -> bool:
    return levels.white and float(np.ptp(groups.means)) ** 2 < 0.5 * float(np.exp(groups.logs.min()))


def _shape(index: int, ratio: NDArray[Any], place: Table) -> Table:
    """Shot noise, speckle, and speckle over a constant: 1 at place 0, and `ratio` at place 1."""
    if index == 0:
        shape = 1 + (ratio - 1) * place
    elif index == 1:
        shape = np.maximum(1 + (np.sqrt(ratio) - 1) * place, 0) ** 2
    else:
        shape = 1 + (ratio - 1) * np.maximum(place, 0) ** 2
    return np.asarray(np.maximum(shape, _LEAST_SHARE))


def _best_law(groups: Groups, law: Law | None) -> tuple[float, Curve]:
    ends = (float(groups.means.min()), float(groups.means.max()))
    laws: tuple[Law, ...] = ("poisson", "speckle", "speckle")
    fits = []
    for index in (index for index, name in enumerate(laws) if law in (None, name)):
        for start, end in (ends, ends[::-1]):
            misfits = _misfits(groups, np.log(_shape(index, _RATIOS, (groups.means - start) / (end - start))))
            best = int(np.argmin(misfits))
            fits.append((float(misfits[best]) * (_SPECKLE_HANDICAP if index else 1), index, best, start, end))
    misfit, index, best, start, end = min(fits)
    reach = np.geomspace(1e-4 * abs(end - start), max(_FARTHEST, 2 * abs(end - start)), 300)
    levels = start + np.concatenate([-reach[::-1], [0], reach])
    return misfit, Curve(
        laws[index], levels, _shape(index, _RATIOS[best], (levels - start) / (end - start)), ends
    )


def _misfits(groups: Groups, shapes: Table) -> Table:
    """Each row's robust RMS distance from the groups' logarithms, at its best height."""
    residuals = groups.logs - shapes
    residuals -= np.median(residuals, axis=1, keepdims=True)
    # Texture can raise a reading, so one above the curve may be an outlier; one below is not.
    losses = np.where(residuals > 0, _OUTLIER**2 * np.log1p((residuals / _OUTLIER) ** 2), residuals**2)
    return np.asarray(np.sqrt(np.average(losses, axis=1, weights=groups.weights)))


def _irregular(groups: Groups, least_span: float) -> Curve | None:
    """The readings themselves, if they lie on a smooth curve, as after a camera's tone curve."""
    pure = groups.weights > 0.8
    logs, means = groups.logs[pure], groups.means[pure]
    if len(logs) < _MOST_GROUPS / 2:
        return None
    smooth = np.convolve(np.pad(logs, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    if np.ptp(smooth) < 1.5 * least_span or (logs - smooth).std() > 0.2 * logs.std():
        return None
    return Curve("irregular", means, np.exp(smooth), (float(means[0]), float(means[-1])))

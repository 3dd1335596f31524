"""How the noise's variance depends on brightness.

Every law has a free origin and direction, so neither the units nor an offset matter.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.network import fitted
from pellucid.core.noise import Table
from pellucid.core.noise_model.dependence import Profile
from pellucid.core.noise_model.profile import Law

# The ratios tried between the variance in the noisiest range and in the quietest.
_RATIOS = np.geomspace(1.01, 3e4, 120)[:, None]
# Beyond the quietest range, the variance falls to this share of that range's at the least.
_LEAST_SHARE = 0.25
# In working units. Beyond this the variance is held constant.
_FARTHEST = 64.0
# Over a narrow range all laws fit alike. Misfits this close are a tie, which goes to the commonest law.
_TIE = 0.015


@dataclass(frozen=True, eq=False)
class Curve:
    """The variance as a function of brightness, relative to its mean over the signal."""

    law: Law
    #: Rising, in working units.
    levels: Table
    variances: Table
    #: The least and greatest brightness at which it was measured.
    measured: tuple[float, float]
    #: What evening the noise out would multiply its variance by: over 1 where counts are few.
    stretch: float = 1.0

    def at(self, brightness: NDArray[Any]) -> Table:
        return np.asarray(np.interp(brightness, self.levels, self.variances))


def find_curve(profile: Profile, law: Law | None = None) -> Curve | None:
    """The curve of this law; without one, that of a law that fits, or else the profile itself."""
    ends = (float(profile.centres[0]), float(profile.centres[-1]))
    if ends[0] == ends[1]:
        return None
    misfit, curve = best_law(profile, law)
    if law is None and misfit > fitted.LAW_MISFIT:
        logs = np.convolve(
            np.pad(np.log(profile.factors), 1, "reflect", reflect_type="odd"), [1, 2, 1], "valid"
        )
        curve = Curve("irregular", profile.centres, np.exp(logs / 4), ends)
    return replace(
        curve, variances=curve.variances / np.average(curve.at(profile.centres), weights=profile.sites)
    )


def best_law(profile: Profile, law: Law | None) -> tuple[float, Curve]:
    """With the RMS of the logarithm of the profile over it."""
    ends = (float(profile.centres[0]), float(profile.centres[-1]))
    laws: tuple[Law, ...] = ("poisson", "speckle", "speckle")
    weights, fits = np.sqrt(profile.weights), []
    for index in (index for index, name in enumerate(laws) if law in (None, name)):
        for start, end in (ends, ends[::-1]):
            errors = np.log(
                profile.factors / _shape(index, _RATIOS, (profile.centres - start) / (end - start))
            )
            errors -= np.average(errors, 1, weights, keepdims=True)
            misfits = np.sqrt(np.average(errors**2, 1, weights))
            fits.append((float(misfits.min()), index, int(misfits.argmin()), start, end))
    misfit, index, best, start, end = min(fits, key=lambda fit: fit[0] + _TIE * (laws[fit[1]] != "poisson"))
    reach = np.geomspace(1e-4 * abs(end - start), max(_FARTHEST, 2 * abs(end - start)), 300)
    levels = start + np.concatenate([-reach[::-1], [0], reach])
    return misfit, Curve(
        laws[index], levels, _shape(index, _RATIOS[best], (levels - start) / (end - start)), ends
    )


def _shape(index: int, ratio: NDArray[Any], place: Table) -> Table:
    """Shot noise, speckle, and speckle over a constant: 1 at place 0, and `ratio` at place 1."""
    if index == 0:
        shape = 1 + (ratio - 1) * place
    elif index == 1:
        shape = np.maximum(1 + (np.sqrt(ratio) - 1) * place, 0) ** 2
    else:
        shape = 1 + (ratio - 1) * np.maximum(place, 0) ** 2
    return np.asarray(np.maximum(shape, _LEAST_SHARE))

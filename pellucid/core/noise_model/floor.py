"""The noise floor of a set of patches: the spectrum of the quietest, and whether they are noise alone.

Cosine coefficients fall into four classes by their symmetry, which stationary Gaussian noise leaves
independent whatever its spectrum. Patches are ranked by three classes and read in the fourth, so the
ranking biases nothing. In texture the fourth class follows the ranking; in noise it does not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.signal import Floats

_ROWS, _COLUMNS = np.mgrid[:8, :8].reshape(2, -1)
#: Each coefficient's ring of frequency: 0 is the mean, 1 the slopes, and 6 the highest.
RINGS = np.digitize(np.hypot(_ROWS, _COLUMNS), [0.5, 1.2, 2.5, 3.7, 5.2, 7])
CLASSES = _ROWS % 2 * 2 + _COLUMNS % 2
# Slopes are left out of the ranking: smooth shading hides no noise.
_RANKED = np.array([(part == CLASSES) & (RINGS > 1) for part in range(4)], np.float32)

# The shares of the patches that are tried as the floor, and the fewest patches that make one.
_SHARES = (0.4, 0.2, 0.1, 0.05, 0.025)
_FEWEST = 100
# A larger floor is taken if it is at most this loose, as it is read more exactly.
_TIGHT = 0.12
# Energies are cut off at this many times their mean, which leaves this share of a Gaussian's.
_CUT, _LEFT_BY_CUT = 6.0, 0.974


@dataclass(frozen=True, eq=False)
class Floor:
    #: The variance of each of the 64 coefficients.
    variances: NDArray[np.float64]
    #: How far the held-out class follows the ranking: 0 in Gaussian noise, and towards 1 in texture.
    looseness: float

    def ring(self, *rings: int) -> float:
        """The mean variance in these rings."""
        return float(self.variances[np.isin(RINGS, rings)].mean())


def class_energies(energies: Floats, variances: NDArray[np.float64]) -> Floats:
    """Each patch's mean energy over these variances in each class, as (4, patches)."""
    weights = (
        _RANKED / _RANKED.sum(axis=1, keepdims=True) / np.maximum(variances, 1e-6 * variances.max() + 1e-20)
    )
    return np.asarray(np.einsum("ck,kn->cn", weights.astype(np.float32), energies))


def quick_floor(energies: Floats) -> Floor:
    """A cheap floor, good only for telling whether the noise is white."""
    is_read = np.isin(CLASSES, (0, 3))
    ranking = energies[~is_read & (RINGS > 1)].sum(axis=0)
    size = min(max(len(ranking) // 5, _FEWEST), (len(ranking) + 1) // 2)
    means = energies[:, np.argpartition(ranking, size - 1)[:size]].mean(axis=1, dtype=np.float64)
    rings = np.bincount(RINGS, means * is_read) / np.maximum(np.bincount(RINGS, is_read), 1)
    return Floor(rings[RINGS], 1.0)


def find_floor(energies: Floats, shares: tuple[float, ...] = _SHARES) -> Floor:
    """The floor of patches with these energies, given as (64, patches)."""
    count = energies.shape[1]
    sizes = [min(max(int(share * count), _FEWEST), (count + 1) // 2) for share in shares]
    total = energies[RINGS > 1].sum(axis=0)
    variances = energies[:, total <= np.quantile(total, 0.3)].mean(axis=1, dtype=np.float64)
    variances[0] = 0
    for _ in range(2):
        held = class_energies(energies, variances)
        ranked = held.sum(axis=0) - held
        orders = np.argsort(ranked, axis=1)[:, : sizes[0]]
        logs = [
            np.log(np.take_along_axis(part, orders, 1).clip(1e-3 * held.min() + 1e-6))
            for part in (held, ranked)
        ]
        loosenesses = [_rise(logs[0][:, :size]) / max(_rise(logs[1][:, :size]), 1e-6) for size in sizes]
        best = next(
            (at for at, value in enumerate(loosenesses) if value < _TIGHT), int(np.argmin(loosenesses))
        )
        for part, order in enumerate(orders[:, : sizes[best]]):
            chosen = energies[np.ix_(part == CLASSES, order)]
            cut = _CUT * chosen.mean(axis=1, keepdims=True)
            variances[part == CLASSES] = np.minimum(chosen, cut).mean(axis=1) / _LEFT_BY_CUT
        variances[0] = 0
    return Floor(variances, max(loosenesses[best], 0.0))


def _rise(logs: Floats) -> float:
    half = max(logs.shape[1] // 2, 1)
    return float(logs[:, -half:].mean() - logs[:, :half].mean())

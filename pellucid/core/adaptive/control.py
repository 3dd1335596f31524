"""The control tensor, and the filter that it steers (Haglund 1992, sections 5.2, 9.1 and 10.2)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.cosine import ORIGIN, Grid, Spectrum
from pellucid.core.filters.packing import elements, order_of, unpack
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import map_slabs
from pellucid.core.signal import Floats
from pellucid.core.tensor.eigen import map_eigenvalues

# Working values span about 1, so float32 does not resolve a tensor below this.
_LEAST_FLOOR = 1e-12


def transfer(energy: Floats, half: float) -> Floats:
    """The function s of appendix 6.B: it rises from 0, through 1/2 at `half`, to 1 at twice that."""
    ratio = np.clip(energy, 0, 2 * half) / np.float32(half)
    beyond = np.maximum(ratio - 1, 0)
    return np.asarray(ratio * ratio / 2 - beyond * beyond)


@dataclass(frozen=True)
class EigenvalueMaps:
    """From what a tensor has beyond the noise's, in units of that, to the control tensor's eigenvalues.

    The two maps are those of Felsberg's lecture on image enhancement. Each field is where one is 1/2.
    """

    #: The first eigenvalue follows the tensor's norm,
    norm: float
    #: and each further one's ratio to the one before follows that ratio in the tensor.
    ratio: float
    #: But a direction whose own eigenvalue is this far above the noise passes, however strong the first.
    alone: float
    #: The gain where the structure is beyond doubt: over 1, it sharpens.
    boost: float = 1.0

    def __call__(self, eigenvalues: Floats) -> Floats:
        excess = np.clip(eigenvalues, 1e-9, 1e9)
        gains = np.empty_like(excess)
        norm = np.sqrt(np.square(excess).sum(axis=0))
        gains[0] = transfer(norm, self.norm)
        for rank in range(1, len(excess)):
            following = transfer(excess[rank] / excess[rank - 1], self.ratio)
            alone = np.minimum(transfer(excess[rank], self.alone), gains[rank - 1])
            gains[rank] = np.maximum(gains[rank - 1] * following, alone)
        if self.boost != 1:
            gains *= 1 + (self.boost - 1) * transfer(norm - 2 * self.norm, 2 * self.norm)
        return gains


def make_control(tensor: Floats, noise: NDArray[np.float64], maps: EigenvalueMaps) -> None:
    """Turn a relaxed tensor field into the control tensor, in place. `noise` is the noise's mean tensor."""
    floor = np.float32(max(np.linalg.eigvalsh(unpack(noise.astype(np.float32)))[-1], _LEAST_FLOOR))
    offset = noise.astype(np.float32).reshape(-1, *[1] * (tensor.ndim - 1))
    map_slabs(lambda rows: np.subtract(tensor[:, rows], offset, out=tensor[:, rows]), tensor.shape[1:])
    map_eigenvalues(tensor, lambda eigenvalues: maps(eigenvalues / floor))


def add_steered(band: Spectrum, control: Floats, target: Floats) -> None:
    """Add the band to `target`, with the gain u' C u / |u|^2 that the control tensor C sets at each place.

    By propositions 1 to 3 this is the sum of (C . M_k) times the response to (u . n_k)^2 / |u|^2. It is
    formed here element by element of C, which takes 10 filters in 4-D instead of 12.
    """

    def add(index: int) -> None:
        i, j = elements(order_of(control))[index]
        part = band.filtered(partial(_direction_product, i, j), () if i == j else (i, j))
        with progress.uncounted():
            map_slabs(
                lambda rows: np.add(target[rows], part[rows] * control[index, rows], out=target[rows]),
                part.shape,
            )

    progress.steps(range(len(control)), add)


def _direction_product(i: int, j: int, grid: Grid) -> Floats:
    if i == j:  # The mean has no direction, and is shared out evenly.
        product = grid.frequency(i) ** 2 + np.float32(ORIGIN / len(grid.sampled))
    else:
        product = -2 * (grid.frequency(i) * grid.fade([i])) * (grid.frequency(j) * grid.fade([j]))
    return np.asarray(product / grid.squared_radius(), np.float32)

"""Measuring a plane's quantisation steps from its decoded samples, which are in levels of the file."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import spread_out
from pellucid.core.repairs.jpeg.coding import (
    CHROMA_TABLE,
    LUMA_TABLE,
    SIDE,
    Plane,
    Table,
    scaled_table,
    to_blocks,
)
from pellucid.core.signal import Floats

#: In levels: how far the rounding of samples moves a coefficient. Subsampling doubles it.
SCATTER = 0.6

# All samples of a flat block are rounded alike, so its mean moves further.
_MEAN_SCATTER = 3.0
# The share of coefficients that are off their steps for any other reason.
_STRAY = 0.1
# The log-likelihood ratio from which a step counts as found, and how many must be.
_LEAST_EVIDENCE, _LEAST_FOUND = 12.0, 2
# The share of the coefficients other than 0 that a table must explain. A drawing's few values often fit some
# step at one frequency, but not a table.
_LEAST_EXPLAINED = 0.8
_MOST_BLOCKS, _FEWEST_BLOCKS, _MOST_VALUES = 2000, 20, 100
_LEAST_STEP, _GREATEST_STEP = 3, 255
# Each with a head start for being common, since flat colour fits several.
_SUBSAMPLINGS = {(2, 2): 0.1, (1, 1): 0.05, (1, 2): 0.03, (2, 1): 0.0}


def find_steps(component: Floats, clipped: NDArray[np.bool_], layout: Plane) -> Plane | None:
    """The layout with the steps that the component shows, if it shows any."""
    sizes = _coefficient_sizes(component, clipped, layout)
    table = _completed(*_likeliest_steps(sizes, SCATTER, _LEAST_STEP), layout.table)
    if table is None or _explained(sizes[:, 1:], table.ravel()[1:], SCATTER) < _LEAST_EXPLAINED:
        return None
    return replace(layout, table=table)


def find_chroma(components: Floats, clipped: NDArray[np.bool_], luma: Plane) -> Plane | None:
    """The coding that explains both colour differences best: the usual one, if they are too flat to tell."""
    if np.ptp(components, axis=(1, 2)).max() < 1:
        return None
    usual = scaled_table(CHROMA_TABLE, luma.coarseness / Plane(LUMA_TABLE).coarseness)
    # No encoder treats colour much more finely than brightness.
    least = max(int(0.75 * luma.table.min()), _LEAST_STEP)

    def attempt(layout: Plane) -> tuple[float, Plane]:
        sizes = np.vstack([_coefficient_sizes(component, clipped, layout) for component in components])
        found = _completed(*_likeliest_steps(sizes, 2 * SCATTER, least), usual)
        table = usual if found is None else found
        score = _explained(sizes, table.ravel(), 2 * SCATTER) + _SUBSAMPLINGS[layout.factors]
        return score, replace(layout, table=table)

    layouts = (
        Plane(usual, factors, (luma.origin[0] + SIDE * down, luma.origin[1] + SIDE * across))
        for factors in _SUBSAMPLINGS
        for down, across in itertools.product(*map(range, factors))
    )
    return max(map(attempt, layouts), key=lambda result: result[0])[1]


def _explained(sizes: Floats, steps: Table, scatter: float) -> float:
    """The share of the coefficients other than 0 that lie on a multiple of their step."""
    misses = np.abs(sizes - steps * np.rint(sizes / steps))
    on_step = (misses < np.minimum(4 * scatter, steps / 4))[sizes > 4 * scatter]
    return float(on_step.sum() / (len(on_step) + 1))


def _completed(steps: Table, evidence: Table, usual: Table) -> Table | None:
    """A table with the steps that were found. The usual one, scaled to match, supplies the rest."""
    found = evidence > _LEAST_EVIDENCE
    if np.count_nonzero(found.ravel()[1:]) < _LEAST_FOUND:
        return None
    return np.where(found, steps, scaled_table(usual, float(np.median((steps / usual)[found]))))


def _likeliest_steps(sizes: Floats, scatter: float, least: int) -> tuple[Table, Table]:
    """Each frequency's likeliest step, and the log-likelihood ratio of that step to none."""
    candidates = np.arange(least, _GREATEST_STEP + 1, dtype=np.float32)[:, None]
    steps, evidence = np.ones(SIDE * SIDE), np.zeros(SIDE * SIDE)
    for frequency, values in enumerate(sizes.T):
        width = scatter if frequency else _MEAN_SCATTER
        if len(values := values[values > 4 * width][:_MOST_VALUES]):
            misses = (values - candidates * np.maximum(np.rint(values / candidates), 1)) / width
            density = np.exp(-0.5 * np.minimum(misses**2, 100)) / (width * (2 * np.pi) ** 0.5)
            ratios = np.log(_STRAY + (1 - _STRAY) * candidates * density).sum(axis=1)
            steps[frequency], evidence[frequency] = candidates[ratios.argmax(), 0], ratios.max()
    return steps.reshape(SIDE, SIDE), evidence.reshape(SIDE, SIDE)


def _coefficient_sizes(component: Floats, clipped: NDArray[np.bool_], layout: Plane) -> Floats:
    """Magnitudes by (block, frequency). A block's mean is taken relative to another's, as 0 is not known."""
    (blocks, flagged) = (
        plane.reshape(len(plane) // SIDE, SIDE, -1, SIDE).swapaxes(1, 2)[1:-1, 1:-1]
        for plane in (layout.stored(component), layout.reduced(clipped.astype(np.float32)))
    )
    usable = ~flagged.any(axis=(2, 3))
    places = np.argwhere(usable if usable.sum() >= _FEWEST_BLOCKS else np.ones_like(usable))
    if not len(places):
        return np.zeros((0, SIDE * SIDE), np.float32)
    picked = blocks[*places[spread_out(len(places), _MOST_BLOCKS)].T]
    coefficients = to_blocks(picked.reshape(-1, SIDE)).reshape(-1, SIDE * SIDE)
    coefficients[:, 0] -= np.roll(coefficients[:, 0], 1)
    sizes = np.abs(coefficients)
    # Repeated blocks count once, or any drawing would show steps.
    return np.asarray(sizes[np.sort(np.unique(np.rint(sizes), axis=0, return_index=True)[1])])

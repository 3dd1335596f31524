"""The orientation tensor and its relaxation (Haglund 1992, sections 5.1, 7.1 and 10.1).

A wave of amplitude A and unit normal n gives the tensor A R n n', whatever its phase.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.cosine import Grid, Spectrum
from pellucid.core.filters.gaussian import smooth
from pellucid.core.filters.packing import elements
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import map_slabs
from pellucid.core.signal import Floats
from pellucid.core.tensor.basis import MIRROR_PAIRS, dual_basis
from pellucid.core.tensor.continuation import continue_borders
from pellucid.core.tensor.missing import normalized_responses
from pellucid.core.tensor.quadrature import Lognormal, pair_responses, response_variances

# Under this certainty, an average is not scaled up any further and so fades to 0.
_LEAST_SUPPORT = 1e-6
# In wavelengths: beyond this, a filter of two octaves sees next to nothing.
_MARGIN = 1.4


def empty_tensor(shape: Sequence[int]) -> Floats:
    """A packed field of zeros."""
    return np.zeros((len(elements(len(shape))), *shape), np.float32)


def orientation_tensor(values: Floats, spacing: Sequence[float], radial: Lognormal) -> Floats:
    """The packed tensor of (channels, *positions): the mean of the channels' tensors."""
    tensor = empty_tensor(values.shape[1:])

    def add(channel: int) -> None:
        spectrum = Spectrum.of(values[channel], spacing)
        add_orientation(spectrum, radial, 1 / len(values), tensor)

    progress.steps(range(len(values)), add)
    return tensor


def continued_tensor(values: Floats, spacing: Sequence[float], radial: Lognormal) -> Floats:
    """As `orientation_tensor`, but true up to the borders, at the cost of a margin beyond each."""
    shape, reach = values.shape[1:], _MARGIN * 2 * math.pi / radial.centre
    margins = [min(math.ceil(reach / step), length // 2) for step, length in zip(spacing, shape, strict=True)]
    with progress.uncounted():
        wider = np.stack([continue_borders(channel, margins) for channel in values])
    inner = (slice(margin, margin + length) for margin, length in zip(margins, shape, strict=True))
    return np.ascontiguousarray(orientation_tensor(wider, spacing, radial)[:, *inner])


def add_orientation(spectrum: Spectrum, radial: Lognormal, weight: float, tensor: Floats) -> None:
    """Add `weight` times the sum of |q_k| M_k, for one channel, to `tensor`."""
    shape = spectrum.coefficients.shape
    duals = iter(weight * dual_basis(len(shape)))
    band = spectrum.times(radial.over_squared_radius)

    def add_pair(index: int) -> None:
        pair = MIRROR_PAIRS[len(shape)][index]
        real, imaginary = pair_responses(band, pair)
        sides = [(sign, next(duals)) for sign in pair.signs]

        def work(rows: slice) -> None:
            for sign, dual in sides:
                even, odd = real.side(sign, rows), imaginary.side(sign, rows)
                _add_dual(np.sqrt(even * even + odd * odd), dual, tensor[:, rows])

        map_slabs(work, shape)

    progress.steps(range(len(MIRROR_PAIRS[len(shape)])), add_pair)


def _add_dual(magnitude: Floats, dual: NDArray[np.float64], tensor: Floats) -> None:
    for element, share in zip(tensor, dual, strict=True):
        if share:
            element += np.float32(share) * magnitude


def normalized_tensor(
    values: Floats, certainty: Floats, spacing: Sequence[float], radial: Lognormal
) -> tuple[Floats, Floats]:
    """As `orientation_tensor` from the known samples alone, and its certainty (Westin 1994, section 6.3).

    The least of the filters' certainties stands for all. Weighing each filter by its own would turn the
    tensor towards the better known directions.
    """
    tensor, least = empty_tensor(certainty.shape), np.ones_like(certainty)
    duals = dual_basis(certainty.ndim) / len(values)

    def add(channel: int) -> None:
        responses = normalized_responses(values[channel], certainty, spacing, radial)
        for (response, trust), dual in zip(responses, duals, strict=True):
            _add_dual(np.abs(response), dual, tensor)
            np.minimum(least, trust, out=least)

    progress.steps(range(len(values)), add)
    return tensor, least


def relax(tensor: Floats, sigma: float, spacing: Sequence[float], certainty: Floats | None = None) -> None:
    """Average a field in place under a Gaussian (section 5.2.1), weighted by `certainty` if given.

    The certainty is averaged in place too.
    """
    if certainty is None:
        smooth(tensor, sigma, spacing)
        return
    tensor *= certainty
    smooth(tensor, sigma, spacing)
    smooth(certainty, sigma, spacing)
    tensor /= np.maximum(certainty, np.float32(_LEAST_SUPPORT))


def noise_tensor(grid: Grid, power: Floats, radial: Lognormal) -> NDArray[np.float64]:
    """The mean packed tensor of Gaussian noise, given its `noise_power` on a `Grid.survey`."""
    magnitudes = np.sqrt(math.pi / 4 * response_variances(grid, power, radial))  # Rayleigh's mean.
    return np.asarray(np.einsum("k,ke->e", magnitudes, dual_basis(len(grid.sampled))))

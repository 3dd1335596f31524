"""What the network is told of one tile.

Sizes are shown as ratios to a local unit, so they change with neither a scale nor an offset.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pellucid.core.network.cells import BAND_SHARES, BANDS, CELL, as_cells
from pellucid.core.network.coding import STEPS
from pellucid.core.network.inputs import SPECTRUM, Overview, from_opponent, opponent, opponent_spectra
from pellucid.core.network.traits import TRAITS
from pellucid.core.signal import Floats

#: The context of a cell: five spectra, how hard each channel presses against the picture's extremes and how
#: much of it is clipped there, the picture's traits, and three entries on the request.
CONTEXT = 5 * SPECTRUM + 2 * 3 + TRAITS + 3

# Noise reaches an extreme from this many of its sigmas away.
_REACH = 3
# The unit is at least this share of what its cell holds, so that texture beside blank ground stays in range.
_OWN_SHARE = 0.1
# Keeps a blank cell from dividing 0 by 0. It is far below the rounding of float32 in working units.
_TINY = np.float32(1e-9)
# A colour counts half as much as brightness.
_VARIANCE_SHARES = np.concatenate([BAND_SHARES, BAND_SHARES / 2])


class Inputs(NamedTuple):
    """Of one tile, channels first."""

    #: For each sample: the opponent colours.
    colours: Floats
    #: For each cell: the size that the noise is likely to have, by which all others are divided;
    unit: Floats
    #: what the core is told, in whole steps;
    context: NDArray[np.int8]
    #: and its own spectrum, that of quiet cells as bright, and the typical one, as (3, SPECTRUM, ...).
    spectra: Floats


def network_inputs(tile: Floats, whole: Overview, told: Floats | None = None, strength: float = 1) -> Inputs:
    """Of 1 or 3 channels of whole cells.

    `told` is the noise's spectrum, as (SPECTRUM, rows, columns) or what broadcasts to that. Told or not, the
    noise is treated as `strength` times as large, which is at least 1.
    """
    colours = np.ascontiguousarray(opponent(tile))
    means, own = opponent_spectra(as_cells(colours))

    spectra = np.empty((5, *own.shape), np.float32)
    spectra[0], spectra[2], spectra[3] = own, whole.typical[:, None, None], whole.quietest[:, None, None]
    spectra[1] = [np.interp(means[0], whole.levels, band) for band in whole.by_brightness]
    spectra[4] = 0 if told is None else strength * told
    likely = strength * spectra[1] if told is None else spectra[4]
    unit = np.hypot(_size(likely), _OWN_SHARE * _size(own)) + _TINY

    ratios = np.log(spectra / unit + np.float32(0.04))
    ratios[4] *= told is not None
    request = [told is not None, np.log(strength) * (told is None), len(tile) > 1]
    constants = np.array([*whole.traits, *request], np.float32)[:, None, None]
    context = np.concatenate(
        [
            ratios.reshape(-1, *unit.shape),
            2 * np.tanh(_pressing(means, own, whole.extremes) / (3 * unit)),
            np.broadcast_to(3 * _clipped(tile, whole.extremes), (3, *unit.shape)),
            np.broadcast_to(constants, (len(constants), *unit.shape)),
        ]
    )
    return Inputs(colours, unit, np.rint(STEPS * context).clip(-128, 127).astype(np.int8), spectra[:3])


def _size(spectra: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("b,b...->...", _VARIANCE_SHARES, np.square(spectra))))


def _pressing(means: Floats, spectra: Floats, extremes: tuple[float, float]) -> Floats:
    """For three channels, how far the noise would reach below the least value, or above the greatest."""
    levels, (low, high) = from_opponent(means), extremes
    reach = _REACH * np.hypot(spectra[BANDS // 2], spectra[BANDS + BANDS // 2])
    beyond = (reach - (levels - low)).clip(0, reach) - (reach - (high - levels)).clip(0, reach)
    return np.broadcast_to(beyond, (3, *reach.shape))


def _clipped(tile: Floats, extremes: tuple[float, float]) -> Floats:
    """The root of the share of each cell that lies at the least value, less that at the greatest."""
    ends = [(tile <= extremes[0]).view(np.uint8), (tile >= extremes[1]).view(np.uint8)]
    lines = [end.reshape(len(tile), -1, CELL, tile.shape[2]).sum(axis=2, dtype=np.uint8) for end in ends]
    low, high = (
        np.einsum("cyxk->cyx", part.reshape(*part.shape[:2], -1, CELL), dtype="f4") for part in lines
    )
    return np.asarray((np.sqrt(low) - np.sqrt(high)) / CELL)

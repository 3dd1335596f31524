"""What the network is shown: a tile's detail, and how quiet the whole picture gets.

Noise is everywhere and texture is not, so the quietest cells of the picture tell a tile what it cannot see
for itself. All but the traits grow in step with the picture's contrast, and nothing changes with an offset.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.filters.resample import add_enlarged
from pellucid.core.network.cells import BANDS, CELL, as_cells, blank_cells, cell_spectra
from pellucid.core.network.traits import TRAITS, traits
from pellucid.core.signal import Floats

#: From three channels to brightness and two opponent colours. Grey g becomes (g, 0, 0).
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[9], [6], [18]])
#: A spectrum is the RMS in each band: of brightness, then of the two colours pooled.
SPECTRUM = 2 * BANDS
#: The context of a cell: four spectra, then how hard each channel presses against the picture's extremes,
#: then the picture's traits.
SPECTRA, SIZES = 4 * SPECTRUM, 4 * SPECTRUM + 3
CONTEXT = SIZES + TRAITS

_QUIETEST, _QUIET, _TYPICAL = 0.1, 0.2, 0.5
_BRIGHTNESS_RANGES = 6
# Noise reaches an extreme from this many of its sigmas away.
_REACH = 3


@dataclass(frozen=True, eq=False)
class Overview:
    """A picture's quiet spectra, its extremes and its traits."""

    quietest: Floats
    typical: Floats
    #: The quiet spectrum (SPECTRUM, ranges) among cells of about these levels of brightness.
    by_brightness: Floats
    levels: Floats
    extremes: tuple[float, float]
    traits: Floats


def overview(cells: Floats) -> Overview:
    """From cells (1 or 3 channels, count, CELL, CELL) from all over a picture. Blank ones do not count."""
    blank = blank_cells(cells)
    shown, low, high = (
        opponent(cells if blank.all() else cells[:, ~blank]),
        float(cells.min()),
        float(cells.max()),
    )
    means, spectra = opponent_spectra(shown)
    ranges = np.array_split(np.argsort(means[0], kind="stable"), min(_BRIGHTNESS_RANGES, means.shape[1]))
    return Overview(
        _quantile(spectra, _QUIETEST),
        _quantile(spectra, _TYPICAL),
        np.stack([_quantile(spectra[:, members], _QUIET) for members in ranges], axis=1),
        np.array([means[0, members].mean() for members in ranges]),
        (low, high),
        traits(shown, spectra, ranges, high - low, float(blank.mean())),
    )


def network_inputs(tile: Floats, whole: Overview) -> tuple[Floats, Floats]:
    """The detail (3, Y, X) and context (CONTEXT, rows, columns) of 1 or 3 channels of whole cells."""
    detail = np.zeros((3, *tile.shape[1:]), np.float32)
    detail[: len(tile)] = opponent(tile)
    means, spectra = opponent_spectra(as_cells(detail[: len(tile)]))
    add_enlarged(-means, (1, CELL, CELL), detail[: len(tile)])

    context = np.empty((CONTEXT, *means.shape[1:]), np.float32)
    own, alike, quietest, typical = context[:SPECTRA].reshape(4, SPECTRUM, *means.shape[1:])
    own[:], quietest[:], typical[:] = spectra, whole.quietest[:, None, None], whole.typical[:, None, None]
    alike[:] = [np.interp(means[0], whole.levels, band) for band in whole.by_brightness]
    levels = from_opponent(means)
    reach = _REACH * np.hypot(spectra[BANDS // 2], spectra[BANDS + BANDS // 2])
    low, high = whole.extremes
    context[SIZES:] = whole.traits[:, None, None]
    context[SPECTRA:SIZES] = (reach - (levels - low)).clip(0, reach) - (reach - (high - levels)).clip(
        0, reach
    )
    return detail, context


def with_nearest_known(planes: Floats, known: NDArray[np.bool_]) -> Floats:
    """Channels (channels, Y, X) with each gap taken from the nearest known sample, noise and all."""
    rows, columns = scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.ascontiguousarray(planes[:, rows, columns])


def opponent(channels: Floats) -> Floats:
    if len(channels) == 1:
        return channels
    # Differences first, so that grey has exactly no colour.
    red, green, blue = channels
    weights = OPPONENT[:, 0].astype(np.float32)
    sums = np.stack([red + green + blue, red - blue, (red - green) + (blue - green)])
    return np.asarray(sums * weights.reshape(3, *[1] * red.ndim))


def from_opponent(components: Floats) -> Floats:
    if len(components) == 1:
        return components
    return np.asarray(np.einsum("kc,k...->c...", (3 * OPPONENT).astype(np.float32), components))


def opponent_spectra(cells: Floats) -> tuple[Floats, Floats]:
    """The means (components, ...) and spectra (SPECTRUM, ...) of cells of opponent components."""
    means, powers = cell_spectra(cells)
    return means, np.sqrt(np.concatenate([powers[:, 0], powers[:, 1:].sum(axis=1) / 2]))


def _quantile(spectra: Floats, share: float) -> Floats:
    return np.asarray(np.sort(spectra, axis=1)[:, int(share * spectra.shape[1])])

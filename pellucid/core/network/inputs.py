"""What the network is shown of a whole picture: its colours, and how quiet it gets.

Noise is everywhere and texture is not, so the quietest cells of the picture tell a tile what it cannot see
for itself. All but the traits grow in step with the picture's contrast.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.network.cells import BANDS, blank_cells, cell_spectra
from pellucid.core.network.traits import traits
from pellucid.core.signal import Floats

#: From three channels to brightness and two opponent colours. Grey g becomes (g, 0, 0).
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[9], [6], [18]])
#: A spectrum is the RMS in each band: of brightness, then of the two colours pooled.
SPECTRUM = 2 * BANDS

#: A computed ground, such as a render's glow, has under this share of the fine power of what lies on it.
AS_GOOD_AS_BLANK = 2e-5
# Its finest band also has under this share of the power of its coarsest.
_SMOOTH = 2e-3

_QUIETEST, _QUIET, _TYPICAL, _BUSY = 0.1, 0.2, 0.5, 0.9
_BRIGHTNESS_RANGES = 6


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
    coarsest, *_, finest = cell_spectra(cells)[1].sum(axis=1)
    # A sky between bright stars is as faint beside them, but it is not smooth.
    is_ground = (finest < AS_GOOD_AS_BLANK * np.quantile(finest, _BUSY)) & (finest < _SMOOTH * coarsest)
    blank = blank_cells(cells) | is_ground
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


def with_nearest_known(planes: Floats, known: NDArray[np.bool_]) -> Floats:
    """Channels (channels, Y, X) with each gap taken from the nearest known sample, noise and all."""
    rows, columns = scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.ascontiguousarray(planes[:, rows, columns])


def opponent(channels: Floats) -> Floats:
    if len(channels) == 1:
        return channels
    # Differences first, so that grey has exactly no colour.
    red, green, blue = channels
    sums = np.empty(channels.shape, np.float32)
    np.subtract(red, green, out=sums[2])
    sums[2] += np.subtract(blue, green, out=sums[1])
    np.subtract(red, blue, out=sums[1])
    np.add(np.add(red, green, out=sums[0]), blue, out=sums[0])
    sums *= OPPONENT[:, 0].astype(np.float32).reshape(3, *[1] * red.ndim)
    return sums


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

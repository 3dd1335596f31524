"""Statistics of a whole picture that help to tell noise from texture, and have no units."""

import numpy as np
from numpy.typing import NDArray

from pellucid.core.network.cells import BANDS
from pellucid.core.signal import Floats

TRAITS = 16

_TINY = np.float32(1e-12)
# The mean magnitude of Gaussian noise, over its RMS.
_GAUSSIAN = np.sqrt(2 / np.pi)


def traits(
    cells: Floats, spectra: Floats, ranges: list[NDArray[np.int64]], span: float, blank: float
) -> Floats:
    """Of cells in opponent colours, which are sorted into `ranges` of brightness. Each is about -2 to 2.

    Noise is nearly Gaussian within a cell, is as strong in one cell as in the next, does not tie colour to
    brightness, and is mostly weak beside the `span` of the picture's values.
    """
    fine = cells[..., ::2, ::2] + cells[..., 1::2, 1::2] - cells[..., ::2, 1::2] - cells[..., 1::2, ::2]
    halved = cells[..., ::2, ::2] + cells[..., 1::2, 1::2] + cells[..., ::2, 1::2] + cells[..., 1::2, ::2]
    coarse = 2 * halved[..., 1:-1, 1:-1] - halved[..., :-2, 1:-1] - halved[..., 2:, 1:-1]
    coarse += 2 * halved[..., 1:-1, 1:-1] - halved[..., 1:-1, :-2] - halved[..., 1:-1, 2:]
    quiet = spectra[BANDS // 2] <= np.median(spectra[BANDS // 2])
    found = []
    for detail in (fine.reshape(*fine.shape[:2], -1), coarse.reshape(*fine.shape[:2], -1)):
        sizes = np.sqrt(np.mean(detail * detail, axis=2)) + _TINY
        evenness = 10 * (np.abs(detail[0]).mean(axis=1) / sizes[0] - _GAUSSIAN)
        ties = np.abs(np.mean(detail[0] * detail[1:], axis=2) / (sizes[0] * sizes[1:])).sum(axis=0)
        found += [part[chosen].mean() for part in (evenness.clip(-4, 4), 2 * ties) for chosen in (quiet, ...)]
    logs = np.log(spectra[1:BANDS] + np.float32(1e-4 * span) + _TINY)
    for members in ranges:
        logs[:, members] -= np.median(logs[:, members], axis=1, keepdims=True)
    below = np.minimum(logs, 0)
    found += [
        *np.log(8 * np.sqrt(np.mean(below * below, axis=1)) + 0.1),
        np.log(8 * np.abs(logs[2]).mean() + 0.1),
    ]
    found += [np.log(30 * np.median(spectra[band]) / (span + _TINY) + 0.01) for band in (1, BANDS - 2)]
    return np.array([*found, 2 * np.sqrt(blank)], np.float32)

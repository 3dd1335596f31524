"""A volume's blur along Z. Without blur, a scene is taken to be as detailed along Z as it is in the plane."""

from collections.abc import Sequence

import numpy as np
import scipy

from pellucid.core.filters.psfs import Psf
from pellucid.core.signal import Floats

_FEWEST_SLICES, _MOST_SIDE, _MOST_SLICES = 12, 128, 64
# In slices. The first that is not 0 is the least that is told from none.
_SIGMAS = (0, *np.geomspace(0.7, 8, 30))
# The share of the misfit without any blur along Z that one must explain.
_EXPLAINED = 0.4
_RINGS, _LOWEST = 16, 0.04


def blur_along_z(volume: Floats, psf: Psf, spacing: Sequence[float]) -> float:
    """As the standard deviation of a Gaussian, in slices, beside this blur in the plane. 0 if none shows."""
    if len(volume) < _FEWEST_SLICES or min(volume.shape[1:]) < 2 * _RINGS:
        return 0
    sides = np.minimum(volume.shape, (_MOST_SLICES, _MOST_SIDE, _MOST_SIDE))
    block = volume[
        *(
            slice((whole - side) // 2, (whole + side) // 2)
            for whole, side in zip(volume.shape, sides, strict=True)
        )
    ]
    if not np.ptp(block):
        return 0
    tapers = np.ix_(*(np.hanning(side + 2)[1:-1] for side in block.shape))
    power = np.square(np.abs(scipy.fft.rfftn((block - block.mean()) * tapers[0] * tapers[1] * tapers[2])))
    response = np.square(np.abs(scipy.fft.rfft2(psf, block.shape[1:])))
    down, across = np.meshgrid(np.fft.fftfreq(sides[1]), np.fft.rfftfreq(sides[2]), indexing="ij")
    rings = (np.hypot(down, across) * 2 * _RINGS).astype(int).ravel()

    def by_ring(plane: np.ndarray) -> np.ndarray:
        return np.asarray((np.bincount(rings, plane.ravel()) / np.bincount(rings).clip(1))[:_RINGS])

    depths = np.abs(np.fft.fftfreq(sides[0]))[:, None]
    radii = np.hypot(by_ring(np.hypot(down / spacing[1], across / spacing[2])), depths / spacing[0])
    observed = np.log(np.array([*map(by_ring, power)]) + 1e-30)
    is_used, in_plane = radii > _LOWEST, np.log(by_ring(response) + 1e-7)
    logs, seen = np.log(radii[is_used] / _LOWEST), observed[is_used]

    def misfit(sigma: float) -> float:
        blur = (in_plane - np.square(2 * np.pi * sigma * depths))[is_used]

        def errors(fit: np.ndarray) -> np.ndarray:
            return np.asarray(np.logaddexp(fit[0] - fit[1] * logs + blur, fit[2]) - seen)

        start = [seen.max(), 2, np.quantile(seen, 0.1)]
        bounds = ([-np.inf, 0, -np.inf], [np.inf, 5, np.inf])
        return float(scipy.optimize.least_squares(errors, start, bounds=bounds, max_nfev=20).cost)

    misfits = np.array([*map(misfit, _SIGMAS)])
    return float(_SIGMAS[misfits.argmin()]) if misfits.min() < (1 - _EXPLAINED) * misfits[0] else 0

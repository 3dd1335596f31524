"""Estimating camera shake, which may take any path.

From coarse to fine, it alternates between the picture with the fewest edges that the PSF allows (Xu, Zheng
and Jia 2013), and the PSF that turns that picture's strongest edges into the blurred ones.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from pellucid.core.filters.psfs import Psf, wrapped
from pellucid.core.filters.resample import LINEAR, resampled
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

SIDE = 35
_COARSEST_SIDE, _LEVEL_RATIO, _ROUNDS = 7, 2**0.5, 7
# The price of an edge, for a picture whose values span 1. It falls in each round, to let finer edges in.
_EDGE_PRICE, _PRICE_FALL, _LEAST_PRICE = 0.012, 1.09, 3e-4
_STIFFENING, _STIFFEST = 3, 30
_STRONG_SHARE, _RIDGE, _ITERATIONS = 0.2, 8.0, 12
# Parts of a PSF under this share of its peak, and islands under this share of its sum, are noise.
_FAINT, _ISLAND = 0.07, 0.06
# The price of variation, in the picture whose edges are counted.
_VARIATION_PRICE = 6e-4
_THINNING_PRICE, _THINNING_RIDGE = 1.5e-3, 0.3


def estimate_shake(blurred: Floats) -> Psf:
    """Of a grey picture of a few hundred samples a side."""
    blurred = _spanning_one(blurred)
    count = round(math.log(SIDE / _COARSEST_SIDE, _LEVEL_RATIO))
    psf, price = np.zeros((1, 1), np.float32), _EDGE_PRICE
    for level in range(count, -1, -1):
        scale = _LEVEL_RATIO**-level
        side = 2 * math.ceil((SIDE * scale - 1) / 2) + 1
        frame = _Frame(_resized(blurred, [round(each * scale) for each in blurred.shape], 1 / scale), side)
        psf = _resized(np.pad(psf, 1), [side] * 2, 1 / _LEVEL_RATIO) if psf.any() else _smallest(side)
        for _ in range(_ROUNDS):
            psf = _cleaned(frame.psf_for(frame.few_edges(psf / psf.sum(), price), psf, _RIDGE))
            price = max(price / _PRICE_FALL, _LEAST_PRICE)
        progress.advance(scale**2 * 0.8)
    return _trimmed(psf)


def thinned(blurred: Floats, psf: Psf) -> Psf:
    """Without the scene's own softness, which a picture of few edges leaves to the PSF."""
    frame, start = _Frame(_spanning_one(blurred), SIDE), _padded(psf, SIDE)
    return _trimmed(
        _cleaned(frame.psf_for(frame.with_texture(start, _THINNING_PRICE), start, _THINNING_RIDGE))
    )


def sparsity_gain(blurred: Floats, psf: Psf) -> float:
    """How much sparser the edges get once this PSF is undone. A wrong one makes them ring, and so denser."""
    blurred, side = _spanning_one(blurred), max(psf.shape)
    frame, (rows, columns) = _Frame(blurred, side), blurred.shape

    def density(psf: Psf) -> float:
        sharp = frame.with_texture(_padded(psf, side), _VARIATION_PRICE)
        sizes = np.hypot(*_gradient(sharp))[
            side // 2 : rows - side // 2 - 1, side // 2 : columns - side // 2 - 1
        ]
        return float(sizes.mean() / np.sqrt(np.square(sizes).mean() + 1e-30))

    return density(np.ones((1, 1))) / (density(psf) + 1e-30)


def _padded(psf: Psf, side: int) -> Floats:
    return np.pad(psf, [((side - each) // 2,) * 2 for each in psf.shape]).astype(np.float32)


def _trimmed(psf: Floats) -> Psf:
    middle = len(psf) // 2
    reaches = (np.abs(each - middle).max() for each in np.nonzero(psf))
    return psf[*(slice(middle - reach, middle + reach + 1) for reach in reaches)].astype(np.float64)


def _spanning_one(plane: Floats) -> Floats:
    low, high = np.quantile(plane, [0.005, 0.995])
    return np.asarray((plane - np.float32(low)) / np.float32(max(high - low, 1e-12)))


def _smallest(side: int) -> Floats:
    psf = np.zeros((side, side), np.float32)
    psf[side // 2 - 1 : side // 2 + 2, side // 2 - 1 : side // 2 + 2] = np.outer([1, 4, 1], [1, 4, 1])
    return psf


def _resized(plane: Floats, shape: list[int], step: float) -> Floats:
    for axis, length in enumerate(shape):
        positions = (np.arange(length) - (length - 1) / 2) * step + (plane.shape[axis] - 1) / 2
        plane = resampled(plane, axis, positions, LINEAR, max(step, 1))
    return plane


def _cleaned(psf: Floats) -> Floats:
    """Without its noise, and with its centre of mass in the middle."""
    if not psf.max() > 0:
        return np.asarray(_smallest(len(psf)) / np.float32(36))
    psf = psf * (psf >= _FAINT * psf.max())
    labels = scipy.ndimage.label(psf, np.ones((3, 3)))[0]
    sums = np.bincount(labels.ravel(), psf.ravel())
    psf *= sums[labels] >= min(_ISLAND * sums.sum(), sums.max())
    shift = np.rint(len(psf) // 2 - np.array(scipy.ndimage.center_of_mass(psf)))
    psf = scipy.ndimage.shift(psf, shift, order=0)
    return np.asarray(psf / psf.sum())


class _Frame:
    """One level, with margins that fade from each border to the opposite one."""

    def __init__(self, blurred: Floats, side: int) -> None:
        self._side, (rows, columns) = side, blurred.shape
        self._shape = tuple(scipy.fft.next_fast_len(each + side, real=True) for each in blurred.shape)
        for axis, length in enumerate(self._shape):
            gap = length - blurred.shape[axis]
            fade = np.expand_dims(
                np.sin(np.pi / 2 * np.arange(1, gap + 1, dtype=np.float32) / (gap + 1)) ** 2, 1 - axis
            )
            last, first = blurred.take([-1], axis), blurred.take([0], axis)
            blurred = np.concatenate([blurred, last + fade * (first - last)], axis)
        self._blurred, self._spectrum = blurred, scipy.fft.rfft2(blurred)
        self._edges = scipy.fft.rfft2(_gradient(blurred))
        self._is_inner = np.zeros(self._shape, bool)
        self._is_inner[side // 2 : rows - side // 2, side // 2 : columns - side // 2] = True
        down, across = np.fft.fftfreq(self._shape[0]), np.fft.rfftfreq(self._shape[1])
        self._curvature = (4 * np.add.outer(np.sin(np.pi * down) ** 2, np.sin(np.pi * across) ** 2)).astype(
            np.float32
        )
        self._places = np.ix_(*[np.arange(side) - side // 2] * 2)

    def few_edges(self, psf: Floats, price: float) -> Floats:
        def kept(edges: Floats, stiffness: float) -> Floats:
            return np.asarray(edges * (np.square(edges).sum(axis=0) > price / stiffness))

        return self._split(psf, 2 * price, kept)

    def with_texture(self, psf: Floats, price: float) -> Floats:
        """By total variation, which keeps the true height of faint edges too."""

        def kept(edges: Floats, stiffness: float) -> Floats:
            return np.asarray(
                edges
                * np.maximum(1 - np.float32(price / stiffness) / (np.hypot(*edges) + np.float32(1e-9)), 0)
            )

        return self._split(psf, 4 * price, kept)

    def _split(self, psf: Floats, stiffness: float, kept: Callable[[Floats, float], Floats]) -> Floats:
        """By half-quadratic splitting."""
        blur, sharp = scipy.fft.rfft2(wrapped(psf, self._shape, np.float32)), self._blurred
        wanted, power = blur.conj() * self._spectrum, np.square(np.abs(blur))
        while stiffness < _STIFFEST:
            down, across = kept(_gradient(sharp), stiffness)
            pull = scipy.fft.rfft2(np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across)
            sharp = scipy.fft.irfft2(
                (wanted + stiffness * pull) / (power + stiffness * self._curvature), self._shape
            )
            stiffness *= _STIFFENING
        return sharp

    def psf_for(self, sharp: Floats, start: Floats, ridge: float) -> Floats:
        """By conjugate gradients, from the strongest edges."""
        edges = _gradient(sharp) * self._is_inner
        sizes = np.square(edges).sum(axis=0)
        spectra = scipy.fft.rfft2(edges * (sizes >= np.quantile(sizes[::2, ::2], 1 - _STRONG_SHARE)))
        wanted = scipy.fft.irfft2((spectra.conj() * self._edges).sum(axis=0), self._shape)[self._places]
        lags = scipy.fft.irfft2(np.square(np.abs(spectra)).sum(axis=0), self._shape)
        reach = np.arange(1 - self._side, self._side)
        size = (scipy.fft.next_fast_len(2 * self._side - 1, real=True),) * 2
        table = np.zeros(size)
        table[np.ix_(reach, reach)] = lags[np.ix_(reach, reach)]
        table[0, 0] += ridge
        gain = scipy.fft.rfft2(table).real

        def correlated(psf: Any) -> Any:
            spectrum = scipy.fft.rfft2(psf.reshape(wanted.shape), size) * gain
            return scipy.fft.irfft2(spectrum, size)[: self._side, : self._side].ravel()

        system = scipy.sparse.linalg.LinearOperator((wanted.size,) * 2, correlated, dtype=np.float64)
        found = scipy.sparse.linalg.cg(
            system, wanted.ravel(), start.ravel() / start.sum(), maxiter=_ITERATIONS
        )[0]
        return np.asarray(found.reshape(wanted.shape).clip(0), np.float32)


def _gradient(plane: Floats) -> Floats:
    return np.stack([np.roll(plane, -1, 0) - plane, np.roll(plane, -1, 1) - plane])

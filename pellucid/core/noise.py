"""The noise model: stationary noise with any spectrum, in each component of a signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.float64]

#: The standard deviation of Gaussian noise, over the median of its magnitude.
SIGMA_PER_MEDIAN = 1 / NormalDist().inv_cdf(0.75)


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of one component, held as its autocovariance, from which any band's variance follows."""

    #: Of odd length along each position axis, with lag 0 in the middle. White noise has one entry.
    autocovariance: NDArray[np.float64]

    @classmethod
    def white(cls, sigma: float, ndim: int) -> "Noise":
        return cls(np.full((1,) * ndim, sigma * sigma, np.float64))

    @property
    def variance(self) -> float:
        return float(self.autocovariance.flat[self.autocovariance.size // 2])

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.variance))

    def scaled(self, factor: float) -> "Noise":
        """The noise after multiplying the signal by `factor`."""
        return Noise(self.autocovariance * (factor * factor))

    def in_slice(self) -> "Noise":
        """The noise within one slice along the first axis."""
        return Noise(self.autocovariance[len(self.autocovariance) // 2])

    def in_stack(self, ndim: int) -> "Noise":
        """This noise of a plane, independent from plane to plane of a signal with `ndim` axes."""
        return Noise(self.autocovariance[(None,) * (ndim - 2)])

    def along(self, axis: int) -> NDArray[np.float64]:
        """The autocovariance at the lags 0, 1, ... along one axis."""
        middle = [length // 2 for length in self.autocovariance.shape]
        return self.autocovariance[(*middle[:axis], slice(middle[axis], None), *middle[axis + 1 :])]

    def ring_densities(self, frequencies: Sequence[float]) -> NDArray[np.float64]:
        """The spectrum in a Y-X plane, averaged over directions. White noise gives its variance."""
        plane = self.autocovariance[tuple(length // 2 for length in self.autocovariance.shape[:-2])]
        # Evenly spaced directions give the exact mean, once there are more than a wave has radians.
        angles = np.linspace(0, np.pi, 8 + 2 * max(plane.shape), endpoint=False)
        down, across = (
            np.exp(2j * np.pi * np.multiply.outer(np.outer(frequencies, part), np.arange(side) - side // 2))
            for part, side in zip((np.sin(angles), np.cos(angles)), plane.shape, strict=True)
        )
        # Not by BLAS, whose threads would go on spinning.
        waves = np.einsum("fay,yx->fax", down, plane) * across
        return np.asarray(np.maximum(waves.real.sum(axis=2).mean(axis=1), 0))

    def band_variances(self, filters: Sequence[NDArray[Any]]) -> NDArray[np.float64]:
        """The variance behind each product of one filter per axis, given as rows, real or complex."""
        table: NDArray[Any] = self.autocovariance
        for rows in filters:
            table = np.einsum("l...,kl->...k", table, _autocorrelations(rows, len(table) // 2))
        return np.asarray(np.maximum(table.real, 0.0))

    def decimated(self, axis: int, taps: NDArray[Any], factor: int) -> "Noise":
        """The noise after filtering along `axis` and keeping every `factor`-th sample."""
        spread = np.correlate(taps, taps, "full")
        mixing = np.array([np.convolve(lag, spread) for lag in np.eye(self.autocovariance.shape[axis])])
        kept = mixing[:, mixing.shape[1] // 2 % factor :: factor]
        return Noise(
            np.moveaxis(
                np.einsum("...l,lk->...k", np.moveaxis(self.autocovariance, axis, -1), kept), -1, axis
            )
        )


def _autocorrelations(rows: NDArray[Any], reach: int) -> NDArray[Any]:
    """Each row's autocorrelation at the lags from -reach to reach."""
    if reach == 0:
        return np.asarray(np.sum(np.abs(rows) ** 2, axis=1, keepdims=True))
    padded = np.pad(rows, ((0, 0), (reach, reach)))
    shifted = np.lib.stride_tricks.sliding_window_view(padded, rows.shape[1], axis=1)
    return np.asarray(np.einsum("kln,kn->kl", shifted, rows.conj()))

"""The sinusoids behind the peaks of a Fourier transform, placed between its bins."""

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Places = NDArray[np.int64]

# Sinusoids two bins apart settle to a percent in this many rounds.
_ROUNDS = 6
# Gaps disturb a stronger peak's leakage by about as much again, so it is taken off this many times.
_LEAKAGE_MARGIN = 2.0


def find_sinusoids(
    waves: NDArray[np.complex64], peaks: Places, least: float, most: int
) -> tuple[Doubles, Doubles]:
    """The frequencies, in bins and as rows, and the amplitudes, pooled over the channels.

    `waves` is the unwindowed transform over the number of samples, shaped (channels, *bins). Of `peaks`, the
    highest first, those count that stand `least` above what the others leak. Each is then read again with
    that leakage taken out.
    """
    shape = np.array(waves.shape[1:])
    places: list[Places] = []
    bins, sizes = np.empty((0, len(shape))), np.empty((0, len(waves)), complex)
    for peak in peaks:
        # Of a wave and its mirror image, the one whose last frequency that is not 0 is positive.
        place = min(peak, -peak % shape, key=lambda each: each[::-1].tolist())
        leak = np.sum(_pooled(sizes) * np.abs(_kernel(np.stack([bins, -bins]) - place, shape)))
        if place.any() and len(places) < most and _pooled(waves[:, *place]) - _LEAKAGE_MARGIN * leak > least:
            own_bins, own_sizes = _read(waves, place, bins, sizes)
            places, bins, sizes = [*places, place], np.vstack([bins, own_bins]), np.vstack([sizes, own_sizes])
    for index, place in [*enumerate(places)] * _ROUNDS:
        sizes[index] = 0
        bins[index], sizes[index] = _read(waves, place, bins, sizes)
    return _wrapped(bins, shape), _pooled(sizes)


def _pooled(sizes: NDArray[np.complexfloating]) -> Doubles:
    return np.asarray(2 * np.sqrt(np.square(np.abs(sizes)).mean(axis=-1)))


def _wrapped(bins: Doubles, shape: Places) -> Doubles:
    return np.asarray(shape / 2 - (shape / 2 - bins) % shape)


def _kernel(distances: Doubles, shape: Places) -> Complexes:
    """What a complex wave of amplitude 1 puts in a bin that lies this far below it."""
    near = _wrapped(distances, shape)
    return np.asarray(
        (np.exp(1j * np.pi * near * (1 - 1 / shape)) * np.sinc(near) / np.sinc(near / shape)).prod(-1)
    )


def _read(
    waves: NDArray[np.complex64], place: Places, bins: Doubles, sizes: Complexes
) -> tuple[Doubles, Complexes]:
    """One sinusoid, from a bin and its neighbours less what these others put there."""
    shape, steps = np.array(waves.shape[1:]), np.eye(len(place), dtype=np.int64)
    around = np.vstack([place, place - steps, place + steps]) % shape
    left = waves[:, *around.T].astype(complex)
    for sign, each in ((1, sizes), (-1, sizes.conj())):
        left -= np.einsum("sc,sp->cp", each, _kernel(sign * bins[:, None] - around, shape))
    strongest = left[np.abs(left[:, 0]).argmax()]
    below, above = strongest[1:].reshape(2, -1)
    curvature = 2 * strongest[0] - below - above
    offsets = np.divide(below - above, curvature, out=np.zeros_like(below), where=np.abs(curvature) > 1e-30)
    offsets = np.clip(offsets.real, -0.75, 0.75)
    is_own_mirror = np.array_equal(place, -place % shape)
    return place + offsets, left[:, 0] / _kernel(offsets, shape) / (1 + is_own_mirror)

"""Decorrelating channels, so that most of the structure gathers in few components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import sample_patches
from pellucid.core.noise import Noise
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats, Signal

#: From flat indices to the values there, as (channels, count).
Reader = Callable[[NDArray[np.int64]], Floats]

_SURVEYED_PAIRS = 20_000
# A channel without noise is scaled as if it had this fraction of the noisiest one's.
_LEAST_NOISE_RATIO = 1e-3
_RUN = 1024


@dataclass(frozen=True, eq=False)
class Basis:
    """A linear map from channels to components, and back."""

    forward: NDArray[np.float64]
    inverse: NDArray[np.float64]

    @classmethod
    def grey(cls, channels: int) -> "Basis":
        """One component for channels that are all the same."""
        return cls(np.eye(1, channels), np.ones((channels, 1)))

    def components(self, values: Floats) -> Floats:
        """The components of (channels, *positions). Do not write to them: they may be `values` itself."""
        return _mix(self.forward, values, in_place=False)

    def channels(self, components: Floats) -> Floats:
        """The channels again. `components` is overwritten."""
        return _mix(self.inverse, components, in_place=True)

    def channel_variances(self, variances: Floats) -> Floats:
        """The channels' error variances, from those of the components, which are overwritten."""
        return _mix(self.inverse**2, variances, in_place=True)

    def channel_sigmas(self, noise: Sequence[Noise]) -> list[float]:
        """Each channel's standard deviation, from the noise of the components."""
        return [float(variance) ** 0.5 for variance in self.inverse**2 @ [part.variance for part in noise]]


def is_grey(values: Floats) -> bool:
    """Whether all channels are the same. The first rows settle most cases."""
    return all(
        np.array_equal(values[0, ..., rows, :], channel[..., rows, :])
        for rows in (slice(1), slice(None))
        for channel in values[1:]
    )


def decorrelate(
    signal: Signal, sigmas: NDArray[np.float64] | None = None, read: Reader | None = None
) -> Basis:
    """The principal axes of the differences between neighbours, strongest first.

    For a photograph these are brightness and two opponent colours. Channels are first scaled to equal
    noise by `sigmas`. Channels that are all the same give one component, so grey stays exactly grey.
    `read` stands in for the signal's values.
    """
    count = signal.channels
    if is_grey(signal.values):
        return Basis.grey(count)
    scales = np.ones(count)
    if sigmas is not None and sigmas.max() > 0:
        scales = np.maximum(sigmas / sigmas.max(), _LEAST_NOISE_RATIO)
    differences = _neighbour_differences(signal, read) / scales[:, None]
    axes = np.linalg.eigh(np.einsum("in,jn->ij", differences, differences))[1][:, ::-1]
    return Basis(axes.T / scales, axes * scales[:, None])


def _neighbour_differences(signal: Signal, read: Reader | None) -> NDArray[np.float64]:
    flat = signal.values.reshape(signal.channels, -1)
    read = read or (lambda places: flat[:, places])
    pairs = [
        sample_patches(signal.shape, signal.certainty, size, _SURVEYED_PAIRS // 2)
        for size in ((1, 3), (3, 1))
    ]
    return np.hstack(
        [(read(pair.corners) - read(pair.corners + pair.offsets[-1])) * pair.certainty for pair in pairs],
        dtype=np.float64,
    )


def _mix(matrix: NDArray[np.float64], array: Floats, *, in_place: bool) -> Floats:
    if matrix.shape == (1, 1):
        return array
    shape = (len(matrix), *array.shape[1:])
    mixed = array if in_place and array.shape == shape else np.empty(shape, np.float32)
    weights = np.array(matrix, np.float32, order="C")
    source, target = array.reshape(len(array), -1), mixed.reshape(len(mixed), -1)
    map_runs(lambda run: _mix_run(weights, source, run.start, run.stop, target), source.shape[1])
    return mixed


@kernel("void(f4[:, ::1], f4[:, ::1], i8, i8, f4[:, ::1])")
def _mix_run(matrix: Floats, source: Floats, start: int, stop: int, target: Floats) -> None:
    mixed = np.empty((len(matrix), _RUN), np.float32)
    for first in range(start, stop, _RUN):
        count = min(_RUN, stop - first)
        mixed[:] = 0
        for row in range(len(matrix)):
            for column in range(len(source)):
                weight, given = matrix[row, column], source[column, first:]
                for index in range(count):
                    mixed[row, index] += weight * given[index]
        for row in range(len(matrix)):
            out = target[row, first:]
            for index in range(count):
                out[index] = mixed[row, index]

"""Explicit diffusion steps on a block of (channels, samples), flattened from any number of axes.

Whatever leaves one sample enters its neighbour, so the sum is conserved. `rates` holds, for each axis,
half of the step's time over the squared spacing.
"""

import numpy as np
from numpy.typing import NDArray

from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.signal import Floats

Lengths = NDArray[np.int64]


@inline
def _stride(shape: Lengths, axis: int) -> int:
    stride = 1
    for later in range(axis + 1, len(shape)):
        stride *= shape[later]
    return stride


@inline
def _forward(values: Floats, stride: int, length: int, links: Floats) -> None:
    """Write each sample's difference to the next along an axis, and 0 for the last, from `stride` on."""
    ahead, out = values[stride:], links[stride:]
    links[:stride] = 0
    for x in range(len(ahead)):
        out[x] = ahead[x] - values[x]
    _close(links, len(values), stride, length)


@inline
def _close(links: Floats, count: int, stride: int, length: int) -> None:
    for end in range(stride * length, count + 1, stride * length):
        for x in range(stride):
            links[np.uint64(end + x)] = 0


@inline
def _spread(links: Floats, stride: int, target: Floats) -> None:
    ahead = links[stride:]
    for x in range(len(target)):
        target[x] += ahead[x] - links[x]


@inline
def _central(links: Floats, stride: int, scale: float, out: Floats) -> None:
    ahead = links[stride:]
    for x in range(len(out)):
        out[x] = scale * (ahead[x] + links[x])


@inline
def _copy(source: Floats, target: Floats) -> None:
    for x in range(len(source)):
        target[x] = source[x]


@inline
def _diffusivities(energies: Floats, exponential: bool, rate: float) -> None:
    """Replace each (gradient / contrast)^2 by `rate` times its diffusivity."""
    one = np.float32(1)
    if not exponential:
        for x in range(len(energies)):
            energies[x] = rate / (one + energies[x])
        return
    for x in range(len(energies)):
        # exp(-e) to 1e-5, as the 16th power of a short series, which vectorises.
        part = min(energies[x], np.float32(50)) * np.float32(1 / 16)
        growth = one + part * (
            one + part * (np.float32(1 / 2) + part * np.float32(1 / 6) * (one + part / np.float32(4)))
        )
        growth *= growth
        growth *= growth
        growth *= growth
        energies[x] = rate / (growth * growth)


@kernel("void(f4[:, ::1], i8[::1], f4[::1], f4[:, ::1], b1, i8)")
def perona_malik_steps(
    values: Floats, shape: Lengths, rates: Floats, weights: Floats, exponential: bool, steps: int
) -> None:
    """`weights[axis, channel]` times the squared differences add up to (gradient / contrast)^2."""
    channels, count = values.shape
    links = np.empty((channels, count + _stride(shape, 0)), np.float32)
    before, energies = np.empty_like(values), np.empty(count, np.float32)
    for _ in range(steps):
        for channel in range(channels):
            _copy(values[channel], before[channel])
        for axis in range(len(shape)):
            stride = _stride(shape, axis)
            energies[:] = 0
            for channel in range(channels):
                _forward(before[channel], stride, shape[axis], links[channel])
                flow, weight = links[channel, stride:], weights[axis, channel]
                for x in range(count):
                    energies[x] += weight * flow[x] * flow[x]
            _diffusivities(energies, exponential, rates[axis])
            for channel in range(channels):
                flow = links[channel, stride:]
                for x in range(count):
                    flow[x] *= energies[x]
                _spread(links[channel], stride, values[channel])


@kernel("void(f4[:, ::1], i8[::1], f4[::1], f4[:, ::1], i8)")
def tensor_steps(values: Floats, shape: Lengths, rates: Floats, tensor: Floats, steps: int) -> None:
    """Steps under a packed tensor field of order 2 or 3.

    They descend the mean of g' D g over all one-sided gradients g. That is never negative, so with
    eigenvalues from 0 to 1 the scheme is as stable as linear diffusion, however fast D varies.
    """
    order, count, half = len(shape), values.shape[1], np.float32(0.5)
    links = np.empty((order, count + _stride(shape, 0)), np.float32)
    slopes, mixed = np.empty((order, count), np.float32), np.empty(count, np.float32)
    for turn in range(steps * len(values)):
        channel = values[turn // steps]
        for axis in range(order):
            _forward(channel, _stride(shape, axis), shape[axis], links[axis])
            _central(links[axis], _stride(shape, axis), half * np.sqrt(rates[axis]), slopes[axis])
        for axis in range(order):
            stride, rate, root = _stride(shape, axis), half * rates[axis], half * np.sqrt(rates[axis])
            mixed[:] = 0
            for other in range(order):
                if other != axis:
                    coupling, slope = tensor[order + axis + other - 1], slopes[other]
                    for x in range(count):
                        mixed[x] += coupling[x] * slope[x]
            flow, own, own_ahead, mixed_ahead = (
                links[axis, stride:],
                tensor[axis],
                tensor[axis, stride:],
                mixed[stride:],
            )
            for x in range(count - stride):
                flow[x] = rate * (own[x] + own_ahead[x]) * flow[x] + root * (mixed[x] + mixed_ahead[x])
            _close(links[axis], count, stride, shape[axis])
            _spread(links[axis], stride, channel)

"""A 3 by 3 convolution with its gradients, by Winograd's F(4, 3) (Lavin and Gray, 2016).

It needs a quarter of the multiplications, so training on a CPU gets further in the same time. Features have
sides that are multiples of 4, and a multiple of 16 channels.
"""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from pellucid.core.runtime.jit import inline
from pellucid.core.runtime.simd import LANES, load, store
from pellucid.core.signal import Floats

TILE = 4
_SPAN = 6
_TAPS = torch.tensor([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_WEIGHTS = torch.kron(_TAPS, _TAPS)


@inline
def _from_input(source: Floats, at: int, step: int, target: Floats, to: int, stride: int) -> None:
    a, b, c = load(source, at), load(source, at + step), load(source, at + 2 * step)
    d, e, f = load(source, at + 3 * step), load(source, at + 4 * step), load(source, at + 5 * step)
    store(target, to, 4 * a - 5 * c + e)
    store(target, to + stride, (e - 4 * c) + (d - 4 * b))
    store(target, to + 2 * stride, (e - 4 * c) - (d - 4 * b))
    store(target, to + 3 * stride, (e - c) + 2 * (d - b))
    store(target, to + 4 * stride, (e - c) - 2 * (d - b))
    store(target, to + 5 * stride, 4 * b - 5 * d + f)


@inline
def _from_gradient(source: Floats, at: int, step: int, target: Floats, to: int, stride: int) -> None:
    a, b = load(source, at), load(source, at + step)
    c, d = load(source, at + 2 * step), load(source, at + 3 * step)
    store(target, to, a)
    store(target, to + stride, (a + c) + (b + d))
    store(target, to + 2 * stride, (a + c) - (b + d))
    store(target, to + 3 * stride, (a + 4 * c) + (2 * b + 8 * d))
    store(target, to + 4 * stride, (a + 4 * c) - (2 * b + 8 * d))
    store(target, to + 5 * stride, d)


@inline
def _to_output(source: Floats, at: int, step: int, target: Floats, to: int, stride: int) -> None:
    a, b, c = load(source, at), load(source, at + step), load(source, at + 2 * step)
    d, e, f = load(source, at + 3 * step), load(source, at + 4 * step), load(source, at + 5 * step)
    store(target, to, a + (b + c) + (d + e))
    store(target, to + stride, (b - c) + 2 * (d - e))
    store(target, to + 2 * stride, (b + c) + 4 * (d + e))
    store(target, to + 3 * stride, (b - c) + 8 * (d - e) + f)


@numba.njit
def _gather(features: Floats, size: int, tiles: Floats) -> None:
    """From features (batch, Y, X, channels) to (36, tiles, channels). Inputs have size 6 and a margin."""
    batch, height, width, channels = features.shape
    source, target, half = features.reshape(-1), tiles.reshape(-1), np.empty(_SPAN**2 * LANES, np.float32)
    line, plane, to = width * channels, tiles[0].size, 0
    for picture in range(batch):
        for top in range(0, height - size + 1, TILE):
            for left in range(0, width - size + 1, TILE):
                corner = (picture * height + top) * line + left * channels
                for at in range(corner, corner + channels, LANES):
                    if size == _SPAN:
                        for x in range(_SPAN):
                            _from_input(source, at + x * channels, line, half, x * LANES, _SPAN * LANES)
                        for y in range(_SPAN):
                            _from_input(half, y * _SPAN * LANES, LANES, target, to + y * _SPAN * plane, plane)
                    else:
                        for x in range(TILE):
                            _from_gradient(source, at + x * channels, line, half, x * LANES, _SPAN * LANES)
                        for y in range(_SPAN):
                            row = y * _SPAN
                            _from_gradient(half, row * LANES, LANES, target, to + row * plane, plane)
                    to += LANES


@numba.njit
def _assemble(tiles: Floats, features: Floats) -> None:
    batch, height, width, channels = features.shape
    source, target, half = tiles.reshape(-1), features.reshape(-1), np.empty(_SPAN**2 * LANES, np.float32)
    line, plane, at = width * channels, tiles[0].size, 0
    for top in range(0, batch * height, TILE):
        for left in range(0, width, TILE):
            corner = top * line + left * channels
            for to in range(corner, corner + channels, LANES):
                for x in range(_SPAN):
                    _to_output(source, at + x * plane, _SPAN * plane, half, x * LANES, _SPAN * LANES)
                for y in range(TILE):
                    _to_output(half, y * _SPAN * LANES, LANES, target, to + y * line, channels)
                at += LANES


def _tiles(features: Tensor, size: int) -> Tensor:
    batch, channels, height, width = features.shape
    last = features.detach().permute(0, 2, 3, 1)
    if size == _SPAN:
        last = torch.nn.functional.pad(last, (0, 0, 1, 1, 1, 1))
    # One tile more, of zeros, keeps the 36 streams from sharing their places in the cache.
    tiles = torch.empty(_SPAN**2, batch * height * width // TILE**2 + 1, channels)
    tiles[:, -1] = 0
    _gather(last.contiguous().numpy(), size, tiles.numpy())
    return tiles


def _convolved(tiles: Tensor, weights: Tensor, shape: torch.Size) -> Tensor:
    products = (_WEIGHTS @ weights.permute(2, 3, 1, 0).reshape(9, -1)).view(_SPAN**2, -1, len(weights))
    features = torch.empty(shape[0], *shape[2:], len(weights))
    _assemble((tiles @ products).numpy(), features.numpy())
    return features.permute(0, 3, 1, 2)


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, features: Tensor, weights: Tensor) -> Tensor:
        context.save_for_backward(tiles := _tiles(features, _SPAN), weights)
        return _convolved(tiles, weights, features.shape)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        tiles, weights = context.saved_tensors
        of_weights = (_WEIGHTS.T @ (_tiles(gradient, TILE).mT @ tiles).flatten(1)).view(
            3, 3, *weights.shape[:2]
        )
        of_features = _convolved(_tiles(gradient, _SPAN), weights.flip(2, 3).transpose(0, 1), gradient.shape)
        return of_features, of_weights.permute(2, 3, 0, 1)


def convolve(features: Tensor, weights: Tensor) -> Tensor:
    """As `conv2d` with a padding of 1."""
    result: Tensor = _Convolution.apply(features, weights)
    return result


def fits(features: Tensor, weights: Tensor) -> bool:
    whole_tiles = all(side % TILE == 0 for side in features.shape[2:])
    return whole_tiles and all(channels % LANES == 0 for channels in weights.shape[:2])

"""A survey of a signal: patches from all over it, in the cosine basis."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.runtime.jit import kernel
from pellucid.core.signal import Floats

_CHUNK = 64


@dataclass(frozen=True, eq=False)
class Patches:
    """Where some patches lie in the Y-X planes of a signal. None of them has a missing sample."""

    shape: tuple[int, int]
    #: The flat index of each patch's first sample, and of its samples from there.
    corners: NDArray[np.int64]
    offsets: NDArray[np.int64]
    #: The harmonic mean of each patch's certainty: its noise variance is a trusted sample's over this.
    certainty: Floats
    #: The certainty of every position of the signal; None when all are 1.
    weights: Floats | None = None

    def only(self, chosen: NDArray[Any] | slice) -> "Patches":
        return replace(self, corners=self.corners[chosen].copy(), certainty=self.certainty[chosen])

    def spectra(self, component: Floats) -> tuple[Floats, Floats]:
        """The orthonormal cosine coefficients, as (rows, columns, patches), and how pinned each patch is.

        Pinned is the fraction of further samples that equal the patch's least or greatest value. Noise
        has next to none; saturated, masked-out and drawn areas have many.
        """
        spectra = np.empty((len(self.offsets), len(self.corners)), np.float32)
        pinned = np.empty(len(self.corners), np.float32)
        down, across = map(cosine_basis, self.shape)
        _transform_patches(component.reshape(-1), self.corners, self.offsets, down, across, spectra, pinned)
        return spectra.reshape(*self.shape, -1), pinned


def sample_patches(
    positions: tuple[int, ...], certainty: Floats | None, size: tuple[int, int], most: int
) -> Patches:
    """Up to `most` patches of at most this size; the same ones whenever the arguments are."""
    height, width = min(size[0], positions[-2]), min(size[1], positions[-1])
    corner_counts = (math.prod(positions[:-2]), positions[-2] - height + 1, positions[-1] - width + 1)
    offsets = np.add.outer(np.arange(height) * positions[-1], np.arange(width)).ravel()
    # With gaps, more places are tried, as many will not do.
    places = spread_out(math.prod(corner_counts), most if certainty is None else 8 * most)
    planes, rows, columns = np.unravel_index(places, corner_counts)
    corners = (planes * positions[-2] + rows) * positions[-1] + columns
    if certainty is None:
        return Patches((height, width), corners, offsets, np.ones(len(corners), np.float32))
    weights = np.empty(len(corners), np.float32)
    _harmonic_means(certainty.reshape(-1), corners, offsets, weights)
    whole = np.flatnonzero(weights > 0)
    whole = whole[spread_out(len(whole), most)]
    return Patches((height, width), corners[whole], offsets, weights[whole], certainty)


@lru_cache(maxsize=16)
def spread_out(count: int, most: int) -> NDArray[np.int64]:
    """All of range(count), or one at random from each of `most` equal parts of it. Do not modify it."""
    if count <= most:
        return np.arange(count)
    return ((np.arange(most) + np.random.default_rng(0).random(most)) * (count / most)).astype(np.int64)


def cosine_basis(length: int) -> Floats:
    basis = np.cos(np.pi * np.outer(range(length), np.arange(length) + 0.5) / length)
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True), np.float32)


@kernel("void(f4[::1], i8[::1], i8[::1], f4[::1])")
def _harmonic_means(
    certainty: Floats, corners: NDArray[np.int64], offsets: NDArray[np.int64], means: Floats
) -> None:
    for patch in range(len(corners)):
        total = 0.0
        for offset in offsets:
            total += 1.0 / certainty[corners[patch] + offset]
        means[patch] = len(offsets) / total


@kernel("void(f4[::1], i8[::1], i8[::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1])")
def _transform_patches(
    values: Floats,
    corners: NDArray[np.int64],
    offsets: NDArray[np.int64],
    down: Floats,
    across: Floats,
    spectra: Floats,
    pinned: Floats,
) -> None:
    height, width, size = len(down), len(across), len(offsets)
    samples, half = np.zeros((size, _CHUNK), np.float32), np.empty((size, _CHUNK), np.float32)
    scratch = np.empty((4, _CHUNK), np.float32)
    least, most, ties, line = scratch[0], scratch[1], scratch[2], scratch[3]
    for first in range(0, len(corners), _CHUNK):
        count = min(_CHUNK, len(corners) - first)
        for patch in range(count):
            for index in range(size):
                samples[index, patch] = values[np.uint64(corners[first + patch] + offsets[index])]
        least[:], most[:], ties[:] = np.inf, -np.inf, -2
        for index in range(size):
            for patch in range(_CHUNK):
                least[patch] = min(least[patch], samples[index, patch])
                most[patch] = max(most[patch], samples[index, patch])
        for index in range(size):
            for patch in range(_CHUNK):
                value = samples[index, patch]
                ties[patch] += np.float32(value == least[patch]) + np.float32(value == most[patch])
        for patch in range(count):
            pinned[first + patch] = min(ties[patch] / size, 1)
        half[:] = 0
        for row in range(height):
            for source in range(height):
                for column in range(width):
                    out, given = half[row * width + column], samples[source * width + column]
                    weight = down[row, source]
                    for patch in range(_CHUNK):
                        out[patch] += weight * given[patch]
        for index in range(size):
            line[:] = 0
            for source in range(width):
                given, weight = half[index - index % width + source], across[index % width, source]
                for patch in range(_CHUNK):
                    line[patch] += weight * given[patch]
            out = spectra[index, first:]
            for patch in range(count):
                out[patch] = line[patch]

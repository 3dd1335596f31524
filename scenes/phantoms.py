"""Synthetic patterns with a known structure, and the signal-to-noise ratio of Haglund 1992, equation 7.6."""

import numpy as np

from scenes.drawing import centred
from scenes.measures import Array
from scenes.noises import add_noise


def _chirp(radius: Array, first: float, octave: float) -> Array:
    """A wave whose frequency is `first` at radius 0 and halves with every `octave` of distance."""
    rate = np.log(2) / octave
    return np.asarray(np.cos(first / rate * (1 - np.exp(-rate * radius))), np.float32)


def spherical_volume(octaves: float = 2.0) -> Array:
    """Section 7.1.3 describes it without a formula: 64 cubed, with a frequency that falls outwards.

    It falls by `octaves` from the middle to a corner. Two span the band of the filters of section 9.2.
    """
    radius = np.linalg.norm(centred((64,) * 3), axis=0)
    return _chirp(radius, np.pi / np.sqrt(2), 32 * np.sqrt(3) / octaves)


def spherical_error(tensor: Array) -> float:
    """Equation 7.7 over every voxel, for tensors shaped (64, 64, 64, 3, 3)."""
    normals = np.moveaxis(centred((64,) * 3), 0, -1)
    found, ideal = (
        field / np.linalg.norm(field, axis=(-2, -1), keepdims=True)
        for field in (tensor, normals[..., :, None] * normals[..., None, :])
    )
    return float(np.sqrt(np.square(found - ideal).sum(axis=(-2, -1)).mean()))


def zone_plate() -> Array:
    """Rings over six octaves, from the Nyquist frequency at the rim to the middle (section 6.2)."""
    depth = 256 - np.linalg.norm(centred((512, 512)), axis=0)
    return np.asarray(np.where(depth > 0, _chirp(depth, np.pi, 256 / 6), 0), np.float32)


def beating_shells() -> Array:
    """16 volumes of 32 cubed: shells that swell and shrink while their middle drifts."""
    time, *space = centred((16, 32, 32, 32))
    radius = np.sqrt(sum((place - 0.2 * time) ** 2 for place in space))
    return _chirp(radius + 1.5 * np.sin(2 * np.pi * time / 16), np.pi / 2, 16)


def at_snr(clean: Array, decibels: float) -> Array:
    return add_noise(clean, float(clean.std()) * 10 ** (-decibels / 20))


def snr(estimate: Array, clean: Array) -> float:
    return float(10 * np.log10(clean.var() / np.mean(np.square(estimate - clean, dtype=np.float64))))

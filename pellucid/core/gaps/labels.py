"""Filling a map of classes, whose numbers mean nothing in between, and telling one from a picture."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.gaps.repair import fill_scenes
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal

#: Classes are voted on. A picture with a palette is interpolated, and then takes the nearest of its colours.
Kind = Literal["classes", "palette", "continuous"]

# More classes than this share their indicators, and the nearest of those that share one is taken.
_MOST_INDICATORS = 12
# Indicators are kriged together while they have no more samples than this, which bounds the memory.
_MOST_SAMPLES_AT_ONCE = 320_000
_FEW_CLASSES, _MOST_CLASSES = 32, 1024
# The share of runs of equal values that are three samples long: at least this in a map of classes, and
# under this only in a noisy picture.
_SOLID, _GRAINY = 0.6, 0.15
# Neighbouring classes differ as much as any two do. In a picture, or on terraces, it is under this share.
_LEAST_CONTRAST = 0.6
_SURVEYED_LINES, _SURVEYED_BORDERS = 256, 20_000


def fill_labels(signal: Signal) -> tuple[Floats, Floats]:
    """Krige each class's indicator, and take the likeliest class. Returns the values and its share."""
    known = signal.weights() > 0
    classes = _numbered(signal.values[:, known])
    count = min(int(classes.max()) + 1, _MOST_INDICATORS)
    groups, winners = np.full(signal.shape, -1, np.int8), np.zeros(signal.shape, np.int8)
    groups[known] = classes % count
    best, total = np.full(signal.shape, -np.inf, np.float32), np.zeros(signal.shape, np.float32)
    at_once, values = max(_MOST_SAMPLES_AT_ONCE // known.size, 1), signal.values.copy()
    del classes

    def vote(first: int) -> None:
        members = np.array([groups == group for group in range(count)[first : first + at_once]], np.float32)
        for group, share in enumerate(fill_scenes(replace(signal, values=members))[0], first):
            winners[share > best] = group
            np.maximum(best, share, out=best)
            np.add(total, share, out=total)

    def copy_nearest(group: int) -> None:
        gaps = ~known & (winners == group)
        nearest = scipy.ndimage.distance_transform_edt(groups != group, signal.spacing, False, True)
        values[:, gaps] = signal.values[:, *nearest[:, gaps]]

    with progress.share(0.8):
        progress.steps(range(0, count, at_once), vote)
    progress.steps(np.unique(winners[~known]).tolist(), copy_nearest)
    return values, np.asarray((best / np.maximum(total, np.float32(1))).clip(0, 1))


def snap_to_palette(signal: Signal, values: Floats, untouched: NDArray[np.bool_]) -> None:
    """Give each position that was estimated the nearest colour that a known one has."""
    known = signal.values[:, signal.weights() > 0]
    colours = known[:, np.unique(_numbered(known), return_index=True)[1]].T
    values[:, ~untouched] = colours[scipy.spatial.KDTree(colours).query(values[:, ~untouched].T)[1]].T


def kind_of(signal: Signal) -> Kind:
    """By what the file declares, and else by the values."""
    declared = signal.hints.get("classes")
    if declared == "labels":
        return "classes"
    borders = _Borders.of(signal)
    count, is_solid = len(borders.values), borders.solid >= _SOLID
    if declared:
        # Objects that are numbered in turn are as alike as shades are, but their colours are not.
        is_shaded = borders.contrast() < _LEAST_CONTRAST and (signal.channels > 1 or not is_solid)
        return "palette" if count > _FEW_CLASSES and (is_shaded or borders.solid < _GRAINY) else "classes"
    is_map = is_solid and count <= _MOST_CLASSES and borders.contrast() >= _LEAST_CONTRAST
    return "classes" if is_map and "jpeg" not in signal.hints else "continuous"


@dataclass(frozen=True)
class _Borders:
    """Places along Y and X where known neighbours differ. A blank ground has none, and so has no say."""

    #: Those that occur, in order, as (values, channels).
    values: Floats
    #: The number of the value on each side.
    left: NDArray[Any]
    right: NDArray[Any]
    #: The share of the borders behind which the value stays the same for three samples.
    solid: float

    @classmethod
    def of(cls, signal: Signal) -> "_Borders":
        sides, solid = [], []
        for axis in (-1, -2):
            lines = np.moveaxis(np.atleast_3d(signal.values), axis, -1)
            count = math.prod(lines.shape[1:-1])
            picks = np.unravel_index(np.arange(0, count, count // _SURVEYED_LINES | 1), lines.shape[1:-1])
            known = np.moveaxis(np.atleast_3d(signal.weights()[None])[0], axis, -1)[picks] > 0
            lines = np.moveaxis(np.moveaxis(lines, 0, -1)[picks], -1, 0)
            differ = (lines[..., 1:] != lines[..., :-1]).any(axis=0)
            pairs = known[:, 1:] & known[:, :-1]
            sides.append(np.stack([lines[..., :-1][:, differ & pairs], lines[..., 1:][:, differ & pairs]], 1))
            # Only where the next two samples are known can it be told.
            told = (differ & pairs)[:, :-2] & pairs[:, 1:-1] & pairs[:, 2:]
            solid.append(~(differ[:, 1:-1] | differ[:, 2:])[told])
        both, are_solid = np.concatenate(sides, -1), np.concatenate(solid)
        both = both[..., :: both.shape[-1] // _SURVEYED_BORDERS + 1].reshape(signal.channels, -1)
        numbers = _numbered(both)
        values = both[:, np.unique(numbers, return_index=True)[1]].T
        left, right = numbers.reshape(2, len(numbers) // 2)
        return cls(values, left, right, float(are_solid.mean()) if are_solid.size else 0)

    def contrast(self) -> float:
        """The mean difference across a border, over that between any two values."""
        if not len(self.values):
            return 0
        first, second = np.random.default_rng(0).integers(len(self.values), size=(2, 1000))
        near, far = (
            np.abs(self.values[one] - self.values[other]).sum(axis=1).mean()
            for one, other in ((self.left, self.right), (first, second))
        )
        return float(near / far)


def _numbered(samples: Floats) -> NDArray[np.int64]:
    """For samples as (channels, positions): the rank of each among the distinct ones."""
    numbers = np.zeros(samples.shape[1], np.int64)
    for channel in samples:
        values = np.unique(channel)
        numbers = numbers * len(values) + np.searchsorted(values, channel)
        numbers = np.searchsorted(np.unique(numbers), numbers)
    return numbers

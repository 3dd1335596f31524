"""Straight segments, through a histogram on the Möbius strip (Westin 1994, chapter 7).

A line is the double angle of its normal and its signed distance eta from the middle. Going once round the
angle turns eta's sign, so the strip has no seam, and a line through the origin is one cluster like any other.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.core.tensor.angles import double_angle, half_angle
from pellucid.errors import InvalidInputError

Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]

_ANGLES = 360
# In samples. The histogram then takes 290 MB.
_LONGEST_REACH = 50_000
# In radians. A point votes for the lines this near its own angle, and supports those within the second:
# in strong noise the angle errs by that much, and far from the middle each degree moves eta by many bins.
_VOTING_SPREAD, _SUPPORT_SPREAD = math.radians(6), math.radians(20)
# In samples: how far from a line the points on it lie. The first fit starts from a bin, so it looks wider.
_TOLERANCES = (2.5, 1.5, 1.25)
# Points lie on this share of a segment's length at least.
_LEAST_FILL = 0.55
# A run must have this share of the shortest length before it is worth fitting.
_SEED_SHARE = 0.8
# Peaks that hold no segment, in a row, after which no more are tried.
_PATIENCE = 200
_VOTERS_AT_ONCE = 1 << 15
# In samples: where a segment's profile is read across it, and how far that may move an end in each round.
_ACROSS, _LARGEST_TURN, _ROUNDS = np.arange(-4, 4.5, 0.5), 0.5, 4


@dataclass(frozen=True, eq=False)
class Points:
    """Places on the ridges of an orientation field."""

    #: Shaped (2, points): y and x from the middle.
    places: Doubles
    angles: Doubles
    certainties: Doubles
    strengths: Doubles
    #: Low near a gap or a border, where a point's place is less sure.
    supports: Doubles


@dataclass(frozen=True, eq=False)
class Segment:
    #: Shaped (2, 2): y and x of either end.
    ends: Doubles
    angle: float
    strength: float
    certainty: float

    @property
    def length(self) -> float:
        return math.dist(*self.ends)


class _Strip:
    """The histogram, with bins of half a degree and one sample."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self._reach = math.ceil(np.hypot(*points.places).max(initial=0)) + 2
        if self._reach > _LONGEST_REACH:
            raise InvalidInputError(
                f"Lines can be sought up to {_LONGEST_REACH:,} of the finest samples from the middle, but "
                "this picture reaches further. Crop it, or check that its spacing is right."
            )
        self._votes = np.zeros((_ANGLES, 2 * self._reach + 1))

    def vote(self, voters: Indices, sign: int) -> None:
        spread = round(_VOTING_SPREAD / math.pi * _ANGLES)
        for start in range(0, len(voters), _VOTERS_AT_ONCE):
            some = voters[start : start + _VOTERS_AT_ONCE, None]
            rows = np.rint(self._points.angles[some] / math.pi * _ANGLES).astype(np.int64)
            rows = (rows + np.arange(-spread, spread + 1)) % _ANGLES
            y, x = self._points.places[:, some]
            eta = (
                y * np.sin(rows * (math.pi / _ANGLES)) + x * np.cos(rows * (math.pi / _ANGLES)) + self._reach
            )
            cells = rows * self._votes.shape[1] + np.floor(eta).astype(np.int64)
            weights = np.broadcast_to(sign * self._points.certainties[some], cells.shape).ravel()
            for step in (0, 1):  # Into both bins beside eta, so that no line falls between two.
                np.add.at(self._votes.reshape(-1), cells.ravel() + step, weights)

    def take_peak(self) -> tuple[float, float, float]:
        """The height, angle and eta of the highest bin, which is then cleared."""
        row, column = np.unravel_index(self._votes.argmax(), self._votes.shape)
        height, self._votes[row, column] = float(self._votes[row, column]), 0
        return height, float(row) * math.pi / _ANGLES, float(column) - self._reach


def find_segments(points: Points, shortest: float, gap: float, width: float, most: int) -> list[Segment]:
    """Take the best supported line, cut it where it has gaps, withdraw its points' votes, and go on.

    Points within `width` of a segment belong to it, and make no second one.
    """
    strip, free = _Strip(points), np.arange(len(points.angles))
    strip.vote(free, 1)
    found: list[Segment] = []
    misses = 0
    while len(found) < most and misses < _PATIENCE:
        progress.advance(len(found) / most)
        height, angle, eta = strip.take_peak()
        if height < _LEAST_FILL * shortest / 2:
            break
        near = _supporters(points, free, angle, eta, 4 * _TOLERANCES[0])
        voters, misses = _supporters(points, near, angle, eta, 1.0), misses + 1
        on_line = _supporters(points, near, angle, eta, _TOLERANCES[0])
        for run in _runs(points, on_line, angle, gap, _SEED_SHARE * shortest):
            if segment := _grown(points, near, run, gap, shortest):
                found.append(segment)
                taken, misses = _beside(points, near, segment, width), 0
                voters, near = np.union1d(voters, taken), np.setdiff1d(near, taken)
        strip.vote(voters, -1)
        free = np.delete(free, np.searchsorted(free, voters))
    return sorted(found, key=lambda segment: -segment.length * segment.certainty)[:most]


def straightened(segment: Segment, picture: Floats, spacing: Sequence[float]) -> Segment:
    """Turn a segment about its middle until the picture's profile across it is the same all along.

    That adds up the signal before any noise is squared, and so beats the ridge points in strong noise.
    """
    from scipy import ndimage

    angle, middle, half = segment.angle, segment.ends.mean(axis=0), segment.length / 2
    along, origin = np.linspace(-half, half, round(2 * half) + 1), (np.array(picture.shape) - 1) / 2
    for _ in range(_ROUNDS):
        normal, tangent = _axes(angle)
        places = (middle + along[:, None, None] * tangent + _ACROSS[:, None] * normal) / spacing + origin
        strip = ndimage.map_coordinates(picture, np.moveaxis(places, -1, 0), order=1, mode="nearest")
        strip -= strip.mean(axis=1, keepdims=True)
        slope = np.gradient(strip.mean(axis=0), _ACROSS)
        slope -= slope.mean()
        turn = np.einsum("ij,i,j", strip, along, slope) / (np.sum(along**2) * np.sum(slope**2) + 1e-30)
        angle += float(np.clip(turn, -_LARGEST_TURN / half, _LARGEST_TURN / half))
    angle %= math.pi
    return replace(segment, ends=middle + np.array([[-half], [half]]) * _axes(angle)[1], angle=angle)


def _axes(angle: float) -> Doubles:
    """The normal and the tangent, each as y and x."""
    return np.array([[math.sin(angle), math.cos(angle)], [math.cos(angle), -math.sin(angle)]])


def _frame(points: Points, chosen: Indices, angle: float) -> tuple[Doubles, Doubles]:
    """Each point's coordinate along the normal and along the line."""
    y, x = points.places[:, chosen]
    return y * math.sin(angle) + x * math.cos(angle), y * math.cos(angle) - x * math.sin(angle)


def _supporters(points: Points, among: Indices, angle: float, eta: float, tolerance: float) -> Indices:
    near = among[np.abs(_frame(points, among, angle)[0] - eta) < tolerance]
    return near[np.abs(np.sin(points.angles[near] - angle)) < math.sin(_SUPPORT_SPREAD)]


def _runs(points: Points, chosen: Indices, angle: float, gap: float, shortest: float) -> Iterator[Indices]:
    along = _frame(points, chosen, angle)[1]
    order = np.argsort(along, kind="stable")
    for run in np.split(order, np.flatnonzero(np.diff(along[order]) > gap) + 1):
        if len(run) > 2 and along[run[-1]] - along[run[0]] >= shortest:
            yield chosen[run]


def _fit(points: Points, run: Indices) -> tuple[float, float]:
    """The angle and eta of the line from which the points lie least far."""
    weights = points.certainties[run] * points.supports[run]
    middle = np.average(points.places[:, run], axis=1, weights=weights)
    y, x = points.places[:, run] - middle[:, None]
    scatter = np.sum(weights * [y * y, x * x, y * x], axis=1)
    angle = (float(half_angle(*double_angle(scatter))) + math.pi / 2) % math.pi
    return angle, float(middle[0] * math.sin(angle) + middle[1] * math.cos(angle))


def _grown(points: Points, among: Indices, run: Indices, gap: float, shortest: float) -> Segment | None:
    """Fit a line to a run and gather its points anew, a few times, and then find its ends."""
    for tolerance in _TOLERANCES:
        angle, eta = _fit(points, run)
        runs = _runs(points, _supporters(points, among, angle, eta, tolerance), angle, gap, shortest / 2)
        overlaps = [(len(np.intersect1d(other, run)), other) for other in runs]
        shared, run = max(overlaps, key=lambda pair: pair[0], default=(0, run))
        if not shared:
            return None
    angle, eta = _fit(points, run)
    strength = float(np.median(points.strengths[run]))
    # The filters blur a line beyond its ends, where it has half its strength.
    along = _frame(points, run[points.strengths[run] >= strength / 2], angle)[1]
    length = along.max() - along.min()
    fill = len(np.unique(np.rint(along / math.sqrt(2)))) / (length / math.sqrt(2) + 1)
    if length < shortest or fill < _LEAST_FILL:
        return None
    normal, tangent = _axes(angle)
    ends = eta * normal + np.array([along.min(), along.max()])[:, None] * tangent
    return Segment(ends, angle, strength, min(fill, 1) * float(points.certainties[run].mean()))


def _beside(points: Points, among: Indices, segment: Segment, width: float) -> Indices:
    across, along = _frame(points, among, segment.angle)
    (y0, x0), (y1, x1) = segment.ends
    sine, cosine = math.sin(segment.angle), math.cos(segment.angle)
    within = (along > y0 * cosine - x0 * sine - width) & (along < y1 * cosine - x1 * sine + width)
    return np.asarray(among[within & (np.abs(across - y0 * sine - x0 * cosine) < width)])

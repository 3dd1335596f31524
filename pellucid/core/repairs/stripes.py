"""Measuring each column's gain and offset from a single scene.

Neighbouring columns see nearly the same, so where the scene is quiet they differ by their patterns alone.
The pattern is independent from column to column, while the scene's part of those differences adds up like a
random walk with rare large steps. A Wiener filter along the columns parts the two.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pellucid.core.filters.normalized.applicability import Doubles
from pellucid.core.noise import SIGMA_PER_MEDIAN
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

# Lines are taken in runs of this length, and this many runs at most.
_RUN = 16
_MOST_RUNS = 64
_FEWEST_LINES = 4
_FEWEST_COLUMNS = 8
_REWEIGHTINGS = 6
# How many lines tell how quiet a place is, and the least variation that is believed, in working units.
_QUIET_LINES = 7
_LEAST_VARIATION = 0.004
# Brightness must vary by about this much along a column for its gain to show.
_LEAST_CONTRAST = 0.02
# A pattern is removed only if it makes the differences this much likelier (a log ratio).
_LEAST_EVIDENCE = 10.0
# A difference this many standard deviations out is an edge in the scene.
_EDGE = 3.0
_NO_DATA = 1e6
_FAINTEST = 1e-6
# A wave is believed when it leaves less than this share of the variance. Slower ones may well be scene.
_PERIODIC_GAIN = 0.6
_SLOWEST_WAVE = 0.24
_MOST_WAVES = 4
_FEWEST_COLUMNS_PERIODIC = 48
_PADDING = 16
# The best on photographs: how much a sample's own residual counts beside its neighbours', and by how much
# the differences' variances are understated, since the scene's part also runs on across columns.
_OWN = 0.25
_INFLATION = 5.0


@dataclass(frozen=True, eq=False)
class Pattern:
    """One value for each column, the expected squared error of each, and the values' standard deviation."""

    values: Doubles
    variance: Doubles
    sigma: float = 0.0

    @classmethod
    def none(cls, count: int) -> "Pattern":
        return cls(np.zeros(count), np.zeros(count))

    def stretch(self, start: int, count: int) -> "Pattern":
        """For these columns, with 0 for any that it does not reach."""
        columns = np.arange(start, start + count)
        inside = (columns >= 0) & (columns < len(self.values))
        values, variance = (part.take(columns, mode="clip") * inside for part in (self.values, self.variance))
        return Pattern(values, variance, self.sigma)


def measure_columns(lines: Floats, weights: Floats, *, gain: bool) -> tuple[Pattern, Pattern]:
    """The logarithm of each column's gain about the value 0, and the offset that remains without it."""
    count = lines.shape[1]
    gains = Pattern.none(count)
    if len(lines) < _FEWEST_LINES or count < _FEWEST_COLUMNS:
        return gains, gains
    lines, weights = _some_runs(lines), _some_runs(weights)
    pairs = np.minimum(weights[:, 1:], weights[:, :-1])
    if gain:
        with progress.share(0.6):
            gains = _separate(*_compare(lines, pairs, slopes=True))
        lines = lines * np.exp(-gains.values).astype(np.float32)
    return gains, _separate(*_compare(lines, pairs, slopes=False))


def _some_runs(lines: Floats) -> Floats:
    if len(lines) <= _RUN * _MOST_RUNS:
        return np.ascontiguousarray(lines)
    starts = np.linspace(0, len(lines) - _RUN, _MOST_RUNS).astype(np.int64)
    return lines[np.add.outer(starts, np.arange(_RUN)).ravel()]


def _compare(lines: Floats, pairs: Floats, *, slopes: bool) -> tuple[Doubles, Doubles]:
    """Each pair of neighbours' difference, or its slope against brightness, and that one's variance."""
    change, level = np.diff(lines, axis=1), (lines[:, 1:] + lines[:, :-1]) / 2
    usable = (pairs > 0).astype(np.float32)
    support = scipy.ndimage.uniform_filter1d(usable, _QUIET_LINES, axis=0) + np.float32(1e-6)
    residual = change - scipy.ndimage.uniform_filter1d(change * usable, _QUIET_LINES, axis=0) / support
    for index in range(_REWEIGHTINGS):
        squares = residual * residual * usable
        nearby = scipy.ndimage.uniform_filter1d(squares, _QUIET_LINES, axis=0) / support
        weights = pairs / (np.abs(nearby) + _OWN * squares + np.float32(_LEAST_VARIATION**2))
        total = weights.sum(axis=0) + np.float32(1e-12)
        estimate = (weights * change).sum(axis=0) / total
        residual, influence = change - estimate, weights / total
        if slopes:
            contrast = level - (weights * level).sum(axis=0) / total
            influence = weights * contrast / ((weights * contrast * contrast).sum(axis=0) + np.float32(1e-12))
            estimate = (influence * residual).sum(axis=0)
            residual -= estimate * contrast
        progress.advance((index + 1) / _REWEIGHTINGS)
    # The scene's residuals go together over many lines, so they are summed by runs before they are squared.
    runs = np.add.reduceat(
        influence * residual, np.arange(0, len(lines), min(_RUN, len(lines) // _FEWEST_LINES))
    )
    variance = np.square(runs, dtype=np.float64).sum(axis=0)
    seen = usable.sum(axis=0) >= _FEWEST_LINES
    if slopes:
        seen &= (weights * contrast * contrast).sum(axis=0) > _LEAST_CONTRAST**2 * total
    return np.where(seen, estimate, 0).astype(np.float64), np.where(seen, variance, _NO_DATA)


def _separate(differences: Doubles, variances: Doubles) -> Pattern:
    """The pattern behind differences that also hold the scene's, of about these variances."""
    periodic = _periodic(differences)
    rest = _white(differences - np.diff(periodic) * (variances < _NO_DATA), _INFLATION * variances)
    return Pattern(periodic + rest.values, rest.variance, float(np.hypot(periodic.std(), rest.sigma)))


def _roughness(differences: Doubles) -> float:
    """The variance of a white pattern with these differences. A median: a few edges and bars do not count."""
    return float(SIGMA_PER_MEDIAN * np.median(np.abs(np.diff(differences)))) ** 2 / 6


def _periodic(differences: Doubles) -> Doubles:
    """The part that comes from a few amplifiers taking turns. As white noise it would be far overrated."""
    count = len(differences)
    pattern, columns = np.zeros(count + 1), np.arange(count + 1)
    frequencies = np.fft.rfftfreq(_PADDING * count)
    for _ in range(_MOST_WAVES if count >= _FEWEST_COLUMNS_PERIODIC else 0):
        rest = differences - np.diff(pattern)
        limit = _EDGE * SIGMA_PER_MEDIAN * np.median(np.abs(rest))
        clipped = np.clip(rest, -limit, limit)
        spectrum = np.abs(np.fft.rfft(clipped, _PADDING * count)) * (frequencies >= _SLOWEST_WAVE)
        angles = 2 * np.pi * frequencies[spectrum.argmax()] * columns
        waves = np.column_stack([np.cos(angles), np.sin(angles)])
        wave = waves @ np.linalg.lstsq(np.diff(waves, axis=0), clipped, rcond=0.1)[0]
        if not _roughness(rest - np.diff(wave)) < _PERIODIC_GAIN * _roughness(rest):
            break
        pattern += wave
    return pattern


def _white(differences: Doubles, variances: Doubles) -> Pattern:
    """The Wiener estimate, with the likeliest powers of the pattern and of the scene's random walk."""
    rough = _roughness(differences)
    if rough < _FAINTEST**2:
        return Pattern.none(len(differences) + 1)
    edges = differences**2 > _EDGE**2 * (2 * rough + variances)
    variances = variances + edges * differences**2
    walks, powers = rough * np.geomspace(1e-5, 10, 13), rough * np.geomspace(0.02, 2, 15)
    ramp = 0.0
    for _ in range(2):
        rest = differences - ramp
        walk = walks[np.argmax([_likelihood(rest, variances + walk, rough) for walk in walks])]
        fits = [_likelihood(rest, variances + walk, power) for power in powers]
        pattern = _wiener(rest, variances + walk, powers[np.argmax(fits)])
        ramp = float(np.median(differences - np.diff(pattern.values)))
    plain = max(_likelihood(rest, variances + walk, 0.0) for walk in walks)
    return pattern if max(fits) > plain + _LEAST_EVIDENCE else Pattern.none(len(differences) + 1)


def _likelihood(differences: Doubles, variances: Doubles, power: float) -> float:
    """The log likelihood, given a pattern of variance `power` and a scene with these variances."""
    from scipy import linalg

    factor = linalg.cholesky_banded([np.full(len(variances), -power), variances + 2 * power])
    return float(
        -np.log(factor[1]).sum()
        - (differences * linalg.cho_solve_banded((factor, False), differences)).sum() / 2
    )


def _wiener(differences: Doubles, variances: Doubles, power: float) -> Pattern:
    from scipy import linalg

    links = np.pad(1 / variances, 1)
    diagonal, pulls = links[1:] + links[:-1] + 1 / power, np.pad(differences / variances, 1)
    forward = linalg.cholesky_banded([-links[:-1], diagonal])
    backward = linalg.cholesky_banded([-links[:0:-1], diagonal[::-1]])
    # The diagonal of a tridiagonal matrix's inverse follows from its pivots, taken from both ends.
    variance = 1 / (forward[1] ** 2 + backward[1, ::-1] ** 2 - diagonal)
    return Pattern(linalg.cho_solve_banded((forward, False), -np.diff(pulls)), variance, float(power) ** 0.5)

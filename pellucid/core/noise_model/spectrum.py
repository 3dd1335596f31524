"""Deciding what spectrum the noise of one component has, and how far to believe it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pellucid.core.noise import Noise
from pellucid.core.noise_model.floor import Floor, find_floor, quick_floor
from pellucid.core.noise_model.readings import Readings
from pellucid.core.noise_model.shapes import Fit, fit_floor
from pellucid.core.signal import Floats

# All limits here part photographs with added noise from clean photographs and textures, with room to spare.
#: A spectrum needs room for this many patches side by side.
FEWEST_PATCHES = 36
#: With more of its patches blank than this, a picture is a drawing unless its noise is beyond doubt.
MOST_BLANK = 0.2
# The most that each ring's variance may exceed the highest ring's in noise that is plainly white.
_PLAINLY_WHITE = {2: 3.0, 3: 1.5, 5: 1.15}
# The same for noise whose highest frequencies are white, whatever texture adds below them.
_WHITE_AT_THE_TOP = {4: 1.9, 5: 1.25}
# White noise has less energy at low than at high frequencies in half of its patches; little else ever has.
_WHITE_SHARE = 0.08
# The evidence for correlated noise (see `_trust`) that counts for nothing, and that convinces.
_EVIDENCE = (0.25, 0.6)
# Likewise for the looseness of a floor that is not white at the top.
_LOOSENESS = (0.75, 0.45)
# Likewise for the looseness of a floor, or else for how much sharper than it the whole picture is.
_SOFT_LOOSENESS, _SHARPER = (0.55, 0.35), (1.0, 1.6)
# Trust from here on is beyond doubt.
_SURE = 0.8
# Likewise for a fit's misfit: lines in the spectrum, as of gratings, fit nothing.
_MISFIT = (0.5, 0.36)
# Likewise for the correlation of neighbours: a random field as smooth as this is the picture itself.
_SMOOTHNESS = (0.978, 0.96)


@dataclass(frozen=True, eq=False)
class Spectrum:
    kind: Literal["white", "correlated", "processed"]
    #: The noise in a Y-X plane, as measured.
    noise: Noise
    #: The noise to remove, where that is more.
    removed: Noise | None = None
    #: Whether the floor was shown to be noise, and not merely bounded.
    sure: bool = True
    floor: Floor | None = None


def ramp(value: float, ends: tuple[float, float]) -> float:
    """0 at the first end and 1 at the second, so that a decision near its limit changes little."""
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


def white(variance: float, *, sure: bool = True, floor: Floor | None = None) -> Spectrum:
    return Spectrum("white", Noise.white(variance**0.5, 2), sure=sure, floor=floor)


def is_white_at_the_top(readings: Readings) -> bool:
    """Whether the quietest patches are, or failing that a good share of all, as where noise is strong."""
    if (
        readings.energies is None
        or not len(readings)
        or np.mean(readings.low <= readings.high) > _WHITE_SHARE
    ):
        return True
    return _is_flat(quick_floor(readings.energies), _WHITE_AT_THE_TOP)


def find_spectrum(readings: Readings, room: float, *, insist: bool = False) -> Spectrum:
    """The spectrum in these readings, from an area with `room` for that many patches side by side.

    To `insist` is to believe the best fit without evidence.
    """
    variance = readings.white_variance()
    if readings.energies is None or min(room, len(readings) / 2) < FEWEST_PATCHES:
        return white(variance)
    if readings.counted or (not insist and _is_flat(quick_floor(readings.energies), _PLAINLY_WHITE)):
        return white(variance)
    floor = find_floor(readings.energies)
    if not floor.variances.any():
        return white(0.0)
    if not insist and _is_flat(floor, _PLAINLY_WHITE):
        return white(variance)
    fit = fit_floor(floor)
    # Where the top is not flat, part of the white reading is texture.
    flat = max(ramp(fit.white_alone / max(variance, 1e-30), (0.5, 0.8)), _is_flat(floor, _WHITE_AT_THE_TOP))
    believed = max(flat, ramp(floor.looseness, _LOOSENESS))
    variance = believed * variance + (1 - believed) * min(variance, fit.white_alone)
    trust = 1.0 if insist else _trust(floor, fit, room) * _unlike_the_picture(floor, readings.energies)
    if trust < _SURE and (variance == 0 or flat < 1) and readings.blank > MOST_BLANK:
        return white(0.0, sure=False, floor=floor)
    if trust == 0:
        return white(variance, sure=flat == 1, floor=floor)
    table = fit.noise().autocovariance * trust
    table.flat[table.size // 2] += (1 - trust) * variance
    return Spectrum("correlated", Noise(table), sure=trust >= _SURE, floor=floor)


def _is_flat(floor: Floor, limits: dict[int, float]) -> bool:
    top = floor.ring(6)
    return all(top / _PLAINLY_WHITE[5] <= floor.ring(ring) <= most * top for ring, most in limits.items())


def _unlike_the_picture(floor: Floor, energies: Floats) -> float:
    """A texture out of focus has a floor like smooth noise, but loose, and no sharper detail above it."""
    whole = Floor(energies.mean(axis=1, dtype=np.float64), 1.0)
    sharper = whole.ring(4, 5) * floor.ring(2) / max(whole.ring(2) * floor.ring(4, 5), 1e-60)
    return max(ramp(floor.looseness, _SOFT_LOOSENESS), ramp(sharper, _SHARPER))


def _trust(floor: Floor, fit: Fit, room: float) -> float:
    """Correlated noise must explain much that texture cannot, and make a floor that is tight."""
    gain = min(fit.white_misfit / max(fit.misfit, 0.03), 7.0) - 1
    tightness = 1 - floor.looseness - 2.5 / room**0.5
    smoothness = max(
        float(along[len(along) // 2 - 1]) if len(along) > 1 else 0.0 for along in fit.correlations
    )
    misfit = float(np.sqrt(max(fit.misfit**2 - 4 / room, 0)))
    return ramp(gain * tightness, _EVIDENCE) * ramp(misfit, _MISFIT) * ramp(smoothness, _SMOOTHNESS)

"""Noise that a camera has smoothed and compressed.

What is left of it at fine scales comes in patches, so the floor there reads far too low, and its peaks need
a threshold far above its RMS. At coarse scales it is intact and levels off. So it is removed as if it
fell only gently from that plateau. Texture is told from it by being strong, or by rising on at coarse scales.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from pellucid.core.filters.resample import shrink, tent_taps
from pellucid.core.filters.sampling import sample_patches, spread_out
from pellucid.core.noise import Noise
from pellucid.core.noise_model.floor import RINGS, Floor, find_floor
from pellucid.core.noise_model.readings import PATCH, Readings, read
from pellucid.core.noise_model.shapes import Table, coefficient_variances
from pellucid.core.noise_model.spectrum import MOST_BLANK, Spectrum, ramp
from pellucid.core.signal import Floats, Signal

_FACTOR = 4
_COARSE_PATCHES = 2000
_FEWEST_PATCHES = 200
# A smaller picture may be texture all over, with nothing to compare it with.
_FEWEST_POSITIONS = 100 * 100
# Each pair below runs from what texture gives to what noise gives, as a ratio of sigmas. They part real
# captures with a known mean, and photographs with noise added before compression, from clean ones.
# The coarse plateau over the picture's own spread, without and with JPEG blocks:
_STRENGTH = {False: (0.45, 0.25), True: (1.2, 0.7)}
# the coarse floor's low frequencies over its highest:
_LEVELNESS = (5.5, 3.6)
# the plateau over the fine patches' slopes, which share its band:
_CONTINUITY = (2.3, 1.6)
# and the fine floor's low frequencies over its highest.
_STEEPNESS = (2.5, 4.0)
# For a fine floor that is level by itself: ring 2 over ring 4; ring 2 over ring 3; ring 3 over the spread.
_LEVEL_TO_RING_4, _LEVEL_TO_RING_3, _FINE_STRENGTH = (1.55, 1.3), (1.75, 1.45), (0.3, 0.15)
# For one that is level up to ring 4: its looseness, unless there are blocks; ring 4 over the spread.
_LOOSENESS, _STRONG_STRENGTH = (0.65, 0.4), (0.5, 0.35)
# The floor is the least of noise that varies, so more is removed: the more, the less fine detail there is to
# lose. Detail is the sigma in rings 4 and 5 that a fifth of the patches exceed, over the plateau.
_DETAIL, _MARGINS = (0.7, 1.3), (2.3, 1.1)
# The plateau is at most this many times the fine floor's low frequencies,
_MOST_OVER_FINE = 2.0
# and this many levels of an 8-bit picture: stronger noise survives compression, and shows at fine scales.
_MOST_LEVELS = 6.5
# The step between neighbours across block borders over that within blocks, above which there are blocks.
_BLOCKINESS = 1.1
_SURVEYED_LINES = 128
# The correlation of neighbours in such noise, for the report: in strong noise, and as measured in real
# captures' brightness and colour. It is removed as if less correlated, for the sake of its peaks.
_STRONG_DECAY, _BRIGHTNESS_DECAY, _COLOUR_DECAY, _REMOVED_DECAY = 0.1, 0.3, 0.65, 0.2
_LAGS = 16


def as_processed(spectrum: Spectrum, readings: Readings, components: Floats, signal: Signal) -> Spectrum:
    """The spectrum of the first and strongest component, marked as processed if it looks so."""
    component, (black, white) = components[0], signal.units.limits
    most = _MOST_LEVELS * len(components) ** 0.5 * (white - black) / 255
    fine, is_tied = spectrum.floor, spectrum.noise.variance == 0 and readings.blank < MOST_BLANK
    if readings.energies is None or len(readings) < _FEWEST_PATCHES or (fine is None and not is_tied):
        return spectrum
    if component.size < _FEWEST_POSITIONS:
        return spectrum
    blocks = has_blocks(component)
    if not blocks and (spectrum.sure or fine is None or readings.blank > MOST_BLANK):
        return spectrum
    fine = fine or find_floor(readings.energies)
    spread = _variance(component, signal.certainty)
    level, plateau, margin = _fine_plateau(fine, spread, blocks=blocks), 0.0, 1.0
    if (steep := ramp(_ratio(fine.ring(2), fine.ring(5, 6)), _STEEPNESS)) > 0:
        plateau = min(steep * _coarse_plateau(component, signal.certainty, fine, spread, blocks=blocks), most)
        detail = float(np.quantile(readings.energies[np.isin(RINGS, (4, 5))].mean(axis=0), 0.8))
        margin = float(np.interp(_ratio(detail, plateau**2), _DETAIL, _MARGINS))
    removed = max(Noise.white(level, 2), _falling(margin * plateau, _REMOVED_DECAY), key=_middle_variance)
    if _middle_variance(removed) <= _middle_variance(spectrum.noise):
        return spectrum
    noise = _stronger(_falling(level, _STRONG_DECAY), _falling(plateau, _BRIGHTNESS_DECAY), spectrum.noise)
    return Spectrum("processed", noise, removed, sure=False, floor=fine)


def _stronger(*noises: Noise) -> Noise:
    return max(noises, key=lambda noise: noise.variance)


def _middle_variance(noise: Noise) -> float:
    return float(coefficient_variances(noise)[RINGS == 3].mean())


def _falling(plateau: float, decay: float) -> Noise:
    """Noise as strong as white of this sigma at low frequencies, whose neighbours have this correlation."""
    along = decay ** np.abs(np.arange(-_LAGS, _LAGS + 1))
    along = along[along > 1e-4]
    return Noise(np.outer(along, along) * (plateau / along.sum()) ** 2)


def _fine_plateau(fine: Floor, spread: float, *, blocks: bool) -> float:
    """The sigma of strong noise, which has lost only its highest frequencies."""
    low, middle, high = (fine.ring(ring) for ring in (2, 3, 4))
    weak = blocks * ramp(_ratio(low, middle), _LEVEL_TO_RING_3) * ramp(_ratio(middle, spread), _FINE_STRENGTH)
    strong = ramp(_ratio(low, high), _LEVEL_TO_RING_4) * max(blocks, ramp(fine.looseness, _LOOSENESS))
    return float(max(high**0.5 * strong * ramp(_ratio(high, spread), _STRONG_STRENGTH), middle**0.5 * weak))


def _coarse_plateau(
    component: Floats, certainty: Floats | None, fine: Floor, spread: float, *, blocks: bool
) -> float:
    """The sigma at which the floor levels off two octaves down, less the more it looks like texture."""
    if (coarse := _coarse_floor(component, certainty)) is None:
        return 0.0
    return float(
        min(coarse.ring(5) ** 0.5, _MOST_OVER_FINE * fine.ring(2) ** 0.5)
        * ramp(_ratio(coarse.ring(4), spread), _STRENGTH[blocks])
        * ramp(_ratio(coarse.ring(3), coarse.ring(6)), _LEVELNESS)
        * ramp(_ratio(coarse.ring(4), fine.ring(1)), _CONTINUITY)
    )


def like_first(spectrum: Spectrum, first: Spectrum) -> Spectrum:
    """A colour component's spectrum. Compression leaves too little of it to measure, so brightness leads."""
    if first.removed is None or first.removed.variance < spectrum.noise.variance:
        return spectrum
    noise = _stronger(_falling(float(first.noise.autocovariance.sum()) ** 0.5, _COLOUR_DECAY), spectrum.noise)
    return replace(spectrum, kind="processed", noise=noise, removed=first.removed, sure=False)


def has_blocks(component: Floats) -> bool:
    """Whether the steps between neighbours repeat every 8 samples along both Y and X."""
    planes = component.reshape(-1, *component.shape[-2:])
    for lines in (planes, planes.swapaxes(1, 2)):
        count, length = lines.shape[1], (lines.shape[2] - 1) // 8 * 8
        if length < 64:
            return False
        steps = np.abs(np.diff(lines[divmod(spread_out(len(lines) * count, _SURVEYED_LINES), count)]))
        # Edges are cut down to the usual step, so that they do not drown the faint ones at borders.
        phases = np.minimum(steps[:, :length], 1.5 * steps.mean()).reshape(-1, 8).mean(axis=0)
        if phases.max() <= _BLOCKINESS * np.sort(phases)[-3]:
            return False
    return True


def _ratio(variance: float, other: float) -> float:
    return float((variance / max(other, 1e-30)) ** 0.5)


def _variance(component: Floats, certainty: Floats | None) -> float:
    places = spread_out(component.size, 1 << 14)
    samples = component.reshape(-1)[places]
    known = samples if certainty is None else samples[certainty.reshape(-1)[places] > 0]
    return float(known.var(dtype=np.float64)) if len(known) else 0.0


def _coarse_floor(component: Floats, certainty: Floats | None) -> Floor | None:
    """The floor two octaves down, as the variance of the white noise that would give it."""
    factors = [1] * (component.ndim - 2) + [_FACTOR] * 2
    coarse, whole = shrink(component, factors), None
    if certainty is not None:
        support = shrink((certainty > 0).astype(np.float32), factors)
        coarse /= np.maximum(support, np.float32(0.5))
        whole = (support > 0.8).astype(np.float32)
    if min(coarse.shape[-2:]) < PATCH[0]:
        return None
    readings = read(coarse, sample_patches(coarse.shape, whole, PATCH, _COARSE_PATCHES))
    if readings.energies is None or len(readings) < _FEWEST_PATCHES:
        return None
    floor = find_floor(readings.energies, (0.2,))
    return replace(floor, variances=floor.variances / _white_response())


@cache
def _white_response() -> Table:
    noise = Noise.white(1, 2)
    for axis in (0, 1):
        noise = noise.decimated(axis, tent_taps(_FACTOR), _FACTOR)
    return coefficient_variances(noise)

"""A random scene through a random instrument."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from training.simulation import faults, general, hard_cases, specialists
from training.simulation.instrument import Capture, Instrument
from training.simulation.operations import Random, chance, pick
from training.simulation.scenes import Scenes

__all__ = ["INSTRUMENTS", "Capture", "Instrument", "any_capture"]

# The loss neglects errors well under 1 / 255, so fainter noise than this would teach nothing.
_LEAST_NOISE = 1.5 / 255
_MOST_GAIN = 30
# The upper quartile of the magnitude of unit normal noise.
_NORMAL_QUARTILE = 1.15

_PLAIN = {general.white: 5.0, general.counts: 2, general.speckle: 1, general.correlated: 1, general.phone: 1}
_SENSORS = {general.white: 3.0, general.counts: 3, specialists.stars: 2, general.clean: 1}


def _with(fault: Callable[[Random, Capture], Capture], instruments: Mapping[Instrument, float]) -> Instrument:
    return lambda random, scenes: fault(random, pick(random, instruments)(random, scenes))


#: Each with its share in per cent. Those whose names start with "clean" must come back unchanged.
INSTRUMENTS: dict[str, tuple[Instrument, float]] = {
    "clean": (general.clean, 11.2),
    "clean stars": (partial(specialists.stars, is_clean=True), 0.6),
    "clean spots": (partial(specialists.spots, is_clean=True), 0.3),
    "clean radar": (partial(specialists.radar, is_clean=True), 0.1),
    "clean hdr": (partial(specialists.hdr, is_clean=True), 0.6),
    "clean halftone": (partial(specialists.halftone, is_clean=True), 1),
    "clean faint print": (partial(specialists.faint_print, is_clean=True), 0.5),
    "clean depth": (partial(specialists.depth, is_clean=True), 0.25),
    "clean pattern": (partial(hard_cases.pattern, is_clean=True), 0.4),
    "clean crowded": (partial(hard_cases.crowded, is_clean=True), 0.6),
    "clean pixel art": (partial(hard_cases.pixel_art, is_clean=True), 0.3),
    "clean masked": (_with(faults.with_ground, {general.clean: 1}), 0.3),
    "clean enlarged": (_with(faults.enlarged, {general.clean: 1}), 0.35),
    "phone": (general.phone, 11),
    "processed": (general.processed, 16.3),
    "white": (general.white, 14.5),
    "counts": (general.counts, 5.7),
    "stabilised counts": (general.stabilised_counts, 3),
    "sparse counts": (hard_cases.sparse_counts, 1),
    "speckle": (general.speckle, 2.4),
    "stabilised speckle": (general.stabilised_speckle, 1.3),
    "radar": (specialists.radar, 1),
    "correlated": (general.correlated, 2.2),
    "smooth noise": (hard_cases.smooth_noise, 0.6),
    "enlarged": (_with(faults.enlarged, _PLAIN), 1.2),
    "ct": (specialists.ct, 2.1),
    "streaks": (general.streaks, 0.2),
    "monte carlo": (specialists.monte_carlo, 2.3),
    "stars": (specialists.stars, 2.6),
    "spots": (specialists.spots, 0.7),
    "compressed": (general.compressed, 6),
    "surveillance": (general.surveillance, 0.9),
    "film": (general.film, 0.8),
    "rician": (general.rician, 0.7),
    "pattern": (hard_cases.pattern, 0.5),
    "crowded": (hard_cases.crowded, 1),
    "pixel art": (hard_cases.pixel_art, 0.7),
    "hdr": (specialists.hdr, 0.5),
    "halftone": (specialists.halftone, 0.5),
    "faint print": (specialists.faint_print, 0.5),
    "depth": (specialists.depth, 0.5),
    "masked": (_with(faults.with_ground, _PLAIN | {general.rician: 1}), 0.6),
    "hot pixels": (_with(faults.with_hot_pixels, _SENSORS), 0.8),
    "uneven": (_with(faults.with_uneven_noise, _PLAIN), 1.4),
}
_SHARES = dict(INSTRUMENTS.values())


def any_capture(random: Random, scenes: Scenes) -> Capture:
    capture = _scaled(pick(random, _SHARES)(random, scenes))
    if chance(random, 0.04):
        capture = faults.with_bar(random, capture)
    elif chance(random, 0.02):
        capture = faults.with_gaps(random, capture)
    if chance(random, 0.06):
        capture = faults.small(random, capture)
    return capture.through(lambda part: np.ascontiguousarray(part, np.float32))


def _scaled(capture: Capture) -> Capture:
    """So that typical noise counts in the loss. A quartile ignores highlights and fireflies."""
    errors = np.abs(capture.given[::7, ::7] - capture.wanted[::7, ::7])
    errors = errors[errors > 1e-6]
    quartile = 3 * errors.size // 4
    sigma = float(np.partition(errors, quartile)[quartile]) / _NORMAL_QUARTILE if errors.size else np.inf
    if sigma >= _LEAST_NOISE:
        return capture
    gain = min(_LEAST_NOISE / sigma, _MOST_GAIN)
    return capture.through(lambda part: gain * part)

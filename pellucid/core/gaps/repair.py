"""What the methods share that replace some samples and leave the others exactly as they are."""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.certainty import estimate_with_error
from pellucid.core.gaps.filling import continue_texture, fill_gaps, scenes_with_gaps, trust
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal

# However plain its rim, a gap may hide something. The odds are taken to be even this many samples in.
_HIDING_DEPTH = 100


def fill_scenes(
    signal: Signal, trusted: float = 0, *, texture: bool = False
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """`fill_gaps` on each scene by itself: values, variance, and the positions that were left alone."""
    certainty = signal.certainty
    if certainty is None:
        return signal.values.copy(), np.zeros_like(signal.values), np.ones(signal.shape, bool)
    scenes, parts = [slice(None)], []
    if signal.axes.startswith("T"):
        with progress.uncounted():
            scenes = scenes_with_gaps(signal.values.mean(axis=0), certainty, Noise.white(0, signal.ndim))

    def work(scene: slice) -> None:
        values = np.ascontiguousarray(signal.values[:, scene])
        weights = trust(certainty[scene], trusted)
        with progress.share(0.4 if texture else 1):
            filled, variance = fill_gaps(values, certainty[scene], signal.spacing, trusted=trusted)
        if texture:
            continue_texture(filled, variance, weights)
        parts.append((filled, variance, weights == 1))

    progress.steps(scenes, work)
    if len(parts) == 1:
        return parts[0]
    values, variance, untouched = (np.concatenate(each, -signal.ndim) for each in zip(*parts, strict=True))
    return values, variance, untouched


def repaired(signal: Signal, values: Floats, variance: Floats, untouched: NDArray[np.bool_]) -> Estimate:
    """The estimate in which untouched samples keep their certainty and have no error of ours.

    `untouched` is shaped like the values or like their positions. `variance` is overwritten.
    """
    variance *= ~untouched
    estimate = estimate_with_error(values, variance, np.float32(signal.units.step) * ~untouched)
    whole = np.asarray(untouched.reshape(-1, *signal.shape).all(axis=0))
    certainty = np.where(whole, signal.weights(), estimate.certainty * belief_in_gaps(whole))
    return replace(estimate, certainty=certainty, untouched=untouched)


def belief_in_gaps(known: NDArray[np.bool_]) -> Floats:
    """The chance that a gap hides nothing at each position, which falls with the depth."""
    depth = np.abs(scipy.ndimage.distance_transform_cdt(~known, "taxicab"), dtype=np.float32)
    return np.asarray(_HIDING_DEPTH / (_HIDING_DEPTH + depth))

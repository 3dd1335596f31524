"""A signal's values and their error, for the methods that carry that error on."""

from dataclasses import replace

import numpy as np

from pellucid.core.certainty import estimate_with_error
from pellucid.core.gaps.filling import TRUSTED
from pellucid.core.gaps.repair import fill_scenes
from pellucid.core.noise_model.readings import survey
from pellucid.core.noise_model.untrained import white_model
from pellucid.core.repairs.jpeg.detection import coding_in_file
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal

# A JPEG errs like rounding to a step whose square is so many times its coarseness.
_OF_JPEG = 20


@progress.uncounted()
def as_known(signal: Signal) -> tuple[Floats, Floats]:
    """The values with their gaps filled, and their squared error. Both may be views that cannot be written.

    If no step before has told the error, it is that of storing, or the white noise that quiet patches show.
    """

    def own_noise() -> list[float]:
        model = white_model(signal, survey(signal.shape, signal.certainty))
        coding = coding_in_file(signal)
        least = (
            signal.units.step**2
            + (coding.coarseness * coding.depth * coding.level**2 * _OF_JPEG if coding else 0)
        ) / 12
        return [max(sigma**2, least) for sigma in model.basis.channel_sigmas(model.noise)]

    if (variance := signal.error) is None:
        variance = np.array(signal.settled("own noise", own_noise), np.float32).reshape(
            -1, *[1] * signal.ndim
        )
    if signal.certainty is None:
        return signal.values, np.broadcast_to(variance, signal.values.shape)
    values, of_gaps, _ = fill_scenes(signal, TRUSTED, texture=False)
    return values, variance + of_gaps


def unchanged(signal: Signal) -> Estimate:
    """For such a method, where it finds nothing to do."""
    values, variance = as_known(signal)
    return replace(estimate_with_error(values.copy(), variance.copy(), 0), untouched=signal.weights() > 0)

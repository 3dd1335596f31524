"""One noise profile from many inputs of one instrument."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pellucid.auto.findings import as_seen
from pellucid.core.noise_model.measuring import measure_profile
from pellucid.core.noise_model.profile import NoiseProfile
from pellucid.core.signal import Signal
from pellucid.errors import InvalidInputError
from pellucid.image import Image
from pellucid.pipeline.complex_data import as_real
from pellucid.pipeline.intake import take_in
from pellucid.pipeline.mosaic import find_mosaic

# The estimator looks at a fixed number of tiles, so more inputs than these would tell it nothing new.
_MOST_INPUTS, _MOST_SAMPLES = 32, 50_000_000


def calibrate_images(images: Iterable[Image]) -> NoiseProfile:
    """From settled images, of which an even choice is held in memory."""
    kept: list[Signal] = []
    stride = 1
    for number, image in enumerate(images):
        if number % stride:
            continue
        signal = take_in(as_real(image) if image.data.dtype.kind == "c" else image).signal
        kept.append(as_seen(signal, find_mosaic(signal, "auto")))
        first, last = (f"{each.channels} channels along {each.axes}" for each in (kept[0], kept[-1]))
        if first != last:
            raise InvalidInputError(
                f"The inputs do not match: the first has {first}, and number {number + 1} has {last}."
            )
        if len(kept) > 1 and (
            len(kept) > _MOST_INPUTS or sum(each.values.size for each in kept) > _MOST_SAMPLES
        ):
            kept, stride = kept[::2], 2 * stride
    if not kept:
        raise InvalidInputError("There is nothing to calibrate with: give at least one input.")
    profile = measure_profile(_stacked(kept), None, "auto", trained=True)
    is_one_frame = len({each.shape[-2:] for each in kept}) == 1
    along = {letter: line for letter, line in profile.along.items() if letter in kept[0].axes}
    places = profile.places if is_one_frame else None
    return profile.model_copy(update={"along": along, "slices": None, "places": places})


def _stacked(signals: list[Signal]) -> Signal:
    """End to end along the first axis, in the first one's units, and cut to the size that all have."""
    first = signals[0]
    if len(signals) == 1:
        return first
    if first.ndim == 2:
        signals = [
            replace(each, values=each.values[:, None], certainty=each.weights()[None], axes="ZYX")
            for each in signals
        ]
    cut: Any = (..., *map(slice, np.min([each.shape[1:] for each in signals], axis=0)))
    certainty = np.concatenate([each.weights()[cut] for each in signals])
    values = np.concatenate(
        [
            each.values[cut] * np.float32(each.units.scale / first.units.scale)
            + np.float32((each.units.offset - first.units.offset) / first.units.scale)
            for each in signals
        ],
        axis=1,
    )
    values *= certainty > 0
    known = None if certainty.min() == 1 else certainty
    return Signal(values, known, signals[0].axes, (1.0,) * signals[0].ndim, first.units)

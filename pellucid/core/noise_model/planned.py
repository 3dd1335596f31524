"""One noise model for all parts of a large signal, wherever it holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pellucid.core.colour import is_grey
from pellucid.core.noise import Table
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.noise_model.regions import has_overlooked_noise
from pellucid.core.noise_model.variation import log_floors
from pellucid.core.signal import Signal

_CELLS, _FEWEST_CELLS_OF_A_PLANE = 2048, 64
# As logarithms of a variance: how far a part's typical plane, and any of its planes, may be from the survey.
# A sigma that is off by the first costs about 0.03 dB.
_NEAR, _NEAR_FOR_A_PLANE = 0.12, 0.5


@dataclass(frozen=True, eq=False)
class PlannedNoise:
    model: NoiseModel
    #: The logarithm of the fine power that the survey's quiet places have under it.
    floor: float | None


def planned_noise(
    signal: Signal, name: str, first: Callable[[], NoiseModel], anew: Callable[[], NoiseModel], may_vary: bool
) -> NoiseModel:
    """The `first` model, which is the survey's. A part that it does not fit is measured `anew`."""
    if signal.context is None:
        return first()
    own: NoiseModel | None = None

    def plan() -> PlannedNoise:
        nonlocal own
        own = first()
        floors = _floors(signal, own)
        return PlannedNoise(own, None if floors is None else float(np.median(floors)))

    planned = signal.settled(name, plan)
    if own is not None:
        return own
    model = planned.model
    is_for_grey = len(model.noise) < signal.channels
    if model.stabiliser.variation or (is_for_grey and not is_grey(signal.values)):
        return anew()
    # The survey has sampled all of a plane, but not all times. And one tile of a clean picture may be
    # all gravel, and pass for noise.
    is_piece = signal.context.spans != "YX"
    is_settled = model.source == "given" or signal.ndim == 2 or (model.variance == 0 and is_piece)
    is_like_the_survey = is_settled or _agrees(_floors(signal, model), planned.floor)
    if not is_like_the_survey or (may_vary and has_overlooked_noise(signal, model)):
        return anew()
    return with_own_blanks(model, signal)


def _floors(signal: Signal, model: NoiseModel) -> Table | None:
    count = max(_CELLS // math.prod(signal.shape[:-2]), _FEWEST_CELLS_OF_A_PLANE)
    return log_floors(replace(signal, values=model.components(signal)), count)


def _agrees(floors: Table | None, planned: float | None) -> bool:
    if floors is None or planned is None:
        return floors is None
    return bool(
        abs(np.median(floors) - planned) < _NEAR and np.abs(floors - planned).max() < _NEAR_FOR_A_PLANE
    )


def with_own_blanks(model: NoiseModel, signal: Signal) -> NoiseModel:
    """For a model from other data. A long run of one value in any of some rows tells of blank areas."""
    rows = signal.values.reshape(signal.channels, -1, signal.shape[-1])[:, ::37]
    equal = (rows[..., 1:] == rows[..., :-1]).all(axis=0)
    runs = equal[:, : equal.shape[1] // 16 * 16].reshape(len(equal), equal.shape[1] // 16, 16)
    return replace(model, has_blanks=model.has_blanks or bool(runs.all(axis=-1).any()))

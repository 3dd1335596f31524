"""Treating the slices along some axes as unrelated signals."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.errors import InvalidInputError


def slice_by_slice(apply: Callable[[Signal], Estimate], signal: Signal, letters: str) -> Estimate:
    """Apply a method to each slice along the axes named by `letters`, of T, Z and C, that the signal has."""
    present = ("C" if signal.channels > 1 else "") + signal.axes
    letter = next((letter for letter in present if letter in letters), None)
    if letter is None:
        return apply(signal)
    axis = ("C" + signal.axes).index(letter)
    parts: list[Estimate] = []

    def work(index: int) -> None:
        part = _slice(signal, axis, index)
        if part.certainty is not None and not part.certainty.any():
            raise InvalidInputError(
                f"Nothing is known of slice {index} along {letter}, and as an independent one it cannot be "
                f"filled from its neighbours. Leave {letter} out of the parameter independent."
            )
        parts.append(slice_by_slice(apply, part, letters))

    progress.steps(range(signal.values.shape[axis]), work)
    return _join(parts, axis)


def _slice(signal: Signal, axis: int, index: int) -> Signal:
    if axis == 0:
        return replace(signal, values=signal.values[index : index + 1], hints={})
    return replace(
        signal,
        values=np.asarray(signal.values.take(index, axis)),
        certainty=None if signal.certainty is None else np.asarray(signal.certainty.take(index, axis - 1)),
        axes=signal.axes[: axis - 1] + signal.axes[axis:],
        spacing=signal.spacing[: axis - 1] + signal.spacing[axis:],
    )


def _join(parts: Sequence[Estimate], axis: int) -> Estimate:
    """Channels share their positions: the least certainty of theirs holds, and the greatest of each map."""
    join = np.stack if axis else np.concatenate
    certainties = [part.certainty for part in parts]
    errors = [part.uncertainty for part in parts if part.uncertainty is not None]
    maps = {name: [part.maps[name] for part in parts] for name in parts[0].maps}
    return Estimate(
        join([part.values for part in parts], axis),
        np.stack(certainties, axis - 1) if axis else np.min(certainties, axis=0),
        join(errors, axis) if errors else None,
        {name: np.stack(each, axis - 1) if axis else np.max(each, axis=0) for name, each in maps.items()},
        {"slices": [dict(part.report) for part in parts]},
        tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        None if all(part.untouched is None for part in parts) else join([*map(_untouched, parts)], axis),
    )


def _untouched(part: Estimate) -> NDArray[np.bool_]:
    return np.broadcast_to(False if part.untouched is None else part.untouched, part.values.shape)

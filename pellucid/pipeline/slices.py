"""Treating the slices along some axes as unrelated signals."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pellucid.core.measurement import Measurement, Subject
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.errors import InvalidInputError

S = TypeVar("S", bound=Signal)


def slice_by_slice(apply: Callable[[Signal], Estimate], signal: Signal, letters: str) -> Estimate:
    """Apply a method to each slice along the axes named by `letters`, of T, Z and C, that the signal has."""
    letter = _first_present(signal, letters)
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


def measure_slices(apply: Callable[[Subject], Measurement], subject: Subject, letters: str) -> Measurement:
    """As `slice_by_slice`, for an analysis. A slice of which nothing is known gets zeros."""
    letter = _first_present(subject, letters)
    if letter is None:
        return apply(subject)
    axis = ("C" + subject.axes).index(letter)
    parts: list[Measurement | None] = []

    def work(index: int) -> None:
        part = _slice(subject, axis, index)
        if axis and part.training is not None:
            part = replace(part, training=np.asarray(part.training.take(index, axis - 1)))
        is_known = part.certainty is None or part.certainty.any()
        parts.append(measure_slices(apply, part, letters) if is_known else None)

    progress.steps(range(subject.values.shape[axis]), work)
    known = next(part for part in parts if part is not None)
    return _join_measurements([part or _blank(known) for part in parts], axis, letter)


def _first_present(signal: Signal, letters: str) -> str | None:
    present = ("C" if signal.channels > 1 else "") + signal.axes
    return next((letter for letter in present if letter in letters), None)


def _slice(signal: S, axis: int, index: int) -> S:
    if axis == 0:
        hints = {"channel": (index, signal.channels)}
        values, error = (
            signal.values[index, None],
            None if signal.error is None else signal.error[index, None],
        )
        return replace(signal, values=values, error=error, hints=hints).within(f"channel {index}")
    return replace(
        signal,
        context=None,  # A survey tells nothing of a slice that is unrelated to the others.
        values=np.asarray(signal.values.take(index, axis)),
        certainty=None if signal.certainty is None else np.asarray(signal.certainty.take(index, axis - 1)),
        error=None if signal.error is None else np.asarray(signal.error.take(index, axis)),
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


def _blank(like: Measurement) -> Measurement:
    return Measurement(
        np.zeros_like(like.certainty),
        {name: np.zeros_like(array) for name, array in like.maps.items()},
        histograms={name: np.zeros_like(array) for name, array in like.histograms.items()},
        tables={name: {key: rows[:0] for key, rows in table.items()} for name, table in like.tables.items()},
    )


def _join_measurements(parts: Sequence[Measurement], axis: int, letter: str) -> Measurement:
    """Channels become a map's first axis of components, and a table gains a column for the slice."""
    first, certainties = parts[0], [part.certainty for part in parts]
    along = axis - 1 if axis else first.certainty.ndim

    def table(name: str) -> dict[str, NDArray[Any]]:
        each = [part.tables[name] for part in parts]
        indices = np.repeat(range(len(each)), [len(next(iter(rows.values()))) for rows in each])
        return {
            letter.lower(): indices,
            **{key: np.concatenate([rows[key] for rows in each]) for key in each[0]},
        }

    return Measurement(
        np.stack(certainties, along) if axis else np.min(certainties, axis=0),
        {name: np.stack([part.maps[name] for part in parts], along) for name in first.maps},
        {"slices": [dict(part.report) for part in parts]},
        tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        {name: np.stack([part.histograms[name] for part in parts]) for name in first.histograms},
        {name: table(name) for name in first.tables},
    )

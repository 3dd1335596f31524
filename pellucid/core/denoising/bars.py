"""Working inside blank bars, so that they neither dilute the noise nor stand as an edge."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.noise_model.blank import LEAST_SIDE
from pellucid.core.signal import Estimate, Floats, Signal


def within_bars(signal: Signal) -> tuple[Signal, slice, slice]:
    """What the bars enclose, and its rows and columns."""
    rows, columns = _between_bars(signal.values), _between_bars(signal.values.swapaxes(-1, -2))
    content = signal.values[..., rows, columns]
    if signal.certainty is not None or content.shape == signal.values.shape:
        return signal, slice(0, signal.shape[-2]), slice(0, signal.shape[-1])
    hints = _shifted(signal.hints, rows.start, columns.start)
    context = signal.context and signal.context.cropped(rows.start, columns.start)
    return replace(signal, values=np.ascontiguousarray(content), hints=hints, context=context), rows, columns


def inside_bars(apply: Callable[[Signal], Estimate], signal: Signal) -> Estimate:
    """Apply a method to what the bars enclose. They come back as they were, as sure as the surest sample."""
    content, rows, columns = within_bars(signal)
    inner = apply(content)
    if content is signal:
        return inner
    margins = [
        (part.start, length - part.stop)
        for part, length in zip((rows, columns), signal.shape[-2:], strict=True)
    ]

    def padded(array: NDArray[Any], value: Any) -> NDArray[Any]:
        return np.pad(array, [(0, 0)] * (array.ndim - 2) + margins, constant_values=value)

    values = signal.values.copy()
    values[..., rows, columns] = inner.values
    untouched = np.broadcast_to(False if inner.untouched is None else inner.untouched, inner.values.shape)
    return replace(
        inner,
        values=values,
        certainty=padded(inner.certainty, inner.certainty.max()),
        uncertainty=None if inner.uncertainty is None else padded(inner.uncertainty, inner.uncertainty.min()),
        untouched=padded(untouched, True),
        report={**inner.report, "bars": {"Y": list(margins[0]), "X": list(margins[1])}},
    )


def _shifted(hints: Mapping[str, Any], top: int, left: int) -> Mapping[str, Any]:
    """With a JPEG's grid of blocks counted from this corner."""
    if (coding := hints.get("jpeg")) is None:
        return hints
    down, across = coding["origin"]
    return {**hints, "jpeg": {**coding, "origin": (down - top, across - left)}}


def _between_bars(values: Floats) -> slice:
    """The rows of (channels, ..., Y, X) that are left without the bars at both ends."""
    length = values.shape[-2]

    def thickness(end: int, step: int) -> int:
        colour, count = values[..., end, :1], 0
        while count < length and (values[..., end + step * count, :] == colour).all():
            count += 1
        return count if count >= LEAST_SIDE else 0

    start, stop = thickness(0, 1), length - thickness(-1, -1)
    return slice(start, stop) if start < stop else slice(0, length)

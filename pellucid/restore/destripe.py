"""Removing fixed-pattern noise along rows and columns, and periodic interference."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pellucid.core.filters.sampling import spread_out
from pellucid.core.gaps.repair import fill_scenes, repaired
from pellucid.core.noise_model.tile_sampling import as_planes
from pellucid.core.repairs.check import is_a_fault
from pellucid.core.repairs.stripes import Pattern, measure_columns
from pellucid.core.repairs.waves import Wave, find_waves
from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method, RestoreParams

# No sensor's gains differ by more than the exponential of this.
_LARGEST_LOG_GAIN = 1.0
_SURVEYED_PLANES = 3


class DestripeParams(RestoreParams):
    direction: Literal["both", "columns", "rows", "none"] = Field(
        "both",
        description="Which stripes to look for: columns are vertical ones. Only those found are removed.",
    )
    gain: bool = Field(True, description="Whether gains are corrected as well as offsets.")
    waves: bool = Field(
        True, description="Whether periodic interference is removed too: slanted plane waves."
    )


def destripe(signal: Signal, params: DestripeParams) -> Estimate:
    """Measure each column's and row's gain and offset over all frames, and undo them."""
    values, variance = signal.values.copy(), np.zeros_like(signal.values)
    is_wavy = params.waves and _has_waves(signal)
    waves = _remove_waves(signal, values, variance) if is_wavy else []
    directions = [name for name in ("columns", "rows") if params.direction in (name, "both")]
    found: dict[str, Any] = {name: {"offset_sigmas": [], "gain_sigmas": []} for name in directions}

    def work(task: tuple[int, str]) -> None:
        channel, direction = task
        arrays = (values[channel], variance[channel], signal.weights())
        lines, errors, weights = (
            array.swapaxes(-1, -2) if direction == "rows" else array for array in arrays
        )
        gain, offset = _correct(
            lines,
            errors,
            weights,
            partial(_patterns, signal.within(f"channel {channel}"), direction, gain=params.gain),
        )
        found[direction]["gain_sigmas"].append(gain)
        found[direction]["offset_sigmas"].append(offset * signal.units.scale)

    with progress.share(0.7):
        progress.steps([(channel, name) for channel in range(signal.channels) for name in directions], work)
    known = signal.weights() > 0
    filled, doubt, _ = fill_scenes(replace(signal, values=values * known))
    estimate = repaired(signal, filled, variance + doubt, known & (values == signal.values))
    # A correction makes no sample more certain than it came.
    np.minimum(estimate.certainty, signal.weights(), out=estimate.certainty, where=known)
    return replace(
        estimate, report={"stripes": found, "waves": waves, "waves_of_the_scene": is_wavy and not waves}
    )


def _planes(signal: Signal, values: Floats) -> list[tuple[Floats, Floats | None]]:
    """Views of each channel's planes, with their certainty."""
    weights = None if signal.certainty is None else as_planes(signal.certainty, signal.ndim)
    channels = as_planes(values, signal.ndim)
    return [
        (plane, None if weights is None else weights[at])
        for each in channels
        for at, plane in enumerate(each)
    ]


@progress.uncounted()
def _has_waves(signal: Signal) -> bool:
    """Whether a sample of the planes shows any."""
    planes = _planes(signal, signal.values)
    chosen = [planes[at] for at in spread_out(len(planes), _SURVEYED_PLANES)]
    return any(parallel_map(lambda plane: find_waves(*plane), chosen))


@progress.uncounted()
def _remove_waves(signal: Signal, values: Floats, variance: Floats) -> list[dict[str, Any]]:
    """In place, plane by plane, since the phase drifts. Returns the waves of the plane that had most."""
    planes = _planes(signal, values)
    found = parallel_map(lambda plane: _interference(*plane), planes)
    for (plane, weights), error, waves in zip(
        planes, variance.reshape(-1, *signal.shape[-2:]), found, strict=True
    ):
        if not waves:
            continue
        known = np.ones(plane.shape, bool) if weights is None else weights > 0
        free = known & ~_pinned(plane, known)
        for wave in waves:
            plane -= wave.on(plane.shape) * free
            error += np.float32(wave.doubt / 2)
    return [
        {
            "frequency": dict(zip("YX", wave.frequency, strict=True)),
            "amplitude": abs(wave.amplitude) * signal.units.scale,
        }
        for wave in max(found, key=len)
    ]


def _interference(plane: Floats, weights: Floats | None) -> list[Wave]:
    if not (waves := find_waves(plane, weights)):
        return []
    mended = plane - sum(wave.on(plane.shape) for wave in waves)
    return waves if is_a_fault(plane[None], mended[None], weights) else []


def _patterns(signal: Signal, direction: str, lines: Floats, weights: Floats, *, gain: bool) -> list[Pattern]:
    """The gains and the offsets. A part takes its stretch of those of the whole."""
    measure = partial(measure_columns, lines, weights, gain=gain)
    if signal.context is None:
        return list(measure())
    patterns, start = signal.context.settled_along("Y" if direction == "rows" else "X", direction, measure)
    return [pattern.stretch(start, lines.shape[1]) for pattern in patterns]


def _correct(
    values: Floats, variance: Floats, certainty: Floats, measure: Callable[[Floats, Floats], list[Pattern]]
) -> tuple[float, float]:
    """Correct the columns in place and add the error of that. Returns the gains' and the offsets' spread."""
    free = ~_pinned(values, certainty > 0)
    lines, weights = (
        array.reshape(-1, values.shape[-1]) for array in (values, certainty / certainty.max() * free)
    )
    gains, offsets = measure(lines, weights)
    if gains.sigma or offsets.sigma:
        factors = np.exp(-np.clip(gains.values, -_LARGEST_LOG_GAIN, _LARGEST_LOG_GAIN)).astype(np.float32)
        variance += (
            offsets.variance.astype(np.float32)
            + gains.variance.astype(np.float32) * (values - values.mean(axis=-2, keepdims=True)) ** 2
        )
        np.copyto(values, values * factors - offsets.values.astype(np.float32), where=free)
    return gains.sigma, offsets.sigma


def _pinned(values: Floats, known: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Saturated areas and blank margins, which show no pattern: runs along a row at either extreme."""
    extreme = (values == values.min(where=known, initial=np.inf)) | (
        values == values.max(where=known, initial=-np.inf)
    )
    level = extreme[..., 1:] & (values[..., 1:] == values[..., :-1]) & known[..., 1:] & known[..., :-1]
    pinned = np.zeros(values.shape, bool)
    pinned[..., 1:] = level
    pinned[..., :-1] |= level
    return pinned


METHOD = Method(
    name="destripe",
    summary="Removes fixed-pattern stripes: each column's and row's own gain and offset, and slanted waves.",
    dimensions=(2, 3, 4),
    params=DestripeParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=destripe,
    keeps_noise=True,
    leaves_gaps=True,
    bytes_per_sample=100,
    halo=Halo(stack=0),
)

"""Following motion: the frames are shifted until the scene stands still, filtered, and shifted back.

What leaves a frame on one side enters it on the other, behind a margin, so that nothing is lost or added.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core.denoising.components import Components
from pellucid.core.denoising.tracks import SLOWEST, Steps, find_tracks
from pellucid.core.filters.delays import DELAY, delay
from pellucid.core.filters.registration import sharpest_phase
from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import Region
from pellucid.core.signal import Floats

#: Values and their error variances.
Filtered = tuple[Floats, Floats]
Filter = Callable[[Components], Filtered]

# In samples: round a tile, and round the shifted frames, whose own border runs through the picture.
_MARGIN, _OVERLAP = 12, 4


def following_motion(apply: Filter, components: Components, slowest: float = SLOWEST) -> Filtered:
    """Only a sequence without gaps is followed."""
    signal = components.signal
    if signal.axes != "TYX" or signal.certainty is not None or components.is_noise_free:
        return apply(components)
    main, others = find_tracks(components.values[0], components.noise[0].variance, slowest)
    frame = tuple(slice(0, side) for side in signal.shape[1:])
    areas = [
        math.prod(part.stop - part.start for part in core) for core in (frame, *(core for core, _ in others))
    ]
    with progress.share(areas[0] / sum(areas)):
        values, variance = _filter_along(apply, components, frame, main) if main.any() else apply(components)

    def improve(track: tuple[Region, Steps]) -> None:
        where = np.s_[:, :, *track[0]]
        _lean(values[where], variance[where], *_filter_along(apply, components, *track))

    progress.steps(others, improve)
    return values, variance


def _lean(values: Floats, variance: Floats, other_values: Floats, other_variance: Floats) -> None:
    """Towards another estimate, wherever that expects less error: there its motion is the right one."""
    share = np.square(other_variance / (variance + np.float32(1e-30)))
    share = 1 / (1 + np.minimum(share, np.float32(1e9)))
    values += share * (other_values - values)
    variance += share * (other_variance - variance)


def _filter_along(apply: Filter, components: Components, core: Region, steps: Steps) -> Filtered:
    given, inner = components.values, np.s_[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    outer = [slice(max(part.start - _MARGIN, 0), part.stop + _MARGIN) for part in core]
    tile = given[:, :, *outer]
    # At the picture's borders the margin is a mirror image.
    lacking = [
        (_MARGIN - (part.start - wide.start), part.stop + _MARGIN - wide.start - side)
        for part, wide, side in zip(core, outer, tile.shape[2:], strict=True)
    ]
    sides = np.add(tile.shape[2:], np.sum(lacking, axis=1))
    shifts = -np.cumsum([(0, 0), *steps], axis=0)
    # Shifting to that grid undoes the interpolation's own error, whichever frame a part begins with.
    shifts -= sharpest_phase(tile[0], shifts)
    wholes = np.rint(shifts).astype(np.int64)
    frames = list(np.ndindex(*given.shape[:2]))
    still = np.empty((*given.shape[:2], *(sides + 2 * _OVERLAP)), np.float32)

    def steady(frame: tuple[int, ...]) -> None:
        plane = np.pad(tile[frame], lacking, "symmetric")
        delay(plane, *(shifts - wholes)[frame[1]])
        _wrap(plane, DELAY - _OVERLAP - wholes[frame[1]], still[frame])

    def release(frame: tuple[int, ...]) -> None:
        plane, whole = np.empty(sides, np.float32), wholes[frame[1]]
        estimate, error = (part[frame][_OVERLAP:-_OVERLAP, _OVERLAP:-_OVERLAP] for part in filtered)
        _wrap(estimate, whole - DELAY, plane)
        delay(plane, *(shifts[frame[1]] - whole), undo=True)
        values[frame] = plane[inner]
        _wrap(error, whole + _MARGIN, variance[frame])

    with progress.uncounted():
        parallel_map(steady, frames)
    with progress.share(0.95):
        filtered = apply(
            replace(components, signal=replace(components.signal, values=still)).with_values(still)
        )
    # The steadied frames are no longer needed, and their memory takes the values.
    shape = given[:, :, *core].shape
    values = still.reshape(-1)[: math.prod(shape)].reshape(shape)
    variance = np.empty_like(values)
    parallel_map(release, frames)
    return values, variance


def _wrap(source: Floats, start: NDArray[np.int64], target: Floats) -> None:
    """Fill `target` from the plane that repeats `source`, beginning at this place."""
    for rows, from_rows in _stretches(start[0], len(source), len(target)):
        for columns, from_columns in _stretches(start[1], source.shape[1], target.shape[1]):
            target[rows, columns] = source[from_rows, from_columns]


def _stretches(start: int, period: int, count: int) -> Iterator[tuple[slice, slice]]:
    done = 0
    while done < count:
        first = (start + done) % period
        length = min(period - first, count - done)
        yield slice(done, done + length), slice(first, first + length)
        done += length

"""Finding and replacing hot, dead and impulse pixels."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from pellucid.core.filters.dilation import dilate
from pellucid.core.gaps.filling import interpolate
from pellucid.core.gaps.repair import fill_scenes, repaired
from pellucid.core.noise_model.impulses import USUAL_THRESHOLD, Mask, find_impulses, ring_bounds
from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method, Output, RestoreParams

_FEWEST_FRAMES = 3
# The mean frame leaves out this share of each pixel's highest and lowest values: flashes and passing specks.
_TRIMMED = 0.05
# What is found in this share of the frames is a fixed defect, and is replaced in all of them.
_STEADY = 0.6
# A pixel is frozen if, over this many frames or more, it varies by less than this share of its neighbours.
_FEWEST_FRAMES_FROZEN = 8
_FROZEN = 0.02
_LEAST_VARIATION = 0.01
# A speck that is seen again within this many samples in the next or last frame is a moving object,
# unless specks are so many that this would happen by chance more often than so.
_FASTEST = 4
_CHANCE_MEETING = 0.2


class DefectsParams(RestoreParams):
    threshold: float = Field(
        USUAL_THRESHOLD,
        ge=1,
        le=100,
        description="How far a sample must lie beyond its neighbours, in standard deviations of the local "
        "variation. Lower finds fainter defects, and touches more true detail.",
    )


def defects(signal: Signal, params: DefectsParams) -> Estimate:
    """Find the defects of each channel, give them certainty 0, and fill them."""
    known = signal.weights() > 0
    bridged = interpolate(signal.values, known.astype(np.float32))
    masks: list[Mask] = []
    with progress.share(0.35):
        progress.steps(
            list(bridged),
            lambda channel: masks.append(_find(channel, known, params.threshold, signal.units.step)),
        )
    found = np.array(masks)
    values, variance = _replace(signal, known & ~found)
    mask = np.asarray(found.any(axis=0))
    report = {"defects": int(np.count_nonzero(mask))}
    return replace(repaired(signal, values, variance, known & ~found), maps={"mask": mask}, report=report)


def _find(channel: Floats, known: Mask, threshold: float, step: float) -> Mask:
    frames, usable = channel.reshape(-1, *channel.shape[-2:]), known.reshape(-1, *channel.shape[-2:])
    fixed = np.zeros(frames.shape[1:], bool)
    if len(frames) >= _FEWEST_FRAMES:
        fixed = _fixed(frames, usable, threshold, step)
    each = parallel_map(
        lambda index: find_impulses(frames[index], usable[index], threshold, step), range(len(frames))
    )
    specks = np.array(each)
    if len(frames) > 1:
        fixed |= specks.mean(axis=0) >= _STEADY
    passing = (specks & ~fixed).reshape(channel.shape)
    found: Mask = (fixed | (passing & ~_tracked(passing))) & known
    return found if (known & ~found).any() else np.zeros_like(found)


def _fixed(frames: Floats, known: Mask, threshold: float, step: float) -> Mask:
    """Defects that stay put: they stand out of the mean frame, where noise and motion have died away."""
    seen = known.mean(axis=0) > 0.5
    trimmed = math.ceil(_TRIMMED * len(frames))
    fixed = find_impulses(np.sort(frames, axis=0)[trimmed:-trimmed].mean(axis=0), seen, threshold, step)
    if len(frames) >= _FEWEST_FRAMES_FROZEN:
        variation = frames.std(axis=0)
        usual = ring_bounds(variation)[0]
        frozen = (variation < _FROZEN * usual) & (usual > max(_LEAST_VARIATION, 2 * step))
        fixed |= frozen & seen
    return fixed


def _tracked(specks: Mask) -> Mask:
    """Where a neighbouring frame or slice has a speck nearby."""
    tracked = np.zeros_like(specks)
    if specks.ndim > 2 and specks.mean() * 2 * (2 * _FASTEST + 1) ** 2 < _CHANCE_MEETING:
        near = dilate(specks, [0] * (specks.ndim - 2) + [_FASTEST] * 2)
        for axis in range(specks.ndim - 2):
            source, target = np.moveaxis(near, axis, 0), np.moveaxis(tracked, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
    return tracked


def _replace(signal: Signal, sound: Mask) -> tuple[Floats, Floats]:
    """Fill all channels together where they have the same defects, and else each by itself."""
    groups = [slice(None)] if (sound == sound[0]).all() else [slice(at, at + 1) for at in range(len(sound))]
    values, variance = np.empty_like(signal.values), np.empty_like(signal.values)

    def work(group: slice) -> None:
        keep = sound[group][0]
        part = replace(signal, values=signal.values[group] * keep, certainty=keep.astype(np.float32))
        values[group], variance[group], _ = fill_scenes(part)

    progress.steps(groups, work)
    return values, variance


METHOD = Method(
    name="defects",
    summary="Finds hot, dead and impulse pixels and replaces them; everything else stays untouched.",
    dimensions=(2, 3, 4),
    params=DefectsParams,
    outputs=(
        IMAGE,
        CERTAINTY,
        UNCERTAINTY,
        Output("mask", "True where a defect was found and replaced.", "mask"),
    ),
    function=defects,
    keeps_noise=True,
    leaves_gaps=True,
    bytes_per_sample=112,
    halo=Halo(stack=4),
)

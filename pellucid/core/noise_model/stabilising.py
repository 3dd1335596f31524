"""From the evidence to what evens the noise out."""

from collections.abc import Sequence

import numpy as np

from pellucid.core.noise import Table
from pellucid.core.noise_model.brightness import find_curve
from pellucid.core.noise_model.clipping import Clipping, find_clipping
from pellucid.core.noise_model.dependence import Cause, find_dependence
from pellucid.core.noise_model.evidence import Evidence
from pellucid.core.noise_model.model import NoiseKind
from pellucid.core.noise_model.profile import Law
from pellucid.core.noise_model.stabiliser import Stabiliser, known_places
from pellucid.core.noise_model.variation import PlaceGrid
from pellucid.core.signal import Signal

_SURVEYED_SAMPLES = 1 << 14
_NAMED_CAUSES: dict[NoiseKind, list[Cause]] = {
    "correlated": [],
    "poisson": ["brightness"],
    "speckle": ["brightness"],
    "rician": ["brightness"],
}


def clippings_at(signal: Signal, sigmas: Sequence[float]) -> tuple[Clipping, ...]:
    """Each channel's clipping, where its noise is roughly known."""
    places = known_places(signal, _SURVEYED_SAMPLES)
    return tuple(
        find_clipping(channel.reshape(-1)[places], sigma)
        for channel, sigma in zip(signal.values, sigmas, strict=True)
    )


def fit_stabiliser(
    signal: Signal,
    kind: NoiseKind,
    evidence: Sequence[Evidence],
    floors: Table | None,
    *,
    trained: bool,
    unclip: bool = True,
) -> tuple[Stabiliser, Table]:
    """With each channel's variance under it."""
    clippings = clippings_at(signal, [float(np.quantile(part.variances, 0.25)) ** 0.5 for part in evidence])
    clippings = clippings if unclip else (Clipping(),) * signal.channels
    grid = PlaceGrid(signal.shape)
    found = find_dependence(
        [*map(Evidence.unclipped, evidence, clippings)],
        grid,
        floors,
        _NAMED_CAUSES.get(kind),
        trained=trained,
    )
    law: Law | None = kind if kind in ("poisson", "speckle") else None
    curves = [find_curve(profile, law) for profile in found.brightness or ()] or [None] * signal.channels
    return Stabiliser(tuple(curves), clippings, grid.variation(found.slices, found.places)), found.variances

"""Edges in strong noise."""

import numpy as np

from pellucid.analysis.parameters import NoisyParams
from pellucid.core.denoising.components import split_components
from pellucid.core.features.evidence import support, weighted_mean
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.quadtree import build_tree, log_activity
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.method import Analysis, Output

# An edge that lies between two of a tree's blocks shows in neither. So the logarithm is averaged over trees
# that start this many samples before the first; each level then has its blocks in several places.
_SHIFTS = (0, 3, 5, 6, 9, 10, 12, 15)
_SUPPORT_SIGMA = 1.0


class EdgesParams(NoisyParams):
    pass


def edges(subject: Subject, params: EdgesParams) -> Measurement:
    """Find where the quadtree's links are active on several levels at once (Clippingdale 1988, 4.5)."""
    with progress.share(0.1):
        components = split_components(subject, params.sigma, "white")
    total = np.zeros(subject.shape, np.float32)

    def add(index: int) -> None:
        shifts = [
            min(_SHIFTS[index * (2 * axis + 1) % len(_SHIFTS)], length - 1)
            for axis, length in enumerate(subject.shape)
        ]
        values = _shifted(components.values, [0, *shifts])
        certainty = None if subject.certainty is None else _shifted(subject.certainty, shifts)
        with progress.uncounted():
            found = log_activity(build_tree(values, certainty, components.noise, subject.spacing))
        total[...] += found.reshape(values.shape[1:])[*(slice(shift, None) for shift in shifts)]

    progress.steps(range(len(_SHIFTS)), add)
    activity = np.exp(np.clip(total / len(_SHIFTS), -30, 30))
    certainty = support(subject, _SUPPORT_SIGMA)
    report = {
        "active_share": weighted_mean(np.float32(1) * (activity > 1), certainty),
        "sigma": components.report()["noise"]["sigma"],
    }
    return Measurement(certainty, {"edges": activity / (1 + activity), "activity": activity}, report)


def _shifted(array: Floats, shifts: list[int]) -> Floats:
    return np.pad(array, [(shift, 0) for shift in shifts], "symmetric")


METHOD = Analysis(
    name="edges",
    summary="Ranks places by their activity across scales, which finds edges even in very strong noise.",
    dimensions=(2, 3),
    params=EdgesParams,
    outputs=(
        Output(
            "edges", "The activity on a scale from 0 to 1, on which the mean link has a half.", "fraction"
        ),
        Output("certainty", "How much of each position's surroundings is known, from 0 to 1.", "certainty"),
        Output(
            "activity", "The propagated activity index: a link's energy over the mean link's.", "magnitude"
        ),
    ),
    function=edges,
    bytes_per_sample=80,
)

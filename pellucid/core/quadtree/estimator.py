"""The recursion from the root down to the samples (Clippingdale 1988, sections 3.7, 4.2 and 4.5 to 4.7).

The activity of a node is the energy of its links to its two fathers. They are measured to the fathers'
estimates, which hold less noise than the averages that equation 4.4 uses, and an interstitial node takes
the activity of the nodes around it.
"""

from dataclasses import dataclass

import numpy as np

from pellucid.core.quadtree.kernels import Integers, descend
from pellucid.core.quadtree.tree import Level, Nodes, Tree, map_rows
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

_NOWHERE = np.empty((0, 0, 0, 0), np.float32)


@dataclass(frozen=True, eq=False)
class _Fathers:
    """What nodes inherit, as the kernel `descend` takes it."""

    own: Floats
    others: Floats
    halved: Integers
    shift: int


def estimate_tree(tree: Tree, *, variant: bool = False) -> tuple[Floats, Floats]:
    """The estimate of the lowest level, and its error variance under the model, as (components, Z, Y, X).

    The variance is exact for a tree without interstitial nodes. With `variant` it is that of the
    signal-equivalent model of section 4.7.
    """
    shape = tree[0].nodes.values.shape
    estimates, variances = np.empty(shape, np.float32), np.empty(shape, np.float32)
    _descend_tree(tree, variant, (estimates, variances, _NOWHERE))
    return estimates, variances


def log_activity(tree: Tree) -> Floats:
    """The logarithm of each sample's propagated activity index (4.6), as (Z, Y, X). A typical one has 0."""
    fields = _new_fields(tree[0].nodes)
    _descend_tree(tree, True, _parts(fields))
    return np.array(fields[-1])


def _new_fields(nodes: Nodes) -> Floats:
    return np.empty((2 * len(nodes.values) + 1, *nodes.values.shape[1:]), np.float32)


def _parts(fields: Floats) -> tuple[Floats, Floats, Floats]:
    """Estimates, variances and the logarithm of activity."""
    count = len(fields) // 2
    return fields[:count], fields[count:-1], fields[-1:]


def _descend_tree(tree: Tree, variant: bool, out: tuple[Floats, Floats, Floats]) -> None:
    root = tree[-1]
    own = others = _new_fields(root.nodes)
    # The root keeps its average: a prior for it would depend on the zero of the caller's units.
    estimates, variances, activity = _parts(own) if len(tree) > 1 else out
    estimates[...], activity[...] = root.nodes.values, 0
    variances[...] = np.minimum(
        root.variance.reshape(-1, 1, 1, 1) / np.maximum(root.nodes.support, 1e-12), 1e30
    )
    for index in reversed(range(len(tree) - 1)):
        level = tree[index]
        fathers = _Fathers(own, others, level.halved, int(others is not own))
        evidence = 1 - level.noise_share if variant else 0.0
        if index == 0:
            _descend(level, level.nodes, fathers, evidence, out)
            return
        with progress.share(0.25**index):
            own = others = _new_fields(level.nodes)
            _descend(level, level.nodes, fathers, evidence, _parts(own))
            if level.between is not None:
                others = _new_fields(level.between)
                _descend(
                    level, level.between, _Fathers(own, own, tree[index - 1].halved, -1), 0, _parts(others)
                )


def _descend(
    level: Level, nodes: Nodes, fathers: _Fathers, evidence: float, out: tuple[Floats, Floats, Floats]
) -> None:
    inherited = (fathers.own, fathers.others, fathers.halved, fathers.shift)
    model = (
        level.gains,
        level.variance.astype(np.float32),
        np.float32(level.link_energy),
        np.float32(evidence),
    )
    map_rows(
        lambda start, stop: descend(nodes.values, nodes.support, *inherited, *model, start, stop, *out),
        nodes.values.shape,
    )

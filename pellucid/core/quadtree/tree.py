"""The tree of average values, with the model's parameters estimated on the way up.

After Clippingdale 1988, sections 3.6, 3.9 and 4.2. In the model a node is its father plus an innovation of
variance beta^2. Where samples are uncertain or a side is odd, children count by their precision, which keeps
the estimator exact.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core.noise import Noise
from pellucid.core.quadtree.kernels import Integers, ascend, sibling_differences
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats

Doubles = NDArray[np.float64]

# In working units. The least innovation is so far above the least noise that clean data comes back unchanged.
_NOISE_RANGE = (1e-17, 1e20)
_LEAST_INNOVATION = 1e-10
_LARGEST_GAIN = 1e12
# A level's innovation is estimated from about this many nodes, which gives it to a few percent.
_SURVEYED_NODES = 1 << 17
_TASK_NODES = 1 << 17
# An axis is halved while its nodes are less than this much farther apart than those along the finest axis.
_MOST_ELONGATION = 1.5


@dataclass(frozen=True, eq=False)
class Nodes:
    """One lattice of nodes, shaped (components, Z, Y, X)."""

    values: Floats
    #: Each value's precision over that of a node with all its samples trusted. It may be one row for all.
    support: Floats


@dataclass(frozen=True, eq=False)
class Level:
    nodes: Nodes
    #: The interstitial nodes of this level; None for the samples, the root and a plain tree.
    between: Nodes | None
    #: For each of Z, Y and X, 1 if the next level has half as many nodes along it, and else 0.
    halved: Integers
    #: For each component, the variance of a fully supported value about the model's node.
    variance: Doubles
    #: For each component, beta^2.
    innovation: Doubles
    #: For each component, the part of `variance` that is noise.
    noise: Doubles

    @property
    def coefficients(self) -> Doubles:
        """The share that a typical node takes from its father: e in 3.79."""
        return self.variance / (self.variance + self.innovation)

    @property
    def gains(self) -> Floats:
        return np.minimum(self.innovation / self.variance, _LARGEST_GAIN).astype(np.float32)

    @property
    def link_energy(self) -> float:
        """The mean squared distance of a value from its father's: N in 3.83 and 5.9."""
        return float((1 - 0.5 ** self.halved.sum()) * (self.variance + self.innovation).sum())

    @property
    def noise_share(self) -> float:
        """The part of the link energy that is noise: theta in 4.7."""
        return float(self.noise.sum() / (self.variance + self.innovation).sum())


#: From the samples up to the root.
Tree = list[Level]


def build_tree(
    values: Floats,
    certainty: Floats | None,
    noise: Sequence[Noise],
    spacing: Sequence[float],
    *,
    interstitial: bool = True,
) -> Tree:
    """The tree over (components, *positions), in two or three dimensions."""
    nodes, between, best = Nodes(_as_volume(values), _full_support(values)), None, 1.0
    if certainty is not None:
        best = float(certainty.max())
        nodes = Nodes(nodes.values, _as_volume(certainty[None] / np.float32(best)))
    halvings = plan_levels(nodes.values.shape[1:], (1.0, *spacing)[-3:])
    noises = np.clip(np.transpose([_level_noise(each, halvings) for each in noise]) / best, *_NOISE_RANGE)
    tree: Tree = []
    detail = np.zeros(len(values))
    for halved, level_noise in zip(halvings, noises, strict=True):
        variance = detail + level_noise
        level = Level(nodes, between, halved, variance, _innovation(nodes, halved, variance), level_noise)
        tree.append(level)
        if halved.any():
            nodes, between = _fathers(level, 0), _fathers(level, 1) if interstitial else None
            detail = (detail + level.innovation) * 0.5 ** halved.sum()
    return [*tree[:-1], replace(tree[-1], between=None)]


def with_values(tree: Tree, values: Floats) -> Tree:
    """A tree over other data on the lowest level's nodes, that is smoothed as the first component is."""
    nodes, between = Nodes(values, np.ascontiguousarray(tree[0].nodes.support[:1])), None
    levels = []
    for level, above in zip(tree, [*tree[1:], None], strict=True):
        variance, innovation, noise = (
            np.full(len(values), each[0]) for each in (level.variance, level.innovation, level.noise)
        )
        levels.append(Level(nodes, between, level.halved, variance, innovation, noise))
        if above is not None:
            nodes, between = _fathers(levels[-1], 0), above.between and _fathers(levels[-1], 1)
    return levels


def plan_levels(shape: Sequence[int], spacing: Sequence[float]) -> list[Integers]:
    """Which axes are halved above each level. Thick slices wait until the nodes are as wide as they."""
    lengths, steps = np.array(shape), np.array(spacing, np.float64)
    halvings = []
    while (lengths > 1).any():
        halved = ((lengths > 1) & (steps < _MOST_ELONGATION * steps[lengths > 1].min())).astype(np.int64)
        halvings.append(halved)
        lengths, steps = (lengths + halved) >> halved, steps * (1 + halved)
    return [*halvings, np.zeros(len(shape), np.int64)]


def map_rows(work: Callable[[int, int], None], shape: Sequence[int]) -> None:
    """Do `work(start, stop)` on runs of the rows of (components, Z, Y, X)."""
    rows, size = shape[1] * shape[2], max(_TASK_NODES // shape[3], 1)
    if rows <= size:
        work(0, rows)
    else:
        map_runs(lambda run: work(run.start, run.stop), rows, size)


def _as_volume(array: Floats) -> Floats:
    return array.reshape(len(array), -1, *array.shape[-2:])


def _full_support(values: Floats) -> Floats:
    return np.ones((1, 1, 1, values.shape[-1]), np.float32)


def _level_noise(noise: Noise, halvings: Sequence[Integers]) -> Doubles:
    """For each level, the variance of the white noise that would give its links as much energy."""
    sides = 2.0 ** np.cumsum([(0, 0, 0), *halvings[:-1]], axis=0)
    covariance = noise.autocovariance.reshape(-1, *noise.autocovariance.shape[-2:])
    overlaps = (
        np.maximum(1 - np.abs(np.arange(length) - length // 2) / side[:, None], 0) / side[:, None]
        for length, side in zip(covariance.shape, sides.T, strict=True)
    )
    means = np.einsum("zyx,lz,ly,lx->l", covariance, *overlaps)
    shares = 1 - 0.5 ** np.array([halved.sum() for halved in halvings[:-1]])
    return np.append(-np.diff(means) / shares, means[-1])


def _innovation(nodes: Nodes, halved: Integers, variances: Doubles) -> Doubles:
    """Each component's beta^2, from how much more siblings differ than their variance explains (3.88)."""
    stride = math.prod(nodes.values.shape[1:]) // _SURVEYED_NODES | 1
    found = np.full(len(variances), _LEAST_INNOVATION)
    for component, variance in enumerate(variances):
        energy, noise, count = sibling_differences(nodes.values, nodes.support, component, halved, stride)
        if count > 1e-6:
            found[component] = max((energy - variance * noise) / count, _LEAST_INNOVATION)
    return found


def _fathers(level: Level, shift: int) -> Nodes:
    children, gains = level.nodes, level.gains
    lengths = np.array(children.values.shape[1:])
    shape = (len(children.values), *map(int, (lengths + (1 + shift) * level.halved) >> level.halved))
    fathers = Nodes(np.empty(shape, np.float32), np.empty(shape, np.float32))
    map_rows(
        lambda start, stop: ascend(
            children.values, children.support, gains, level.halved, shift, start, stop,
            fathers.values, fathers.support,
        ),
        shape,
    )  # fmt: skip
    return fathers

"""Smoothing a tree's lowest levels along their restored orientation (Clippingdale 1988, chapter 6).

Equation 6.14 mixes in the filtered data by its oriented energy over the image's greatest, which one bright
edge decides. Here the energy is set against the noise, and the mix is held back where the filter removes
more than noise would account for. A node that has lost some of its noise then counts for more.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from pellucid.core.filters.borders import mirror
from pellucid.core.filters.gaussian import gaussian_taps
from pellucid.core.filters.taps import Taps, correlate
from pellucid.core.gaps.leaning import leaning_on
from pellucid.core.quadtree.estimator import estimate_tree
from pellucid.core.quadtree.tree import Level, Nodes, Tree, with_values
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import Tile, map_tiles
from pellucid.core.signal import Floats
from pellucid.core.tensor.angles import double_angle
from pellucid.core.tensor.orientation import orientation_tensor
from pellucid.core.tensor.quadrature import Lognormal

# As in section 6.3.2: four levels, and masks of 7 by 7. Its fourth pass adds more ringing than it narrows.
_LEVELS = 4
_REACH = 3
_PASSES = 3
# In fitting the masks, an error across the edge counts this much more, since every pass compounds it.
_PASSBAND_WEIGHT = 10
# The share of white noise's energy that the passes remove, as measured.
_REMOVED_NOISE = 0.76
# These four are at a broad optimum for photographs with sigma 25: the orientation filters; the oriented
# amplitude, over the noise's, at which the mix is half; the width over which the removed energy is
# averaged; and the part of a fully filtered node's noise that is taken as gone (the rest is correlated).
_RADIAL = Lognormal(math.pi / 4)
_HALF_AMPLITUDE = 0.1
_ENERGY_TAPS = gaussian_taps(2.0, 64)
_NOISE_RELIEF = 0.5
_TILE = 192


def smooth_along_edges(tree: Tree) -> Tree:
    """The tree whose original nodes are mixed with their directionally filtered selves (6.12)."""
    levels = list(tree)
    # Orientation means nothing on a single row, or on nodes that are far from square.
    chosen = [index for index, level in enumerate(tree[:_LEVELS]) if level.halved[1:].all()]

    def work(index: int) -> None:
        levels[index] = _smooth_level(tree[index:])

    progress.steps(chosen, work)
    return levels


def restored_orientation(tree: Tree) -> Floats:
    """The double-angle vector (cosine, sine) of the normal on the lowest level, restored as in 6.2."""
    with progress.share(0.8):
        vectors = np.stack(double_angle(orientation_tensor(tree[0].nodes.values[:1, 0], (1.0, 1.0), _RADIAL)))
    return estimate_tree(with_values(tree, vectors[:, None]))[0][:, 0]


def _smooth_level(tree: Tree) -> Level:
    level = tree[0]
    if level.nodes.support.min() < 1:
        # The filters need a value everywhere, with no more noise than a trusted one has.
        with progress.share(0.1):
            guess = estimate_tree(tree, variant=True)[0]
        guess = leaning_on(guess, level.nodes.values, level.nodes.support)
        level = replace(level, nodes=replace(level.nodes, values=guess))
    with progress.share(0.55):
        vectors = restored_orientation([level, *tree[1:]])
    return replace(level, nodes=_mix(level, vectors))


def _mix(level: Level, vectors: Floats) -> Nodes:
    data = level.nodes.values[:, 0]
    support = np.broadcast_to(level.nodes.support, level.nodes.values.shape)
    mixed = Nodes(np.empty(support.shape, np.float32), np.empty(support.shape, np.float32))
    averaging = [Taps.along(axis, 2, _ENERGY_TAPS) for axis in range(2)]
    margin = len(_ENERGY_TAPS) // 2
    halo = _PASSES * _REACH + margin
    expected = (_REMOVED_NOISE * level.noise).astype(np.float32)[:, None, None]
    half_energy = np.float32(_HALF_AMPLITUDE**2 * level.variance[0])
    relief = (_NOISE_RELIEF * level.noise / level.variance).astype(np.float32)[:, None, None, None]

    def work(tile: Tile) -> None:
        rows, columns = (
            mirror(np.arange(run.start - halo, run.stop + halo), length)
            for run, length in zip(tile.core, data.shape[1:], strict=True)
        )
        part, field = (array[:, rows[:, None], columns] for array in (data, vectors))
        energy = np.square(field).sum(axis=0)
        directions = field / np.sqrt(np.maximum(energy, np.float32(1e-30)))
        removed = _trim(part, halo - margin) - filter_along(part, directions)
        found = correlate(np.square(removed), averaging)
        share = expected / np.maximum(found, expected) * _trim(energy / (energy + half_energy), halo)
        core = (slice(None), slice(None), *tile.core)
        mixed.values[core] = level.nodes.values[core] - (share * _trim(removed, margin))[:, None]
        mixed.support[core] = support[core] / (1 - relief * (share * (2 - share))[:, None])

    map_tiles(work, data.shape[1:], _TILE)
    return mixed


def _trim(array: Floats, margin: int) -> Floats:
    return array[..., margin:-margin, margin:-margin]


def filter_along(image: Floats, directions: Floats) -> Floats:
    """Filter (components, Y, X) at right angles to unit double-angle normals (6.7). A margin is used up."""
    isotropic, cosine, sine = _masks()
    for _ in range(_PASSES):
        directions = _trim(directions, _REACH)
        steered = directions[0] * correlate(image, [cosine]) + directions[1] * correlate(image, [sine])
        image = correlate(image, [isotropic]) + steered
    return image


@cache
def _masks() -> tuple[Taps, Taps, Taps]:
    """The three fixed filters (6.1 to 6.7), fitted by least squares that favour the low frequencies."""
    v, u = (axis.reshape(-1, 1) for axis in np.mgrid[-1:1:32j, 1 / 31 : 1 : 16j])
    y, x = (axis.ravel() for axis in np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1])
    radius, angle = np.hypot(u, v), 2 * np.arctan2(v, u)
    band = 0.5 * np.sin(2 * np.pi * np.clip(np.minimum(radius, 1 - radius), 0, 0.25)) ** 2
    steering = np.hstack([np.ones_like(angle), np.cos(angle), np.sin(angle)])
    # Responses count from that at frequency 0, which the middle weight then makes exact.
    wanted = band * steering
    wanted[:, :1] = np.where(radius < 0.25, -band, band - 1)
    waves = np.cos(np.pi * (v * y + u * x)) - 1
    mixes = [*np.eye(3)[:, None], _PASSBAND_WEIGHT * steering]
    design = np.vstack([(mix[:, :, None] * waves[:, None]).reshape(len(u), -1) / radius for mix in mixes])
    goals = np.hstack([np.sum(mix * wanted / radius, axis=1) for mix in mixes])
    masks = np.linalg.lstsq(design, goals)[0].reshape(3, 2 * _REACH + 1, -1)
    masks[:, _REACH, _REACH] += (1, 0, 0) - masks.sum(axis=(1, 2))
    isotropic, cosine, sine = (Taps.of(mask.round(9)) for mask in masks)
    return isotropic, cosine, sine

"""Estimation on a quadtree, after Clippingdale 1988. In three dimensions the tree is an octree."""

from pellucid.core.quadtree.estimator import estimate_tree, log_activity
from pellucid.core.quadtree.model import generate
from pellucid.core.quadtree.tree import Tree, build_tree

__all__ = ["Tree", "build_tree", "estimate_tree", "generate", "log_activity"]

"""The quadtree estimator."""

from typing import Literal

from pydantic import Field

from pellucid.core.filters.local_means import keep_local_means
from pellucid.core.quadtree import build_tree, estimate_tree
from pellucid.core.quadtree.directional import smooth_along_edges
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method
from pellucid.restore.denoising import DenoiseParams

_KEPT_MEAN = 8


class QuadtreeParams(DenoiseParams):
    kind: Literal["invariant", "interstitial", "variant", "anisotropic"] = Field(
        "variant",
        description="`invariant` is the model's least-squares estimate, which shows blocks; `interstitial` "
        "removes them; `variant` also keeps edges; `anisotropic` (2-D) also smooths along the edges.",
    )

    def dimensions(self) -> tuple[int, ...] | None:
        return (2,) if self.kind == "anisotropic" else None

    def bytes_per_sample(self) -> int | None:
        return 80 if self.kind == "anisotropic" else None


def quadtree(signal: Signal, params: QuadtreeParams) -> Estimate:
    """Average up a tree, and on the way down mix each node with its father's estimate (Clippingdale 1988)."""
    components = params.components(signal)
    with progress.share(0.2):
        tree = build_tree(
            components.values,
            signal.certainty,
            components.noise,
            signal.spacing,
            interstitial=params.kind != "invariant",
        )
    if params.kind == "anisotropic":
        with progress.share(0.65):
            tree = smooth_along_edges(tree)
    values, variance = estimate_tree(tree, variant=params.kind in ("variant", "anisotropic"))
    del tree
    shape = components.values.shape
    values = values.reshape(shape)
    if params.kind in ("variant", "anisotropic"):
        # A node that leans on a father across an edge is drawn the same way all along it.
        for noisy, estimate in zip(components.values, values, strict=True):
            keep_local_means(noisy, signal.certainty, estimate, _KEPT_MEAN)
    return components.estimate(values, variance.reshape(shape))


METHOD = Method(
    name="quadtree",
    summary="The fastest denoiser: one pass up and one down a tree of averages, at any level of noise.",
    dimensions=(2, 3),
    params=QuadtreeParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=quadtree,
    bytes_per_sample=48,
)

"""Images drawn from the quadtree model (Clippingdale 1988, equations 2.6 and 2.7)."""

from collections.abc import Sequence

import numpy as np

from pellucid.core.signal import Floats


def generate(betas: Sequence[float], ndim: int = 2, seed: int = 0) -> Floats:
    """A square or cube of side 2^(len(betas) - 1), each node its father plus an innovation.

    `betas` are the innovations' standard deviations, from the root down. Equal ones give the same detail at
    every scale, and ones that fall by a constant factor give a smoother fractal.
    """
    random = np.random.default_rng(seed)
    image = betas[0] * random.standard_normal((1,) * ndim)
    for beta in betas[1:]:
        image = np.kron(image, np.ones((2,) * ndim)).astype(np.float64)
        image += beta * random.standard_normal(image.shape)
    return image.astype(np.float32)

"""The fast multiscale oriented filter."""

import itertools

import numpy as np

from pellucid.core.denoising.components import Components
from pellucid.core.denoising.following import following_motion
from pellucid.core.gaps.filling import denoise_uncertain
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.core.steerable.multiscale import denoise
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.restore.denoising import DenoiseParams


class SteerableParams(DenoiseParams):
    pass


def steerable(signal: Signal, params: SteerableParams) -> Estimate:
    """Keep the oriented bands that stand out from the noise, at every scale (Haglund 1992, chapter 6)."""
    components = params.components(signal)
    values, variance = filter_components(components)
    return components.estimate(values, variance)


def filter_components(components: Components) -> tuple[Floats, Floats]:
    """Each component's estimate and its expected squared error."""
    return following_motion(_filter_unmoved, components)


def _filter_unmoved(components: Components) -> tuple[Floats, Floats]:
    """Scene by scene, with the frames as they lie."""
    noisy, certainty = components.values, components.signal.certainty
    values, variance = np.empty_like(noisy), np.empty_like(noisy)

    def work(part: tuple[int, slice]) -> None:
        noise = components.noise[part[0]]
        if certainty is None:
            denoise(noisy[part], noise, values[part], variance[part])
        else:
            denoise_uncertain(noisy[part], certainty[part[1]], noise, values[part], variance[part])

    scenes = components.scenes(noisy[0], certainty, components.noise[0])
    progress.steps(list(itertools.product(range(len(noisy)), scenes)), work)
    return values, variance


METHOD = Method(
    name="steerable",
    summary="Fast multiscale filter that smooths along local structure and keeps detail across it.",
    dimensions=(2, 3, 4),
    params=SteerableParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=steerable,
    halo=Halo(),
)

"""Every method, by name."""

from collections.abc import Mapping
from typing import Any

from pellucid.analysis import (
    edges,
    flow,
    frequency,
    gradient,
    lines,
    noise,
    orientation,
    phase,
    spectrum,
    symmetry,
    texture,
)
from pellucid.auto import method as auto
from pellucid.core.runtime.jit import compile_kernels
from pellucid.errors import find_by_name
from pellucid.method import Method
from pellucid.restore import (
    adaptive,
    channel,
    deblock,
    deblur,
    defects,
    deinterlace,
    denoise,
    destripe,
    develop,
    diffusion,
    fill,
    learned,
    normalized,
    patch,
    photo,
    quadtree,
    scale_adaptive,
    sharpen,
    steerable,
    tone,
    upscale,
)

_DECLARED: tuple[Method[Any], ...] = (
    auto.METHOD,
    photo.METHOD,
    sharpen.METHOD,
    upscale.METHOD,
    tone.METHOD,
    develop.METHOD,
    steerable.METHOD,
    channel.METHOD,
    patch.METHOD,
    learned.METHOD,
    denoise.METHOD,
    adaptive.METHOD,
    scale_adaptive.METHOD,
    diffusion.METHOD,
    quadtree.METHOD,
    deblock.METHOD,
    deblur.METHOD,
    normalized.METHOD,
    fill.METHOD,
    defects.METHOD,
    destripe.METHOD,
    deinterlace.METHOD,
    orientation.METHOD,
    phase.METHOD,
    frequency.METHOD,
    texture.METHOD,
    gradient.METHOD,
    symmetry.METHOD,
    spectrum.METHOD,
    flow.METHOD,
    lines.METHOD,
    edges.METHOD,
    noise.METHOD,
)

METHODS: Mapping[str, Method[Any]] = {method.name: method for method in _DECLARED}


def find_method(name: str) -> Method[Any]:
    """The method of this name, in any letter case and with hyphens for underscores."""
    return find_by_name("method", name, METHODS)


def warm_up() -> None:
    """Ready every method's kernels, so that no later call waits for the compiler."""
    compile_kernels()

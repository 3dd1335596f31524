"""Peers that are not installed by default, because their licence forbids commercial use."""

import sys
from collections.abc import Callable
from importlib import import_module

from benchmarks.harness import Array

Denoiser = Callable[[Array, float], Array]


def _optional(package: str, function: str) -> Denoiser | None:
    try:
        denoiser: Denoiser = getattr(import_module(package), function)
    except ImportError:
        print(f"{package} is left out; to compare with it: pip install {package}", file=sys.stderr)
        return None
    return denoiser


def bm3d(*, colour: bool = False) -> Denoiser | None:
    return _optional("bm3d", "bm3d_rgb" if colour else "bm3d")


def bm4d() -> Denoiser | None:
    return _optional("bm4d", "bm4d")

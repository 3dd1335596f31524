"""Paying for compilation and imports before the first job, so that a default job does not."""

import io
from importlib import import_module

import numpy as np

from pellucid import formats
from pellucid.core.runtime.parallel import limit_threads
from pellucid.pipeline.steps import Step, run_steps
from pellucid.registry import METHODS
from pellucid.validation import settle

_COMMON_FORMATS = ("png", "jpeg", "tiff")
# SciPy loads these at first use, which each child would pay for again.
_LAZY_MODULES = ("scipy.fft", "scipy.ndimage", "scipy.special")


def warm_up() -> None:
    """Send a small picture down the usual path, which compiles the kernels that it lacks."""
    for module in _LAZY_MODULES:
        import_module(module)
    for method in METHODS.values():
        method.params.model_rebuild()
    picture = np.random.default_rng(0).integers(256, size=(48, 48, 3), dtype=np.uint8)
    limit_threads(1)  # The main process forks its children, which is safe only while it has no other thread.
    result = run_steps(settle(picture), [Step.parse("auto", {})])
    for name in _COMMON_FORMATS:
        file = io.BytesIO()
        formats.encode(result, "image", file, format=name)
        formats.read(file.getvalue())
    limit_threads(None)

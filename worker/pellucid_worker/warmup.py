"""Paying for compilation and imports before the first job, so that no job does."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pellucid import formats, registry
from pellucid.pipeline.steps import Step, run_steps
from pellucid.pipeline.validation import settle

_COMMON_FORMATS = ("png", "jpeg", "tiff")


def warm_up() -> None:
    """Ready every kernel, and send a small picture down the usual path."""
    registry.warm_up()
    picture = np.random.default_rng(0).integers(256, size=(48, 48, 3), dtype=np.uint8)
    with _one_thread():
        result = run_steps(settle(picture), [Step.parse("auto", {})])
        for name in _COMMON_FORMATS:
            file = io.BytesIO()
            formats.encode(result, "image", file, format=name)
            formats.read(file.getvalue())


@contextmanager
def _one_thread() -> Iterator[None]:
    """The main process forks its children, which is safe only while it has no other thread."""
    before = os.environ.get("PELLUCID_THREADS", "")
    os.environ["PELLUCID_THREADS"] = "1"
    try:
        yield
    finally:
        os.environ["PELLUCID_THREADS"] = before

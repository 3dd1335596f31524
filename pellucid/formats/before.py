"""What a result was made from. Writers compare the two, to keep what was gained and what was left alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.lazy import LazyImage
from pellucid.image import Image

#: In the metadata of a restored image.
KEY = "before"


@dataclass(frozen=True, eq=False)
class Before:
    #: With the shape and the axes of the restored image.
    samples: LazyImage
    #: Tells whether restoring changed no sample.
    is_kept: Callable[[], bool]
    #: The RMS error that is expected in a run of the result's frames, if there is an estimate.
    error_in: Callable[[slice], float | None]

    @classmethod
    def of(cls, source: Image, restored: Array, report: Mapping[str, Any]) -> "Before":
        """For a result that is in memory."""
        error = (report.get("rms") or {}).get("error")
        return cls(
            LazyImage.of(replace(source, metadata={})),
            lambda: are_same(source.data, restored),
            lambda _: error,
        )

    def with_samples(self, image: Image, gain: float = 1) -> "Before":
        """For a part of the result, or a conversion of it that multiplies differences by `gain`."""
        return Before(LazyImage.of(image), lambda: False, lambda frames: (self.error_in(frames) or 0) * gain)


def before_of(image: Image) -> Before | None:
    """None for what is no result."""
    found: Before | None = image.metadata.get(KEY)
    return found


def with_before(image: Image, before: Before) -> Image:
    return replace(image, metadata={**image.metadata, KEY: before})


def are_same(first: Array, second: Array) -> bool:
    return first.dtype == second.dtype and np.array_equal(first, second, equal_nan=first.dtype.kind in "fc")

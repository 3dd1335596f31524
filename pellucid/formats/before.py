"""What a result was made from. Writers compare the two, to keep what was gained and what was left alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.lazy import LazyImage
from pellucid.formats.samples import extremes, known_samples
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
    #: The result's own samples, where they are read by regions.
    restored: LazyImage | None = None

    @classmethod
    def of(cls, source: Image, restored: Array, report: Mapping[str, Any]) -> "Before | None":
        """For a result that is in memory, if a method made it."""
        # A stored result may be of a release that read its input at another size.
        if "rms" not in report or source.data.shape != restored.shape:
            return None
        error = report["rms"]["error"]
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


def with_before(image: Image, before: Before | None) -> Image:
    return image if before is None else replace(image, metadata={**image.metadata, KEY: before})


def fitted_before(image: Image, fitted: Image, fit: Callable[[Image], Image]) -> Before | None:
    """For `fitted`, which `fit` has made of `image`: the input, converted in the same way."""
    before, restored = before_of(image), image.data
    if before is None:
        return None
    is_converted = fitted.data is not restored and any(restored.strides + fitted.data.strides)
    # A clip is slow to read out of order.
    is_slow = before.samples.is_clip and before.restored is None
    if not (is_converted or is_slow or (before.samples.is_decoded and restored.dtype.kind == "f")):
        return before
    given = before.samples.whole()
    given = np.where(np.isfinite(given) & np.isfinite(restored), given, restored).astype(restored.dtype)
    if restored.dtype.kind in "iuf":
        # With the same extremes, the input is scaled as the result was.
        places = tuple(axis for axis, letter in enumerate(str(image.axes)) if letter != "C")
        known = known_samples(restored, image.nodata)
        first = restored.flat[known.argmax()]
        low, high = (
            pick(np.where(known, restored, first), places, keepdims=True) for pick in (np.min, np.max)
        )
        given = np.where(known & (low < restored) & (restored < high), given.clip(low, high), restored)
    converted = fit(replace(image, data=given))
    samples = (np.abs(each.data) if each.data.dtype.kind == "c" else each.data for each in (fitted, image))
    new, old = (np.ptp(extremes(*each)) for each in zip(samples, (fitted.nodata, image.nodata), strict=True))
    return before.with_samples(converted, new / old if old else 1)


def are_same(first: Array, second: Array) -> bool:
    return first.dtype == second.dtype and np.array_equal(first, second, equal_nan=first.dtype.kind in "fc")

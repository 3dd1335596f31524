"""One image of a microscope's file, which is read plane by plane."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pellucid.formats.contents import (
    MAX_SAMPLES,
    Array,
    Contents,
    Inventory,
    Reading,
    check_size,
    describe_shape,
    present,
)
from pellucid.formats.lazy import LazyImage, Region, blank, sides
from pellucid.formats.science.calibration import Calibration
from pellucid.image import Image


@dataclass(frozen=True)
class Series:
    name: str
    #: Of T, Z, C, Y, X, and S for a pixel's colours. Absent ones are 1.
    sizes: Mapping[str, int]
    dtype: DTypeLike
    #: The plane at these indices along T, Z and C.
    plane: Callable[[int, int, int], Array]
    calibration: Calibration
    #: Where a mosaic of tiles has samples.
    covered: Callable[[], Array | None] = lambda: None


class Found(NamedTuple):
    """All that a file holds."""

    every: list[Series]
    inventory: Inventory
    warnings: Sequence[str] = ()


def contents(title: str, parse: Callable[[], Found], reading: Reading) -> Contents:
    """The main one is the largest, since the others are often overviews."""
    every, inventory, told = reading.once("images", parse)
    counts = [np.prod([*series.sizes.values()], dtype=float) for series in every]
    titles = [
        f"{series.name[:24]} {describe_shape([size for size in series.sizes.values() if size > 1])}".strip()
        for series in every
    ]
    index, warnings = reading.pick(title, titles, int(np.argmax(counts)), names=[each.name for each in every])
    series = every[index]
    sizes = dict.fromkeys("TZCYXS", 1) | dict(series.sizes)
    colours, is_rgb = sizes.pop("S"), sizes["C"] == 1 and series.sizes.get("S", 1) > 1
    sizes["C"] *= colours
    axes = "".join(
        letter for letter in ("TZYXC" if is_rgb else "TZCYX") if sizes[letter] > 1 or letter in "YX"
    )
    shape = tuple(sizes[letter] for letter in axes)
    check_size(shape, reading.max_samples)
    check_size((sizes["Y"], sizes["X"], colours), min(reading.max_samples, 4 * MAX_SAMPLES))
    plane = lru_cache(1)(series.plane)

    def read(region: Region) -> Array:
        spans = dict.fromkeys("TZC", slice(0, 1)) | dict(zip(axes, region, strict=True))
        found = np.empty(sides(tuple(spans[letter] for letter in "TZCYX")), series.dtype)
        for place in np.ndindex(found.shape[:3]):
            time, depth, channel = (
                spans[letter].start + step for letter, step in zip("TZC", place, strict=True)
            )
            whole = plane(time, depth, channel // colours).reshape(sizes["Y"], sizes["X"], colours)
            found[place] = whole[spans["Y"], spans["X"], channel % colours]
        return (np.moveaxis(found, 2, -1) if is_rgb else found).reshape(sides(region))

    def lazily() -> LazyImage:
        metadata, covered = (
            present(colour="rgb" if is_rgb else "bands", warnings=[*told, *warnings]),
            series.covered(),
        )
        certainty = None if covered is None else covered.astype(np.float32)
        return LazyImage(
            series.calibration.describe(Image(blank(shape, series.dtype), axes, None, certainty, metadata)),
            read,
        )

    def load() -> Image:
        return replace((lazy := lazily()).image, data=lazy.whole())

    return Contents(shape, series.dtype, axes, load, lazily, lambda: inventory)

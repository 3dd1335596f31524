"""What an instrument's file says of its samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from pellucid.formats.contents import present
from pellucid.geometry import Axis, Geometry
from pellucid.image import Image

_MOST_SETTINGS, _LONGEST_VALUE = 2000, 500


@dataclass(frozen=True)
class Calibration:
    geometry: Geometry = field(default_factory=Geometry)
    channel_names: Sequence[str] = ()
    #: A maker's own header, however nested. Only OME-TIFF has room for it.
    settings: Any = None
    warnings: Sequence[str] = ()

    def timed(self, times: Sequence[float], frames: Sequence[int] | None = None) -> "Calibration":
        """With the interval of frames taken at these seconds. `frames` numbers them, if some are skipped.

        There is none unless every frame is nearer to its own place in an even series than to another's.
        """
        numbers = np.arange(len(times)) if frames is None else np.asarray(frames)
        if len(times) < 2 or not 0 < (duration := times[-1] - times[0]) < np.inf:
            return self
        interval = duration / (numbers[-1] - numbers[0])
        if np.all(np.abs(np.subtract(times, times[0]) / interval - (numbers - numbers[0])) < 0.5):
            return replace(self, geometry=replace(self.geometry, t=Axis(interval, "s")))
        told = f"The frames were taken at uneven times over {duration:.6g} s, so the result has no interval."
        return replace(self, geometry=replace(self.geometry, t=Axis()), warnings=[*self.warnings, told])

    def describe(self, image: Image) -> Image:
        names = [*map(str, self.channel_names)] if any(self.channel_names) else None
        warnings = [*image.metadata.get("warnings", ()), *self.warnings]
        metadata = present(channel_names=names, warnings=warnings)
        if self.settings is not None:
            settings = dict(islice(_flattened("", self.settings), _MOST_SETTINGS))
            metadata |= present(instrument=settings, wants_ome=True, suffix=".ome.tif")
        return replace(image, geometry=self.geometry, metadata={**image.metadata, **metadata})


def _flattened(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}" if name else str(key), item)
    elif value is not None and not isinstance(value, bytes) and 0 < len(text := str(value)) <= _LONGEST_VALUE:
        yield name, text

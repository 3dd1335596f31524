"""What an instrument's file says of its samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from pellucid.formats.contents import present
from pellucid.formats.samples import named_spacing
from pellucid.image import Image

_MOST_SETTINGS, _LONGEST_VALUE = 2000, 500


@dataclass(frozen=True)
class Calibration:
    #: By letter, with T in seconds.
    spacing: Mapping[str, Any] = field(default_factory=dict)
    unit: str | None = None
    channel_names: Sequence[str] = ()
    #: A maker's own header, however nested. Only OME-TIFF has room for it.
    settings: Any = None

    def describe(self, image: Image) -> Image:
        names = [*map(str, self.channel_names)] if any(self.channel_names) else None
        metadata = present(unit=self.unit, channel_names=names)
        if self.settings is not None:
            settings = dict(islice(_flattened("", self.settings), _MOST_SETTINGS))
            metadata |= present(instrument=settings, wants_ome=True, suffix=".ome.tif")
        spacing = named_spacing(str(image.axes), self.spacing)
        return replace(image, spacing=spacing, metadata={**image.metadata, **metadata})


def _flattened(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}" if name else str(key), item)
    elif value is not None and not isinstance(value, bytes) and 0 < len(text := str(value)) <= _LONGEST_VALUE:
        yield name, text

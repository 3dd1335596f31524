"""Whether the disk has room, known before the work."""

import math
from collections.abc import Sequence

from pellucid.formats import Format, Header, find_format
from pellucid.parts.clips import stays_clip
from pellucid.parts.extent import Extent
from pellucid.pipeline.steps import Step

# Compressed, parts take at most about this share of their samples' bytes, and a clip that is written this.
_PACKED_SHARE, _CODED_SHARE = 0.7, 0.03


def disk_needed(header: Header, steps: Sequence[Step], maps: int, target: Format | None) -> tuple[int, int]:
    """The bytes of the main output's file, and those of the parts with this many maps."""
    samples = math.prod(Extent.of(header).output_shape(steps))
    main = samples * header.dtype.itemsize
    parts = _PACKED_SHARE * (main + 4 * maps * samples) / (2 if find_format(header.format).is_clip else 1)
    return int(main * (_CODED_SHARE if stays_clip(header.format, target) else 1)), int(parts)


def describe_lack(needed: int, free: int, place: str) -> str:
    return f"This needs about {needed / 1e9:,.1f} GB of disk, but {place} has {free / 1e9:,.1f} GB free."

"""Whether a clip stays one, and what follows for the way in which it is restored.

The command asks this before it sends a job to a service, so nothing here may import the methods.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pellucid.formats.lazy import LazyImage
from pellucid.formats.table import FORMATS, Format

if TYPE_CHECKING:
    from pellucid.pipeline.steps import Step


def stays_clip(given: str, target: Format | None) -> bool:
    """Whether a file of the `given` format is a clip, and is written as one. None is its own format."""
    return FORMATS[given].is_clip and (target is None or target.is_clip)


def goes_in_runs(given: str, target: Format | None, steps: "Sequence[Step]") -> bool:
    """Whether it is restored in parts even if it would fit whole, since only parts can keep to its planes."""
    return stays_clip(given, target) and all(step.method.halo for step in steps)


def goes_by_planes(
    source: LazyImage, target: Format | None, steps: "Sequence[Step]", *, is_masked: bool
) -> bool:
    """Whether its luma and chroma are restored as they were coded, and never become RGB."""
    return (
        source.is_clip
        and bool(source.planes)
        and not is_masked
        and goes_in_runs(source.image.metadata["format"], target, steps)
        and all(
            step.method.takes_clip_planes and _suits_planes(step.params, source.shape[-1]) for step in steps
        )
    )


def _suits_planes(params: Any, channels: int) -> bool:
    """A profile with all the clip's channels tells of the noise in red, green and blue."""
    profile = getattr(params, "profile", None)
    is_of_colours = profile is not None and len(profile.channels) == channels
    is_a_raw_frame = params.mosaic not in ("auto", "none") and params.planes is None
    return params.dtype is None and not is_a_raw_frame and not is_of_colours

"""How much memory work needs, and whether it is therefore done in parts."""

import math
from collections.abc import Sequence

from pellucid.axes import working_axes
from pellucid.errors import TooLargeError
from pellucid.formats import Format, Header, find_format
from pellucid.parts.geometry import Cutting, halos_of, part_size
from pellucid.pipeline.steps import Step

DEFAULT_BUDGET = 1_500_000_000
# The interpreter, the kernels and the tiles in work, whatever the input.
BASE_MEMORY = 400_000_000
# What filling adds to a method's own need, measured with nine tenths of the samples missing.
_GAP_BYTES_PER_SAMPLE = 60


def bytes_per_sample(steps: Sequence[Step], *, gaps: bool) -> int:
    """Later steps may get graded certainty, which costs as gaps do."""
    needs = (step.params.bytes_per_sample() or step.method.bytes_per_sample for step in steps)
    return int(max(needs)) + (_GAP_BYTES_PER_SAMPLE if gaps or len(steps) > 1 else 0)


def estimate_memory(steps: Sequence[Step], samples: int, *, gaps: bool = False) -> int:
    """The bytes that it takes at most to work on all samples at once."""
    return BASE_MEMORY + samples * bytes_per_sample(steps, gaps=gaps)


def samples_of(header: Header) -> int:
    """A complex sample is worked on as two."""
    return math.prod(header.shape) * (1 + (header.dtype.kind == "c"))


def choose_budget(
    header: Header,
    steps: Sequence[Step],
    target: Format | None,
    limit: int | None,
    *,
    gaps: bool,
    usual: int = DEFAULT_BUDGET,
) -> int | None:
    """The memory for work in parts, or None for work on the whole. It may never take more than `limit`.

    The header has the axes that were asked for. A file that can be read by regions goes in parts from the
    `usual` budget on, and any other only if it must. A clip that stays one always does, for its planes' sake.
    """
    needed, budget = estimate_memory(steps, samples_of(header), gaps=gaps), min(usual, limit or usual)
    is_clip = find_format(header.format).is_clip
    stays_clip = is_clip and header.in_regions and (target is None or target.is_clip)
    if needed <= (budget if header.in_regions else limit or math.inf) and not stays_clip:
        return None
    if any(step.method.kind == "analysis" for step in steps) or header.dtype.kind == "c":
        return None
    if stays_clip and needed <= budget and not all(step.method.halo for step in steps):
        return None
    decoded = 0 if header.in_regions else 2 * math.prod(header.shape) * header.dtype.itemsize
    halos = halos_of(steps, working_axes(header.axes, header.shape))
    cutting = Cutting(header.axes, header.shape, halos, bytes_per_sample(steps, gaps=gaps))
    return budget if part_size(cutting, budget - BASE_MEMORY - decoded) else None


def check_memory(needed: int, available: int | None, steps: Sequence[Step], setting: str) -> None:
    """Refuse work on the whole that would not fit. `setting` is how the caller would allow more."""
    if available is None or needed <= available:
        return
    whole = [step.method.name for step in steps if step.method.halo is None]
    reason = (
        f"The method {whole[0]} needs all of the data at once, unless its slices are `independent`."
        if whole
        else "It cannot be cut into parts that small."
    )
    raise TooLargeError(
        f"This job needs about {needed / 1e6:,.0f} MB of memory, but there are {available / 1e6:,.0f} MB. "
        f"{reason} Raise {setting}, or crop the input."
    )

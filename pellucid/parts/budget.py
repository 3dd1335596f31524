"""How much memory work needs, and whether it is therefore done in parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pellucid.axes import working_axes
from pellucid.errors import TooLargeError
from pellucid.formats import Format, Header
from pellucid.formats.contents import MAX_SAMPLES, MAX_SAMPLES_IN_PARTS, check_size
from pellucid.formats.table import remains_clip
from pellucid.parts.geometry import Cutting, counted_samples, halos_of, part_size
from pellucid.pipeline.steps import Step

DEFAULT_BUDGET = 1_500_000_000
# The interpreter, the kernels and the tiles in work, whatever the input.
BASE_MEMORY = 400_000_000
#: The estimates allow for this many threads, and each further one needs this much for a tile of the network.
BASE_THREADS, THREAD_MEMORY = 2, 105_000_000
# The network's need for each sample, up to what the tiles of those threads take.
_NETWORK_BYTES_PER_SAMPLE = 350
# What filling adds to a method's own need, measured with nine tenths of the samples missing.
_GAP_BYTES_PER_SAMPLE = 60


@dataclass(frozen=True)
class Limits:
    #: The most memory to take. With None, a file that can be read by regions gets the usual budget.
    memory: int | None = None
    #: How the caller would allow more.
    memory_setting: str = "memory"
    max_samples: int = MAX_SAMPLES
    max_in_parts: int = MAX_SAMPLES_IN_PARTS


@dataclass(frozen=True)
class Sizing:
    #: What must be set aside, for the whole or for each part.
    memory: int
    #: None if it is not done in parts.
    budget: int | None


def bytes_per_sample(steps: Sequence[Step], *, gaps: bool) -> int:
    """Later steps may get graded certainty, which costs as gaps do."""
    needs = (step.params.bytes_per_sample() or step.method.bytes_per_sample for step in steps)
    return int(max(needs)) + (_GAP_BYTES_PER_SAMPLE if gaps or len(steps) > 1 else 0)


def estimate_memory(steps: Sequence[Step], samples: int, *, gaps: bool = False) -> int:
    """The bytes that it takes at most to work on all samples at once."""
    draws = any(step.method.draws_with_network for step in steps)
    network = min(samples * _NETWORK_BYTES_PER_SAMPLE, BASE_THREADS * THREAD_MEMORY) if draws else 0
    return BASE_MEMORY + network + samples * bytes_per_sample(steps, gaps=gaps)


def samples_of(header: Header) -> int:
    return math.prod(header.shape) * _parts_of_a_sample(header)


def memory_for(header: Header, steps: Sequence[Step], *, gaps: bool) -> int:
    """The bytes that it takes at most to work on the whole of a file."""
    return estimate_memory(steps, counted_samples(header.shape) * _parts_of_a_sample(header), gaps=gaps)


def _parts_of_a_sample(header: Header) -> int:
    """A complex sample is worked on as two."""
    return 2 if header.dtype.kind == "c" else 1


def size_work(
    header: Header, steps: Sequence[Step], target: Format | None, limits: Limits, usual: int, *, gaps: bool
) -> Sizing:
    """Raises if it fits neither whole nor in parts. The header has the axes that were asked for."""
    needed = memory_for(header, steps, gaps=gaps)
    budget = _choose_budget(header, steps, target, limits.memory, usual, gaps=gaps)
    if budget is None:
        try:
            check_size(header.shape, limits.max_samples)
        except TooLargeError as error:
            raise TooLargeError(f"{_why_whole(steps)} {error}".strip()) from None
        check_memory(needed, limits.memory, steps, limits.memory_setting)
    return Sizing(min(needed, budget or needed), budget)


def _choose_budget(
    header: Header, steps: Sequence[Step], target: Format | None, limit: int | None, usual: int, *, gaps: bool
) -> int | None:
    """The memory for work in parts, or None for work on the whole. It may never take more than `limit`.

    A file that can be read by regions goes in parts from the `usual` budget on, and any other only if it
    must. A clip that stays one always does, for its planes' sake.
    """
    needed, budget = memory_for(header, steps, gaps=gaps), min(usual, limit or usual)
    stays_clip = header.in_regions and remains_clip(header.format, target)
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
    reason = _why_whole(steps) or "It cannot be cut into parts that small."
    raise TooLargeError(
        f"This job needs about {needed / 1e6:,.0f} MB of memory, but there are {available / 1e6:,.0f} MB. "
        f"{reason} Raise {setting}, or crop the input."
    )


def _why_whole(steps: Sequence[Step]) -> str:
    whole = next((step.method.name for step in steps if step.method.halo is None), None)
    reason = f"The method {whole} needs all of the data at once, unless its slices are `independent`."
    return reason if whole else ""

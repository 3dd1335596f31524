"""How much memory work needs, and whether it is therefore done in parts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pellucid.axes import working_axes
from pellucid.errors import TooLargeError
from pellucid.formats import Format, Header
from pellucid.formats.contents import MAX_SAMPLES, MAX_SAMPLES_IN_PARTS, check_size
from pellucid.parts.clips import goes_in_runs
from pellucid.parts.extent import Extent, Growth
from pellucid.parts.geometry import Cutting, counted_samples, halos_of, part_size
from pellucid.pipeline.steps import Step, by_planes

DEFAULT_BUDGET = 1_500_000_000
# The interpreter, the kernels and the tiles in work, whatever the input.
BASE_MEMORY = 400_000_000
#: The estimates allow for this many threads, and each further one needs this much for a tile of the network.
BASE_THREADS, THREAD_MEMORY = 2, 105_000_000
# The network's need for each sample, up to what the tiles of those threads take.
_NETWORK_BYTES_PER_SAMPLE = 350
# What filling adds to a method's own need, measured with nine tenths of the samples missing.
_GAP_BYTES_PER_SAMPLE = 60
# What the earlier steps have left: the input, their values, and their errors or outputs.
_HANDED_ON_BYTES_PER_SAMPLE = 24
# For each enlarged sample: its value, its error and its outputs.
_ENLARGED_BYTES_PER_SAMPLE = 28


@dataclass(frozen=True)
class Limits:
    #: The most memory to take. With None, a file that can be read by regions gets the usual budget.
    memory: int | None = None
    #: How the caller would allow more.
    memory_setting: str = "memory"
    max_samples: int = MAX_SAMPLES
    max_in_parts: int = MAX_SAMPLES_IN_PARTS
    #: The most for a part, where that is not all of `memory`.
    largest_part: int | None = None

    @property
    def budget(self) -> int:
        """The memory for work in parts."""
        return min(filter(None, (self.memory, self.largest_part)), default=DEFAULT_BUDGET)


@dataclass(frozen=True)
class Sizing:
    #: What must be set aside, for the whole or for each part.
    memory: int
    #: None if it is not done in parts.
    budget: int | None


def bytes_per_sample(steps: Sequence[Step], extent: Extent | None = None, *, gaps: bool) -> int:
    """The need of the greediest step, for each of the input's samples. `extent` tells what they grow to."""
    return max(need for own in by_planes(steps) for need in _needs(own, extent, gaps=gaps))


def _needs(steps: Sequence[Step], extent: Extent | None, *, gaps: bool) -> Iterator[int]:
    """A step may hand on graded certainty, which costs the next what gaps do."""
    growths = extent.growths(steps) if extent else [Growth()] * len(steps)
    for index, (step, growth) in enumerate(zip(steps, growths, strict=True)):
        beside = _GAP_BYTES_PER_SAMPLE if gaps else _HANDED_ON_BYTES_PER_SAMPLE if index else 0
        own = (step.params.bytes_per_sample() or step.method.bytes_per_sample) + beside
        yield math.ceil(own * growth.worked + _ENLARGED_BYTES_PER_SAMPLE * growth.made)
        gaps = gaps or not step.method.leaves_gaps


def estimate_memory(
    steps: Sequence[Step], samples: int, extent: Extent | None = None, *, gaps: bool = False
) -> int:
    """The bytes that it takes at most to work on all samples at once."""
    draws = any(step.method.draws_with_network for step in steps)
    network = min(samples * _NETWORK_BYTES_PER_SAMPLE, BASE_THREADS * THREAD_MEMORY) if draws else 0
    return BASE_MEMORY + network + samples * bytes_per_sample(steps, extent, gaps=gaps)


def samples_of(header: Header) -> int:
    return math.prod(header.shape) * _parts_of_a_sample(header.dtype)


def memory_for(extent: Extent, steps: Sequence[Step], *, gaps: bool) -> int:
    """The bytes that it takes at most to work on the whole of a file."""
    return estimate_memory(
        steps, counted_samples(extent.shape) * _parts_of_a_sample(extent.dtype), extent, gaps=gaps
    )


def _parts_of_a_sample(dtype: np.dtype[Any]) -> int:
    """A complex sample is worked on as two."""
    return 2 if dtype.kind == "c" else 1


def size_work(
    header: Header, steps: Sequence[Step], target: Format | None, limits: Limits, *, gaps: bool
) -> Sizing:
    """The one decision between whole and in parts, for every entry point. Raises if it fits neither way.

    A file that can be read by regions goes in parts once it needs more than their budget, and any other only
    if it must. The header has the axes that were asked for.
    """
    extent = Extent.of(header)
    extent.check_output(steps, max(limits.max_samples, limits.max_in_parts * header.in_regions))
    needed = memory_for(extent, steps, gaps=gaps)
    fits_whole = needed <= (limits.budget if header.in_regions else limits.memory or math.inf)
    wants_parts = not fits_whole or (header.in_regions and goes_in_runs(header.format, target, steps))
    if wants_parts and _can_be_cut(header, steps, limits.budget, gaps=gaps):
        return Sizing(min(needed, limits.budget), limits.budget)
    try:
        check_size(header.shape, limits.max_samples)
    except TooLargeError as error:
        raise TooLargeError(f"{_why_whole(steps)} {error}".strip()) from None
    extent.check_output(steps, limits.max_samples)
    check_memory(needed, limits.memory, steps, limits.memory_setting)
    return Sizing(needed, None)


def _can_be_cut(header: Header, steps: Sequence[Step], budget: int, *, gaps: bool) -> bool:
    if any(step.method.kind == "analysis" for step in steps) or header.dtype.kind == "c":
        return False
    if any(step.planes for step in steps):  # Only parts have planes, and theirs are smaller than these.
        return True
    decoded = 0 if header.in_regions else 2 * math.prod(header.shape) * header.dtype.itemsize
    halos = halos_of(steps, working_axes(header.axes, header.shape))
    cutting = Cutting(header.axes, header.shape, halos, bytes_per_sample(steps, Extent.of(header), gaps=gaps))
    return bool(part_size(cutting, budget - BASE_MEMORY - decoded))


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

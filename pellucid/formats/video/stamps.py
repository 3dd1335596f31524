"""One stream's time stamps: telling damage from the start of another recording, and mending the damage."""

import bisect
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

#: No codec moves a frame further than this from its place in the file.
MOST_REORDERED = 16
# The packets of sound that follow a stamp in a transport stream count on from it, so all share its damage.
_LONGEST_DAMAGE = 128


class Mended(NamedTuple):
    #: In the stream's ticks. They rise, except at a break.
    times: list[float]
    #: Where the clock starts anew.
    breaks: list[int]
    #: The usual time from one to the next.
    step: float


def is_even(times: Sequence[float]) -> bool:
    """To within the rounding of each to a tick."""
    steps = np.diff(times)
    return not steps.size or bool(steps.min() > 0 and np.ptp(steps) <= min(1, steps.min() / 4))


def mend(stamps: Sequence[int | None], nominal_step: float, longest_gap: float = math.inf) -> Mended:
    """`stamps` are in the order of playing. A gap of over `longest_gap` ticks is a break."""
    places = [place for place, stamp in enumerate(stamps) if stamp is not None] or [0]
    known = [stamp for stamp in stamps if stamp is not None] or [0]
    steps = np.diff(known) / np.diff(places)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else nominal_step
    recordings = _recordings(list(zip(places, known, strict=True)), step, max(longest_gap, 10 * step))
    breaks = [recording[0][0] for recording in recordings[1:]]
    times: list[float] = []
    for recording, (start, stop) in zip(recordings, pairwise([0, *breaks, len(stamps)]), strict=True):
        numbers, (at, good) = np.arange(start, stop), np.array(recording).T
        times += (np.interp(numbers, at, good) + step * (numbers - numbers.clip(at[0], at[-1]))).tolist()
    return Mended(times, breaks, step)


def _recordings(
    stamps: list[tuple[int, int]], step: float, longest_gap: float
) -> list[list[tuple[int, int]]]:
    """The stamps that can be believed, each after its place, in runs that share a clock."""
    recordings, index = [[stamps[0]]], 1
    steps_back = [after for after in range(1, len(stamps)) if stamps[after][1] < stamps[after - 1][1]]
    while index < len(stamps):
        last, (place, stamp) = recordings[-1][-1], stamps[index]
        lead = stamp - last[1]
        is_on_time = abs(lead - step * (place - last[0])) < step / 2
        is_in_order = bisect.bisect(steps_back, index) == bisect.bisect(steps_back, index + _LONGEST_DAMAGE)
        if lead > 0 and (is_on_time or (is_in_order and lead <= longest_gap)):
            recordings[-1].append(stamps[index])
        elif damaged := _damaged(last, stamps[index : index + _LONGEST_DAMAGE], step):
            index += damaged - 1
        elif lead < -step / 2 or lead > longest_gap:
            recordings.append([stamps[index]])
        elif lead > 0:
            recordings[-1].append(stamps[index])
        index += 1
    # A stamp that agrees with neither neighbour is no recording.
    return [each for each in recordings if len(each) > 1] or recordings[:1]


def _damaged(last: tuple[int, int], following: list[tuple[int, int]], step: float) -> int:
    """How many stamps are out of order before the clock goes on from the last good one."""
    is_in_order = following[0][1] > last[1]
    for count, ((_, earlier), (place, stamp)) in enumerate(pairwise(following), 1):
        is_in_order &= stamp >= earlier
        is_on_time = abs(stamp - last[1] - step * (place - last[0])) < step / 2
        if not is_in_order and (is_on_time or (count == 1 and stamp > last[1])):
            return count
    return 0

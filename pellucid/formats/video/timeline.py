"""When each frame is shown and each sound is heard, on one clock that never goes back.

Recordings that were joined each bring a clock of their own. All of a recording's streams are moved by the
same time, so its sound stays with its picture.
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any

import av
import numpy as np

from pellucid.formats.video.stamps import MOST_REORDERED, Mended, is_even, mend

#: These can be joined end to end. Their clocks show any time at the start, and may jump.
STREAMED = ("mpegts", "mpeg")
# In seconds. FFmpeg takes a longer gap in such a stream for a new clock too.
_LONGEST_GAP = 10
# In seconds: how far apart in a file the picture and the sound of a new recording may begin.
_WIDEST_JOIN = 2
# In seconds. Sound that strays further from its stamps, when played without them, has a gap.
_WIDEST_STRAY = 0.02
# Frames that were stamped alike get times of their own, in ticks that are this much finer.
_FINER = 100
# In frames: how long after it is decoded the first frame is shown, by the usual encoders.
_LONGEST_DELAY = 4


@dataclass
class Packets:
    """One stream's packets, in the file's order."""

    time_base: Fraction
    is_sound: bool
    is_picture: bool
    #: Each one's number among the packets of all streams.
    places: list[int] = field(default_factory=list)
    shown: list[int | None] = field(default_factory=list)
    decoded: list[int | None] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    #: The rates and numbers of channels that a sound was found to have.
    kinds: set[tuple[int, int]] = field(default_factory=set)

    def add(self, place: int, packet: Any) -> None:
        self.places.append(place)
        self.shown.append(packet.pts)
        self.decoded.append(packet.dts)
        self.lengths.append(packet.duration or 0)

    def listen(self, packet: Any) -> None:
        """Decode a packet of sound if it is the first, or its stamp does not follow on from the last one."""
        stamp, length = (self.shown[-1], self.lengths[-1]) if self.shown else (None, 0)
        if stamp is None or packet.pts is None or abs(packet.pts - stamp - length) > length / 2:
            with suppress(av.FFmpegError):
                self.kinds |= {(sound.rate, sound.layout.nb_channels) for sound in packet.decode()}

    def length_of(self, stamp: int | None) -> int:
        """Of the last packet with this stamp."""
        packets = zip(reversed(self.shown), reversed(self.lengths), strict=True)
        return next((length for shown, length in packets if shown == stamp), 0)

    def order_is_told(self) -> bool:
        """Whether sorting the stamps gives the order of the frames, so that none need be decoded."""
        stamps = [stamp for stamp in self.shown if stamp is not None]
        times = sorted(set(stamps))
        if len(times) < len(self.shown) or _displacement(stamps) > MOST_REORDERED:
            return False
        if times == stamps or is_even(times):
            return True
        # An encoder decodes each frame at the time at which an earlier one is shown. That tells nothing of
        # the last few, so they must keep the pace.
        steps = np.diff(times)
        leads = (
            {time - at for time, at in zip(times, self.decoded[delay:], strict=False) if at is not None}
            for delay in range(_LONGEST_DELAY + 1)
        )
        keeps_pace = steps[-_LONGEST_DELAY:].max() <= 1.5 * steps[:-_LONGEST_DELAY].max(initial=0)
        return bool(keeps_pace) and any(len(each) == 1 for each in leads)


@dataclass(frozen=True)
class Sound:
    #: In seconds.
    start: Fraction
    #: Whether it keeps its time when played without its stamps.
    is_continuous: bool
    #: Whether its rate or its channels change on the way.
    changes_kind: bool


@dataclass(frozen=True)
class Timeline:
    """What it takes to put a file's other streams beside its frames."""

    #: When the first frame or sound is played, in seconds.
    start: Fraction = Fraction(0)
    #: By the stream's index.
    sounds: Mapping[int, Sound] = field(default_factory=dict)
    #: By the stream's index: from which place in the file on its stamps move by how many seconds.
    moves: Mapping[int, Sequence[tuple[int, Fraction]]] = field(default_factory=dict)

    def move_of(self, stream: int, place: int) -> Fraction:
        moves = self.moves.get(stream, ())
        after = bisect.bisect(moves, place, key=lambda move: move[0])
        return moves[after - 1][1] if after else Fraction(0)


@dataclass(frozen=True)
class _Track:
    clock: Mended
    places: Sequence[int]
    #: In seconds.
    tick: float

    def first_after(self, place: int) -> int:
        return bisect.bisect_left(self.places, place)


def lay_out(
    streams: Mapping[int, Packets],
    picture: int,
    stamps: Sequence[int | None],
    rate: Fraction,
    format: str,
) -> tuple[list[int], Fraction, Timeline]:
    """The times of the picture's frames, which have these stamps; the times' unit; and the rest."""
    own = streams[picture]
    longest_gap = _LONGEST_GAP / own.time_base if format in STREAMED else math.inf
    clock = mend(_sorted_if_guessed(stamps), float(1 / rate / own.time_base), float(longest_gap))
    tracks = {picture: _Track(clock, _places_of(stamps, own), float(own.time_base))}
    for index, each in streams.items():
        if each.is_sound and each.places:
            tracks[index] = _Track(_sound_clock(each, format), each.places, float(each.time_base))
    joins = _joins(tracks, picture, by_sound=format in STREAMED)
    times, shifts = _end_to_end(tracks, joins, picture)

    moves = {
        index: _moves(each, times[index]) if index in tracks else shifts
        for index, each in streams.items()
        if index != picture
    }
    sounds = {index: _sound(streams[index], times[index]) for index in tracks if index != picture}
    ticks, unit = _whole(times[picture], own.time_base)
    starts = [ticks[0] * unit, *(sound.start for sound in sounds.values())]
    # Other picture tracks are written on their own and then joined, so all must count from one start.
    others = (each for index, each in streams.items() if each.is_picture and index != picture)
    starts += [each.shown[0] * each.time_base for each in others if each.shown and each.shown[0] is not None]
    return ticks, unit, Timeline(min(starts), sounds, moves)


def _displacement(stamps: Sequence[int]) -> int:
    return int(np.abs(np.argsort(stamps, kind="stable") - np.arange(len(stamps))).max(initial=0))


def _sorted_if_guessed(stamps: Sequence[int | None]) -> Sequence[int | None]:
    """A muxer that knew nothing of the frames' order has stamped them in the order of decoding."""
    known = [stamp for stamp in stamps if stamp is not None]
    steps_back = sum(later < earlier for earlier, later in pairwise(known))
    is_guessed = len(set(known)) == len(stamps) and _displacement(known) <= MOST_REORDERED
    is_guessed &= is_even(sorted(known)) or steps_back > max(2, len(known) / 16)
    return sorted(known) if is_guessed else stamps


def _places_of(stamps: Sequence[int | None], packets: Packets) -> list[int]:
    """About where in the file each frame lies. Some packets give no frame, and stamps may repeat."""
    found, numbers = defaultdict(list), [-1]
    for number, stamp in enumerate(packets.shown):
        found[stamp].append(number)
    for stamp in stamps:
        alike = found[stamp] if stamp is not None else []
        after = bisect.bisect(alike, numbers[-1])
        near = alike[max(after - 1, 0) : after + 1]
        nearest = min(near, key=lambda number: abs(number - numbers[-1] - 1), default=numbers[-1] + 1)
        numbers.append(min(max(nearest, numbers[-1]), len(packets.places) - 1))
    return [packets.places[number] for number in numbers[1:]]


def _sound_clock(packets: Packets, format: str) -> Mended:
    known = [stamp for stamp in packets.shown if stamp is not None]
    step = float(packets.lengths[-1] or 1)
    if format not in STREAMED and len(known) == len(packets.shown) and known == sorted(known):
        return Mended([*known], [], step)
    longest_gap = float(_LONGEST_GAP / packets.time_base) if format in STREAMED else math.inf
    return mend(packets.shown, step, longest_gap)


def _joins(tracks: Mapping[int, _Track], picture: int, *, by_sound: bool) -> list[tuple[int, dict[int, int]]]:
    """Where in the file each later recording begins, and with which packet in the tracks that show it."""
    joins: dict[int, dict[int, int]] = {}
    for index, track in tracks.items():
        places = sorted(joins)
        for first in track.clock.breaks:
            place, reach = track.places[first], _WIDEST_JOIN / track.tick / track.clock.step
            after = bisect.bisect(places, place)
            apart = {
                other: abs(track.first_after(other) - first)
                for other in places[max(after - 1, 0) : after + 1]
                if index not in joins[other]
            }
            if apart and min(apart.values()) <= reach:
                joins[min(apart, key=apart.__getitem__)][index] = first
            elif index == picture or (by_sound and track.clock.times[first] < track.clock.times[first - 1]):
                joins.setdefault(place, {})[index] = first
    return sorted(joins.items())


def _end_to_end(
    tracks: Mapping[int, _Track], joins: Sequence[tuple[int, Mapping[int, int]]], picture: int
) -> tuple[dict[int, list[float]], list[tuple[int, Fraction]]]:
    """Each track's times, with every recording as early as overlaps none; and the recordings' moves."""
    edges = {}
    for index, track in tracks.items():
        firsts = [known.get(index, track.first_after(place)) for place, known in joins]
        edges[index] = np.maximum.accumulate([0, *firsts, len(track.places)]).tolist()
    times = {index: track.clock.times[: edges[index][1]] for index, track in tracks.items()}
    shifts = []
    for number, (place, _) in enumerate(joins, 1):
        parts = {index: tracks[index].clock.times[slice(*edges[index][number:][:2])] for index in tracks}
        needed = {
            index: (times[index][-1] + track.clock.step - parts[index][0]) * track.tick
            for index, track in tracks.items()
            if times[index] and parts[index]
        }
        shift = max(needed.values(), default=0)
        if picture in needed:  # A whole number of frames later, so that they keep their beat.
            frame = tracks[picture].clock.step * tracks[picture].tick
            shift = needed[picture] + frame * math.ceil((shift - needed[picture]) / frame - 0.01)
        for index, track in tracks.items():
            times[index] += [time + shift / track.tick for time in parts[index]]
        shifts.append((place, Fraction(shift)))
    return times, shifts


def _whole(times: Sequence[float], unit: Fraction) -> tuple[list[int], Fraction]:
    """Whole ticks that rise."""
    scale = _FINER if unit > Fraction(1, 1000) and (np.diff(np.rint(times)) < 1).any() else 1
    numbers = np.arange(len(times))
    ticks = np.maximum.accumulate(np.rint(np.multiply(times, scale)) - numbers) + numbers
    return [int(tick) for tick in ticks], unit / scale


def _moves(packets: Packets, times: Sequence[float]) -> list[tuple[int, Fraction]]:
    moves, last = [], 0
    for place, stamp, time in zip(packets.places, packets.shown, times, strict=True):
        if stamp is not None and round(time - stamp) != last:
            last = round(time - stamp)
            moves.append((place, last * packets.time_base))
    return moves


def _sound(packets: Packets, times: Sequence[float]) -> Sound:
    # MP4 states a gap as a long packet, and some containers state no lengths.
    lengths = np.minimum(packets.lengths[:-1], 1.5 * np.quantile(packets.lengths, 0.75))
    steps = np.diff(times)
    strays = np.cumsum(steps - (lengths if lengths.any() or not steps.size else np.median(steps)))
    is_continuous = np.abs(strays).max(initial=0) * float(packets.time_base) <= _WIDEST_STRAY
    return Sound(
        round(times[0]) * packets.time_base, bool(is_continuous or _has_no_gap(steps)), len(packets.kinds) > 1
    )


def _has_no_gap(steps: Any) -> bool:
    """Lengths that were rounded to ticks add up to a stray that is not there."""
    return bool(np.ptp(steps) <= 1)

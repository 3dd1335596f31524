"""A clip's times as the new container can hold them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from pellucid.errors import InvalidParameterError
from pellucid.formats.contents import Array
from pellucid.formats.video.clip import Clip
from pellucid.formats.video.timeline import STREAMED

#: These have no time stamps: the frames follow one another at one rate, and the sound begins with the first.
EVENLY_TIMED = ("y4m", "h264", "mxf", "dv")
#: These do not say in which order frames are shown, so the encoder must not change it.
IN_CODING_ORDER = ("avi", "wmv")
#: In seconds: how far sound may move where it cannot be stamped.
UNNOTICED_MOVE = 0.004
# A frame may be this far from its time, in seconds. Matroska rounds even times to milliseconds.
_UNNOTICED = 0.002
# In ticks a second. AVI spends a few bytes on every tick, and MPEG-4 counts them in 16 bits.
_FINEST_AVI, _FINEST_MPEG4 = 200, 60000
_MPEG_RATES = [Fraction(rate) for rate in (24, 25, 30, 50, 60)]
_MPEG_RATES += [Fraction(1000 * rate, 1001) for rate in (24, 30, 60)]
# The longest frame over the shortest. A camera that drops a frame stays below it.
_VERY_UNEVEN = 2.5
# In seconds: how far from its sound a frame may be shown. It is just over half a frame of a film.
_IN_STEP = 0.025
# In frames a second: the rates to try after the clip's own.
_REPEATING_RATES = [Fraction(rate) for rate in (25, 30, 50, 60, 120, 240)]
# Repeats may make a clip this many times as long, or this many frames. A long pause must not fill the disk.
_MOST_REPEATED, _FEW_FRAMES = 10, 3000
_UNEVEN = "The frames' uneven timing cannot be held: they are evenly spaced."


def timed_for(clip: Clip, source: str, target: str, warnings: list[str]) -> Clip:
    """With times that count from the new file's start, in ticks that it takes."""
    if target in EVENLY_TIMED:
        return _evenly(clip, target, warnings)
    first = clip.times[0] * clip.time_base
    if target == "avi":
        # Its sound begins at 0, so the picture waits for it.
        tick = _avi_tick(clip)
        return _in_ticks(clip, tick, max(math.ceil((first - clip.timeline.start - UNNOTICED_MOVE) / tick), 0))
    is_too_fine = clip.codec == "mpeg4" and clip.time_base.denominator > _FINEST_MPEG4
    tick = Fraction(1, _FINEST_MPEG4) if is_too_fine else clip.time_base
    origin = clip.timeline.start if source in STREAMED and source != target else 0
    return _in_ticks(clip, tick, round((first - origin) / tick))


def reordering_options(clip: Clip, target: str) -> dict[str, str]:
    """An encoder's options that make each frame be shown as it is decoded, where the container needs that."""
    lengths = clip.lengths
    # MP4 measures its length by the times of decoding, which lag by the first frames' lengths.
    is_mismeasured = target in ("mp4", "mov") and max(lengths) > _VERY_UNEVEN * min(lengths)
    is_misread = (target, clip.codec) == ("mxf", "h264")  # By FFmpeg 5, as two frames late.
    if not (target in IN_CODING_ORDER or is_mismeasured or is_misread):
        return {}
    return {"bf": "0", "flags": "+low_delay"} if clip.codec == "mpeg2video" else {"bf": "0"}


def _in_ticks(clip: Clip, tick: Fraction, lead: int) -> Clip:
    """The first frame comes `lead` ticks after the new file's start."""
    first, scale, times = clip.times[0], clip.time_base / tick, [lead]
    for time in clip.times[1:]:
        times.append(max(lead + round((time - first) * scale), times[-1] + 1))
    last = clip.last_length and max(round(clip.last_length * scale), 1)
    origin = first * clip.time_base - lead * tick
    return replace(clip, time_base=tick, times=times, last_length=last, origin=origin)


def _avi_tick(clip: Clip) -> Fraction:
    """AVI has a frame or an empty chunk at every tick. The longest tick that moves no frame."""
    ticks = [1 / clip.rate / count for count in range(1, max(int(_FINEST_AVI / clip.rate), 1) + 1)]
    seconds = _seconds(clip)
    for tick in ticks:
        counts = np.rint(seconds / float(tick))
        if np.abs(counts * float(tick) - seconds).max() <= _UNNOTICED and (np.diff(counts) > 0).all():
            return tick
    return min(ticks[-1], max(Fraction(int(np.diff(clip.times).min())) * clip.time_base, Fraction(1, 1000)))


def _seconds(clip: Clip) -> Array:
    return np.subtract(clip.times, clip.times[0]) * float(clip.time_base)


def _evenly(clip: Clip, target: str, warnings: list[str]) -> Clip:
    """At the clip's own rate, or at its mean rate if that leaves the frames nearer to their times."""
    seconds, numbers = _seconds(clip), np.arange(len(clip.times))

    def error(rate: Fraction) -> float:
        return float(np.abs(numbers / float(rate) - seconds).max())

    rate, has_sound = clip.rate, bool(clip.timeline.sounds)
    if target != "dv" and error(rate) > (_IN_STEP if has_sound else max(1.5 / rate, _UNNOTICED)):
        mean = Fraction(numbers[-1] / seconds[-1]).limit_denominator(1001)
        rate = min(rate, _as_codec_states(clip, mean), key=error)
    if has_sound and error(rate) > _IN_STEP:
        return _with_repeats(clip, target, warnings)
    if np.ptp(np.diff(seconds) if len(seconds) > 1 else 0) > _UNNOTICED and error(rate) > _UNNOTICED:
        warnings.append(_UNEVEN)
    return _at_one_rate(clip, rate, len(numbers))


def _with_repeats(clip: Clip, target: str, warnings: list[str]) -> Clip:
    """One rate cannot keep both the frames' number and their times. Repeating some loses no frame."""
    seconds, numbers = _seconds(clip), np.arange(len(clip.times))
    end = seconds[-1] + float(clip.lengths[-1] * clip.time_base)
    rates = [clip.rate] if target == "dv" else [clip.rate, *_REPEATING_RATES]
    # FFmpeg may guess an uneven clip's rate to be that of its clock.
    for wanted in (each for each in rates if each <= _REPEATING_RATES[-1]):
        rate = _as_codec_states(clip, wanted)
        # Each frame needs a place of its own.
        starts = np.maximum.accumulate(np.rint(seconds * float(rate)) - numbers) + numbers
        if np.abs(starts / float(rate) - seconds).max() <= _IN_STEP:
            break
    else:
        raise _no_rate(target, f"{float(rate):.4g} frames a second are too few to keep every frame in step")
    count = max(round(end * float(rate)), int(starts[-1]) + 1)
    if count > max(_MOST_REPEATED * len(numbers), _FEW_FRAMES):
        raise _no_rate(target, f"its {len(numbers):,} frames would become {count:,} to stay in step")
    if count > len(numbers):
        warnings.append(
            f"The format has one frame rate, so frames are repeated to stay in step with the sound: "
            f"{len(numbers):,} became {count:,}, at {float(rate):.4g} a second. Choose mkv to avoid that."
        )
    shown = np.searchsorted(starts, np.arange(count), "right") - 1
    return replace(_at_one_rate(clip, rate, count), repeated=shown.tolist())


def _no_rate(target: str, reason: str) -> InvalidParameterError:
    return InvalidParameterError(
        f"The clip cannot be written as {target}, which has one frame rate: {reason} with the sound. "
        "Choose mkv or mp4."
    )


def _at_one_rate(clip: Clip, rate: Fraction, count: int) -> Clip:
    origin = clip.times[0] * clip.time_base
    return replace(clip, rate=rate, time_base=1 / rate, times=[*range(count)], last_length=0, origin=origin)


def _as_codec_states(clip: Clip, rate: Fraction) -> Fraction:
    return _as_mpeg2_states(rate) if clip.codec == "mpeg2video" else rate


def for_encoder(clip: Clip) -> Clip:
    """MPEG-1 and MPEG-2 take their rate from the clock's tick, so their encoders are given frame numbers."""
    if clip.codec not in ("mpeg1video", "mpeg2video"):
        return clip
    rate = _as_mpeg2_states(clip.rate) if clip.codec == "mpeg2video" else _nearest(_MPEG_RATES, clip.rate)
    return replace(clip, rate=rate, time_base=1 / rate, times=[*range(len(clip.times))])


def stamped(packets: Iterator[Any], stream: Any, clip: Clip, coded: Clip) -> Iterator[Any]:
    """The packets of an encoder that was given `coded`, at the times of `clip`."""
    lengths = dict(zip(clip.times, clip.lengths, strict=True))
    for packet in packets:
        if coded is not clip:
            packet.time_base, packet.pts, packet.dts = (
                clip.time_base,
                *(
                    clip.times[max(number, 0)] + min(number, 0) * lengths[clip.times[0]]
                    for number in (packet.pts, packet.dts)
                ),
            )
        packet.stream, packet.duration = stream, lengths.get(packet.pts, 0)
        yield packet


def _nearest(rates: Iterable[Fraction], rate: Fraction) -> Fraction:
    return min(rates, key=lambda each: abs(each - rate))


def _as_mpeg2_states(rate: Fraction) -> Fraction:
    """It has a few rates, and a small ratio to scale them by."""
    stated = (base * above / below for base in _MPEG_RATES for above in range(1, 5) for below in range(1, 33))
    return _nearest(stated, rate)

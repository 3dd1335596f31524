"""The codec, layout and timing of a clip that is to be written."""

import re
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
from av.codec.codec import find_best_pix_fmt_of_list

from pellucid.errors import InvalidParameterError
from pellucid.formats.contents import Array
from pellucid.formats.lossless import stays_lossless
from pellucid.formats.pictures.traits import durations_of, whole_ticks
from pellucid.formats.samples import depth_of
from pellucid.formats.video.clip import PROGRESSIVE, Clip
from pellucid.formats.video.encoders import CAN_BE_LOSSLESS, codec_for, encoder_of
from pellucid.formats.video.pixels import BT709, Pixels, assumed_matrix
from pellucid.formats.video.timing import timed_for
from pellucid.image import Image

# These cannot state the colour matrix, unless the codec does.
_WITHOUT_COLOUR, STATE_COLOUR = ("y4m", "avi", "wmv", "flv"), ("h264", "hevc", "vp9", "mpeg2video")
_Y4M_LAYOUTS = re.compile(r"gray.*|yuvj?(420|422|444)p.*|yuv411p|yuva444p")
_DV = {(576, 720): (Fraction(25), "yuv420p"), (480, 720): (Fraction(30000, 1001), "yuv411p")}
_SRGB_TRANSFER = 13


def plan_clip(
    image: Image, frames: Array, target: str, warnings: list[str], wanted: str | None = None
) -> Clip:
    """The input's settings, changed only where they cannot be kept, or another codec is `wanted`."""
    given: Clip | None = image.metadata.get("video")
    clip = given if given and len(given.times) == len(frames) else _new_clip(image)
    is_lossless = given is not None and stays_lossless(image)
    codec = codec_for(wanted or clip.codec, target, frames.shape[2], is_lossless=is_lossless)
    # Each container knows other layouts of raw frames.
    if codec == "rawvideo" and target not in ("y4m", "avi", image.metadata.get("format")):
        codec = codec_for(
            "png" if target == "mov" and not clip.pixels.steps else "ffv1",
            target,
            frames.shape[2],
            is_lossless=is_lossless,
        )
    if codec == "dvvideo" != clip.codec:
        clip = _as_dv(clip, frames.shape[1], frames.shape[2], warnings)
    if given and codec != given.codec:
        warnings.append(f"The clip was {given.codec}, and is now {codec}.")
    if given and given.pixels.name == "pal8":
        warnings.append("The result has more colours than a palette holds, so the clip is in true colour.")
    if "deinterlace" in image.metadata.get("methods", ()) or not clip.has_fields:
        order = min(clip.field_order, PROGRESSIVE)
        clip = replace(clip, field_order=order, pixels=replace(clip.pixels, is_interlaced=False))
    clip = replace(clip, codec=codec, is_lossless=is_lossless and codec in CAN_BE_LOSSLESS)
    clip = timed_for(clip, image.metadata.get("format", ""), target, warnings)
    if target in _WITHOUT_COLOUR and codec not in STATE_COLOUR:
        clip = replace(clip, pixels=replace(clip.pixels, matrix=assumed_matrix(frames.shape[1])))
    name = _natural_layout(image, frames, clip, target)
    # FFmpeg takes grey for the full range, but decodes H.264's grey as YUV, which it does not.
    is_full_range = (
        clip.pixels.is_full_range or "yuvj" in name or (name.startswith("gray") and codec == "h264")
    )
    return replace(clip, pixels=replace(clip.pixels, name=name, is_full_range=is_full_range))


def _as_dv(clip: Clip, height: int, width: int, warnings: list[str]) -> Clip:
    if (height, width) not in _DV:
        raise InvalidParameterError(
            f"DV holds only frames of 576 or 480 x 720, not {height} x {width}. Choose mp4."
        )
    rate, layout = _DV[height, width]
    warnings += [f"DV of this size has {float(rate):.4g} frames a second."] * (abs(clip.rate - rate) > 0.01)
    return replace(clip, rate=rate, pixels=replace(clip.pixels, name=layout))


def _new_clip(image: Image) -> Clip:
    durations = [max(duration, 1) for duration in durations_of(image)]
    rate = Fraction(1000 / np.mean(durations)).limit_denominator(1001)
    given: Clip | None = image.metadata.get("video")
    start = round(1000 * given.times[0] * given.time_base) if given else 0
    *steps, last = whole_ticks(durations, 1)
    times = np.cumsum([start, *steps]).tolist()
    colour = image.metadata.get("cicp", (BT709, _SRGB_TRANSFER))
    density = image.metadata.get("resolution")
    aspect = Fraction(density.y / density.x).limit_denominator(255) if density else Fraction(1)
    clip = Clip("", Pixels("yuv420p", BT709, False), colour, rate, Fraction(1, 1000), times, aspect, 0, {})
    return replace(clip, last_length=last, timeline=given.timeline if given else clip.timeline)


def _offered(clip: Clip) -> list[str]:
    names = [layout.name for layout in av.Codec(encoder_of(clip), "w").video_formats or ()]
    # Its other layouts with alpha are experimental, and are refused.
    return [name for name in names if clip.codec != "vp9" or "a" not in name or name == "yuva420p"]


def _natural_layout(image: Image, frames: Array, clip: Clip, target: str) -> str:
    """The first pixel format that suits the samples' depth and size, and if possible the encoder."""
    depth, own = (
        "" if depth_of(image) == 8 else f"{depth_of(image)}le",
        clip.pixels.name.replace("pal8", "bgr24"),
    )
    if (target, clip.codec) == ("avi", "rawvideo") and av.VideoFormat(own).is_rgb and depth_of(image) == 8:
        own = "bgra" if clip.pixels.channels == 4 else "bgr24"
    names = [
        own,
        replace(clip.pixels, name=own).planar,
        *[f"yuva420p{depth}"] * bool(image.alpha),
        *(f"yuv{kind}p{depth}" for kind in ("420", "444", "j420")),
    ]
    suitable = []
    for name in names if depth_of(image) <= 12 else [own, "rgb48le"]:
        if name not in av.video.format.names:
            continue
        candidate = replace(clip.pixels, name=name)
        down, across = candidate.steps or (1, 1)
        is_whole = clip.codec not in ("h264", "hevc") or not (
            frames.shape[1] % down or frames.shape[2] % across
        )
        if (
            is_whole
            and candidate.bits == depth_of(image)
            and (target != "y4m" or _Y4M_LAYOUTS.fullmatch(name))
        ):
            suitable.append(candidate)
    if not suitable:
        raise ValueError(f"{clip.codec} cannot hold these {depth_of(image)}-bit frames")
    # The encoder may offer the input's own colours in another order, or with fewer bits.
    is_kept = (
        suitable[0].name == own
        and (not suitable[0].steps or clip.codec == "prores")
        and "video" in image.metadata
    )
    return next(
        (
            each.name
            for each in suitable
            if is_kept or each.name in (_offered(replace(clip, pixels=each)) or names)
        ),
        suitable[0].name,
    )


def coded_layout(clip: Clip) -> str:
    """The one that the encoder is given."""
    offered = _offered(clip)
    if not offered or clip.pixels.name in offered:
        return clip.pixels.name
    nearest = find_best_pix_fmt_of_list(offered, clip.pixels.name, clip.pixels.channels == 4)[0]
    return nearest.name if nearest else offered[0]

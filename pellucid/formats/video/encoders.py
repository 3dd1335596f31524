"""Each codec's encoder, and its settings for a quality."""

import io
import struct
from typing import Any

import av

from pellucid.formats.quality import BEST
from pellucid.formats.video.clip import CONTAINERS, Clip

#: Its error is near one grey level. It is for what is no result.
USUAL_QUALITY = 84
LIGHT = ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")
_BY_QUANTISER = ("mpeg4", "mpeg2video", "mpeg1video", "mjpeg", "wmv1", "wmv2")
_CODE_FIELDS = ("h264", "mpeg2video", "mpeg4")
_ALWAYS_LOSSLESS = ("ffv1", "rawvideo", "huffyuv", "ffvhuff", "utvideo", "png", "qtrle", "v210", "jpeg2000")
_FIXED = (*_ALWAYS_LOSSLESS, "dvvideo", "dnxhd")
_LOSSLESS_CHOICES = ("ffv1", "h264", "vp9")
CAN_BE_LOSSLESS = (*_ALWAYS_LOSSLESS, "h264", "hevc", "vp9")
_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp9": "libvpx-vp9",
    "vp8": "libvpx",
    "prores": "prores_ks",
}
_ENCODERS |= {"flv1": "flv", "msmpeg4v3": "msmpeg4", **{name: name for name in (*_BY_QUANTISER, *_FIXED)}}
_DEFAULTS = {"webm": "vp9", "y4m": "rawvideo", "mpeg": "mpeg2video", "avi": "mpeg4"}
_DEFAULTS |= {"mxf": "mpeg2video", "dv": "dvvideo", "wmv": "wmv2"}
# FFmpeg keeps no list of what these take.
_TAKEN = {"y4m": (), "h264": (), "mpeg": (), "dv": (), "mpegts": ("h264", "hevc", "mpeg2video", "mpeg4")}
_TAKEN |= {"mxf": ("h264", "dnxhd", "dvvideo", "prores", "ffv1", "jpeg2000")}
# It lists these, but fails on them, or writes what cannot be read.
_MISLISTED = {"mov": ("vp8", "vp9"), "flv": ("mpeg4",), "wmv": ("rawvideo",)}
# With its usual blocks and B-frames, x265 is not exact on small frames.
_X265_LOSSLESS = "lossless=1:ctu=32:bframes=0"
_PRORES = {"Proxy": "proxy", "LT": "lt", "Standard": "standard", "HQ": "hq", "4444": "4444", "XQ": "4444xq"}
# At 100, H.264 is of a profile that few players show.
_CHOSEN = range(40, BEST, 2)
# FFmpeg's unit of a fixed quantiser.
_LAMBDA = 118
# One quantiser for every frame and block, and headers that do not depend on it.
_EVEN = {
    "h264": ("x264-params", "ipratio=1:pbratio=1:psy=0:stitchable=1"),
    "hevc": ("x265-params", "ipratio=1:pbratio=1:psy-rd=0:info=0"),
}


def codec_for(wanted: str, target: str, width: int, *, is_lossless: bool = False) -> str:
    """The wanted one if the container takes it. A lossless clip gets a lossless one wherever there is any."""
    usual = _wanted_or_default(wanted, target, width)
    if not is_lossless or (usual in CAN_BE_LOSSLESS and (usual == wanted or target != "mkv")):
        return usual
    taken = (name for name in _LOSSLESS_CHOICES if _wanted_or_default(name, target, width) == name)
    return next(taken, usual)


def _wanted_or_default(wanted: str, target: str, width: int) -> str:
    if target == "wmv" and width % 2:
        return "msmpeg4v3"
    if target in _TAKEN:
        is_taken = wanted in _TAKEN[target]
    else:
        with av.open(io.BytesIO(), "w", CONTAINERS.get(target, target)) as container:
            is_taken = bool({wanted, _ENCODERS.get(wanted)} & container.supported_codecs)
    is_taken &= wanted not in _MISLISTED.get(target, ())
    is_taken &= wanted != "jpeg2000" or target == "mxf"  # Only MXF takes its bare codestream.
    return wanted if is_taken and wanted in _ENCODERS else _DEFAULTS.get(target, "h264")


def encoder_of(clip: Clip) -> str:
    is_rgb = av.VideoFormat(clip.pixels.name).is_rgb
    return "libx264rgb" if clip.codec == "h264" and is_rgb else _ENCODERS[clip.codec]


def has_quality(clip: Clip) -> bool:
    return clip.codec not in (*_FIXED, "prores")


def options_of(clip: Clip, quality: int) -> dict[str, str]:
    loss = BEST - quality
    options = {"flags": "+ildct+ilme"} if clip.has_fields and clip.codec in _CODE_FIELDS else {}
    if clip.codec == "h264":
        return options | {
            "crf" if loss else "qp": f"{loss / 2:g}",
            "preset": "veryfast",
            "x264-params": _light(clip, "mastering-display", "cll"),
        }
    if clip.codec == "hevc":
        own = ["log-level=none", _light(clip, "master-display", "max-cll"), "" if loss else _X265_LOSSLESS]
        return {"crf": f"{loss / 2:g}", "preset": "veryfast", "x265-params": ":".join(filter(None, own))}
    if clip.codec == "vp9":
        return {
            "crf": str(round(loss * loss * 0.0063 + loss * 0.15) if loss < 85 else 63),
            "b": "0",
            "cpu-used": "5",
            "row-mt": "1",
            "lossless": str(int(not loss)),
        }
    if clip.codec == "vp8":
        return {
            "crf": str(max(round(loss * 0.25), 4)),
            "qmax": str(max(round(loss * 0.63), 4)),
            "qmin": str(round(loss * 0.25)),
            "b": "400M",
            "cpu-used": "5",
            "auto-alt-ref": "0",
        }
    if clip.codec == "jpeg2000":
        return {"format": "j2k", "pred": "dwt53"}
    if clip.codec == "prores":
        return {"profile": _PRORES.get(clip.profile, "auto")}
    if clip.codec == "dnxhd":
        return {
            "profile": "dnxhr_hq"
            if clip.pixels.bits == 8
            else "dnxhr_hqx"
            if clip.pixels.steps == (1, 2)
            else "dnxhr_444"
        }
    step = str(max(round(loss * loss * 0.0031), 1))
    return options | {"qmin": step, "qmax": step, "b": "400M"} if has_quality(clip) else {}


def _light(clip: Clip, display: str, levels: str) -> str:
    """HDR10's description, in the words of x264 or x265."""
    stated = []
    if data := clip.light.get(LIGHT[0]):
        values = [above / (below or 1) for above, below in struct.iter_unpack("2i", data[:80])]
        red, green, blue, white = (
            "({},{})".format(*(round(50000 * each) for each in values[at : at + 2])) for at in range(0, 8, 2)
        )
        stated.append(
            f"{display}=G{green}B{blue}R{red}WP{white}L({round(1e4 * values[9])},{round(1e4 * values[8])})"
        )
    if data := clip.light.get(LIGHT[1]):
        stated.append("{}={},{}".format(levels, *struct.unpack_from("2I", data)))
    return ":".join(stated)


def configure(context: Any, clip: Clip, layout: str, height: int, width: int) -> None:
    context.height, context.width, context.pix_fmt = height, width, layout
    context.time_base, context.sample_aspect_ratio = clip.time_base, clip.aspect
    context.color_primaries, context.color_trc = clip.colour
    if clip.pixels.steps or (layout == clip.pixels.name and layout.startswith("gbr")):
        context.colorspace = clip.pixels.matrix
    if clip.pixels.steps or clip.pixels.is_full_range:
        context.color_range = 1 + clip.pixels.is_full_range
    if clip.field_order:
        context.field_order = clip.field_order


def ladder_of(clip: Clip) -> list[dict[str, str]]:
    """Options from coarse to fine that spread the error evenly. Their frames can follow one another."""
    ladder: list[dict[str, str]] = []
    for quality in _CHOSEN:
        options = options_of(clip, quality)
        if clip.codec in _EVEN:
            key, even = _EVEN[clip.codec]
            options["qp"], options[key] = options.pop("crf"), f"{even}:{options[key]}".rstrip(":")
        elif clip.codec == "vp9":
            options["qmin"] = options["qmax"] = options["crf"]
        if options not in ladder:
            ladder.append(options)
    if clip.codec == "prores":  # Each frame states its own steps, which may be finer than its profile's.
        ladder += [
            ladder[0] | {"quant_mat": "hq", "global_quality": f"{_LAMBDA * step}"} for step in (4, 2, 1)
        ]
    return ladder


def decoder_for(clip: Clip, encoder: Any) -> Any:
    """Of what this open encoder makes."""
    decoder: Any = av.CodecContext.create(
        {"flv1": "flv", "msmpeg4v3": "msmpeg4"}.get(clip.codec, clip.codec), "r"
    )
    decoder.height, decoder.width, decoder.extradata = encoder.height, encoder.width, encoder.extradata
    return decoder


def can_lose(clip: Clip) -> bool:
    return not clip.is_lossless and clip.codec not in _ALWAYS_LOSSLESS


def finer_codec(clip: Clip, target: str, width: int) -> str | None:
    """One that the container takes, if the clip's own cannot come near to losing nothing."""
    taken = (name for name in ("h264", "vp9") if codec_for(name, target, width) == name)
    return None if clip.codec in CAN_BE_LOSSLESS else next(taken, None)

"""All that a clip holds beside its pictures."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import av

from pellucid.formats.contents import File, Inventory, quoted
from pellucid.formats.video.clip import open_clip, picture_streams
from pellucid.formats.video.sample_entry import CARRIED, read_entry

# What a muxer writes by itself, and the statistics that mkvmerge notes of the old streams.
_MUXER_TAGS = {
    "encoder",
    "major_brand",
    "minor_version",
    "compatible_brands",
    "duration",
    "vendor_id",
    "software",
}
_MUXER_TAGS |= {
    "alpha_mode",
    "bps",
    "number_of_frames",
    "number_of_bytes",
    "handler_name",
    "wm/encodingsettings",
}
_SIDE_DATA = {
    "A53_CC": "the captions",
    "MASTERING_DISPLAY_METADATA": CARRIED[b"mdcv"],
    "CONTENT_LIGHT_LEVEL": CARRIED[b"clli"],
    "AMBIENT_VIEWING_ENVIRONMENT": CARRIED[b"amve"],
    "DYNAMIC_HDR_PLUS": "HDR10+",
    "DOVI_RPU_BUFFER": "Dolby Vision's frame data",
    "STEREO3D": CARRIED[b"st3d"],
    "SPHERICAL": CARRIED[b"sv3d"],
}
# These tell how the frame was coded, or are applied to it.
_OF_THE_SAMPLES = (
    "DISPLAYMATRIX",
    "SEI_UNREGISTERED",
    "VIDEO_ENC_PARAMS",
    "PANSCAN",
    "GOP_TIMECODE",
    "DOVI_METADATA",
)
_STREAM_WORDS = {"audio": "sound", "video": "picture"}


def own_tags(tags: Mapping[str, str]) -> dict[str, str]:
    return {
        key: value
        for key, value in tags.items()
        if key.lower().removesuffix("-eng") not in _MUXER_TAGS and not key.startswith("_STATISTICS")
    }


def side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    found: Any = frame.side_data
    return {kind.name: bytes(found[kind]) for kind in found}


def inventory(file: File, name: str, track: int, first: av.VideoFrame) -> Inventory:
    found = {
        _SIDE_DATA.get(kind, f"the side data {quoted(kind.lower())}"): ""
        for kind in side_data(first)
        if kind not in _OF_THE_SAMPLES
    }
    if name in ("mp4", "mov"):
        found |= {CARRIED[kind]: "" for kind, _ in read_entry(file, track)[1]}
    with open_clip(file, name) as container:
        found |= {f"the tag {quoted(key.lower())}": "text" for key in own_tags(container.metadata)}
        found |= {"the chapters": ""} if container.chapters() else {}
        pictures = picture_streams(container)
        aspect = pictures[track].sample_aspect_ratio
        found |= {"the pixels' shape": "resolution"} if aspect and aspect != 1 else {}
        counts = Counter[str]()
        # The other picture streams are images of their own.
        for stream in (pictures[track], *(each for each in container.streams if each not in pictures)):
            # QuickTime keeps chapters and the time code as tracks.
            if stream.type == "data" and (container.chapters() or "timecode" in stream.metadata):
                continue
            counts[stream.type] += 1
            own = f"{_STREAM_WORDS.get(stream.type, stream.type)} stream {counts[stream.type]}"
            key = "sound" if stream.type == "audio" else ""
            found |= {own: key} if own != "picture stream 1" else {}
            tags = {tag.lower(): text for tag, text in own_tags(stream.metadata).items() if text != "und"}
            found |= {
                f"the {tag} of {own}": key
                for tag in ("title", "language", "timecode")
                if tag in tags or (tag == "title" and "name" in tags)
            }
    return found

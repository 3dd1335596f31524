"""A clip's tags, and what its writer copies from the input's own file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pellucid.formats.bitstreams.boxes import Box, box, children, joined
from pellucid.formats.privacy.previews import fields, is_opaque

_FONTS = (b"\0\x01\0\0", b"OTTO", b"true", b"ttcf", b"wOFF", b"wOF2")
# Vorbis has three headers, of which the first two follow their lengths. The second holds comments.
_VORBIS_LENGTHS = re.compile(rb"\x02(\xff*[^\xff])(\xff*[^\xff])")
_NO_COMMENTS = b"\x03vorbis" + bytes(8) + b"\x01"


def stripped(clip: Any) -> Any:
    return replace(clip, stream_tags={})


def erased(clip: Any) -> Any:
    left = fields(clip.stream_tags)
    return clip if left is clip.stream_tags else replace(clip, stream_tags=left)


def stream_tags(tags: Mapping[str, str]) -> dict[str, str]:
    """The harmless ones of the sound."""
    return {key: text for key, text in tags.items() if key == "language" and re.fullmatch("[a-z]{2,3}", text)}


def vorbis_headers(packed: bytes) -> bytes:
    if (lengths := _VORBIS_LENGTHS.match(packed)) is None:
        return packed
    first = lengths.end() + sum(lengths[1])
    head = b"\x02" + lengths[1] + bytes([len(_NO_COMMENTS)])
    return head + packed[lengths.end() : first] + _NO_COMMENTS + packed[first + sum(lengths[2]) :]


def entry_boxes(boxes: list[Box]) -> list[Box]:
    """A spherical clip names the program that made it."""
    return [
        (kind, box(b"svhd", bytes(5)) + joined(children(body, b"proj")) if kind == b"sv3d" else body)
        for kind, body in boxes
    ]


def may_show_scene(attachment: bytes) -> bool:
    return not attachment.startswith(_FONTS) and is_opaque(attachment)

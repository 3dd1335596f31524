"""Adding timing and metadata to an AVIF sequence, which the encoder of exact or deep samples cannot do."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

from pellucid.formats.bitstreams.boxes import Box, box, edited, joined, split
from pellucid.formats.pictures.heif.avif_items import with_metadata
from pellucid.formats.pictures.heif.heif_boxes import shifted

_TICKS_A_SECOND = 1000
_CONTAINERS = (b"trak", b"edts", b"mdia", b"minf", b"stbl")
# Where each box of version 1, as libavif writes them, has its ticks a second and its duration.
_SCALES = {b"mvhd": 20, b"mdhd": 20}
_DURATIONS = {b"mvhd": 24, b"mdhd": 24, b"tkhd": 28, b"elst": 8}
_FOR_EVER = b"\xff" * 8


def with_timing(encoded: bytes, milliseconds: Sequence[int], metadata: Mapping[str, Any]) -> bytes:
    """`encoded` comes from libavif. Its tracks move to the end, where they can grow."""
    still = with_metadata(encoded, metadata)
    old, new = dict(split(encoded)), dict(split(still))
    shift = len(still) - len(new[b"mdat"]) - len(encoded) + len(old[b"mdat"])

    def changed(kind: bytes, body: bytes) -> Box:
        if kind in _CONTAINERS:
            return kind, joined([changed(*inner) for inner in split(body)])
        if kind == b"stts":
            steps = b"".join(struct.pack(">II", 1, step) for step in milliseconds)
            return kind, bytes(4) + len(milliseconds).to_bytes(4) + steps
        if kind in _SCALES:
            body = _put(body, _SCALES[kind], _TICKS_A_SECOND.to_bytes(4))
        if kind in _DURATIONS and not body.startswith(_FOR_EVER, _DURATIONS[kind]):
            body = _put(body, _DURATIONS[kind], sum(milliseconds).to_bytes(8))
        return kind, shifted(body, kind, shift) if kind == b"stco" else body

    def with_profile(tables: list[Box]) -> list[Box]:
        profile = box(b"colr", b"prof", metadata["icc"])
        return [
            (kind, body[:8] + box(b"av01", body[16:], profile) if kind == b"stsd" else body)
            for kind, body in tables
        ]

    movie = [changed(*inner) for inner in split(old[b"moov"])]
    colour = next(index for index, (kind, _) in enumerate(movie) if kind == b"trak")
    track = movie[colour][1]
    if "icc" in metadata:
        track = edited(track, _CONTAINERS[2:], with_profile)
    if "exif" in metadata or "xmp" in metadata:  # A player of the track looks for these within it.
        track += box(b"meta", new[b"meta"])
    movie[colour] = (b"trak", track)
    return still + box(b"moov", joined(movie))


def _put(body: bytes, place: int, field: bytes) -> bytes:
    return body[:place] + field + body[place + len(field) :]

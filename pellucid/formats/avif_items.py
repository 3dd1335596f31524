"""Adding a profile, EXIF and XMP to a still AVIF, which the encoder of deep samples cannot do."""

import struct
from collections.abc import Mapping
from typing import Any

from pellucid.formats.boxes import box, joined, split

# An item's type and what follows it in its entry, and what precedes its data.
_ITEMS = {"exif": (b"Exif\0", bytes(4)), "xmp": (b"mimeXMP\0application/rdf+xml\0", b"")}
# libavif's locations: version 0, 32-bit offsets and lengths, and one extent for each item.
_LOCATIONS_HEADER = b"\0\0\0\0\x44\0"
_LOCATION = struct.Struct(">HHHII")


def with_metadata(encoded: bytes, metadata: Mapping[str, Any]) -> bytes:
    """`encoded` comes from libavif, and so is `ftyp`, `meta` and `mdat`."""
    top = dict(split(encoded))
    meta = dict(split(top[b"meta"][4:]))
    if not meta[b"iloc"].startswith(_LOCATIONS_HEADER):
        raise ValueError("the AVIF encoder laid out its file in an unknown way")
    primary, samples = meta[b"pitm"][4:6], top[b"mdat"]
    locations = list(_LOCATION.iter_unpack(meta[b"iloc"][8:]))
    old_start = len(encoded) - len(samples)
    for key, (entry, prefix) in _ITEMS.items():
        if key in metadata:
            item = max(location[0] for location in locations) + 1
            locations.append((item, 0, 1, old_start + len(samples), len(prefix + metadata[key])))
            samples += prefix + metadata[key]
            entries = meta[b"iinf"][6:] + box(b"infe", b"\x02\0\0\0", item.to_bytes(2), bytes(2), entry)
            meta[b"iinf"] = bytes(4) + len(locations).to_bytes(2) + entries
            meta[b"iref"] = meta.get(b"iref", bytes(4)) + box(b"cdsc", item.to_bytes(2), b"\0\x01", primary)
    profile = [(b"colr", b"prof" + metadata["icc"])] if "icc" in metadata else []
    for kind, body in (*profile, *metadata.get("avif_properties", ())):
        meta[b"iprp"] = _with_property(meta[b"iprp"], box(kind, body))

    def head(shift: int) -> bytes:
        moved = [_LOCATION.pack(*fields, offset + shift, length) for *fields, offset, length in locations]
        meta[b"iloc"] = _LOCATIONS_HEADER + len(moved).to_bytes(2) + b"".join(moved)
        return box(b"ftyp", top[b"ftyp"]) + box(b"meta", bytes(4), joined(list(meta.items())))

    return head(len(head(0)) + 8 - old_start) + box(b"mdat", samples)


def _with_property(properties: bytes, added: bytes) -> bytes:
    """Add one to the properties of the first item, which is the primary one."""
    parts = dict(split(properties))
    index, links = len(split(parts[b"ipco"])) + 1, parts[b"ipma"]
    end = 11 + links[10]
    links = links[:10] + bytes([links[10] + 1]) + links[11:end] + bytes([index]) + links[end:]
    return box(b"ipco", parts[b"ipco"], added) + box(b"ipma", links)

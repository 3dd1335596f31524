"""Adding a profile, EXIF and XMP to a still AVIF, which the encoder of deep samples cannot do."""

from collections.abc import Mapping
from typing import Any

from pellucid.formats.bitstreams.boxes import children
from pellucid.formats.pictures.heif.heif_items import Heif, Item, Property

# An item's type and label, and what precedes its data.
_ITEMS = {"exif": (b"Exif", b"\0", bytes(4)), "xmp": (b"mime", b"XMP\0application/rdf+xml\0", b"")}


def with_metadata(encoded: bytes, metadata: Mapping[str, Any]) -> bytes:
    """`encoded` comes from libavif. Its samples keep their places within the `mdat` box."""
    file = Heif.parse(encoded)
    for key, (kind, label, prefix) in _ITEMS.items():
        if key in metadata:
            file.add(Item(kind, [prefix + metadata[key]], label, links={b"cdsc": [file.primary]}))
    profile = [(b"colr", b"prof" + metadata["icc"])] if "icc" in metadata else []
    added = (*profile, *metadata.get("avif_properties", ()))
    file.items[file.primary].properties += [Property(kind, body) for kind, body in added]
    return file.built(dict(children(encoded, b"mdat"))[b"mdat"])

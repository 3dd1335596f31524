"""The line of history in the fields that formats share: text fields, the comment and XMP.

Reading takes it out of them. So it is never mistaken for the user's metadata, and follows a conversion.
Formats with a header of their own put it there themselves.
"""

import re
from collections.abc import Mapping
from typing import Any

from pellucid.formats.contents import present, quoted
from pellucid.formats.history import LINE, split_line, with_line
from pellucid.formats.pictures.attachments import with_description
from pellucid.formats.table import Format

# The first that is free, or else the last. One tag that MP4 does not know changes how it stores all.
_TEXT_FIELDS = {
    **dict.fromkeys(("png", "mkv", "webm", "flv", "wmv"), ("Pellucid",)),
    "mp4": ("comment", "description"),
    "mov": ("comment",),
    "avi": ("comment",),
    "mxf": ("comment_Pellucid",),
}
_IN_THE_COMMENT, _IN_XMP = ("gif", "pnm"), ("webp", "avif", "heic", "jxl")
_DESCRIPTION = b'<rdf:Description rdf:about="" xmlns:pellucid="urn:pellucid:1.0/"%b/>'
# An editor may have made an element of the attribute.
_PROPERTY = re.compile(
    rb"\spellucid:History=[\"'](%b)[\"']|<pellucid:History>(%b)</pellucid:History>"
    % ((LINE.pattern.encode(),) * 2)
)


def lifted(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """With the line under its own key. A field that held nothing else is gone, from the inventory too."""
    lines, left, gone = list[str](), dict[str, Any](), list[str]()
    if "text" in metadata:
        split = {name: split_line(text) for name, text in metadata["text"].items()}
        if lines := [line for _, line in split.values() if line]:
            left["text"] = {name: text for name, (text, line) in split.items() if text or not line}
            gone = [quoted(name).lower() for name in split.keys() - left["text"].keys()]
    comment, line = split_line(metadata.get("comment", b"").decode("latin-1"))
    if line:
        lines, left["comment"] = [*lines, line], comment.encode("latin-1")
    if found := _PROPERTY.search(metadata.get("xmp", b"")):
        packet = _PROPERTY.sub(b"", metadata["xmp"]).replace(_DESCRIPTION % b"", b"")
        lines.append((found[1] or found[2]).decode())
        left["xmp"] = b"" if packet == with_description(b"", b"") else packet
    if not lines:
        return dict(metadata)
    emptied = left.keys() - present(**left).keys()
    left["inventory"] = {
        thing: key
        for thing, key in metadata.get("inventory", {}).items()
        if key not in emptied and not (key == "text" and thing.lower().endswith((*gone,)))
    }
    others = {key: value for key, value in metadata.items() if key not in left}
    return {"history": lines[0], **others, **present(**left)}


def placed(metadata: Mapping[str, Any], target: Format) -> Mapping[str, Any]:
    """With the line in the field that this format has for it, after whatever the user has there."""
    if "history" not in metadata:
        return metadata
    metadata, line = lifted(metadata), metadata["history"]
    if names := _TEXT_FIELDS.get(target.name):
        texts = metadata.get("text", {})
        taken = {name.lower(): name for name in texts}
        name = next((name for name in names if name.lower() not in taken), None) or taken[names[-1].lower()]
        return {**metadata, "text": {**texts, name: with_line(texts.get(name, ""), line)}}
    if target.name in _IN_THE_COMMENT:
        comment = with_line(metadata.get("comment", b"").decode("latin-1"), line)
        return {**metadata, "comment": comment.encode("latin-1")}
    packet = metadata.get("xmp", b"")
    # Nothing can be added to a packet that is damaged, or not in UTF-8.
    if target.name in _IN_XMP and (not packet or b"</rdf:RDF>" in packet):
        stated = _DESCRIPTION % (b' pellucid:History="%b"' % line.encode())
        return {**metadata, "xmp": with_description(packet, stated)}
    return metadata

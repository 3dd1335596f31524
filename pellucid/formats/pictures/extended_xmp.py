"""XMP that is too long for one JPEG segment, and goes on in an extension (XMP specification, part 3)."""

import hashlib
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape

#: Each segment of an extension begins with this, and then with its digest, its length and this part's place.
PREFIX = b"http://ns.adobe.com/xmp/extension/\0"
_HEAD = struct.Struct(">32sII")
_RDF, _NOTE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#", "http://ns.adobe.com/xmp/note/"
_EMPTY = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="%b"/></x:xmpmeta>' % _RDF.encode()
# The description that names the extension, and the packet's wrapper.
_SPARE_BYTES = 400


def joined(packet: bytes, segments: Sequence[bytes]) -> bytes:
    """One packet, with the descriptions of the extension that it names."""
    named = re.search(rb"HasExtendedXMP(?:=[\"']|>)(\w{32})", packet)
    parts = sorted(each for each in segments if named and each.startswith(named[1]))
    main, extension = (
        _parsed(each) if parts else None for each in (packet, b"".join(part[_HEAD.size :] for part in parts))
    )
    if main is None or extension is None:
        return packet
    for description in _descriptions(extension):
        main.appendChild(_copied(description, main, deep=True))
    return _packet(main)


def split(packet: bytes, most: int, most_in_part: int) -> tuple[bytes, list[bytes]]:
    """A packet of at most so many bytes, and the segments of an extension with its largest properties."""
    if len(packet) <= most:
        return packet, []
    main, moved = _parsed(packet), _parsed(_EMPTY)
    if main is not None and _move_largest(main, moved, most - _SPARE_BYTES):
        extension = bytes(moved.ownerDocument.documentElement.toxml("utf-8"))
    else:
        main, extension = _parsed(_EMPTY), packet
    digest = hashlib.md5(extension, usedforsecurity=False).hexdigest().upper()
    note = main.appendChild(main.ownerDocument.createElement("rdf:Description"))
    stated = {"xmlns:rdf": _RDF, "rdf:about": "", "xmlns:xmpNote": _NOTE, "xmpNote:HasExtendedXMP": digest}
    for name, value in stated.items():
        note.setAttribute(name, value)
    step = most_in_part - _HEAD.size
    return _packet(main), [
        _HEAD.pack(digest.encode(), len(extension), start) + extension[start : start + step]
        for start in range(0, len(extension), step)
    ]


def _move_largest(main: Any, moved: Any, most: int) -> bool:
    """Whether that made it short enough."""
    excess = len(_packet(main)) - most
    properties = [(_size(each), own, each) for own in _descriptions(main) for each in _properties(own)]
    holders: dict[Any, Any] = {}
    for size, description, node in sorted(properties, key=lambda found: -found[0]):
        if excess <= 0:
            break
        if description not in holders:
            holders[description] = moved.appendChild(_copied(description, moved, deep=False))
        if node.nodeType == node.ATTRIBUTE_NODE:
            holders[description].setAttribute(node.name, node.value)
            description.removeAttribute(node.name)
        else:
            holders[description].appendChild(description.removeChild(node))
        excess -= size
    return excess <= 0


def _size(node: Any) -> int:
    return len(
        (node.name + escape(node.value) if node.nodeType == node.ATTRIBUTE_NODE else node.toxml()).encode()
    )


def _parsed(packet: bytes) -> Any:
    """Its `rdf:RDF` element, or None. XMP has no entities, which could unpack without bound."""
    try:
        document = None if b"<!DOCTYPE" in packet else minidom.parseString(packet.strip(b"\0 \n"))
        return document and next(iter(document.getElementsByTagNameNS(_RDF, "RDF")), None)
    except (ExpatError, RecursionError, LookupError, ValueError):
        return None


def _descriptions(root: Any) -> list[Any]:
    return [node for node in root.childNodes if node.nodeType == node.ELEMENT_NODE]


def _properties(description: Any) -> Iterator[Any]:
    for attribute in description.attributes.values():
        if attribute.prefix not in ("xmlns", "xml") and attribute.namespaceURI != _RDF:
            yield attribute
    yield from _descriptions(description)


def _copied(description: Any, root: Any, *, deep: bool) -> Any:
    """For another packet, with every namespace that holds for it. Unless `deep`, it has no properties."""
    copy, holder = root.ownerDocument.importNode(description, deep), description
    for attribute in () if deep else [*_properties(copy)]:
        copy.removeAttribute(attribute.name)
    while (holder := holder.parentNode).attributes is not None:
        for name, value in holder.attributes.items():
            if name.startswith("xmlns:") and not copy.hasAttribute(name):
                copy.setAttribute(name, value)
    return copy


def _packet(root: Any) -> bytes:
    body: bytes = root.ownerDocument.documentElement.toxml("utf-8")
    return b'<?xpacket begin="\xef\xbb\xbf" id="W5M0MpCehiHzreSzNTczkc9d"?>' + body + b'<?xpacket end="w"?>'

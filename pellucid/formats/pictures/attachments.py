"""What phones attach to a photograph, and the XMP that announces it."""

import re
from dataclasses import dataclass

#: The kinds of attached picture, in the user's words. A preview is not kept, since it would look unrestored.
GAIN_MAP, VIEW, OTHER_MAP = "the gain map", "the other views", "the depth map or mattes"
PREVIEW = "the preview"

_DIRECTORY = re.compile(rb"<(\w*Container:Directory)\b.*?(</\1>|\Z)", re.DOTALL)
_ITEM = re.compile(rb"<rdf:li\b.*?(?:</rdf:li>|\Z)", re.DOTALL)
_PICTURES = rb"hdrgm:\w+|xmpNote:HasExtendedXMP"
_CLIP = rb"\w*Camera:(?:MotionPhoto|MicroVideo)\w*"
_MP4 = re.compile(rb"\0\0\0[\x10-\x40]ftyp")
_NAMESPACES = {
    b"hdrgm": b"http://ns.adobe.com/hdr-gain-map/1.0/",
    b"HDRGainMap": b"http://ns.apple.com/HDRGainMap/1.0/",
    b"apdi": b"http://ns.apple.com/pixeldatainfo/1.0/",
}
# A gain map's parameter, as an attribute, as an element, or as an element with a value for each colour.
_PARAMETER = re.compile(
    rb"(?<!/)(hdrgm:(?:Version|BaseRenditionIsHDR|GainMapM(?:in|ax)|Gamma|Offset[SH]DR|HDRCapacityM(?:in|ax))"
    rb"|HDRGainMap:HDRGainMap(?:Version|Headroom)|apdi:(?:(?:Native|Stored)Format|AuxiliaryImageType))"
    rb"(?:\s*=\s*[\"']([^\"'<]{1,60})|>([^<]{1,60})</|>\s*<rdf:Seq>((?:\s*<rdf:li>[^<]{1,60}</rdf:li>){1,3}))"
)
_HARMLESS_VALUE = re.compile(rb"[-+.\deE]+|True|False|urn:com:apple:photo:2020:aux:hdrgainmap", re.IGNORECASE)
_PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b"%b</rdf:RDF></x:xmpmeta>"
)
_CONTAINER = (
    b' xmlns:Container="http://ns.google.com/photos/1.0/container/"'
    b' xmlns:Item="http://ns.google.com/photos/1.0/container/item/"'
)
_CONTAINER_ITEM = (
    b'<rdf:li rdf:parseType="Resource">'
    b'<Container:Item%b Item:Semantic="%b" Item:Mime="image/jpeg"%b/></rdf:li>'
)


@dataclass(frozen=True, eq=False)
class Attached:
    """Another picture of the scene, which is kept as it is. `Image.metadata` lists them as "attached"."""

    kind: str
    #: Only a file of this format can take it.
    format: str
    #: As a file of its own.
    coded: bytes


def gain_map_xmp(xmp: bytes) -> bytes | None:
    """A packet with only the parameters of the gain map that this one describes, if it does."""
    attributes, elements = b"", b""
    found = {each[1]: each for each in _PARAMETER.finditer(xmp)}
    for name, stated in found.items():
        values = re.findall(rb"<rdf:li>([^<]*)", stated[4]) if stated[4] else [stated[2] or stated[3]]
        if not all(_HARMLESS_VALUE.fullmatch(value.strip()) for value in values):
            continue
        if stated[2]:
            attributes += b' %b="%b"' % (name, values[0])
        else:
            listed = b"<rdf:Seq>%b</rdf:Seq>" % stated[4] if stated[4] else values[0]
            elements += b"<%b>%b</%b>" % (name, listed, name)
    said = attributes + elements
    # Apple's depth maps and mattes have formats too.
    if not re.search(rb"hdrgm:|hdrgainmap", said, re.IGNORECASE):
        return None
    spaces = b"".join(b' xmlns:%b="%b"' % each for each in _NAMESPACES.items() if each[0] + b":" in said)
    return (
        _PACKET % b'<rdf:Description rdf:about=""%b%b>%b</rdf:Description>' % (spaces, attributes, elements)
    )


def announcing_gain_map(xmp: bytes, length: int) -> bytes:
    """As Ultra HDR has it. The gain map follows the main picture, also in the directory of a clip."""
    item = _CONTAINER_ITEM % (_CONTAINER, b"GainMap", b' Item:Length="%d"' % length)
    directory = _DIRECTORY.search(xmp)
    if first := directory and _ITEM.search(xmp, directory.start(), directory.end()):
        primary = re.sub(rb"\s\w+:Padding=[\"']\d*[\"']", b"", first[0])
        xmp, listed = xmp[: first.start()] + primary + item + xmp[first.end() :], b""
    else:
        items = _CONTAINER_ITEM % (b"", b"Primary", b"") + item.replace(_CONTAINER, b"")
        listed = b"<Container:Directory><rdf:Seq>%b</rdf:Seq></Container:Directory>" % items
    stated = b'<rdf:Description rdf:about="" xmlns:hdrgm="%b"%b hdrgm:Version="1.0">%b</rdf:Description>'
    stated %= (_NAMESPACES[b"hdrgm"], _CONTAINER, listed)
    return with_description(xmp, stated)


def with_description(xmp: bytes, stated: bytes) -> bytes:
    """The packet with one more `rdf:Description`, or a new packet where there is none."""
    before, end, after = xmp.rpartition(b"</rdf:RDF>")
    return before + stated + end + after if end else _PACKET % stated


def announcing(xmp: bytes, has_clip: bool) -> bytes:
    """The XMP without word of further pictures, which their writer announces, or of a clip that is gone."""

    def directory(found: re.Match[bytes]) -> bytes:
        kept = _ITEM.sub(lambda item: item[0] * bool(re.search(rb"Primary|MotionPhoto", item[0])), found[0])
        return kept if has_clip else b""

    names = _PICTURES if has_clip else _PICTURES + b"|" + _CLIP
    stated = rb"\s(?:%b)=(?:\"[^\"]*\"|'[^']*')|<(%b)>[^<]*</\1>" % (names, names)
    return re.sub(stated, b"", _DIRECTORY.sub(directory, xmp))


def clip_in(trailer: bytes) -> bytes | None:
    """The end of a JPEG's trailer, from its clip on. XMP and Samsung's index both count from the end."""
    found = _MP4.search(trailer)
    if found is None:
        return None
    if not trailer.endswith(b"SEFT"):
        return trailer[found.start() :]
    # Samsung's index lists blocks of 12 bytes, each with its distance back from the index.
    index = len(trailer) - 8 - int.from_bytes(trailer[-8:-4], "little")
    if index < 0:
        return trailer[found.start() :]
    distances = [
        int.from_bytes(trailer[at : at + 4], "little") for at in range(index + 16, len(trailer) - 8, 12)
    ]
    return trailer[min(max(index - max(distances, default=0), 0), found.start()) :]

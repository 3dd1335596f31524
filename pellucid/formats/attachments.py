"""What phones attach to a photograph, and the XMP that announces it."""

import re

_DIRECTORY = re.compile(rb"<(\w*Container:Directory)\b.*?(</\1>|\Z)", re.DOTALL)
_ITEM = re.compile(rb"<rdf:li\b.*?(?:</rdf:li>|\Z)", re.DOTALL)
_PICTURES = rb"hdrgm:\w+|xmpNote:HasExtendedXMP"
_CLIP = rb"\w*Camera:(?:MotionPhoto|MicroVideo)\w*"
_MP4 = re.compile(rb"\0\0\0[\x10-\x40]ftyp")


def announcing(xmp: bytes, has_clip: bool) -> bytes:
    """The XMP without word of further pictures, which are never written, or of a clip that is not."""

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

"""An ICC profile without the names of its owner and of the device. Its colours stay the same."""

import struct

from pellucid.formats.privacy.words import Vocabulary

_HEADER_BYTES, _MOST_TAGS = 128, 1024
# The date; the device's maker and model; and the creator, the checksum and what is reserved.
_OF_THE_DEVICE = (slice(24, 36), slice(48, 56), slice(80, 128))
# The tags that convert colours, by their first three letters or by all four.
_OF_THE_COLOURS = b"""
A2B B2A D2B B2D pre rig rXYZ gXYZ bXYZ rTRC gTRC bTRC kTRC wtpt bkpt chad chrm cicp lumi gamt meas view tech
ciis clro arts
""".split()
_TEXTS = (b"desc", b"cprt", b"dmnd", b"dmdd", b"vued")
# Those of the published profiles that cameras, phones and editors embed.
_PUBLISHED = Vocabulary("""
a adobe all and apple black built by c cc cie cmyk coated color colour company condition consortium copyright
d dci default display domain dot eastman eci elle en enus eotf fogra freely gain gamma gamut generic gimp
google gracol gray grey hewlett hlg http iec in inc incorporated international iso itu japan kodak lab lcms
linear medium metric microsoft no output p packard paper pq profile prophoto pso public r rec reference
reserved rgb rights romm scaled sgray skia smpte space srgb st swop systems transfer u s uncoated us use v
viewing web with www ch bt hp
""")


def harmless_profile(profile: bytes) -> bytes | None:
    """A published profile is returned as it is."""
    count = min(int.from_bytes(profile[_HEADER_BYTES : _HEADER_BYTES + 4]), _MOST_TAGS)
    table = profile[_HEADER_BYTES + 4 :][: 12 * count]
    if len(profile) < _HEADER_BYTES + 4 or len(table) < 12 * count:
        return None
    places = {name: slice(start, start + size) for name, start, size in struct.iter_unpack(">4sII", table)}
    if sum(
        size for _, size in {(place.start, place.stop - place.start) for place in places.values()}
    ) > 2 * len(profile):
        return None  # Its tags overlap, and a copy of each would be vast.
    kept = {
        name: place
        for name, place in places.items()
        if name in _OF_THE_COLOURS
        or name[:3] in _OF_THE_COLOURS
        or (name in _TEXTS and _text_of(profile[place]) in _PUBLISHED)
    }
    rest = bytearray(profile)
    for place in (slice(_HEADER_BYTES + 4 + len(table)), *kept.values()):
        rest[place] = bytes(len(profile[place]))
    if len(kept) == len(places) and not any(rest):
        return profile
    return _built(profile, kept)


def _text_of(tag: bytes) -> str:
    """In ASCII or in UTF-16. A tag may hold it several times, each after its length."""
    if tag.startswith(b"mluc"):
        return tag[16 + 12 * int.from_bytes(tag[8:12]) :].decode("utf-16-be", "replace")
    if not tag.startswith(b"desc"):
        return tag[8:].decode("latin-1")
    wide = 12 + int.from_bytes(tag[8:12]) + 8
    last = wide + 2 * int.from_bytes(tag[wide - 4 : wide])
    parts = (tag[12 : wide - 8], tag[wide:last].decode("utf-16-be", "replace").encode(), tag[last + 3 :])
    return b" ".join(parts).decode(errors="replace")


def _built(profile: bytes, kept: dict[bytes, slice]) -> bytes:
    header = bytearray(profile[:_HEADER_BYTES])
    for field in _OF_THE_DEVICE:
        header[field] = bytes(field.stop - field.start)
    header[24:30] = struct.pack(">3H", 2000, 1, 1)
    # These two are required.
    bodies = {name: _plain_text(name, is_version_4=profile[8] >= 4) for name in _TEXTS[:2]}
    bodies |= {name: profile[place] for name, place in kept.items()}
    offsets, end = dict[bytes, int](), _HEADER_BYTES + 4 + 12 * len(bodies)
    for body in dict.fromkeys(bodies.values()):  # Tags that shared their bytes still do.
        offsets[body], end = end, end + len(body) + -len(body) % 4
    table = (struct.pack(">4sII", name, offsets[body], len(body)) for name, body in bodies.items())
    padded = (body + bytes(-len(body) % 4) for body in offsets)
    return b"".join([end.to_bytes(4), header[4:], len(bodies).to_bytes(4), *table, *padded])


def _plain_text(name: bytes, *, is_version_4: bool) -> bytes:
    text = "Colour profile"
    if is_version_4:
        return (
            b"mluc" + struct.pack(">4xII4sII", 1, 12, b"enUS", 2 * len(text), 28) + text.encode("utf-16-be")
        )
    if name == b"desc":
        return b"desc" + struct.pack(">4xI", len(text) + 1) + text.encode() + bytes(79)
    return b"text" + bytes(4) + text.encode() + b"\0"

"""PNG's chunks, and the metadata in them."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from pellucid.errors import TooLargeError
from pellucid.formats.contents import MAX_METADATA_BYTES, Inventory, quoted
from pellucid.formats.pictures.traits import resolution

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
HEADER = struct.Struct(">IIBBBBB")
FRAME_CONTROL = struct.Struct(">IIIIIHHBB")

_XMP_KEYWORD, _EXIF_KEYWORD = "XML:com.adobe.xmp", "Raw profile type exif"
_COPIED = (b"gAMA", b"cHRM", b"sRGB", b"mDCV", b"cLLI", b"oFFs", b"pCAL", b"sCAL")
_OF_THE_SAMPLES = (b"IHDR", b"PLTE", b"IDAT", b"tRNS", b"acTL", b"fcTL", b"fdAT")
_KEYS = {b"iCCP": "icc", b"cICP": "cicp", b"pHYs": "resolution"}
_SRGB_GAMMA = (b"gAMA", (45455).to_bytes(4))

Chunk = tuple[bytes, bytes | memoryview]


def split(data: bytes) -> Iterator[Chunk]:
    """Each chunk's type and body. Raises EOFError if the last is not IEND."""
    view, position = memoryview(data), len(SIGNATURE)
    while (kind := data[position + 4 : position + 8]) != b"IEND":
        end = position + 8 + int.from_bytes(data[position : position + 4])
        if end + 4 > len(data):
            raise EOFError
        is_sound = zlib.crc32(view[position + 4 : end]) == int.from_bytes(data[end : end + 4])
        if is_sound:
            yield kind, view[position + 8 : end]
        elif kind[:1].isupper() or kind in (b"tRNS", b"fcTL", b"fdAT"):
            raise ValueError(f"wrong checksum in its {kind.decode('ascii', 'replace')} chunk")
        position = end + 4


def chunk(kind: bytes, body: bytes | memoryview) -> bytes:
    return b"".join([len(body).to_bytes(4), kind, body, zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)])


class _Inflater:
    """Unpacks a file's compressed chunks within one allowance."""

    bytes_left = MAX_METADATA_BYTES

    def __call__(self, packed: bytes) -> bytes:
        data = zlib.decompressobj().decompress(packed, self.bytes_left + 1)
        self.bytes_left -= len(data)
        if self.bytes_left < 0:
            raise TooLargeError(
                f"The PNG's metadata unpacks to over {MAX_METADATA_BYTES >> 20} MB. Strip it."
            )
        return data


def read_metadata(chunks: list[Chunk]) -> dict[str, Any]:
    found: dict[str, Any] = {"text": {}, "warnings": []}
    inflate = _Inflater()
    for kind, body in chunks:
        try:
            if kind not in (b"IDAT", b"fdAT"):
                _read_chunk(kind, bytes(body), found, inflate)
        except (zlib.error, ValueError, struct.error, IndexError):
            found["warnings"].append(f"The PNG's {kind.decode()} chunk is damaged and was left out.")
    found["text"] = {name: "\n".join(texts) for name, texts in found["text"].items()}
    copied = [(kind, bytes(body)) for kind, body in chunks if kind in _COPIED]
    # Every format implies sRGB, so leaving that out of another is no loss.
    is_srgb = copied == [_SRGB_GAMMA] or any(kind == b"sRGB" for kind, _ in copied)
    # A small last letter is the author's word that the chunk stays true when the samples change.
    found["chunks"] = [
        (kind, bytes(body)) for kind, body in chunks if kind[1:2].islower() and kind[3:].islower()
    ]
    return {**found, "png_srgb" if is_srgb else "png": copied}


def _read_chunk(kind: bytes, body: bytes, found: dict[str, Any], inflate: _Inflater) -> None:
    keyword, _, rest = body.partition(b"\0")
    match kind:
        case b"iCCP":
            found["icc"] = inflate(rest[1:])
        case b"eXIf":
            found["exif"] = body
        case b"cICP":
            found["cicp"] = (body[0], body[1])
        case b"pHYs":
            x, y, is_metric = struct.unpack(">IIB", body)
            found["resolution"] = resolution(y / 100, x / 100, "cm") if is_metric else resolution(y, x, None)
        case b"tEXt" | b"zTXt":
            _add_text(found, keyword, (inflate(rest[1:]) if kind == b"zTXt" else rest).decode("latin-1"))
        case b"iTXt":
            text = rest[2:].split(b"\0", 2)[2]
            _add_text(found, keyword, (inflate(text) if rest[0] else text).decode("utf-8", "replace"))


def _add_text(found: dict[str, Any], keyword: bytes, text: str) -> None:
    name = keyword.decode("latin-1")
    if name == _XMP_KEYWORD:
        found["xmp"] = text.encode()
    elif name == _EXIF_KEYWORD:  # ImageMagick's form: a name, a length and hexadecimal digits.
        found.setdefault("exif", bytes.fromhex("".join(text.split()[2:])))
    else:
        found["text"].setdefault(name, []).append(text)


def inventory(chunks: list[Chunk]) -> Inventory:
    found = {}
    for kind, body in chunks:
        if kind in (b"tEXt", b"zTXt", b"iTXt"):
            name = bytes(body[:80]).partition(b"\0")[0].decode("latin-1")
            key = {_XMP_KEYWORD: "xmp", _EXIF_KEYWORD: "exif"}.get(name, "text")
            found[f"the text {quoted(name)}" if key == "text" else key.upper()] = key
        elif kind == b"eXIf":
            found["EXIF"] = "exif"
        elif kind not in _OF_THE_SAMPLES and (kind != b"pHYs" or body[8:9] != b"\0"):
            own = "png" if kind in _COPIED else "chunks" if kind[1:2].islower() and kind[3:].islower() else ""
            found[f"the chunk {quoted(kind)}"] = _KEYS.get(kind, own)
    return found


def metadata_chunks(metadata: Mapping[str, Any]) -> Iterator[Chunk]:
    if "cicp" in metadata:
        yield b"cICP", bytes([*metadata["cicp"], 0, 1])
    if "icc" in metadata:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata["icc"])
    yield from metadata.get("png", metadata.get("png_srgb", ()))
    yield from metadata.get("chunks", ())
    if "resolution" in metadata:
        y, x, unit = metadata["resolution"].per("cm")
        counts = [min(round(value * (100 if unit else 1)), 2**31 - 1) for value in (x, y)]
        yield b"pHYs", struct.pack(">IIB", *counts, bool(unit))
    if "exif" in metadata:
        yield b"eXIf", metadata["exif"]
    if "xmp" in metadata:
        yield b"iTXt", _XMP_KEYWORD.encode() + bytes(5) + metadata["xmp"]
    for name, text in metadata.get("text", {}).items():
        keyword = name.encode("latin-1", "replace")[:79]
        if max(text, default="") <= "\xff":
            yield b"tEXt", keyword + b"\0" + text.encode("latin-1")
        else:
            yield b"iTXt", keyword + bytes(5) + text.encode()

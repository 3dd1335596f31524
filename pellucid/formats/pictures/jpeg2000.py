"""JPEG 2000, as a JP2 file or a bare codestream. It is always written without loss."""

import io
import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import imagecodecs
import numpy as np
from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

from pellucid.formats.bitstreams.boxes import Box, box, joined, split
from pellucid.formats.contents import (
    Array,
    Contents,
    File,
    Inventory,
    Reading,
    check_size,
    picture_layout,
    quoted,
    read_all,
)
from pellucid.formats.pictures import geojp2
from pellucid.formats.pictures.traits import (
    Resolution,
    orientation_in,
    picture,
    resolution,
    short_ratio,
    upright_sides,
)
from pellucid.formats.samples import as_frames, colour_of, depth_of, is_moved, plain
from pellucid.image import Image

_START, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"
_UUIDS = {"xmp": bytes.fromhex("be7acfcb97a942e89c71999491e3afac"), "exif": b"JpgTiffExif->JP2"}
# Georeferencing is among these.
_COPIED = (b"uuid", b"xml ", b"asoc", b"uinf", b"jp2i")
_SPACES = {"cmyk": 12, "rgb": 16, "grey": 17, "bands": 17}
_ENUMERATED, _PROFILE = b"\x01\0\0", b"\x02\0\0"


@dataclass(frozen=True)
class Size:
    """A codestream's first segment."""

    height: int
    width: int
    channels: int
    bits: int
    is_signed: bool
    is_subsampled: bool

    @classmethod
    def parse(cls, data: bytes) -> "Size":
        start = data.index(_START)
        right, bottom, left, top, channels = struct.unpack_from(">4I16xH", data, start + 8)
        components = data[start + 42 : start + 42 + 3 * channels]
        is_subsampled = set(components[1::3] + components[2::3]) != {1}
        bits = max(depth & 0x7F for depth in components[::3]) + 1
        return cls(bottom - top, right - left, channels, bits, components[0] > 127, is_subsampled)


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    boxes = [(b"jp2c", data)] if data.startswith(_START) else split(data)
    stream = dict(boxes).get(b"jp2c", b"")
    if len(stream) < 45:
        raise EOFError
    size, header = Size.parse(stream), dict(split(dict(boxes).get(b"jp2h", b""))[::-1])
    if palette := header.get(b"pclr"):
        size = replace(size, channels=palette[2], bits=(palette[3] & 0x7F) + 1)
    metadata = _metadata(boxes, header)
    sides = upright_sides(size.height, size.width, orientation_in(metadata.get("exif")))
    shape, axes = picture_layout(1, *sides, size.channels)
    check_size(shape, reading.max_samples)
    if _END not in stream[-64:]:
        raise EOFError
    dtype = np.dtype(
        f"{'i' if size.is_signed else 'u'}{1 if size.bits <= 8 else 2 if size.bits <= 16 else 4}"
    )

    def load() -> Image:
        # Shown the boxes, the decoder would convert the samples to sRGB.
        keeps_space = (metadata["icc"] or metadata["colour"]) and not palette
        samples = _decoded(stream if keeps_space else data, size)
        image = picture(samples[None], jpeg2000_palette=bool(palette) or None, **metadata)
        low = -(2 ** (size.bits - 1)) if size.is_signed else 0
        limits = None if size.bits == 8 * dtype.itemsize else (low, low + 2**size.bits - 1)
        geometry = geojp2.geometry_of(boxes) or image.geometry
        return replace(image, value_range=limits, alpha=_alpha(header, image), geometry=geometry)

    return Contents(shape, dtype, axes, load, inventory=lambda: _inventory(boxes))


def _inventory(boxes: list[Box]) -> Inventory:
    found = {}
    for kind, body in boxes:
        key = next((key for key, name in _UUIDS.items() if body.startswith(name)), None)
        if kind not in (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"free"):
            found[key.upper() if key else f"the box {quoted(kind)}"] = key or "jpeg2000" * (kind in _COPIED)
    return found


def _decoded(data: bytes, size: Size) -> Array:
    try:
        return np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))
    except NotImplementedError:
        if not size.is_subsampled or size.bits != 8:
            raise
        return np.atleast_3d(np.asarray(Jpeg2KImageFile(io.BytesIO(data))))


def _alpha(header: Mapping[bytes, bytes], image: Image) -> Any:
    """Without channel definitions a fourth channel is opacity, except in a map's bands."""
    if b"cdef" not in header:
        return None if "jpeg2000" in image.metadata else image.alpha
    kinds = {channel: kind for channel, kind, _ in struct.iter_unpack(">3H", header[b"cdef"][2:])}
    return {1: "straight", 2: "premultiplied"}.get(kinds[max(kinds)])


def _metadata(boxes: list[Box], header: Mapping[bytes, bytes]) -> dict[str, Any]:
    colour, is_bare = header.get(b"colr", b"\x01"), len(boxes) == 1
    found: dict[str, Any] = {
        "icc": colour[3:] if colour[0] != 1 else None,
        "colour": "cmyk" if colour[3:] == _SPACES["cmyk"].to_bytes(4) or colour[19:23] == b"CMYK" else None,
        "suffix": ".j2k" if is_bare else None,
        "jpeg2000": [],
    }
    for kind, body in boxes:
        key = next((key for key, name in _UUIDS.items() if body.startswith(name)), None)
        if kind == b"uuid" and key:
            found[key] = body[16:]
        elif kind in _COPIED:
            found["jpeg2000"].append((kind, body))
    for _, body in split(header.get(b"res ", b""))[:1]:
        y, y_below, x, x_below, y_power, x_power = struct.unpack(">4H2b", body)
        per_metre = (y / (y_below or 1) * 10.0**y_power, x / (x_below or 1) * 10.0**x_power)
        found["resolution"] = resolution(per_metre[0] / 100, per_metre[1] / 100, "cm")
    return found


def write(image: Image, file: File) -> list[str]:
    frame, metadata = plain(as_frames(image)[0]), image.metadata
    bits = depth_of(image) + (frame.dtype.kind == "i")
    stream = imagecodecs.jpeg2k_encode(
        frame,
        codecformat="j2k",
        reversible=True,
        planar=False,
        bitspersample=bits,
        mct=colour_of(image) == "rgb",
    )
    if "history" in metadata:
        stream = _with_comment(bytes(stream), metadata["history"])
    if metadata.get("suffix", "").endswith((".j2k", ".j2c")):
        file.write(stream)
        has_more = {"icc", "exif", "xmp", "resolution", "jpeg2000"} & set(metadata)
        return ["A bare JPEG 2000 codestream cannot hold metadata: left out."] if has_more else []
    extras = [(b"uuid", name + metadata[key]) for key, name in _UUIDS.items() if key in metadata]
    file.write(box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 \0\0\0\0jp2 "))
    file.write(box(b"jp2h", joined(_header(image, frame, bits))))
    others, warnings = metadata.get("jpeg2000", ()), list[str]()
    others = geojp2.placed(others, image.geometry, warnings) if is_moved(image) else others
    file.write(joined([*extras, *others, (b"jp2c", bytes(stream))]))
    return warnings


def _with_comment(stream: bytes, text: str) -> bytes:
    """A COM marker of Latin text, straight after the sizes that begin a codestream."""
    end = 4 + int.from_bytes(stream[4:6])
    return stream[:end] + struct.pack(">3H", 0xFF64, len(text) + 4, 1) + text.encode() + stream[end:]


def _header(image: Image, frame: Array, bits: int) -> list[Box]:
    channels, profile = frame.shape[-1], image.metadata.get("icc")
    depth = bits - 1 | (0x80 if frame.dtype.kind == "i" else 0)
    boxes = [
        (b"ihdr", struct.pack(">IIHBBBB", *frame.shape, depth, 7, 0, 0)),
        (b"colr", _PROFILE + profile if profile else _ENUMERATED + _SPACES[colour_of(image)].to_bytes(4)),
    ]
    if image.alpha:
        roles = [(channel, 0, channel + 1) for channel in range(channels - 1)] + [(channels - 1, 1, 0)]
        boxes.append((b"cdef", channels.to_bytes(2) + b"".join(struct.pack(">3H", *role) for role in roles)))
    if "resolution" in image.metadata:
        boxes.append((b"res ", box(b"resc", _packed_resolution(image.metadata["resolution"].per("cm")))))
    return boxes


def _packed_resolution(density: Resolution) -> bytes:
    """Pixels per metre as fractions and powers of ten. Pillow would misread a negative power."""
    per_metre = (100 * density.y, 100 * density.x)
    powers = [max(0, math.ceil(math.log10(value / 65535))) for value in per_metre]
    y, x = (short_ratio(value / 10**power) for value, power in zip(per_metre, powers, strict=True))
    return struct.pack(">4H2b", *y, *x, *powers)

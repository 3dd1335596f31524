"""AVIF. Pillow knows its metadata and timing but narrows samples to 8 bits; imagecodecs is the reverse."""

import io
import struct
from typing import Any

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile
from PIL.Image import fromarray

from pellucid.formats.avif_items import with_metadata
from pellucid.formats.avif_tracks import with_timing
from pellucid.formats.boxes import Box, split
from pellucid.formats.contents import Array, Contents, File, Reading, check_size, picture_layout, read_all
from pellucid.formats.heif_boxes import inventory, is_lossless, meta_of
from pellucid.formats.lossless import stays_lossless
from pellucid.formats.pictures import (
    as_colour,
    durations_of,
    orientation_in,
    picture,
    upright_sides,
    whole_ticks,
)
from pellucid.formats.quality import choose_quality
from pellucid.formats.samples import as_frames, colour_of, depth_of, plain, special_cicp
from pellucid.image import Image

# For what is no result. Without chroma subsampling, this adds about as much error as JPEG does.
_QUALITY, _LOSSLESS = 97, 100
_SPEED = 8
_SRGB, _BT601, _IDENTITY = (1, 13), 6, 0
_ALPHA_URN = b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha"


def _properties(data: bytes) -> tuple[list[Box], list[Box]]:
    """The properties of the primary item, and those of all items."""
    meta = meta_of(data)
    if b"iprp" not in meta:
        return [], []
    parts = dict(split(meta[b"iprp"]))
    every, links = split(parts[b"ipco"]), io.BytesIO(parts[b"ipma"])
    version, flags, count = struct.unpack(">B2xBI", links.read(8))
    size = 1 + (flags & 1)
    for _ in range(count):
        item = int.from_bytes(links.read(4 if version else 2))
        indices = [
            int.from_bytes(links.read(size)) & (1 << 8 * size - 1) - 1 for _ in range(links.read(1)[0])
        ]
        if item == int.from_bytes(meta[b"pitm"][4:]):
            return [every[index - 1] for index in indices if index], every
    return every, every


def _depth(data: bytes, own: list[Box]) -> int:
    """A grid or a sequence may have its codec's settings elsewhere than on the primary item."""
    if sizes := dict(own).get(b"pixi"):
        return sizes[5]
    flags = dict(own).get(b"av1C", data[data.index(b"av1C") + 4 :][:4])[2]
    return 12 if flags & 0x20 else 10 if flags & 0x40 else 8


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    own, every = _properties(data)
    for kind, body in every:
        if kind == b"ispe":
            check_size(struct.unpack(">4xII", body)[::-1], reading.max_samples)
    opened, bits = AvifImageFile(io.BytesIO(data)), _depth(data, own)
    sides = upright_sides(opened.height, opened.width, orientation_in(opened.info.get("exif")))
    shape, axes = picture_layout(opened.n_frames, *sides, len(opened.mode))

    def load() -> Image:
        samples = np.empty((opened.n_frames, opened.height, opened.width, len(opened.mode)), np.uint8)
        durations = []
        for index in range(len(samples) if bits == 8 or len(samples) > 1 else 0):
            opened.seek(index)
            samples[index] = np.atleast_3d(np.asarray(opened))
            durations.append(opened.info["duration"])
        if bits > 8:
            deep = imagecodecs.avif_decode(data).reshape(*samples.shape[:3], -1)
            samples = as_colour(deep) if len(opened.mode) > 2 else deep
        return picture(samples, bits=bits, durations=durations, **_metadata(opened, own, every, data))

    return Contents(
        shape, np.uint8 if bits == 8 else np.uint16, axes, load, inventory=lambda: inventory(data)
    )


def _metadata(opened: AvifImageFile, own: list[Box], every: list[Box], data: bytes) -> dict[str, Any]:
    nclx = next((body for kind, body in own if body[:4] == b"nclx"), b"nclx\0\2\0\2\0\2")
    primaries, transfer, matrix = struct.unpack_from(">4x3H", nclx)
    has_more = b"tmap" in data[:64] or any(kind == b"auxC" and _ALPHA_URN not in body for kind, body in every)
    warnings = ["The AVIF has a gain map or a depth map. Only its main picture was read."] * has_more
    if b"clap" in dict(own):
        warnings.append("The AVIF's crop was not applied: the whole coded picture was read.")
    return {
        "icc": opened.info.get("icc_profile"),
        "exif": opened.info.get("exif"),
        "xmp": opened.info.get("xmp"),
        "cicp": special_cicp(primaries, transfer),
        "avif_properties": [(kind, body) for kind, body in own if kind in (b"clli", b"mdcv")],
        "lossy": matrix != _IDENTITY and not is_lossless(data),
        "warnings": warnings,
    }


def write(image: Image, file: File) -> list[str]:
    frames, metadata = as_frames(image), image.metadata
    # Lossy coding would move alpha too.
    is_exact = image.alpha or stays_lossless(image)

    def recoded(samples: Array, quality: int) -> Array:
        return imagecodecs.avif_decode(_encoded(image, samples, quality))

    quality = metadata.get("quality") or (
        _LOSSLESS if is_exact else choose_quality(image, recoded, _QUALITY, _LOSSLESS - 1)
    )
    if len(frames) == 1:
        file.write(with_metadata(_encoded(image, frames[0], quality), metadata))
    elif depth_of(image) == 8 and quality < _LOSSLESS:
        file.write(_sequence(image, frames, quality))
    else:
        file.write(with_timing(_encoded(image, frames, quality), _milliseconds(image), metadata))
    return []


def _milliseconds(image: Image) -> list[int]:
    return [max(1, ticks) for ticks in whole_ticks(durations_of(image), 1)]


def _encoded(image: Image, samples: Array, quality: int) -> bytes:
    primaries, transfer = image.metadata.get("cicp", (2, 2) if "icc" in image.metadata else _SRGB)
    encoded = imagecodecs.avif_encode(
        plain(samples),
        quality,
        speed=_SPEED,
        bitspersample=depth_of(image),
        pixelformat="yuv400" if colour_of(image) == "grey" else "yuv444",
        primaries=primaries,
        transfer=transfer,
        matrix=_IDENTITY if quality == _LOSSLESS and colour_of(image) != "grey" else _BT601,
    )
    return bytes(encoded)


def _sequence(image: Image, frames: Array, quality: int) -> bytes:
    first, *rest = (fromarray(frame[..., 0] if frame.shape[-1] == 1 else frame) for frame in frames)
    file, metadata = io.BytesIO(), image.metadata
    first.save(
        file,
        "AVIF",
        save_all=True,
        append_images=rest,
        duration=_milliseconds(image),
        quality=quality,
        speed=_SPEED,
        subsampling="4:0:0" if first.mode == "L" else "4:4:4",
        icc_profile=metadata.get("icc"),
        exif=metadata.get("exif"),
        xmp=metadata.get("xmp"),
    )
    encoded = file.getvalue()
    if "cicp" not in metadata or b"colrnclx" not in encoded:
        return encoded
    stated = encoded[encoded.index(b"colrnclx") :][:12]
    return encoded.replace(stated, b"colrnclx" + struct.pack(">HH", *metadata["cicp"]))

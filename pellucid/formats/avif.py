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
from pellucid.formats.boxes import Box, children
from pellucid.formats.contents import Array, Contents, File, Reading, check_size, picture_layout, read_all
from pellucid.formats.crops import clean_aperture, track_apertures
from pellucid.formats.heif_attached import read_maps, with_maps
from pellucid.formats.heif_boxes import inventory, is_lossless
from pellucid.formats.heif_items import Heif, Item
from pellucid.formats.lossless import stays_lossless
from pellucid.formats.pictures import (
    as_colour,
    durations_of,
    orientation_in,
    picture,
    upright_sides,
    whole_ticks,
)
from pellucid.formats.privacy import previews
from pellucid.formats.quality import choose_quality
from pellucid.formats.samples import as_frames, colour_of, depth_of, plain, special_cicp
from pellucid.image import Image

# For what is no result. Without chroma subsampling, this adds about as much error as JPEG does.
_QUALITY, _LOSSLESS = 97, 100
_SPEED = 8
_SRGB, _BT601, _IDENTITY = (1, 13), 6, 0


def _depth(data: bytes, own: list[Box]) -> int:
    """A grid or a sequence may have its codec's settings elsewhere than on the primary item."""
    if sizes := dict(own).get(b"pixi"):
        return sizes[5]
    flags = dict(own).get(b"av1C", data[data.index(b"av1C") + 4 :][:4])[2]
    return 12 if flags & 0x20 else 10 if flags & 0x40 else 8


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    items = Heif.parse(data)
    own = [each[:2] for each in items.items.get(items.primary, Item(b"")).properties]
    for kind, body, _ in {each for item in items.items.values() for each in item.properties}:
        if kind == b"ispe":
            check_size(struct.unpack(">4xII", body)[::-1], reading.max_samples)
    opened, bits = AvifImageFile(io.BytesIO(data)), _depth(data, own)
    tracks = track_apertures(dict(children(data, b"moov")).get(b"moov", b""))
    window = clean_aperture(next(iter(tracks), None) or dict(own).get(b"clap"), opened.height, opened.width)
    rows, columns = window or (slice(0, opened.height), slice(0, opened.width))
    orientation = orientation_in(opened.info.get("exif"))
    sides = upright_sides(rows.stop - rows.start, columns.stop - columns.start, orientation)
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
        metadata = _metadata(opened, own, items)
        if window and metadata["exif"]:  # Other formats would show its thumbnail, which may not be cropped.
            metadata["exif"] = previews.exif(metadata["exif"].removeprefix(b"Exif\0\0"))
        if len(samples) == 1:
            metadata["attached"] = read_maps(items, "avif", len(data), reading.max_samples)
        return picture(samples[:, rows, columns], bits=bits, durations=durations, **metadata)

    return Contents(
        shape, np.uint8 if bits == 8 else np.uint16, axes, load, inventory=lambda: inventory(data)
    )


def _metadata(opened: AvifImageFile, own: list[Box], items: Heif) -> dict[str, Any]:
    nclx = next((body for kind, body in own if body[:4] == b"nclx"), b"nclx\0\2\0\2\0\2")
    primaries, transfer = struct.unpack_from(">4x2H", nclx)
    return {
        "icc": opened.info.get("icc_profile"),
        "exif": opened.info.get("exif"),
        "xmp": opened.info.get("xmp"),
        "cicp": special_cicp(primaries, transfer),
        "avif_properties": [(kind, body) for kind, body in own if kind in (b"clli", b"mdcv")],
        "lossy": not is_lossless(items),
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
        file.write(with_maps(with_metadata(_encoded(image, frames[0], quality), metadata), image))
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

"""AVIF. Pillow knows its metadata and timing but narrows samples to 8 bits; imagecodecs is the reverse."""

import io
import struct
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile

from pellucid.formats.bitstreams.av1 import is_later_frame_lossy
from pellucid.formats.bitstreams.boxes import Box, children
from pellucid.formats.contents import Array, Contents, File, Reading, check_size, picture_layout, read_all
from pellucid.formats.pictures.crops import clean_aperture, track_apertures
from pellucid.formats.pictures.heif.avif_items import with_metadata
from pellucid.formats.pictures.heif.avif_tracks import with_timing
from pellucid.formats.pictures.heif.heif_attached import read_maps, with_maps
from pellucid.formats.pictures.heif.heif_boxes import inventory, is_lossless
from pellucid.formats.pictures.heif.heif_items import Heif, Item
from pellucid.formats.pictures.heif.heif_pictures import picture_items
from pellucid.formats.pictures.traits import (
    as_colour,
    durations_of,
    orientation_in,
    picture,
    upright_sides,
    whole_ticks,
)
from pellucid.formats.privacy import previews
from pellucid.formats.quality import Coder, Grade, coded_as_asked, grades
from pellucid.formats.samples import as_frames, colour_of, depth_of, plain, special_cicp
from pellucid.image import Image

# For what is no result. Without chroma subsampling, this adds about as much error as JPEG does.
_QUALITY, _LOSSLESS = 97, 100
_SPEED = 8
# For BT.601, libavif takes a shortcut that rounds chroma down, and so tints the picture green.
_SRGB, _BT709, _IDENTITY = (1, 13), 1, 0


def _depth(data: bytes, own: list[Box]) -> int:
    """A grid or a sequence may have its codec's settings elsewhere than on the primary item."""
    if sizes := dict(own).get(b"pixi"):
        return sizes[5]
    flags = dict(own).get(b"av1C", data[data.index(b"av1C") + 4 :][:4])[2]
    return 12 if flags & 0x20 else 10 if flags & 0x40 else 8


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    items = Heif.parse(data)
    # The item of a sequence is only its cover.
    numbers = [items.primary] if b"moov" in dict(children(data, b"moov")) else picture_items(items)
    main = numbers.index(items.primary)
    chosen, warnings = reading.pick("AVIF", [f"item {number}" for number in numbers], main)
    if chosen != main:  # libavif decodes only the primary item.
        items = Heif.parse(data := replace(items, primary=numbers[chosen]).built())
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
        elif first := items.items.get(items.primary):  # The other frames follow it.
            metadata["lossy"] |= is_later_frame_lossy(data[data.find(first.data) :])
        return picture(
            samples[:, rows, columns], bits=bits, durations=durations, warnings=warnings, **metadata
        )

    return Contents(
        shape, np.uint8 if bits == 8 else np.uint16, axes, load, inventory=lambda: inventory(data, items)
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
    metadata = image.metadata

    def encode(frames: Array, grade: Grade) -> bytes:
        if len(frames) == 1:
            return with_metadata(_encoded(image, frames[0], grade), metadata)
        return with_timing(_encoded(image, frames, grade), _milliseconds(image), metadata)

    coder = Coder(encode, imagecodecs.avif_decode, grades(_LOSSLESS - 1), Grade(_LOSSLESS))
    # Lossy coding would move alpha too.
    data = coded_as_asked(image, coder, _QUALITY, is_exact=bool(image.alpha))
    file.write(with_maps(data, image) if len(as_frames(image)) == 1 else data)
    return []


def _milliseconds(image: Image) -> list[int]:
    return [max(1, ticks) for ticks in whole_ticks(durations_of(image), 1)]


def _encoded(image: Image, samples: Array, grade: Grade) -> bytes:
    is_rgb = (grade.quality == _LOSSLESS or grade.spares_colour) and colour_of(image) != "grey"
    primaries, transfer = image.metadata.get("cicp", (2, 2) if "icc" in image.metadata else _SRGB)
    encoded = imagecodecs.avif_encode(
        plain(samples),
        grade.quality,
        speed=_SPEED,
        bitspersample=depth_of(image),
        pixelformat="yuv400" if colour_of(image) == "grey" else "yuv444",
        primaries=primaries,
        transfer=transfer,
        matrix=_IDENTITY if is_rgb else _BT709,
    )
    return bytes(encoded)

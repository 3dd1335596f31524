"""DPX, one frame of a film scan. FFmpeg codes the samples, which stay the stored codes."""

from typing import Any, Literal

import av
import numpy as np

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import (
    MAX_METADATA_BYTES,
    Array,
    Contents,
    File,
    Reading,
    check_length,
    check_size,
    picture_layout,
    read_all,
    read_exactly,
)
from pellucid.formats.history import with_line
from pellucid.formats.pictures.traits import as_colour, picture, upright_sides
from pellucid.formats.samples import as_frames, depth_of
from pellucid.image import Image

_GENERIC_BYTES = 1664
# By the descriptor: luma, RGB and RGBA.
_CHANNELS = {6: 1, 50: 3, 51: 4}
# EXIF's orientation for each of DPX's.
_ORIENTATIONS = (1, 2, 4, 3, 5, 6, 8, 7)
# The header's fields that say how the samples are stored.
_STORAGE = (slice(768, 784), slice(800, 801), slice(803, 808), slice(812, 820))
_CREATOR = slice(160, 260)
_NAMES = {
    (1, 8): "gray",
    (1, 16): "gray16",
    (3, 8): "rgb24",
    (4, 8): "rgba",
    (3, 16): "rgb48",
    (4, 16): "rgba64",
}


def _order(head: bytes) -> Literal["big", "little"]:
    return "little" if head.startswith(b"XPDS") else "big"


def inspect(file: File, reading: Reading) -> Contents:
    head = read_exactly(file, _GENERIC_BYTES)
    start, turn, width, height = (
        int.from_bytes(head[at : at + size], _order(head))
        for at, size in ((4, 4), (768, 2), (772, 4), (776, 4))
    )
    channels, bits, orientation = _CHANNELS.get(head[800]), head[803], _ORIENTATIONS[turn % 8 * (turn < 8)]
    if channels is None or bits not in (8, 10, 12, 16):
        raise UnsupportedFormatError("The DPX frame is not grey or RGB of 8 to 16 bits. Convert it to TIFF.")
    shape, axes = picture_layout(1, *upright_sides(height, width, orientation), channels)
    check_size(shape, reading.max_samples)
    check_length(file, start + height * width * channels * bits // 8, "DPX")

    def load() -> Image:
        data, decoder = read_all(file), av.CodecContext.create("dpx", "r")
        frame: Any = decoder.decode(av.Packet(data))[0]
        dtype = "u1" if bits == 8 else ">u2" if frame.format.name.endswith("be") else "<u2"
        planes = [np.frombuffer(plane, dtype).reshape(height, -1) for plane in frame.planes]
        # Planes come as green, blue and red.
        samples = (
            np.dstack([planes[index][:, :width] for index in (2, 0, 1, 3)[:channels]])
            if len(planes) > 1
            else planes[0][:, : width * channels]
        )
        return picture(
            samples.reshape(1, height, width, channels),
            bits=bits,
            orientation=orientation,
            dpx=data[: min(max(start, _GENERIC_BYTES), MAX_METADATA_BYTES)],
        )

    return Contents(shape, np.uint8 if bits == 8 else np.uint16, axes, load)


def write(image: Image, file: File) -> list[str]:
    samples, bits, own = as_frames(image)[0], depth_of(image), image.metadata.get("dpx")
    samples = as_colour(samples) if image.alpha else samples
    is_packed_here = bits in (10, 12) and samples.shape[-1] != 3  # FFmpeg codes these depths only as RGB.
    (height, width, channels), order = samples.shape, _order(own or b"")
    ending = "" if bits == 8 else "le" if order == "little" else "be"
    frame = av.VideoFrame(
        width, height, _NAMES.get((channels, 16 if is_packed_here else bits), f"gbrp{bits}") + ending
    )
    planes = (
        [samples[..., index] for index in (1, 2, 0)]
        if len(frame.planes) > 1
        else [samples.reshape(height, -1)]
    )
    for plane, values in zip(frame.planes, planes, strict=True):
        np.frombuffer(memoryview(plane), {"": "u1", "le": "<u2", "be": ">u2"}[ending]).reshape(height, -1)[
            :, : values.shape[1]
        ] = values
    encoder: Any = av.CodecContext.create("dpx", "w")
    encoder.width, encoder.height, encoder.pix_fmt = width, height, frame.format.name
    coded = b"".join(map(bytes, [*encoder.encode(frame), *encoder.encode(None)]))
    coded = _repacked(coded, samples, bits) if is_packed_here else coded
    written = bytearray(_under(own, coded) if own else coded)
    if "history" in image.metadata:
        creator = own[_CREATOR].partition(b"\0")[0].rstrip(b"\xff").decode("latin-1") if own else ""
        room = _CREATOR.stop - _CREATOR.start
        text = with_line(creator, image.metadata["history"], "; ", room - 1)
        written[_CREATOR] = text.encode("latin-1").ljust(room, b"\0")
    file.write(written)
    return []


def _repacked(coded: bytes, samples: Array, bits: int) -> bytes:
    """The frame with fewer bits, by method A: a word's lowest bits are unused, and a row fills its words."""
    head, order, rows = bytearray(coded[:_GENERIC_BYTES]), _order(coded), samples.reshape(len(samples), -1)
    if bits == 12:
        words = np.pad(rows, ((0, 0), (0, rows.shape[1] % 2))) << 4
    else:
        triples = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 3))).reshape(len(rows), -1, 3).astype(np.uint32)
        # Grey begins with the lowest of a word's three places, and colour with the highest.
        words = (triples << np.array([2, 12, 22] if samples.shape[-1] == 1 else [22, 12, 2], "u4")).sum(
            -1, "u4"
        )
    data: bytes = words.astype(words.dtype.newbyteorder("<" if order == "little" else ">")).tobytes()
    head[16:20], head[803:806] = (
        (len(head) + len(data)).to_bytes(4, order),
        bytes([bits]) + (1).to_bytes(2, order),
    )
    return bytes(head) + data


def _under(own: bytes, coded: bytes) -> bytes:
    """The samples under the input's header, with its film, television and user data."""
    head, order, samples = bytearray(own), _order(own), coded[_GENERIC_BYTES:]
    for field in _STORAGE:
        head[field] = coded[field]
    if _order(coded) != order:  # FFmpeg writes frames of 8 bits in one order only.
        for at, size in ((768, 2), (770, 2), (772, 4), (776, 4), (780, 4), (804, 2), (806, 2)):
            head[at : at + size] = head[at : at + size][::-1]
    for at, value in ((4, len(head)), (16, len(head) + len(samples)), (808, len(head))):
        head[at : at + 4] = value.to_bytes(4, order)
    return bytes(head) + samples

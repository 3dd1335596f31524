"""Reading PNG and APNG.

Frames are composed here, because Pillow narrows 16-bit colour, and imagecodecs tells no timing.
"""

import logging
from dataclasses import dataclass, field
from typing import Any

import imagecodecs
import numpy as np

from pellucid.formats.contents import Array, Contents, File, Reading, check_size, picture_layout, read_all
from pellucid.formats.pictures.png import chunks
from pellucid.formats.pictures.png.chunks import FRAME_CONTROL, GREY, HEADER, PALETTE, Chunk, chunk
from pellucid.formats.pictures.traits import is_grey, orientation_in, picture, upright_sides
from pellucid.image import Image

_CHANNELS = {GREY: 1, chunks.RGB: 3, PALETTE: 3, chunks.GREY_ALPHA: 2, chunks.RGBA: 4}
_CLEAR, _RESTORE = 1, 2
_LONGEST_TABLE = 3 * 256

# libpng says this of every interlaced file, and then decodes it rightly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace handling" not in record.getMessage())


@dataclass
class _Frame:
    width: int
    height: int
    left: int = 0
    top: int = 0
    numerator: int = 0
    denominator: int = 0
    disposal: int = 0
    blends: int = 0
    parts: list[bytes | memoryview] = field(default_factory=list)

    @property
    def milliseconds(self) -> float:
        return 1000 * self.numerator / (self.denominator or 100)


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    if len(data) < 16 + HEADER.size:
        raise EOFError
    width, height, depth, colour_type, *_ = HEADER.unpack_from(data, 16)
    check_size((height, width), reading.max_samples)
    found = list(chunks.split(data))
    named = dict(found)
    frames, channels = _frames(found, width, height), _channels(named, colour_type)
    metadata = chunks.read_metadata(found)
    sides = upright_sides(height, width, orientation_in(metadata.get("exif")))
    shape, axes = picture_layout(len(frames), *sides, len(channels))
    bits = 8 if colour_type == PALETTE else depth
    dtype = np.dtype(bool if bits == 1 else np.min_scalar_type(2**bits - 1))

    def load() -> Image:
        samples = _composed(frames, named, (height, width), channels)
        return picture(
            (samples >> (8 - bits) if bits < 8 else samples).astype(dtype, copy=False),
            bits=bits,
            durations=[frame.milliseconds for frame in frames],
            loop=int.from_bytes(named[b"acTL"][4:]) if b"acTL" in named else None,
            png_layout=_layout(named, colour_type, depth),
            **metadata,
        )

    return Contents(shape, dtype, axes, load, inventory=lambda: chunks.inventory(found))


def _layout(named: dict[bytes, Any], colour_type: int, depth: int) -> dict[str, Any]:
    key, background = (bytes(named.get(kind, b"")) for kind in (b"tRNS", b"bKGD"))
    return {"type": colour_type, "depth": depth, "key": key, "background": background}


def _channels(named: dict[bytes, Any], colour_type: int) -> list[int]:
    """Which of the decoder's channels to keep. It expands palettes, and makes tRNS an alpha channel."""
    count = _CHANNELS[colour_type]
    channels = list(range(count + (b"tRNS" in named and count in (1, 3))))
    if colour_type == PALETTE and is_grey(np.frombuffer(named[b"PLTE"], np.uint8).reshape(-1, 3)):
        del channels[1:3]
    return channels


def _frames(found: list[Chunk], width: int, height: int) -> list[_Frame]:
    frames = [_Frame(width, height)]
    is_animated = any(kind == b"acTL" for kind, _ in found)
    for kind, body in found:
        if kind == b"fcTL" and is_animated:
            frames.append(_Frame(*FRAME_CONTROL.unpack(body)[1:]))
        elif kind == b"IDAT" or (kind == b"fdAT" and is_animated):
            frames[-1].parts.append(body[4:] if kind == b"fdAT" else body)
    if any(frame.left + frame.width > width or frame.top + frame.height > height for frame in frames):
        raise ValueError("a frame lies outside the image")
    # Samples before the first frame are a stand-in for viewers that cannot animate.
    return frames[1:] or frames


def _decoded(frame: _Frame, named: dict[bytes, Any], channels: list[int]) -> Array:
    header = frame.width.to_bytes(4) + frame.height.to_bytes(4) + named[b"IHDR"][8:]
    tables = [chunk(kind, named[kind][:_LONGEST_TABLE]) for kind in (b"PLTE", b"tRNS") if kind in named]
    samples = [chunk(b"IDAT", part) for part in frame.parts]
    still = b"".join([chunks.SIGNATURE, chunk(b"IHDR", header), *tables, *samples, chunk(b"IEND", b"")])
    decoded = np.atleast_3d(imagecodecs.apng_decode(still))
    return decoded if decoded.shape[-1] == len(channels) else decoded[..., channels]


def _composed(
    frames: list[_Frame], named: dict[bytes, Any], sides: tuple[int, int], channels: list[int]
) -> Array:
    first = _decoded(frames[0], named, channels)
    if len(frames) == 1 and first.shape[:2] == sides:
        return first[None]
    shown = np.empty((len(frames), *sides, len(channels)), first.dtype)
    canvas = np.zeros_like(shown[0])
    for index, frame in enumerate(frames):
        patch = _decoded(frame, named, channels) if index else first
        region = np.s_[frame.top : frame.top + frame.height, frame.left : frame.left + frame.width]
        blends = frame.blends and len(channels) in (2, 4)
        shown[index] = canvas
        shown[index][region] = _over(patch, canvas[region]) if blends else patch
        if frame.disposal != _RESTORE:
            canvas[region] = 0 if frame.disposal == _CLEAR else shown[index][region]
    return shown


def _over(front: Array, back: Array) -> Array:
    opaque = np.iinfo(front.dtype).max
    near = front[..., -1:] / opaque
    far = back[..., -1:] / opaque * (1 - near)
    colour = (front[..., :-1] * near + back[..., :-1] * far) / np.maximum(near + far, 1e-12)
    return np.asarray(np.rint(np.concatenate([colour, (near + far) * opaque], axis=-1)), front.dtype)

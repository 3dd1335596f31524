"""Writing PNG and APNG."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import imagecodecs
import numpy as np

from pellucid.formats.contents import Array, File
from pellucid.formats.pictures.png import chunks
from pellucid.formats.pictures.png.chunks import FRAME_CONTROL, GREY, HEADER, PALETTE, RGB, Chunk, chunk
from pellucid.formats.pictures.traits import (
    as_colour,
    durations_of,
    indexed,
    outgrown_palette,
    packed_rows,
    short_ratio,
)
from pellucid.formats.samples import as_frames, depth_of, plain, white_of
from pellucid.image import Image

_COLOUR_TYPES = {1: GREY, 2: chunks.GREY_ALPHA, 3: RGB, 4: chunks.RGBA}
_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class _Stored:
    """Samples as the file holds them, and the chunks that explain them."""

    frames: Array
    colour_type: int
    depth: int
    tables: list[Chunk] = field(default_factory=list)


def write(image: Image, file: File) -> list[str]:
    layout = image.metadata.get("png_layout", {})
    stored = _with_palette(image) or _with_colour_key(image) or _plain(image)
    count, height, width, _ = stored.frames.shape
    head: list[Chunk] = [(b"IHDR", HEADER.pack(width, height, stored.depth, stored.colour_type, 0, 0, 0))]
    head += [*chunks.metadata_chunks(image.metadata), *stored.tables]
    is_as_before = (layout.get("type"), layout.get("depth")) == (stored.colour_type, stored.depth)
    if is_as_before and layout["background"] and stored.colour_type != PALETTE:
        head.append((b"bKGD", layout["background"]))
    if count > 1:
        head.append((b"acTL", count.to_bytes(4) + int(image.metadata.get("loop", 0)).to_bytes(4)))
    file.write(chunks.SIGNATURE)
    for part in (head, _frame_chunks(stored, durations_of(image)), [(b"IEND", b"")]):
        for kind, body in part:
            file.write(chunk(kind, body))
    lost_palette = layout.get("type") == PALETTE and stored.colour_type != PALETTE
    return [outgrown_palette("PNG")] if lost_palette else []


def _plain(image: Image) -> _Stored:
    frames, depth = as_frames(image), depth_of(image)
    if depth < 8 and frames.shape[-1] > 1:
        frames, depth = frames * np.uint8(255 // white_of(image)), 8
    return _Stored(frames, _COLOUR_TYPES[frames.shape[-1]], depth)


def _with_palette(image: Image) -> _Stored | None:
    layout = image.metadata.get("png_layout", {})
    found = layout.get("type") == PALETTE and image.data.dtype == np.uint8 and indexed(as_frames(image))
    if not found:
        return None
    indices, palette = found
    tables: list[Chunk] = [(b"PLTE", as_colour(palette)[:, :3].tobytes())]
    if image.alpha:
        tables.append((b"tRNS", palette[:, -1].tobytes()))
    depth = next(bits for bits in (1, 2, 4, 8) if bits >= layout["depth"] and 2**bits >= len(palette))
    return _Stored(indices[..., None], PALETTE, depth, tables)


def _with_colour_key(image: Image) -> _Stored | None:
    """Transparency as the input had it: one colour, from which opaque samples step aside."""
    layout, frames = image.metadata.get("png_layout", {}), as_frames(image)
    if layout.get("type") not in (GREY, RGB) or not image.alpha or layout["depth"] != depth_of(image):
        return None
    key, alpha = np.frombuffer(layout["key"], ">u2"), frames[..., -1]
    if len(key) != frames.shape[-1] - 1 or not np.isin(alpha, (0, white_of(image))).all():
        return None
    colour = frames[..., :-1].astype("u2" if layout["depth"] == 16 else "u1")
    colour[..., -1] ^= (colour == key).all(axis=-1)
    colour[alpha == 0] = key
    return _Stored(colour, layout["type"], layout["depth"], [(b"tRNS", layout["key"])])


def _frame_chunks(stored: _Stored, durations: list[float]) -> Iterator[Chunk]:
    count, height, width, _ = stored.frames.shape
    numbers = iter(range(2**31))
    for index, frame in enumerate(stored.frames):
        if count > 1:
            delay = short_ratio(durations[index] / 1000)
            yield b"fcTL", FRAME_CONTROL.pack(next(numbers), width, height, 0, 0, *delay, 0, 0)
        packed = _compressed(frame, stored)
        for start in range(0, len(packed), _CHUNK_BYTES):
            part = packed[start : start + _CHUNK_BYTES]
            yield (b"fdAT", next(numbers).to_bytes(4) + part) if index else (b"IDAT", part)


def _compressed(frame: Array, stored: _Stored) -> bytes:
    # Filters work on bytes, so packed rows can pass for 8-bit grey.
    rows = packed_rows(frame[..., 0], stored.depth) if stored.depth < 8 else frame
    # On photographs, Paeth with run lengths alone is as small as libpng's default and 8 times as fast.
    still = imagecodecs.png_encode(
        plain(rows),
        1,
        strategy=imagecodecs.PNG.STRATEGY.RLE,
        filter=imagecodecs.PNG.FILTER.PAETH,
        out=rows.nbytes + rows.nbytes // 8 + 2 * len(rows) + 1024,
    )
    return b"".join(body for kind, body in chunks.split(bytes(still)) if kind == b"IDAT")

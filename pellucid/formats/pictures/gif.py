"""GIF. Each frame is written whole with its own palette, so that none is merged or dropped."""

import io
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from PIL import GifImagePlugin
from PIL.Image import fromarray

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
    read_exactly,
)
from pellucid.formats.pictures.palettes import reduced
from pellucid.formats.pictures.traits import as_colour, durations_of, indexed, is_grey, picture, whole_ticks
from pellucid.formats.samples import as_frames
from pellucid.image import Image

_CONTROL, _COMMENT, _APPLICATION = 0xF9, 0xFE, 0xFF
_LOOPING = b"NETSCAPE2.0\x01"
_KEEP, _CLEAR = 1, 2
# In hundredths of a second. Viewers take a shorter delay for a tenth of a second.
_SHORTEST_DELAY = 2


@dataclass
class _Blocks:
    """What a walk through the file finds, without decoding."""

    width: int
    height: int
    is_grey: bool = True
    has_alpha: bool = False
    durations: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    comments: list[bytes] = field(default_factory=list)
    #: How often it is played, as in PNG and WebP: 0 is for ever.
    loop: int = 1
    inventory: Inventory = field(default_factory=dict)


def _table(file: File, flags: int) -> Array:
    size = 3 << (flags & 7) + 1 if flags & 0x80 else 0
    return np.frombuffer(read_exactly(file, size), np.uint8).reshape(-1, 3)


def _body(file: File) -> bytes:
    parts = []
    while size := read_exactly(file, 1)[0]:
        parts.append(read_exactly(file, size))
    return b"".join(parts)


def _walk(file: File, max_samples: int) -> _Blocks:
    width, height, flags = struct.unpack("<6xHHB2x", read_exactly(file, 13))
    check_size((height, width), max_samples)
    found, control = _Blocks(width, height, is_grey(_table(file, flags))), bytes(4)
    while (kind := file.read(1)) != b";":
        if not kind:  # Some encoders forget the last byte. Only a cut between two frames looks the same.
            if not found.durations or any(control):
                raise EOFError
            found.warnings.append("The GIF has no end mark: later frames may be cut off.")
            break
        if kind == b"!":
            label, body = read_exactly(file, 1)[0], _body(file)
            if label == _CONTROL:
                control = body
            elif label == _COMMENT:
                found.comments.append(body)
                found.inventory["the comment"] = "comment"
            elif label == _APPLICATION and body.startswith(_LOOPING):
                repeats = int.from_bytes(body[-2:], "little")
                found.loop = repeats and repeats + 1
            else:
                found.inventory[f"the extension {quoted(body[:11])}"] = ""
        elif kind == b",":
            left, top, width, height, flags = struct.unpack("<HHHHB", read_exactly(file, 9))
            found.width, found.height = max(found.width, left + width), max(found.height, top + height)
            found.is_grey &= is_grey(_table(file, flags))
            read_exactly(file, 1)
            _body(file)
            # In later frames, transparency only means "as before".
            found.has_alpha |= bool(control[0] & 1) and not found.durations
            found.durations.append(10 * int.from_bytes(control[1:3], "little"))
            control = bytes(4)
    return found


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    found = _walk(io.BytesIO(data), reading.max_samples)
    channels = ([0] if found.is_grey else [0, 1, 2]) + [3] * found.has_alpha
    sizes = (len(found.durations), found.height, found.width, len(channels))
    shape, axes = picture_layout(*sizes)

    def load() -> Image:
        samples = np.zeros(sizes, np.uint8)
        opened = GifImagePlugin.GifImageFile(io.BytesIO(data))
        for index in range(len(samples)):
            opened.seek(index)
            samples[index, : opened.height, : opened.width] = np.asarray(opened.convert("RGBA"))[
                ..., channels
            ]
        if found.has_alpha:
            samples[samples[..., -1] == 0] = 0  # A transparent index has no colour of its own.
        return picture(
            samples,
            durations=found.durations,
            loop=found.loop,
            comment=b"".join(found.comments),
            warnings=found.warnings,
        )

    return Contents(shape, np.uint8, axes, load, inventory=lambda: found.inventory)


def write(image: Image, file: File) -> list[str]:
    frames, warnings, timing = as_frames(image), list[str](), list[str]()
    count, height, width, _ = frames.shape
    file.write(b"GIF89a" + struct.pack("<HHBBB", width, height, 0xF0, 0, 0) + bytes(6))
    if count > 1 and (loop := image.metadata.get("loop", 0)) != 1:
        file.write(b"!\xff\x0bNETSCAPE2.0\x03\x01" + struct.pack("<HB", min(max(loop - 1, 0), 65535), 0))
    if comment := image.metadata.get("comment"):
        parts = [comment[start : start + 255] for start in range(0, len(comment), 255)]
        file.write(b"!\xfe" + b"".join(bytes([len(part)]) + part for part in parts) + b"\0")
    shown = None
    for index, duration in enumerate(_hundredths(image, timing)):
        frame = as_colour(frames[index])
        reduce = partial(_reduced, image, index, warnings)
        indices, palette, clear = _paletted(frame[..., :3], _visible(frames[index]), shown, reduce)
        uncovers = (_visible(frame) & ~_visible(frames[(index + 1) % count])).any()
        shown = None if uncovers or warnings else frame
        options = {
            "duration": 10 * min(duration, 65535) * (count > 1),
            "disposal": _CLEAR if uncovers else _KEEP,
        }
        if clear.any() or (image.alpha and len(palette) < 256):
            indices[clear] = options["transparency"] = len(palette)
            palette = np.pad(palette, ((0, 1), (0, 0)))
        coded = fromarray(indices)
        coded.putpalette(palette.tobytes())
        file.writelines(GifImagePlugin.getdata(coded, include_color_table=True, **options))
    file.write(b";")
    if image.alpha and not np.isin(frames[..., -1], (0, 255)).all():
        warnings.append("GIF cannot hold partial transparency: each pixel is opaque or transparent.")
    return list(dict.fromkeys(warnings + timing))


def _hundredths(image: Image, warnings: list[str]) -> list[int]:
    """Each frame's delay. A frame that had to be shown too long is made up for by later ones."""
    wanted = whole_ticks(durations_of(image), 10)
    if image.metadata.get("format") == "gif":
        return wanted
    delays, late = [], 0
    for ticks in wanted:
        delays.append(max(ticks - late, _SHORTEST_DELAY))
        late += delays[-1] - ticks
    if late > _SHORTEST_DELAY:
        warnings.append(
            "GIF cannot hold the timing of over 50 frames a second: it plays slower. Choose webp."
        )
    return delays


def _visible(frame: Array) -> Array:
    return frame[..., -1] >= 128 if frame.shape[-1] in (2, 4) else np.ones(frame.shape[:2], bool)


def _paletted(
    colour: Array, visible: Array, shown: Array | None, reduce: Callable[[Array, int], tuple[Array, Array]]
) -> tuple[Array, Array, Array]:
    """Indices, colours, and which pixels are left clear. `shown` is what lies under the frame."""
    drawn, most = visible, 256 if visible.all() else 255
    found = indexed(colour[drawn], most)
    if found is None and shown is not None:  # What has changed may fit, though the whole does not.
        drawn = visible & ((colour != shown[..., :3]).any(axis=-1) | ~_visible(shown))
        found = indexed(colour[drawn], 255)
    if found is None:
        drawn, found = visible, reduce(visible, most)
    indices = np.zeros(visible.shape, np.uint8)
    indices[drawn] = found[0]
    return indices, found[1], ~drawn


def _reduced(image: Image, index: int, warnings: list[str], visible: Array, most: int) -> tuple[Array, Array]:
    warnings.append("GIF cannot hold more than 256 colours a frame: they were reduced. PNG keeps them all.")
    return reduced(image, index, visible, most)

"""Whether an AV1 stream is lossless, from its first frames' quantisers (AV1 specification, 5.5 and 5.9)."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO

from pellucid.formats.bitstreams.bits import Bits
from pellucid.formats.contents import read_exactly

_SEQUENCE, _FRAME_HEADER, _FRAME = 1, 3, 6
_BY_FRAME = 2
_WIDEST_TILE, _LARGEST_TILE, _MOST_TILES = 4096, 4096 * 2304, 64
_MOST_UNITS = 16


@dataclass
class _Sequence:
    """What decides which fields a frame's header has."""

    is_still: bool
    size_bits: tuple[int, int] = (0, 0)
    size: tuple[int, int] = (0, 0)
    block_side: int = 64
    screen_tools: int = _BY_FRAME
    integer_motion: int = _BY_FRAME
    identifier_bits: int = 0
    order_bits: int = 0
    may_scale: bool = False
    projects_motion: bool = False


def is_lossless(stream: bytes) -> bool:
    """`stream` begins with a sequence header and a key frame. One with a decoder model counts as lossy."""
    with suppress(EOFError):
        for bits, sequence in _frames(stream, (_FRAME_HEADER, _FRAME)):
            return _quantiser(bits, sequence) == 0
    return False


def is_later_frame_lossy(stream: bytes) -> bool:
    """Encoders code a key frame more finely than the rest, and at a high quality without any loss."""
    with suppress(EOFError):
        return any(_later_quantiser(bits, sequence) for bits, sequence in _frames(stream, (_FRAME,)))
    return False


def _frames(stream: bytes, kinds: tuple[int, ...]) -> Iterator[tuple[Bits, _Sequence]]:
    """The units of these kinds, each with the sequence header that holds for it."""
    sequence = None
    for kind, body in _units(stream):
        if kind == _SEQUENCE:
            sequence = _sequence(Bits(body))
        elif kind in kinds and sequence:
            yield Bits(body), sequence


def _units(stream: bytes) -> Iterator[tuple[int, bytes]]:
    file = BytesIO(stream)
    for _ in range(_MOST_UNITS):
        head = read_exactly(file, 1)[0]
        file.read(head >> 2 & 1)
        size = 0 if head & 2 else len(stream)
        for shift in range(0, 56, 7) if head & 2 else ():
            size |= ((byte := read_exactly(file, 1)[0]) & 127) << shift
            if byte < 128:
                break
        yield head >> 3 & 15, file.read(size)


def _sequence(bits: Bits) -> _Sequence | None:
    bits.take(4)
    found = _Sequence(is_still=bool(bits.take()))
    if found.is_still:
        bits.take(5)
    elif not _skip_operating_points(bits):
        return None
    found.size_bits = (bits.take(4) + 1, bits.take(4) + 1)
    found.size = (bits.take(found.size_bits[0]) + 1, bits.take(found.size_bits[1]) + 1)
    if not found.is_still and bits.take():
        found.identifier_bits = bits.take(4) + bits.take(3) + 3
    found.block_side = 64 << bits.take()
    bits.take(2)
    if not found.is_still:
        bits.take(4)
        has_order = bits.take()
        found.projects_motion = bool(bits.take(2 * has_order) & 1)
        found.screen_tools = _BY_FRAME if bits.take() else bits.take()
        if found.screen_tools and not bits.take():
            found.integer_motion = bits.take()
        found.order_bits = bits.take(3) + 1 if has_order else 0
    found.may_scale = bool(bits.take())
    return found


def _skip_operating_points(bits: Bits) -> bool:
    """False at a decoder model."""
    if bits.take():
        bits.take(64)
        if bits.take():
            bits.golomb()
        if bits.take():
            return False
    has_delays = bits.take()
    for _ in range(bits.take(5) + 1):
        bits.take(12)
        bits.take(bits.take(5) > 7)
        if has_delays and bits.take():
            bits.take(4)
    return True


def _quantiser(bits: Bits, sequence: _Sequence) -> int | None:
    """None unless it is a key frame that is shown."""
    if not sequence.is_still and bits.take(4) != 1:
        return None
    is_static = bits.take()
    has_screen_tools = bits.take() if sequence.screen_tools == _BY_FRAME else sequence.screen_tools
    bits.take(bool(has_screen_tools) and sequence.integer_motion == _BY_FRAME)
    has_own_size = False
    if not sequence.is_still:
        bits.take(sequence.identifier_bits)
        has_own_size = bool(bits.take())
        bits.take(sequence.order_bits)
    width, height = (bits.take(count) + 1 for count in sequence.size_bits) if has_own_size else sequence.size
    if sequence.may_scale and bits.take():
        return None
    bits.take(32 * bits.take())
    bits.take(has_screen_tools)
    bits.take(not sequence.is_still and not is_static)
    _skip_tiles(bits, width, height, sequence.block_side)
    return bits.take(8)


def _later_quantiser(bits: Bits, sequence: _Sequence) -> int | None:
    """None unless it is an ordinary frame that is predicted from others."""
    if sequence.is_still or sequence.identifier_bits or bits.take(3) != 1:
        return None
    bits.take(not bits.take())
    is_resilient, is_static = bits.take(), bits.take()
    has_screen_tools = bits.take() if sequence.screen_tools == _BY_FRAME else sequence.screen_tools
    is_whole = has_screen_tools and (
        bits.take() if sequence.integer_motion == _BY_FRAME else sequence.integer_motion
    )
    has_own_size = bits.take()
    if is_resilient or has_own_size:
        return None
    bits.take(sequence.order_bits + 3 + 8)  # Its place, its main reference, and those that it replaces.
    bits.take(3 * (2 if sequence.order_bits and bits.take() else 7))
    if sequence.may_scale and bits.take():
        return None
    bits.take(32 * bits.take())
    bits.take(not is_whole)
    bits.take(2 * (not bits.take()))
    bits.take(1 + sequence.projects_motion + (not is_static))
    _skip_tiles(bits, *sequence.size, sequence.block_side)
    return bits.take(8)


def _skip_tiles(bits: Bits, width: int, height: int, side: int) -> None:
    """`side` is that of a superblock."""
    columns, rows = -(-width // side), -(-height // side)
    widest = _WIDEST_TILE // side
    least_across = _doublings(widest, columns)
    least = max(least_across, _doublings(_LARGEST_TILE // side**2, columns * rows))
    if bits.take():
        across = _counted_up(bits, least_across, _doublings(1, min(columns, _MOST_TILES)))
        down = _counted_up(bits, max(least - across, 0), _doublings(1, min(rows, _MOST_TILES)))
    else:
        widths = _tile_sizes(bits, columns, widest)
        heights = _tile_sizes(bits, rows, max((columns * rows >> least + bool(least)) // max(widths), 1))
        across, down = _doublings(1, len(widths)), _doublings(1, len(heights))
    if across or down:
        bits.take(across + down + 2)


def _doublings(start: int, target: int) -> int:
    return (-(-target // start) - 1).bit_length()


def _counted_up(bits: Bits, count: int, most: int) -> int:
    while count < most and bits.take():
        count += 1
    return count


def _tile_sizes(bits: Bits, total: int, largest: int) -> list[int]:
    sizes = []
    while total > 0:
        choices = min(total, largest)
        value, short = bits.take(choices.bit_length() - 1), (1 << choices.bit_length()) - choices
        sizes.append(1 + (value if value < short else 2 * value - short + bits.take()))
        total -= sizes[-1]
    return sizes

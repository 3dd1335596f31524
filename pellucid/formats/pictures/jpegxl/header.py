"""The first bits of a JPEG XL codestream (ISO/IEC 18181-1, annexes D and E)."""

from dataclasses import dataclass

_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ALPHA, _SPOT_COLOUR, _MOSAIC = 0, 2, 5
_GREY, _XYB, _CUSTOM = 1, 2, 2


@dataclass
class Header:
    height: int
    width: int
    orientation: int = 1
    is_animated: bool = False
    bits: int = 8
    is_float: bool = False
    #: Each further channel's kind.
    extras: tuple[int, ...] = ()
    is_premultiplied: bool = False
    is_lossy: bool = True
    is_grey: bool = False
    has_profile: bool = False
    #: H.273's codes for the primaries and the transfer function. 0 is a file's own.
    colour: tuple[int, int] = (1, 13)

    @property
    def has_alpha(self) -> bool:
        return self.extras == (_ALPHA,)


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._rest, self._left = int.from_bytes(data, "little"), 8 * len(data)

    def take(self, count: int = 1) -> int:
        if count > self._left:
            raise EOFError
        value, self._rest, self._left = self._rest & (1 << count) - 1, self._rest >> count, self._left - count
        return value

    def choice(self, *options: tuple[int, int]) -> int:
        """Each option is an offset, and the bits to add to it."""
        offset, count = options[self.take(2)]
        return offset + self.take(count)

    def enum(self) -> int:
        return self.choice((0, 0), (1, 0), (2, 4), (18, 6))


def parse(stream: bytes) -> Header:
    bits = _Bits(stream[2:4096])
    header = Header(*_size(bits))
    if bits.take():
        return header
    if bits.take():
        header.orientation = 1 + bits.take(3)
        if bits.take():
            _size(bits)
        if bits.take():
            _skip_preview(bits)
        header.is_animated = bool(bits.take())
        if header.is_animated:
            bits.choice((100, 0), (1000, 0), (1, 10), (1, 30))
            bits.choice((1, 0), (1001, 0), (1, 8), (1, 10))
            bits.choice((0, 0), (0, 3), (0, 16), (0, 32))
            bits.take()
    header.is_float, header.bits = _depth(bits)
    bits.take()
    header.extras = tuple(_extra(bits, header) for _ in range(bits.choice((0, 0), (1, 0), (2, 4), (1, 12))))
    header.is_lossy = bool(bits.take())
    if not bits.take():
        _colour(bits, header)
    return header


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
        return 8 * (1 + bits.take(5)) if is_small else bits.choice((1, 9), (1, 13), (1, 18), (1, 30))

    height, ratio = side(), bits.take(3)
    return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def _skip_preview(bits: _Bits) -> None:
    options = ((16, 0), (32, 0), (1, 5), (33, 9)) if bits.take() else ((1, 6), (65, 8), (321, 10), (1345, 12))
    bits.choice(*options)
    if not bits.take(3):
        bits.choice(*options)


def _depth(bits: _Bits) -> tuple[bool, int]:
    if not bits.take():
        return False, bits.choice((8, 0), (10, 0), (12, 0), (1, 6))
    depth = bits.choice((32, 0), (16, 0), (24, 0), (1, 6))
    bits.take(4)
    return True, depth


def _extra(bits: _Bits, header: Header) -> int:
    if bits.take():
        return _ALPHA
    kind = bits.enum()
    _depth(bits)
    bits.choice((0, 0), (3, 0), (4, 0), (1, 3))
    bits.take(8 * bits.choice((0, 0), (0, 4), (16, 5), (48, 10)))
    if kind == _ALPHA:
        header.is_premultiplied = bool(bits.take())
    elif kind == _SPOT_COLOUR:
        bits.take(64)
    elif kind == _MOSAIC:
        bits.choice((1, 0), (0, 2), (3, 4), (19, 8))
    return kind


def _colour(bits: _Bits, header: Header) -> None:
    header.has_profile, space = bool(bits.take()), bits.enum()
    header.is_grey = space == _GREY
    if header.has_profile or space == _XYB:
        return
    white = bits.enum()
    primaries = _CUSTOM if white == _CUSTOM else 1 if header.is_grey else bits.enum()
    if primaries == _CUSTOM:
        header.colour = (0, 0)
    else:
        # Its P3 has the white of a cinema or of a display, which H.273 tells apart.
        header.colour = (
            12 if (primaries, white) == (11, 1) else primaries,
            0 if bits.take() else bits.enum(),
        )

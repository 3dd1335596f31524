"""Whether an HEVC stream is lossless, from its picture parameter set (ITU-T H.265, section 7.3.2.3)."""

from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO

from pellucid.formats.bitstreams.bits import Bits
from pellucid.formats.contents import read_exactly

_PICTURE_PARAMETERS, _RECORD_BYTES = 34, 22


def is_lossless(configuration: bytes) -> bool:
    """`configuration` is the body of an hvcC box, or units that each follow a start code."""
    with suppress(EOFError):
        for unit in _units(configuration):
            if unit and unit[0] >> 1 == _PICTURE_PARAMETERS:
                return _may_bypass_quantiser(Bits(unit[2:].replace(b"\0\0\x03", b"\0\0")))
    return False


def _units(configuration: bytes) -> Iterator[bytes]:
    if configuration.startswith(b"\0\0"):
        yield from configuration.split(b"\0\0\x01")
        return
    file = BytesIO(configuration[_RECORD_BYTES:])
    for _ in range(read_exactly(file, 1)[0]):
        for _ in range(int.from_bytes(read_exactly(file, 3)[1:])):
            yield read_exactly(file, int.from_bytes(read_exactly(file, 2)))


def _may_bypass_quantiser(bits: Bits) -> bool:
    for _ in ("its own number", "its sequence's number"):
        bits.golomb()
    bits.take(7)
    for _ in ("references before", "references after", "quantiser"):
        bits.golomb()
    bits.take(2)
    if bits.take():  # The quantiser may vary, down to this depth.
        bits.golomb()
    for _ in ("blue offset", "red offset"):
        bits.golomb()
    bits.take(3)
    return bool(bits.take())

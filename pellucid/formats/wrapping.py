"""A file of any format that was gzipped afterwards, such as `.ome.tif.gz`."""

import io
import zlib

from pellucid.errors import InvalidInputError
from pellucid.formats.contents import File
from pellucid.formats.gzipping import is_gzipped, plain_stream
from pellucid.formats.sniffing import sniff

_HEAD_BYTES = 4096


def is_wrapped(file: File) -> bool:
    """Whether it is gzip round an image whose own reader does not expect that."""
    if not is_gzipped(file) or _is_image(file):
        return False
    try:
        head = io.BytesIO(plain_stream(file).read(_HEAD_BYTES))
    except (OSError, EOFError, zlib.error):
        return False
    return not is_gzipped(head) and _is_image(head)


def _is_image(file: File) -> bool:
    try:
        return bool(sniff(file))
    except InvalidInputError:
        return False

"""Making a TIFF's overviews anew."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from pellucid.formats.lazy import LazyImage, as_bytes, blank, read_raw
from pellucid.formats.pyramids import shrunk
from pellucid.formats.streams import scratch


def levels(lazy: LazyImage, sizes: Sequence[tuple[int, int]], *, picks: bool) -> Iterator[LazyImage]:
    """The image itself and then each overview. The image is read only once, and in order."""
    for height, width in sizes:
        yield (lazy := lazy if lazy.is_decoded else _kept(lazy))
        own = {"Y": height, "X": width}
        shape = [own.get(letter, side) for letter, side in zip(str(lazy.image.axes), lazy.shape, strict=True)]
        smaller = replace(lazy.image, data=blank(shape, lazy.image.data.dtype))
        lazy = LazyImage(smaller, shrunk(lazy, shape, lazy.image.nodata, picks=picks))
    yield lazy


def _kept(lazy: LazyImage) -> LazyImage:
    file = scratch()
    for band in lazy.bands(str(lazy.image.axes)):
        file.write(as_bytes(band))
    return replace(lazy, read=partial(read_raw, file, 0, lazy.shape, lazy.image.data.dtype))

"""Looking at a large output without reading all of it."""

from collections.abc import Mapping

import numpy as np

from pellucid import formats
from pellucid.errors import InvalidParameterError
from pellucid.formats.contents import Array
from pellucid.formats.lazy import BAND_ROWS, LazyImage
from pellucid.formats.mosaic_view import colour_period
from pellucid.image import Image

_WINDOW_PLANES, _WINDOW_SIDE = 5, 1024
# A plane is thinned out only to so many times the size wanted, within these sides, and averaged from there.
_AVERAGED, _LEAST_THINNED_SIDE, _MOST_THINNED_SIDE = 4, 1024, 2048


def slice_spans(
    lengths: Mapping[str, int],
    index: Mapping[str, int],
    size: int,
    box: Mapping[str, slice] | None = None,
    period: int = 1,
) -> dict[str, slice]:
    """With length 1 along T and Z, by default in the middle, and thinned out if it is far over `size`.

    `box` has the rows and columns, if not all are wanted. It is cut to the picture. Thinning keeps a
    mosaic of this `period`.
    """
    spans = {letter: slice(0, length) for letter, length in lengths.items()}
    for letter in "TZ":
        if (at := index.get(letter, lengths.get(letter, 1) // 2)) >= (length := lengths.get(letter, 1)):
            raise InvalidParameterError(
                f"There is no slice {letter} = {at}. {letter} runs from 0 to {length - 1}."
            )
        spans[letter] = slice(at, at + 1)
    side = max(size, min(max(_AVERAGED * size, _LEAST_THINNED_SIDE), _MOST_THINNED_SIDE))
    chosen = {letter: range(lengths[letter])[(box or spans)[letter]] for letter in "YX"}
    if not all(chosen.values()):
        raise InvalidParameterError(
            f"The region lies outside the picture of {lengths['X']} by {lengths['Y']}."
        )
    step = max(max(map(len, chosen.values())) // side, 1)
    step -= (step - 1) % period
    return spans | {letter: slice(span.start, span.stop, step) for letter, span in chosen.items()}


def one_slice(lazy: LazyImage, index: Mapping[str, int], size: int) -> Array:
    """The samples at `slice_spans`."""
    lengths = dict(zip(str(lazy.image.axes), lazy.shape, strict=True))
    period = colour_period(lazy.image.metadata.get("hints", {}))
    return read_thinned(lazy, slice_spans(lengths, index, size, period=period))


def read_thinned(lazy: LazyImage, spans: Mapping[str, slice]) -> Array:
    """By bands, so that what is skipped is never all in memory."""
    axes, wanted, bands = str(lazy.image.axes), spans["Y"], []
    whole = {letter: slice(span.start, span.stop) for letter, span in spans.items()}
    step, thinned = wanted.step or 1, tuple(slice(None, None, spans[letter].step) for letter in axes)
    rows = wanted.stop if step == 1 else -(-BAND_ROWS // step) * step
    for top in range(wanted.start, wanted.stop, rows):
        whole["Y"] = slice(top, min(top + rows, wanted.stop))
        bands.append(lazy.read(tuple(whole[letter] for letter in axes))[thinned].copy())
    return np.concatenate(bands, axes.index("Y"))


def window_of(lazy: LazyImage, kind: str, source: Image) -> tuple[float, float]:
    """The values to show as black and white, from pieces along the diagonal."""
    axes, pieces = str(lazy.image.axes), []
    for piece in range(_WINDOW_PLANES):
        region = []
        for letter, length in zip(axes, lazy.shape, strict=True):
            side = {"T": 1, "Z": 1, "C": length}.get(letter, min(length, _WINDOW_SIDE))
            start = int((piece + 0.5) / _WINDOW_PLANES * (length - side))
            region.append(slice(start, start + side))
        pieces.append(lazy.read(tuple(region)))
    return formats.display_window(np.concatenate(pieces, axes.index("Y")), kind, source=source)

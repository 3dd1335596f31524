"""Reducing a frame to the colours that a palette has room for."""

import numpy as np
from PIL.Image import Dither, Quantize, fromarray

from pellucid.formats.before import before_of
from pellucid.formats.contents import Array
from pellucid.formats.pictures.traits import as_colour, indexed
from pellucid.formats.samples import as_frames, frame_of
from pellucid.formats.tolerance import Tolerance, allowance, errors
from pellucid.image import Image

_SURVEYED_PIXELS = 1 << 16


def reduced(image: Image, number: int, visible: Array, most: int) -> tuple[Array, Array]:
    """The indices of a frame's visible pixels, and the palette. Dithering would put noise back.

    Where new colours would leave a result worse than its input, it gets the input's own.
    """
    frame, before = as_colour(as_frames(image)[number])[..., :3], before_of(image)
    colours = frame[visible]
    survey = fromarray(colours[None, :: len(colours) // _SURVEYED_PIXELS | 1].copy())
    fitted = survey.quantize(most, Quantize.MEDIANCUT, kmeans=2).getpalette()
    indices = _near(colours, palette := np.array(fitted, np.uint8).reshape(-1, 3)[:most])
    if before is None:
        return indices, palette
    given, written = as_colour(frame_of(before.samples, number))[..., :3], frame.copy()
    written[visible] = palette[indices]
    tolerance = Tolerance(1, before.error_in(slice(0, 1)))
    is_worse = tolerance.strain(errors(written, frame), allowance(frame, given, visible)) > 1
    if not is_worse or (own := indexed(given[visible], most)) is None:
        return indices, palette
    kept, palette = own
    indices = _near(colours, palette)
    new, old = (np.square(palette[each] - colours.astype(np.int32)).sum(axis=-1) for each in (indices, kept))
    return np.where(new < old, indices, kept), palette


def _near(colours: Array, palette: Array) -> Array:
    """Pillow's search is quick, and may miss the nearest colour by a little."""
    holder = fromarray(np.zeros((1, 1), np.uint8))
    holder.putpalette(palette.tobytes())
    return np.asarray(fromarray(colours[None]).quantize(palette=holder, dither=Dither.NONE)).ravel()

"""The library's entry point for measuring an instrument's noise from several of its captures."""

import math
import os
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any

from numpy.typing import ArrayLike

from pellucid.calibration import calibrate_images
from pellucid.errors import InvalidInputError, PellucidError
from pellucid.formats.contents import MAX_SAMPLES, MAX_SAMPLES_IN_PARTS, Series
from pellucid.formats.given import Given, is_file, take_data, take_weights
from pellucid.formats.lazy import LazyImage, Region, everything
from pellucid.formats.opening import open_source
from pellucid.formats.reading import probe, read_lazily
from pellucid.image import Image
from pellucid.parts.work import Work
from pellucid.pipeline.steps import Step
from pellucid.profiles import NoiseProfile
from pellucid.validation import settle

Data = ArrayLike | Image | Given

# Measuring this many takes about the memory of one part of a large job.
_MOST_SAMPLES = 24_000_000
# A stack keeps so many frames, for the correlation between them, before its planes are cropped.
_FEWEST_FRAMES = 4


def calibrate(
    inputs: Iterable[Data] | Data,
    *,
    certainty: Data | None = None,
    mask: Data | None = None,
    nodata: float | None = None,
    axes: str | None = None,
    series: Series = None,
) -> NoiseProfile:
    """Measure the noise of one instrument, so that all its data can be denoised alike.

    Parameters
    ----------
    inputs
        Arrays or files, each as `enhance` takes it, with the same settings, channels and units. They are read
        one at a time, so a generator will do. Of a very large file, only the middle is read.
    series
        Of a file with several images, the one to use: a number from 0, or "main". Left out, all are used.
    certainty, mask, nodata, axes
        As for `enhance`. They hold for every input.

    Raises
    ------
    InvalidInputError, InvalidParameterError
    """
    is_one = is_file(inputs) or hasattr(inputs, "ndim") or not isinstance(inputs, Iterable)
    listed: Any = [inputs] if is_one else inputs
    named = ((_name_of(given, index), given) for index, given in enumerate(listed))
    weights = {
        "certainty": take_weights(certainty, "certainty", None),
        "mask": take_weights(mask, "mask", None),
    }
    return calibrate_named(named, series, {**weights, "nodata": nodata, "axes": axes})


def calibrate_named(
    inputs: Iterable[tuple[str, Any]], series: Series, described: Mapping[str, Any]
) -> NoiseProfile:
    """An error tells the name of the input that it is about. `described` are the arguments of `settle`."""
    current: str | None = None

    def images() -> Generator[Image]:
        nonlocal current
        for name, given in inputs:
            current = name
            yield from (_middle(lazy, described) for lazy in _images_in(given, series))
        if current is None:
            raise InvalidInputError("There is nothing to calibrate from. Give at least one array or file.")
        current = None

    try:
        with closing(images()) as each:
            return NoiseProfile.of(calibrate_images(each))
    except PellucidError as error:
        if current is None:
            raise
        raise type(error)(f"{current}: {error}") from error


def _name_of(given: object, index: int) -> str:
    return repr(os.fspath(given)[-300:]) if isinstance(given, str | os.PathLike) else f"inputs[{index}]"


def _images_in(given: Any, series: Series) -> Iterator[LazyImage]:
    if not is_file(given):
        image = take_data(given)
        yield LazyImage.of(image if isinstance(image, Image) else settle(image))
        return
    with open_source(given, MAX_SAMPLES) as held:
        listing = probe(held, max_in_parts=MAX_SAMPLES_IN_PARTS, series=series).listing
        for number in listing.images if series is None else [series]:
            with read_lazily(held, series=number) as lazy:
                yield lazy


def _middle(lazy: LazyImage, described: Mapping[str, Any]) -> Image:
    layer = Work.of(lazy, [Step.parse("noise", {})], None, None, **described).layers[0]
    return layer.read(
        everything(layer.shape) if lazy.is_decoded else _central_region(layer.axes, layer.shape)
    )


def _central_region(axes: str, shape: tuple[int, ...]) -> Region:
    """Whole planes are kept for as long as they can be, since the noise may depend on the place."""
    lengths = dict(zip(axes, shape, strict=True))
    for letters, least in (("TZ", _FEWEST_FRAMES), ("YX", 1)):
        while math.prod(lengths.values()) > _MOST_SAMPLES:
            longest = max(letters, key=lambda letter: lengths.get(letter, 0))
            if lengths.get(longest, 0) <= least:
                break
            lengths[longest] = max(lengths[longest] * 3 // 4, least)
    starts = ((length - lengths[letter]) // 2 for letter, length in zip(axes, shape, strict=True))
    return tuple(slice(start, start + length) for start, length in zip(starts, lengths.values(), strict=True))

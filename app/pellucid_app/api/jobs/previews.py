"""Looking at a job's arrays without loading them: pictures, single samples and pieces of the input."""

import io
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pellucid import formats
from pellucid.errors import InvalidParameterError, TooLargeError
from pellucid.formats.contents import Array
from pellucid.formats.mosaic_view import colour_period
from pellucid.formats.samples import colour_of
from pellucid.image import Image
from pellucid.jobs.record import Record, StoredArray
from pellucid.jobs.stored import Stored, shading_for, stored_of
from pellucid.jobs.stores import Store
from pellucid.parts.views import slice_spans
from pellucid.regrid import OutputGrid
from pellucid_app.api.jobs.renditions import outcome_of

_BYTES_TO_DRAW = 48
_MOST_IN_A_PIECE = 1 << 23
#: A piece has so many frames or slices on each side of the one that is looked at.
_NEIGHBOURS = 2

Spans = dict[str, slice]


@dataclass(frozen=True)
class View:
    #: Along T, Z and C.
    index: Mapping[str, int]
    #: Along Y and X.
    box: Mapping[str, slice]
    size: int = 2**31
    #: None stands for the array's own.
    window: tuple[float | None, float | None] = (None, None)
    channels: list[int] = field(default_factory=list)

    def spans(self, array: StoredArray, period: int = 1) -> Spans:
        lengths = dict(zip(array.axes, array.shape, strict=False))
        return slice_spans(lengths, self.index, self.size, self.box, period) if lengths else {}


def cost_of(store: Store, job: Record, array: StoredArray, view: View) -> int:
    """The memory that `render_preview` takes at most."""
    array = _shown(job, array)
    cost = _BYTES_TO_DRAW * _count(array, view.spans(array))
    return cost + (_stored(store, job).describing_cost() if array.kind == "image" else 0)


def render_preview(store: Store, job: Record, array: StoredArray, view: View) -> bytes:
    """A PNG of one slice, by default the middle one."""
    stored, array = _stored(store, job), _shown(job, array)
    source = _description(stored, job, array) if array.kind == "image" else None
    spans = view.spans(array, colour_period(source.metadata.get("hints", {})) if source else 1)
    values, shading = stored.read(array, spans), shading_for(outcome_of(job), array)
    certainty = None if shading is None else stored.read(shading, spans)
    low, high = (
        own if given is None else given for given, own in zip(view.window, array.window, strict=True)
    )
    index = {letter: at for letter, at in view.index.items() if letter == "C"}
    if view.channels and "C" in array.axes and not index:
        values, source = _of_channels(values, array.axes, view.channels, low, source)
    return formats.preview(
        values,
        array.axes,
        array.kind,
        index=index,
        window=(low, high),
        max_size=view.size,
        source=source,
        certainty=certainty,
        origin=(spans["Y"].start, spans["X"].start) if spans else (0, 0),
    )


def samples_at(store: Store, job: Record, array: StoredArray, view: View) -> list[float | None]:
    """The channels or components at one position of the outputs' grid, or a complex number's magnitude."""
    outcome = outcome_of(job)
    if array == outcome.input and (grid := OutputGrid.of_report(outcome.report)):
        made = view.spans(_shown(job, next(iter(outcome.outputs.values()))))
        spans = dict(zip(array.axes, grid.source_region(array.axes, made), strict=True)) | {"C": slice(None)}
    else:
        spans = view.spans(array)
    values = _stored(store, job).read(array, spans).ravel()
    numbers = (np.abs(values) if values.dtype.kind == "c" else values).astype(float).tolist()
    return [number if math.isfinite(number) else None for number in numbers]


def piece_of_input(store: Store, job: Record, view: View) -> bytes:
    """A TIFF of a region and its neighbours along T and Z, to try parameters on."""
    array = outcome_of(job).input
    spans = view.spans(array)
    for letter, length in zip(array.axes, array.shape, strict=True):
        if letter in "TZ":
            spans[letter] = slice(
                max(spans[letter].start - _NEIGHBOURS, 0), min(spans[letter].stop + _NEIGHBOURS, length)
            )
    if _count(array, spans) > _MOST_IN_A_PIECE:
        raise TooLargeError(
            f"A piece may have {_MOST_IN_A_PIECE:,} samples. Give a smaller width and height."
        )
    stored, file = _stored(store, job), io.BytesIO()
    source = stored.description()
    metadata = {key: source.metadata[key] for key in ("colour", "icc", "inverted") if key in source.metadata}
    formats.write(replace(source, data=stored.read(array, spans), metadata=metadata), file, format="tiff")
    return file.getvalue()


def cost_of_piece(store: Store, job: Record) -> int:
    return _BYTES_TO_DRAW * _MOST_IN_A_PIECE // 4 + _stored(store, job).describing_cost()


def _count(array: StoredArray, spans: Spans) -> int:
    lengths = [
        len(range(length)[spans[letter]]) for letter, length in zip(array.axes, array.shape, strict=False)
    ]
    return math.prod([*lengths, *array.shape[len(lengths) :]])


def _shown(job: Record, array: StoredArray) -> StoredArray:
    """A table is shown by the picture that comes with it."""
    if array.axes or array.kind == "histogram":
        return array
    return next(other for other in outcome_of(job).outputs.values() if other.axes)


def _stored(store: Store, job: Record) -> Stored:
    return stored_of(store, job, outcome_of(job))


def _description(stored: Stored, job: Record, array: StoredArray) -> Image:
    """Of the input or of the restored image, without its samples."""
    outcome, source = outcome_of(job), stored.description()
    return source if array == outcome.input else OutputGrid.of_report(outcome.report).outline(source)


def _of_channels(
    values: Array, axes: str, channels: list[int], black: float, source: Image | None
) -> tuple[Array, Image | None]:
    """One is shown in grey. Red, green and blue keep their colours, and other channels get them in turn."""
    planes = np.moveaxis(np.abs(values) if values.dtype.kind == "c" else values, axes.index("C"), 0)
    if max(channels) >= len(planes):
        raise InvalidParameterError(
            f"There is no channel {max(channels)}. They run from 0 to {len(planes) - 1}."
        )
    shown = planes[channels]
    if len(channels) > 1:
        is_rgb = source is not None and colour_of(source) == "rgb" and max(channels) < 3
        shown = np.full((3, *planes.shape[1:]), black, np.result_type(planes, np.float32))
        shown[channels if is_rgb else slice(len(channels))] = planes[channels]
    plain = source and Image(shown, axes, nodata=source.nodata, value_range=source.value_range)
    return np.moveaxis(shown, 0, axes.index("C")), plain

"""Pictures of one slice, read without loading the rest of a volume."""

import math
from collections.abc import Mapping
from dataclasses import replace
from threading import Condition

from cachetools import TTLCache, cached

from pellucid import formats
from pellucid.formats.lazy import blank
from pellucid.image import Image
from pellucid.jobs.record import Record, StoredArray
from pellucid.jobs.results import load_array
from pellucid.jobs.split import KeptOpen
from pellucid.jobs.stores import Store
from pellucid.parts.views import one_slice, slice_spans
from pellucid_app.api.jobs.renditions import load_shading, outcome_of, read_source, source_cost

_BYTES_TO_DRAW = 48
_kept_open = KeptOpen()


def preview_cost(job: Record, array: StoredArray, size: int) -> int:
    """The memory that `render_preview` takes at most."""
    array = _shown(job, array)
    lengths = [
        len(range(length)[span]) for length, span in zip(array.shape, _region(array, {}, size), strict=False)
    ]
    cost = _BYTES_TO_DRAW * math.prod([*lengths, *array.shape[len(lengths) :]])
    return cost + (source_cost(job) if array.kind == "image" and not outcome_of(job).in_parts else 0)


def render_preview(
    store: Store, job: Record, array: StoredArray, index: Mapping[str, int], size: int
) -> bytes:
    """A PNG of the slice at `index`, which is by default the middle one."""
    outcome = outcome_of(job)
    if outcome.in_parts:
        return _from_parts(store, job, array, index, size)
    array = _shown(job, array)
    region = _region(array, index, size)
    rest = {letter: at for letter, at in index.items() if letter == "C"}
    values = load_array(store, job.id, outcome, array, region)
    positions = tuple(span for letter, span in zip(array.axes, region, strict=True) if letter != "C")
    certainty = load_shading(store, job, array, positions)
    source = _description(store, job) if array.kind == "image" else None
    return formats.preview(
        values,
        array.axes,
        array.kind,
        index=rest,
        window=array.window,
        max_size=size,
        source=source,
        certainty=certainty,
    )


def _shown(job: Record, array: StoredArray) -> StoredArray:
    """A table is shown by the picture that comes with it."""
    if array.axes or array.kind == "histogram":
        return array
    return next(other for other in outcome_of(job).outputs.values() if other.axes)


def _region(array: StoredArray, index: Mapping[str, int], size: int) -> tuple[slice, ...]:
    if not array.axes:
        return ()
    spans = slice_spans(dict(zip(array.axes, array.shape, strict=False)), index, size)
    return tuple(spans[letter] for letter in array.axes)


def _from_parts(store: Store, job: Record, array: StoredArray, index: Mapping[str, int], size: int) -> bytes:
    name = next((name for name, output in outcome_of(job).outputs.items() if output == array), None)
    with _kept_open.use(store, job) as assembly:
        source = assembly.work.source
        values = one_slice(assembly.outputs[name] if name else source, index, size)
    channel = {letter: at for letter, at in index.items() if letter == "C"}
    return formats.preview(
        values, array.axes, array.kind, index=channel, window=array.window, max_size=size, source=source.image
    )


# Stepping through a volume must not decode it again for every slice.
@cached(TTLCache(maxsize=8, ttl=60), key=lambda store, job: job.id, condition=Condition())
def _description(store: Store, job: Record) -> Image:
    """The input without its samples."""
    source = read_source(store, job)
    return replace(source, data=blank(source.data.shape, source.data.dtype), certainty=None)

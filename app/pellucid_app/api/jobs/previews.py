"""Pictures of one slice, read without loading the rest of a volume."""

from collections.abc import Mapping
from dataclasses import replace
from threading import Lock

from cachetools import TTLCache, cached

from pellucid import formats
from pellucid.errors import InvalidParameterError
from pellucid.formats.lazy import blank
from pellucid.image import Image
from pellucid.jobs.record import Record, StoredArray
from pellucid.jobs.results import load_array
from pellucid.jobs.split import KeptOpen
from pellucid.jobs.stores import Store
from pellucid.parts.views import one_slice
from pellucid_app.api.jobs.renditions import load_shading, outcome_of, read_source

_kept_open = KeptOpen()


def render_preview(
    store: Store, job: Record, array: StoredArray, index: Mapping[str, int], size: int
) -> bytes:
    """A PNG of the slice at `index`, which is by default the middle one."""
    outcome = outcome_of(job)
    if outcome.in_parts:
        return _from_parts(store, job, array, index, size)
    if not array.axes and array.kind != "histogram":  # A table is shown by the picture that comes with it.
        array = next(other for other in outcome.outputs.values() if other.axes)
    rest = dict(index)
    leading = []
    for letter, length in zip(array.axes, array.shape, strict=False):
        if letter not in "TZ":
            break
        leading.append(rest.pop(letter, length // 2))
        if leading[-1] >= length:
            raise InvalidParameterError(
                f"There is no slice {letter} = {leading[-1]}. {letter} runs from 0 to {length - 1}."
            )
    values = load_array(store, job.id, outcome.arrays_blob, array, tuple(leading))
    certainty = load_shading(store, job, array, tuple(leading))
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
@cached(TTLCache(maxsize=8, ttl=60), key=lambda store, job: job.id, lock=Lock())
def _description(store: Store, job: Record) -> Image:
    """The input without its samples."""
    source = read_source(store, job)
    return replace(source, data=blank(source.data.shape, source.data.dtype), certainty=None)

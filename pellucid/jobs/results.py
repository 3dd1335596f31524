"""A job's result in the store.

The main output is encoded at once. All outputs, and the decoded input, also go exactly into one blob, from
which other formats and previews are made when someone asks for them.
"""

import math
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pellucid import formats
from pellucid.axes import position_axes, position_shape
from pellucid.formats.outputs import default_format
from pellucid.formats.rows import TABULAR
from pellucid.image import Image
from pellucid.jobs.record import Outcome, Record, StoredArray, StoredFile
from pellucid.jobs.stores import Store
from pellucid.jobs.stores.base import CHUNK_BYTES, scratch_file
from pellucid.result import Result


def store_result(
    store: Store, job: Record, source: Image, result: Result, kinds: Mapping[str, str]
) -> tuple[Outcome, int]:
    """Store a result under names that only this attempt uses. Returns its description and its bytes."""
    first = next(iter(kinds))
    main_blob, arrays_blob = attempt_blobs(job)
    main = store_encoded(
        store, job, main_blob, result, first, kinds[first], job.request.format, job.request.quality
    )
    with scratch_file() as file:
        outputs = {}
        for name, kind in kinds.items():
            array = result.outputs[name]
            target = formats.find_format(main.format) if name == first else default_format(result, name, kind)
            window = formats.display_window(array, kind, source=source)
            outputs[name] = _append(file, array, source, kind, window, target)
        # Before and after must be shown alike.
        restored = next((array for array in outputs.values() if array.kind == "image"), None)
        window = restored.window if restored else formats.display_window(source.data, source=source)
        before = _append(file, source.data, source, "image", window, formats.FORMATS["npy"])
        size = store.put(job.id, arrays_blob, file)
    report = {**result.report, "warnings": [*result.report.get("warnings", ()), *main.warnings]}
    outcome = Outcome(report=report, main=main, arrays_blob=arrays_blob, outputs=outputs, input=before)
    return outcome, size + main.size


def attempt_blobs(job: Record) -> tuple[str, str]:
    """The names of the two blobs that this attempt writes."""
    attempt = str(job.fence) if job.part is None else f"{job.part}-{job.fence}"
    return f"{attempt}.main", f"{attempt}.arrays"


def store_encoded(
    store: Store,
    job: Record,
    blob: str,
    result: Result,
    name: str,
    kind: str,
    format: str | None,
    quality: int | None,
) -> StoredFile:
    """Encode one output and store it as a blob."""
    with scratch_file() as file:
        encoded = formats.encode(
            result,
            name,
            file,
            format=format,
            strip_metadata=job.request.strip_metadata,
            quality=quality,
            kind=kind,
        )
        return StoredFile(blob=blob, size=store.put(job.id, blob, file), **vars(encoded))


def load_array(
    store: Store, job_id: str, blob: str, array: StoredArray, leading: tuple[int, ...] = ()
) -> NDArray[Any]:
    """Read a stored array, or just its part at these indices of its leading axes, which keep length 1."""
    found = np.empty((1,) * len(leading) + tuple(array.shape[len(leading) :]), array.dtype)
    start = array.stop - math.prod(array.shape) * found.itemsize
    if leading:
        start += int(np.ravel_multi_index(leading, array.shape[: len(leading)])) * found.nbytes
    buffer, filled = found.reshape(-1).view(np.uint8), 0
    for chunk in store.read(job_id, blob, start, start + found.nbytes) if found.size else ():
        buffer[filled : filled + len(chunk)] = np.frombuffer(chunk, np.uint8)
        filled += len(chunk)
    return found


def _append(
    file: BinaryIO,
    array: NDArray[Any],
    source: Image,
    kind: str,
    window: tuple[float, float],
    target: formats.Format,
) -> StoredArray:
    start = file.tell()
    header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    np.lib.format.write_array_header_1_0(file, header)
    flat = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    # In pieces, so that a large array moves to disk without a second copy in memory.
    for offset in range(0, len(flat), CHUNK_BYTES):
        file.write(flat[offset : offset + CHUNK_BYTES])
    return StoredArray(
        start=start,
        stop=file.tell(),
        shape=list(array.shape),
        dtype=array.dtype.name,
        axes="" if kind in TABULAR else _axes_of(array, source),
        kind=kind,
        window=window,
        format=target.name,
        media_type=target.media_type,
    )


def _axes_of(array: NDArray[Any], source: Image) -> str:
    """An output has a value for each sample, or values for each position, or is a table of its own."""
    axes, shape = str(source.axes), source.data.shape
    if array.shape == shape:
        return axes
    positions = position_shape(axes, shape)
    return position_axes(axes) if array.shape[: len(positions)] == positions else ""

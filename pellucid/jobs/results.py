"""A job's result in the store.

The main output is encoded at once. All outputs, and the decoded input, also go exactly into one blob, from
which other formats and previews are made when someone asks for them.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pellucid import formats
from pellucid.axes import position_axes, position_shape
from pellucid.formats.outputs import default_format
from pellucid.formats.rows import TABULAR, default_output
from pellucid.formats.samples import rises
from pellucid.image import Image
from pellucid.jobs.digests import put_with_digest, read_checked
from pellucid.jobs.record import Outcome, Record, StoredArray, StoredFile
from pellucid.jobs.stores import Store
from pellucid.jobs.stores.base import CHUNK_BYTES, scratch_file
from pellucid.jobs.work import encoding_of, main_format
from pellucid.parts.finished import InMemory
from pellucid.regrid import OutputGrid
from pellucid.result import Result

_SLAB_BYTES = 4 << 20


def store_result(
    store: Store, job: Record, source: Image, result: Result, kinds: Mapping[str, str]
) -> tuple[Outcome, int]:
    """Store a result under names that only this attempt uses. Returns its description and its bytes."""
    first = default_output(kinds, job.request.format)
    kinds = {first: kinds[first], **kinds}
    main_blob, arrays_blob = attempt_blobs(job)
    made, grid = InMemory(replace(result, kinds=kinds)), OutputGrid.of_report(result.report)
    with scratch_file() as file:
        target = main_format(job.request) or made.own_format(first)
        main = store_file(
            store, job.id, main_blob, file, made.write(first, target, file, encoding_of(job.request))
        )
    outline = grid.outline(source)
    with scratch_file() as file:
        outputs = {}
        for name, kind in kinds.items():
            array = result.outputs[name]
            target = formats.find_format(main.format) if name == first else default_format(result, name, kind)
            window = formats.display_window(array, kind, source=outline)
            outputs[name] = _append(file, array, outline, kind, window, target)
        # Before and after must be shown alike.
        restored = next((array for array in outputs.values() if array.kind == "image"), None)
        window = (
            restored.window
            if restored and not grid.develops
            else formats.display_window(source.data, source=source)
        )
        before = _append(file, source.data, source, "image", window, formats.FORMATS["npy"])
        digest = put_with_digest(store, job.id, arrays_blob, file)
    report = {**result.report, "warnings": [*result.report.get("warnings", ()), *main.warnings]}
    outcome = Outcome(
        report=report, main=main, arrays_blob=arrays_blob, arrays_digest=digest, outputs=outputs, input=before
    )
    return outcome, digest.size + main.size


def attempt_blobs(job: Record) -> tuple[str, str]:
    """The names of the two blobs that this attempt writes."""
    attempt = str(job.fence) if job.part is None else f"{job.part}-{job.fence}"
    return f"{attempt}.main", f"{attempt}.arrays"


def store_file(store: Store, job_id: str, blob: str, file: BinaryIO, encoded: formats.Encoded) -> StoredFile:
    digest = put_with_digest(store, job_id, blob, file)
    return StoredFile(blob=blob, size=digest.size, digest=digest, **vars(encoded))


def load_array(
    store: Store, job_id: str, outcome: Outcome, array: StoredArray, region: tuple[slice, ...] = ()
) -> NDArray[Any]:
    """Read a stored array, or a region of its leading axes, with little memory beyond what is returned."""
    dtype, shape = np.dtype(array.dtype), array.shape or [1]
    spans = [*region, *[slice(None)] * (len(shape) - len(region))]
    picks = [range(length)[span] for length, span in zip(shape, spans, strict=True)]

    def gather(target: NDArray[Any], start: int, axis: int) -> None:
        inner, step = shape[axis + 1 :], picks[axis].step
        stride = math.prod(inner) * dtype.itemsize
        count = max(_SLAB_BYTES // (stride * step), 1)
        for index in range(0, len(target), count):
            some = picks[axis][index : index + count]
            first, stop = start + some[0] * stride, start + (some[-1] + 1) * stride
            if stride > _SLAB_BYTES:
                gather(target[index], first, axis + 1)
                continue
            chunks = read_checked(store, job_id, outcome.arrays_blob, outcome.arrays_digest, first, stop)
            slab = np.frombuffer(b"".join(chunks), dtype).reshape(-1, *inner)
            target[index : index + count] = slab[(slice(None, None, step), *spans[axis + 1 :])]

    found = np.empty([len(pick) for pick in picks], dtype)
    if found.size:
        gather(found, array.stop - math.prod(shape) * dtype.itemsize, 0)
    return found if array.shape else found.reshape(())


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
        axes="" if kind in TABULAR else "ZYX"[-array.ndim :] if kind == "psf" else _axes_of(array, source),
        kind=kind,
        window=window,
        rises=rises(source),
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

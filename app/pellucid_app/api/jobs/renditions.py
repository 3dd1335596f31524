"""An output in the format that a caller asks for. Each conversion is made once, and kept with the job."""

import math
import secrets
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from pellucid import formats
from pellucid.erasure import as_restored
from pellucid.errors import describe_unknown
from pellucid.formats.contents import Array, Series
from pellucid.formats.joining import Wanted
from pellucid.formats.painting import SHADED, shading_of
from pellucid.formats.quality import BEST
from pellucid.image import Image
from pellucid.jobs.assembling import write_output
from pellucid.jobs.digests import open_checked, read_checked
from pellucid.jobs.errors import NoResultError, NotFoundError
from pellucid.jobs.ledger import no_such_job
from pellucid.jobs.record import Outcome, Record, StoredArray, StoredFile
from pellucid.jobs.results import load_array, store_encoded, store_file
from pellucid.jobs.split import open_job
from pellucid.jobs.stores import Store
from pellucid.jobs.stores.base import scratch_file
from pellucid.jobs.work import encoding_of, load_input
from pellucid.result import Result
from pellucid_app.api.backend import Backend
from pellucid_app.filenames import download_name

_SOURCE_COPIES = 3
# For each sample, and in all for a job that is read by regions.
_BYTES_TO_ENCODE, _BYTES_IN_PARTS = 32, 400 << 20


@dataclass(frozen=True)
class Download:
    """A file that is ready to be sent."""

    job: Record
    output: str
    file: StoredFile
    #: Where it begins, if it is only a part of its blob.
    offset: int | None = None

    @property
    def name(self) -> str:
        return download_name(self.job.request.filename, self.output, self.file.suffix)

    @property
    def etag(self) -> str:
        """A blob never changes, so its name can stand for its bytes."""
        return f'"{self.job.id}-{self.file.blob}-{self.offset or 0}"'

    def read(self, store: Store, start: int, stop: int) -> Generator[bytes]:
        offset = self.offset or 0
        return read_checked(
            store, self.job.id, self.file.blob, self.file.digest, offset + start, offset + stop
        )


@dataclass(frozen=True)
class Rendition:
    output: str
    format: str
    quality: int | None
    #: One of the images, of a job that has restored several.
    series: Series = None

    @property
    def key(self) -> str:
        key = f"{self.output}.{self.format}" + (f".{self.quality}" if self.quality else "")
        return key if self.series is None else f"{key}#{self.series}"


def outcome_of(job: Record) -> Outcome:
    """What the job has left, or why there is nothing."""
    if job.outcome is None:
        remedy = job.error.detail if job.error else f"Wait for it with {job.path}?wait=60."
        raise NoResultError(f"The job has no outputs, because its status is {job.status}. {remedy}")
    return job.outcome


def find_output(job: Record, name: str) -> StoredArray:
    outputs = outcome_of(job).outputs
    if name not in outputs:
        raise NotFoundError(describe_unknown("output", name, outputs))
    return outputs[name]


async def find_download(
    backend: Backend, job: Record, name: str, format: str | None = None, quality: int | None = None
) -> Download:
    """The output as a file, converting it if nobody has yet."""
    outcome, array = outcome_of(job), find_output(job, name)
    target = formats.find_format(format or array.format)
    is_main, series = name == next(iter(outcome.outputs)), job.request.series if outcome.series else None
    if format and target.name == "tiff" and is_main and outcome.main.from_lossy:
        quality = quality or BEST
    quality = quality if target.holds("quality") else None
    is_as_made = target.name == outcome.main.format and quality in (None, encoding_of(job.request).quality)
    if is_main and is_as_made and series is None:
        return Download(job, name, outcome.main)
    if target.name == "npy" and not outcome.in_parts:
        part = StoredFile(
            blob=outcome.arrays_blob,
            size=array.stop - array.start,
            media_type=target.media_type,
            suffix=target.suffix,
            format=target.name,
            digest=outcome.arrays_digest,
        )
        return Download(job, name, part, array.start)
    target.require_writable()
    if is_main and target.holds("quality") and target.name != "tiff":
        quality = quality or job.request.quality
    wanted = Rendition(name, target.name, quality, series)
    if wanted.key in job.renditions:
        return Download(job, name, job.renditions[wanted.key])
    work = partial(_convert, backend, job, wanted)
    return Download(job, name, await backend.heavy(job.owner, (job.id, wanted), _cost(job, array), work))


def source_cost(job: Record) -> int:
    """The memory that `read_source` takes at most."""
    given, digest = outcome_of(job).input, job.digests.get("image")
    return _SOURCE_COPIES * math.prod(given.shape) * np.dtype(given.dtype).itemsize + (
        digest.size if digest else 0
    )


def _cost(job: Record, array: StoredArray) -> int:
    whole = source_cost(job) + _BYTES_TO_ENCODE * math.prod(array.shape)
    return min(whole, _BYTES_IN_PARTS) if outcome_of(job).in_parts else whole


def read_source(store: Store, job: Record, names: Sequence[str] = ("image",)) -> Image:
    """The job's input, decoded again for its metadata, which has no stored form of its own."""
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(open_checked(store, job.id, name, job.digests.get(name)))
            for name in job.inputs
            if name in (*names, "beside")
        }
        return load_input(job.request, files, job.max_samples)


def load_shading(
    store: Store, job: Record, array: StoredArray, region: tuple[slice, ...] = ()
) -> Array | None:
    """The certainty that is the brightness in this array's picture, if any is."""
    if array.kind not in SHADED:
        return None
    outcome = outcome_of(job)
    name = next(name for name, output in outcome.outputs.items() if output == array)
    shading = outcome.outputs[shading_of(name, outcome.outputs)]
    return load_array(store, job.id, outcome, shading, region)


def _convert(backend: Backend, job: Record, wanted: Rendition) -> StoredFile:
    if made := backend.ledger.get(job.id, job.owner).renditions.get(wanted.key):  # While this waited.
        return made
    name, format = wanted.output, wanted.format
    store, outcome, array = backend.store, outcome_of(job), find_output(job, name)
    blob = f"{secrets.token_hex(8)}.converted"
    if outcome.in_parts:
        with open_job(store, job) as opened, scratch_file() as file:
            encoding = formats.Encoding(job.request.strip_metadata, wanted.quality).for_named(format)
            encoded = write_output(
                opened, Wanted(name, formats.find_format(format), encoding), file, series=wanted.series
            )[0]
            made = store_file(store, job.id, blob, file, encoded)
    else:
        values = load_array(store, job.id, outcome, array)
        shading = load_shading(store, job, array)
        arrays = {name: values} if shading is None else {name: values, "certainty": shading}
        # The masks tell what must not be left in a thumbnail or a gain map.
        source = read_source(store, job, job.inputs if name == "image" else ["image"])
        result = Result(arrays, outcome.report, source=as_restored(source, arrays.get("image")))
        made = store_encoded(store, job, blob, result, name, array.kind, format, wanted.quality)
    kept = backend.ledger.add_rendition(job.id, wanted.key, made)
    if kept is None:
        store.erase(job.id)
        raise no_such_job()
    if kept != made:
        store.remove(job.id, made.blob)
    return kept

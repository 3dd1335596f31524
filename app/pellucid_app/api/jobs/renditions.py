"""An output in the format that a caller asks for. Each conversion is made once, and kept with the job."""

import secrets
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

from pellucid import formats
from pellucid.errors import describe_unknown
from pellucid.formats.contents import Series
from pellucid.formats.joining import Wanted
from pellucid.formats.quality import BEST
from pellucid.jobs.digests import read_checked
from pellucid.jobs.errors import NoResultError, NotFoundError
from pellucid.jobs.ledger import no_such_job
from pellucid.jobs.record import Outcome, Record, StoredArray, StoredFile
from pellucid.jobs.results import store_file
from pellucid.jobs.stored import stored_of
from pellucid.jobs.stores import Store
from pellucid.jobs.stores.base import scratch_file
from pellucid.jobs.work import encoding_of
from pellucid_app.api.backend import Backend
from pellucid_app.filenames import download_name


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
    stored = stored_of(backend.store, job, outcome)
    if target.name == "npy" and stored.holds_npy():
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
    return Download(
        job, name, await backend.heavy(job.owner, (job.id, wanted), stored.writing_cost(array), work)
    )


def _convert(backend: Backend, job: Record, wanted: Rendition) -> StoredFile:
    if made := backend.ledger.get(job.id, job.owner).renditions.get(wanted.key):  # While this waited.
        return made
    store, blob = backend.store, f"{secrets.token_hex(8)}.converted"
    encoding = formats.Encoding(job.request.strip_metadata, wanted.quality).for_named(wanted.format)
    asked = Wanted(wanted.output, formats.find_format(wanted.format), encoding)
    with scratch_file() as file:
        encoded = stored_of(store, job, outcome_of(job)).write(asked, file, wanted.series)
        made = store_file(store, job.id, blob, file, encoded)
    kept = backend.ledger.add_rendition(job.id, wanted.key, made)
    if kept is None:
        store.erase(job.id)
        raise no_such_job()
    if kept != made:
        store.remove(job.id, made.blob)
    return kept

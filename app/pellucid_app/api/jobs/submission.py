"""Accepting a job: check it, store its files, write its record, wake a worker. Only then is it promised."""

import hashlib
import io
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import BinaryIO

from fastapi import Request
from structlog.contextvars import bind_contextvars

from pellucid import formats
from pellucid.axes import check_spacing, working_axes
from pellucid.developing import DEVELOP, lacks_developing
from pellucid.errors import TooLargeError
from pellucid.formats.frugal import BulkyHeaderError, reading_at_most
from pellucid.jobs.addresses import check_allowed
from pellucid.jobs.digests import put_with_digest
from pellucid.jobs.errors import PassingError, UnavailableError
from pellucid.jobs.ledger import Submission, check_repeat
from pellucid.jobs.profile import request_with_profile
from pellucid.jobs.psf import with_psf
from pellucid.jobs.record import Record, new_job_id
from pellucid.jobs.request import JobRequest, StepRequest, parse_request
from pellucid.jobs.sizing import check_disk, limits_of_a_job, size_job
from pellucid.jobs.stores.base import CHUNK_BYTES, scratch_file
from pellucid.jobs.work import image_among, main_format, main_output, plan
from pellucid.parts.budget import Limits, samples_of
from pellucid.parts.files import header_of
from pellucid.parts.several import are_all_restored
from pellucid.pipeline.steps import Step, check_steps, check_training
from pellucid.profiles import NoiseProfile
from pellucid.report import LONGEST_TEXT
from pellucid_app.api.backend import Backend
from pellucid_app.api.jobs.form import Form, read_form
from pellucid_app.api.jobs.sources import fetch_source
from pellucid_app.filenames import plain_name

# So much of a file may be in memory for its header's sake: in any thread, and when it has waited its turn.
_SLIGHT_BYTES, _BULKY_BYTES = 4 << 20, 64 << 20
_COPIES_IN_A_CHECK = 4
_PSF_BYTES = _BULKY_BYTES // _COPIES_IN_A_CHECK


async def submit(backend: Backend, request: Request, owner: str, idempotency_key: str | None) -> Record:
    """The job for this request: a new one, or the one that its Idempotency-Key already names."""
    admission = await backend.on_redis(backend.ledger.admit, owner, idempotency_key)
    async with backend.uploads, read_form(request, backend, owner) as form:
        understand = partial(_understand, backend, form)
        is_bulky = "psf" in form.files or sum(map(len, form.texts.values())) > LONGEST_TEXT
        asked, steps = (
            await backend.heavy(owner, object(), _BULKY_BYTES, understand) if is_bulky else understand()
        )
        fingerprint = await backend.on_store(_fingerprint, asked, form.files) if idempotency_key else None
        if admission.earlier:
            job = check_repeat(admission.earlier, fingerprint)
        else:
            draft = Submission(new_job_id(), owner, asked, {}, 0, 0, idempotency_key, fingerprint)
            settings = backend.settings
            memory = admission.worker_memory or settings.worker_memory
            limits = limits_of_a_job(memory, settings.max_samples, settings.most_in_parts)
            with ExitStack() as stack:
                if asked.source:
                    form.files["image"] = file = stack.enter_context(scratch_file())
                    draft = replace(draft, pending=await fetch_source(backend, owner, asked.source, file))
                job = await _accept(backend, draft, steps, form.files, limits)
    bind_contextvars(job_id=job.id)
    return job


def _understand(backend: Backend, form: Form) -> tuple[JobRequest, list[Step]]:
    """The request, with its names spelled one way, and its steps."""
    text = form.texts.pop("profile", None)
    profile = None if text is None else NoiseProfile.load(io.StringIO(text))
    asked = request_with_profile(parse_request(form.texts, plain_name(form.filename)), profile)
    try:
        with reading_at_most(_PSF_BYTES):
            asked = with_psf(asked, form.files.pop("psf", None))
    except BulkyHeaderError:
        raise TooLargeError(f"psf: The file has over {_PSF_BYTES >> 20} MiB. Crop it to the point.") from None
    steps = plan(asked)
    check_training(steps, "training" in form.files)
    if asked.callback_url:
        check_allowed(asked.callback_url, backend.settings.callback_prefixes, "PELLUCID_CALLBACK_PREFIXES")
    spelled = {
        "steps": [
            StepRequest(method=step.method.name, params=given.params)
            for step, given in zip(steps, asked.steps, strict=True)
        ],
        "format": asked.format and formats.find_format(asked.format).name,
    }
    return asked.model_copy(update=spelled), steps


def _fingerprint(asked: JobRequest, files: Mapping[str, BinaryIO]) -> str:
    digest = hashlib.sha256(asked.model_dump_json(exclude={"filename"}, exclude_defaults=True).encode())
    for name, file in sorted(files.items()):
        own = hashlib.sha256()
        while chunk := file.read(CHUNK_BYTES):
            own.update(chunk)
        digest.update(name.encode() + own.digest())
    return digest.hexdigest()


async def _accept(
    backend: Backend,
    draft: Submission,
    steps: Sequence[Step],
    files: Mapping[str, BinaryIO],
    limits: Limits,
) -> Record:
    """A worker sizes the job if its input is not here yet, or if the check would take too much memory."""

    def sized(most_bytes: int) -> Submission:
        with reading_at_most(most_bytes):
            return _sized(backend, draft, steps, files, limits)

    if draft.pending:
        files = {name: file for name, file in files.items() if name != "image"}
    else:
        with suppress(BulkyHeaderError):
            return await backend.on_store(lambda: _record(backend, sized(_SLIGHT_BYTES), files))
        with suppress(BulkyHeaderError):
            cost = _COPIES_IN_A_CHECK * _BULKY_BYTES
            checked = await backend.heavy(draft.owner, draft.id, cost, partial(sized, _BULKY_BYTES))
            return await backend.on_store(_record, backend, checked, files)
    unsized = replace(draft, memory=limits.budget, budget=limits.budget, unsized=True)
    return await backend.on_store(_record, backend, unsized, files)


def _record(backend: Backend, draft: Submission, files: Mapping[str, BinaryIO]) -> Record:
    maybe_recorded = False
    try:
        digests = {name: put_with_digest(backend.store, draft.id, name, file) for name, file in files.items()}
        inputs = {"image": 0} | {name: digest.size for name, digest in digests.items()}
        try:
            job = backend.ledger.create(replace(draft, inputs=inputs, digests=digests), backend.wake)
        except UnavailableError:
            maybe_recorded = True  # Redis may have written the record, and died before it answered.
            raise
        maybe_recorded = job.id == draft.id
    finally:
        if not maybe_recorded:
            with suppress(PassingError):  # The sweep for orphans gets what is left.
                backend.store.erase(draft.id)
    return job


def _sized(
    backend: Backend,
    draft: Submission,
    steps: Sequence[Step],
    files: Mapping[str, BinaryIO],
    limits: Limits,
) -> Submission:
    """Refuse what the files' headers already rule out, and add what the job will take."""
    asked = draft.request
    image = image_among(asked, files)
    header = header_of(image, asked.axes, asked.series, limits.max_samples, limits.max_in_parts)
    if lacks_developing(header.format, main_format(asked), steps):
        asked = asked.model_copy(update={"steps": [*asked.steps, StepRequest(**DEVELOP)]})
        draft, steps = replace(draft, request=asked), plan(asked)
    check_steps(steps, working_axes(header.axes, header.shape))
    if asked.spacing is not None:
        check_spacing(asked.spacing, header.axes)
    sizing = size_job(asked, steps, header, files, limits)
    if are_all_restored(header, asked.series, steps, [main_output(asked)]):
        # A worker sizes the others, since a plate may have thousands.
        samples = samples_of(header) * len(header.listing.images)
        return replace(draft, samples=samples, memory=sizing.memory, budget=sizing.memory)
    if sizing.budget:
        check_disk(asked, steps, backend.store, header, is_worker=False)
    return replace(draft, samples=samples_of(header), memory=sizing.memory, budget=sizing.budget)

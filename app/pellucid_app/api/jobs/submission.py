"""Accepting a job: check it, store its files, write its record, wake a worker. Only then is it promised."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from fastapi import Request
from structlog.contextvars import bind_contextvars

from pellucid import formats
from pellucid.axes import check_axes, check_spacing, working_axes
from pellucid.errors import InvalidParameterError, PellucidError
from pellucid.jobs.addresses import check_allowed
from pellucid.jobs.errors import PassingError, UnavailableError
from pellucid.jobs.ledger import Submission, check_repeat
from pellucid.jobs.record import Record, new_job_id
from pellucid.jobs.request import JobRequest, StepRequest, parse_request
from pellucid.jobs.stores.base import CHUNK_BYTES, scratch_file
from pellucid.jobs.work import check_memory, estimate_memory, plan
from pellucid.pipeline.steps import Step, check_steps, check_training
from pellucid_app.api.backend import Backend
from pellucid_app.api.jobs.form import Form, read_form
from pellucid_app.api.jobs.sources import fetch_source
from pellucid_app.filenames import plain_name


async def submit(backend: Backend, request: Request, owner: str, idempotency_key: str | None) -> Record:
    """The job for this request: a new one, or the one that its Idempotency-Key already names."""
    for name in request.query_params.keys() - {"wait"}:
        raise InvalidParameterError(f"{name[:80]!r} is in the address, but fields belong in the form.")
    admission = await backend.on_redis(backend.ledger.admit, owner, idempotency_key)
    async with read_form(request, backend.settings.max_upload_bytes) as form:
        asked, steps = _understand(backend, form)
        fingerprint = await backend.on_store(_fingerprint, asked, form.files) if idempotency_key else None
        if admission.earlier:
            job = check_repeat(admission.earlier, fingerprint)
        else:
            draft = Submission(new_job_id(), owner, asked, {}, 0, 0, idempotency_key, fingerprint)
            memory = admission.worker_memory or backend.settings.worker_memory
            with ExitStack() as stack:
                if asked.source:
                    form.files["image"] = file = stack.enter_context(scratch_file())
                    await fetch_source(backend, owner, asked.source, file)
                job = await backend.on_store(_accept, backend, draft, steps, form.files, memory)
    bind_contextvars(job_id=job.id)
    return job


def _understand(backend: Backend, form: Form) -> tuple[JobRequest, list[Step]]:
    """The request, with its names spelled one way, and its steps."""
    asked = parse_request(form.texts, plain_name(form.filename))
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


def _accept(
    backend: Backend,
    draft: Submission,
    steps: Sequence[Step],
    files: Mapping[str, BinaryIO],
    worker_memory: int | None,
) -> Record:
    samples = _check_headers(draft.request, steps, files, backend.settings.max_samples)
    gaps = "mask" in files or "certainty" in files or draft.request.nodata is not None
    memory = estimate_memory(steps, samples, gaps=gaps)
    check_memory(memory, worker_memory)
    maybe_recorded = False
    try:
        inputs = {name: backend.store.put(draft.id, name, file) for name, file in files.items()}
        try:
            job = backend.ledger.create(
                replace(draft, inputs=inputs, samples=samples, memory=memory), backend.wake
            )
        except UnavailableError:
            maybe_recorded = True  # Redis may have written the record, and died before it answered.
            raise
        maybe_recorded = job.id == draft.id
    finally:
        if not maybe_recorded:
            with suppress(PassingError):  # The sweep for orphans gets what is left.
                backend.store.erase(draft.id)
    return job


def _check_headers(
    asked: JobRequest, steps: Sequence[Step], files: Mapping[str, BinaryIO], max_samples: int
) -> int:
    """Refuse what the files' headers already rule out, and return the number of samples."""
    headers = {}
    for name, file in files.items():
        try:
            headers[name] = formats.probe(file, max_samples=max_samples)
        except PellucidError as error:
            raise error if name == "image" else type(error)(f"{name}: {error}") from None
    shape = headers["image"].shape
    axes = check_axes(asked.axes or headers["image"].axes, shape)
    check_steps(steps, working_axes(axes, shape))
    if asked.spacing is not None:
        check_spacing(asked.spacing, axes)
    # A complex sample is worked on as two.
    return max(math.prod(each.shape) * (1 + (np.dtype(each.dtype).kind == "c")) for each in headers.values())

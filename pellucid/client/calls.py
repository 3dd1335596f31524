"""Every call of the client, once for both kinds of it."""

import json
import math
import os
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast
from urllib.parse import quote

import httpx
import numpy as np
from numpy.typing import NDArray

from pellucid import formats
from pellucid.axes import Spacing
from pellucid.client.downloads import Download
from pellucid.client.effects import Flow, ReportProgress, Send, work
from pellucid.client.psf import detach_psf
from pellucid.client.retrying import Link, error_of
from pellucid.client.uploads import (
    Data,
    Inputs,
    Upload,
    decode_source,
    form_part,
    prepare,
    scratch,
    with_json_profiles,
)
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.erasure import as_restored
from pellucid.errors import InvalidParameterError, WaitTimeoutError, check_kind, find_by_name
from pellucid.formats.access import Access
from pellucid.formats.comparison import drawable
from pellucid.formats.contents import Series
from pellucid.formats.given import is_file, steps_of_a_call
from pellucid.formats.placing import replacing
from pellucid.formats.rows import default_output
from pellucid.jobs.errors import NotFoundError, ServiceError
from pellucid.jobs.job import Job, JobPage, Status
from pellucid.profiles import GivenProfile
from pellucid.result import Result

T = TypeVar("T")

# How long the service holds a request for a job that has not ended: with a progress callback, and without.
_PROGRESS_SECONDS, _QUIET_SECONDS = 0.25, 20.0
# Someone who pressed Ctrl-C must not wait long for a service that is down.
_ERASING_SECONDS = 3.0
# The arrays travel as .npy, but the metadata is not lost: it is in the result's `source`.
_NO_LOSS = tuple(
    text.format(formats.FORMATS["npy"].title) for text in ("{} cannot hold", "The {} file lacks")
)


class Calls:
    """The calls to one service."""

    def __init__(self, link: Link) -> None:
        self._link = link
        #: Who may read the inputs of the jobs that were submitted here, where not everyone may.
        self._private: dict[str, Access] = {}
        self._methods: dict[str, dict[str, Any]] = {}

    def enhance(
        self,
        /,
        data: Data,
        method: str = "auto",
        *,
        steps: Sequence[Mapping[str, Any]] | None = None,
        profile: GivenProfile | None = None,
        certainty: Data | None = None,
        mask: Data | None = None,
        nodata: float | None = None,
        axes: str | None = None,
        spacing: Spacing | None = None,
        progress: ProgressCallback | None = None,
        **params: Any,
    ) -> Flow[Result]:
        """As `pellucid.enhance`, but on the service. The data, certainty and mask may also be files.

        The job is erased afterwards, and also if the call is interrupted or `progress` raises.
        """
        inputs = Inputs(data, certainty, mask, None, nodata, axes, spacing, profile=profile)
        if steps is not None:
            return (yield from self._run(inputs, steps_of_a_call(method, params, steps), progress, None))
        return (yield from self._run_one(inputs, "restore", method, params, progress))

    def analyze(
        self,
        /,
        data: Data,
        method: str,
        *,
        certainty: Data | None = None,
        mask: Data | None = None,
        nodata: float | None = None,
        axes: str | None = None,
        spacing: Spacing | None = None,
        training: Data | None = None,
        progress: ProgressCallback | None = None,
        **params: Any,
    ) -> Flow[Result]:
        """As `pellucid.analyze`, but on the service. See `enhance`."""
        inputs = Inputs(data, certainty, mask, training, nodata, axes, spacing)
        return (yield from self._run_one(inputs, "analysis", method, params, progress))

    def run(
        self,
        data: Data,
        steps: Sequence[Mapping[str, Any]],
        *,
        profile: GivenProfile | None = None,
        certainty: Data | None = None,
        mask: Data | None = None,
        nodata: float | None = None,
        axes: str | None = None,
        spacing: Spacing | None = None,
        training: Data | None = None,
        progress: ProgressCallback | None = None,
        outputs: Iterable[str] | None = None,
        series: Series = None,
    ) -> Flow[Result]:
        """As `enhance`, with a list of {"method", "params"} to run in order. `outputs` fetches only some."""
        inputs = Inputs(data, certainty, mask, training, nodata, axes, spacing, series, profile)
        return (yield from self._run(inputs, steps, progress, outputs))

    def submit(
        self,
        data: Data | None = None,
        method: str | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        steps: Sequence[Mapping[str, Any]] | None = None,
        profile: GivenProfile | None = None,
        certainty: Data | None = None,
        mask: Data | None = None,
        training: Data | None = None,
        nodata: float | None = None,
        axes: str | None = None,
        spacing: Spacing | None = None,
        source: str | None = None,
        format: str | None = None,
        outputs: Sequence[str] | None = None,
        strip_metadata: bool = False,
        quality: int | None = None,
        series: Series = None,
        deadline: float | None = None,
        callback_url: str | None = None,
        idempotency_key: str | None = None,
    ) -> Flow[Job]:
        """Start a job, with the fields of the HTTP form. It is stored safely once this returns.

        Retries never make a second job. To have that across runs of your program too, give an
        `idempotency_key` of your own.
        """
        inputs = Inputs(data, certainty, mask, training, nodata, axes, spacing, series, profile)
        fields = {"method": method, "params": params, "steps": steps, "source": source, "format": format}
        options = {"strip_metadata": strip_metadata, "deadline": deadline, "callback_url": callback_url}
        kept = {"outputs": None if outputs is None else list(outputs), "quality": quality}
        with ExitStack() as stack:
            upload = yield from work(lambda: prepare(inputs, stack))
            job = yield from self._post(upload, {**fields, **options, **kept}, idempotency_key)
        if not upload.access.everyone:
            self._private[_path(job)] = upload.access
        return job

    def job(self, job: Job | str) -> Flow[Job]:
        """The job as it is now. Here and below, a job's id will do for the job."""
        return (yield from self._read(Job.model_validate_json, Send("GET", _path(job))))

    def jobs(self, *, status: Status | None = None, limit: int | None = None) -> Flow[list[Job]]:
        """Your jobs, the newest first."""
        found: list[Job] = []
        query: dict[str, Any] = {"limit": 200, **({"status": status} if status else {})}
        while limit is None or len(found) < limit:
            page = yield from self._read(
                JobPage.model_validate_json, Send("GET", "/v1/jobs", {"params": query})
            )
            found += page.jobs
            if page.next_cursor is None:
                break
            query = query | {"cursor": page.next_cursor}
        return found[:limit]

    def wait(
        self, job: Job | str, *, progress: ProgressCallback | None = None, timeout: float | None = None
    ) -> Flow[Job]:
        """The job, once it has succeeded. If it fails or is cancelled, this raises its error.

        `progress` gets the fraction done a few times a second. After `timeout` seconds this raises
        `WaitTimeoutError`, and the job goes on.
        """
        give_up = math.inf if timeout is None else time.monotonic() + timeout
        reached = 0.0
        while True:
            held = min(_PROGRESS_SECONDS if progress else _QUIET_SECONDS, max(give_up - time.monotonic(), 0))
            request = Send("GET", _path(job), {"params": {"wait": round(held, 3)}})
            found = yield from self._read(Job.model_validate_json, request)
            if found.error:
                raise error_of(found.error)
            reached = max(reached, found.progress)  # A job that is queued again starts from 0.
            if progress:
                yield ReportProgress(progress, reached)
            if found.status == "succeeded":
                return found
            if time.monotonic() >= give_up:
                raise WaitTimeoutError(
                    f"Job {found.id} is still {found.status} after {timeout:g} s. Wait again, or cancel it."
                )

    def result(
        self, job: Job | str, *, outputs: Iterable[str] | None = None, series: Series = None
    ) -> Flow[Result]:
        """Wait for the job, and fetch its outputs as exact arrays. `outputs` fetches only some.

        The result has no `source`, so for a file with the input's metadata use `download`. Of a job with
        several images it is the main one, with a warning, unless `series` names another.
        """
        if isinstance(job, str) or job.status != "succeeded":
            job = yield from self.wait(job)
        arrays, report = {}, job.report or {}
        if series is None and len(report.get("images", ())) > 1:
            told = "Only the job's main image was fetched. Choose another with `series`."
            series, report = "main", {**report, "warnings": [*report["warnings"], told]}
        series = "main" if series is None and "images" in report else series
        for name in job.outputs if outputs is None else outputs:
            arrays[name] = yield from self._array(job, name, series)
        return Result(arrays, report, kinds={name: job.outputs[name].kind for name in arrays})

    def download(
        self,
        job: Job | str,
        path: str | os.PathLike[str],
        *,
        output: str | None = None,
        format: str | None = None,
        quality: int | None = None,
        series: Series = None,
    ) -> Flow[list[str]]:
        """Wait for the job, and save one output, by default the main one. Returns the warnings.

        The format follows the suffix of `path`, unless `format` names one; with neither, it is the output's
        own. The file appears whole or not at all, and replaces one that exists. Of a job with several images
        it has them all, unless `series` names one.
        """
        if isinstance(job, str) or job.status != "succeeded":
            job = yield from self.wait(job)
        if format is None and (named := formats.format_for_path(path)):
            output = output or default_output(
                {name: own.kind for name, own in job.outputs.items()}, named.name
            )
            # Only a TIFF that is asked for by name need be exact.
            is_own = job.outputs.get(output)
            format = (
                None
                if named.name == "tiff" and is_own and is_own.media_type == named.media_type
                else named.name
            )
        with replacing(Path(path), self._private.get(_path(job))) as file:
            response = yield from self._fetch(
                job, output or next(iter(job.outputs)), format, cast(BinaryIO, file), quality, series
            )
        told = (answer.headers.get("pellucid-warnings", "[]") for answer in (*response.history, response))
        warnings = [
            *(job.report or {}).get("warnings", ()),
            *(each for text in told for each in json.loads(text)),
        ]
        return list(dict.fromkeys(warnings))

    def cancel(self, job: Job | str) -> Flow[Job]:
        """Stop the job. One that has ended stays as it is."""
        return (yield from self._read(Job.model_validate_json, Send("POST", f"{_path(job)}/cancel")))

    def delete(self, job: Job | str) -> Flow[None]:
        """Stop the job, and erase it with its files. It is no error if it is gone already."""
        with suppress(NotFoundError):
            yield from self._link.ask(Send("DELETE", _path(job)))
        self._private.pop(_path(job), None)

    def methods(self) -> Flow[dict[str, dict[str, Any]]]:
        """The service's methods by name: each one's kind, outputs and the JSON Schema of its parameters."""
        self._methods = yield from self._read(
            lambda text: {method["name"]: method for method in json.loads(text)["methods"]},
            Send("GET", "/v1/methods"),
        )
        return self._methods

    def _run_one(
        self,
        inputs: Inputs,
        kind: str,
        method: str,
        params: dict[str, Any],
        progress: ProgressCallback | None,
    ) -> Flow[Result]:
        found = find_by_name("method", method, self._methods or (yield from self.methods()))
        check_kind(found["name"], found["kind"], kind, "client.")
        return (yield from self._run(inputs, [{"method": method, "params": params}], progress, None))

    def _run(
        self,
        inputs: Inputs,
        steps: Sequence[Mapping[str, Any]],
        progress: ProgressCallback | None,
        outputs: Iterable[str] | None,
    ) -> Flow[Result]:
        one = {"series": "main"} if inputs.series is None and is_file(inputs.data) else {}
        with ExitStack() as stack:
            upload = yield from work(lambda: prepare(inputs, stack))
            job = yield from self._post(upload, {"steps": steps, "format": "npy", **one}, None)
            try:
                job = yield from self.wait(job, progress=progress)
                result = yield from self.result(job, outputs=outputs)
            finally:
                with suppress(httpx.RequestError):  # It expires anyway.
                    yield Send("DELETE", _path(job), {"timeout": _ERASING_SECONDS})
            source = yield from work(lambda: decode_source(inputs, upload))
        if source and source.value_range and "image" in result.outputs:
            np.clip(result.image, *source.value_range, out=result.image, casting="unsafe")
        warnings = [text for text in result.report["warnings"] if not text.startswith(_NO_LOSS)]
        report = {**result.report, "warnings": upload.warnings + warnings}
        source = source and as_restored(source, result.outputs.get("image"))
        return drawable(Result(result.outputs, report, source=source, kinds=result.kinds))

    def _post(self, upload: Upload, fields: Mapping[str, Any], key: str | None) -> Flow[Job]:
        if key is not None and not (key.isascii() and key.isprintable() and key == key.strip() != ""):
            raise InvalidParameterError("idempotency_key must be printable ASCII, with no space at its ends.")
        fields, psf = yield from work(lambda: detach_psf(with_json_profiles(fields)))
        fields = {**upload.fields, **fields, "profile": upload.profile and upload.profile.to_bytes().decode()}
        texts = {name: form_part(name, value) for name, value in fields.items() if value is not None}
        parts = texts | upload.files | psf
        options = {"files": parts, "headers": {"Idempotency-Key": key or secrets.token_hex(16)}}
        return (yield from self._read(Job.model_validate_json, Send("POST", "/v1/jobs", options)))

    def _read(self, parse: Callable[[bytes], T], request: Send) -> Flow[T]:
        response = yield from self._link.ask(request)
        try:
            return parse(response.content)
        except (ValueError, KeyError, TypeError):
            raise ServiceError(self._link.foreign(response)) from None

    def _fetch(
        self, job: Job, name: str, format: str | None, file: BinaryIO, quality: int | None, series: Series
    ) -> Flow[httpx.Response]:
        download = Download(f"{_path(job)}/outputs/{quote(name, safe='')}", format, file, quality, series)
        return (yield from self._link.ask(download.request))

    def _array(self, job: Job, name: str, series: Series) -> Flow[NDArray[Any]]:
        with ExitStack() as stack:
            file = scratch(stack)
            yield from self._fetch(job, name, "npy", file, None, series)
            file.seek(0)
            return (yield from work(lambda: np.lib.format.read_array(file, allow_pickle=False)))


def _path(job: Job | str) -> str:
    name = job.id if isinstance(job, Job) else str(job)
    if not (name.isascii() and name.isalnum()):
        raise InvalidParameterError(f"{name[:80]!r} is no job's id. Give a job from `submit`, or its `id`.")
    return f"/v1/jobs/{name}"

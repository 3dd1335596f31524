"""Having a service do the work."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from pellucid import Client, Job, Result, formats
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.errors import InvalidParameterError, PellucidError, find_by_name
from pellucid.formats.contents import MAX_SAMPLES_IN_PARTS, File
from pellucid.formats.placing import replacing_folder
from pellucid.formats.sniffing import is_zarr_folder
from pellucid.formats.writing import is_folder_name
from pellucid.jobs.request import JobRequest
from pellucid_app.cli.batch.engines import Described, Files, LargeResult, Needs
from pellucid_app.cli.batch.folders import zipped

# From this many samples on, the service writes the files, and no array is held here.
_LARGE_SAMPLES = 50_000_000


class Remote:
    def __init__(self, client: Client) -> None:
        self._client = client

    def methods(self) -> Mapping[str, Described]:
        return self._client.methods()

    def method(self, name: str) -> Described:
        return find_by_name("method", name, self.methods())

    def check(self, request: JobRequest, files: Files) -> None:
        self._client.jobs(limit=1)  # Tries the key. The service checks the rest with each input.

    @contextmanager
    def run(
        self, request: JobRequest, files: Files, progress: ProgressCallback, needs: Needs
    ) -> Iterator[Result | LargeResult]:
        asked = {name: file for name, file in files.items() if name != "image"}
        asked |= request.model_dump(include={"steps", "nodata", "axes", "spacing", "series"})
        with ExitStack() as stack:
            source = files["image"]
            if isinstance(source, Path) and is_zarr_folder(source):
                source = stack.enter_context(zipped(source))
            if needs.draws or needs.outputs is None or not _is_written_there(source, request.series, needs):
                yield self._client.run(source, **asked, progress=progress, outputs=needs.outputs)
                return
            format = needs.format.name if needs.format else None
            job = self._client.submit(
                source,
                **asked,
                format=format,
                outputs=needs.outputs,
                strip_metadata=request.strip_metadata,
                quality=request.quality,
            )
            try:
                yield _Stored(self._client, self._client.wait(job, progress=progress))
            finally:
                with suppress(PellucidError):  # It expires anyway.
                    self._client.delete(job)


class _Stored:
    """A result whose files are downloaded as the service has written them."""

    def __init__(self, client: Client, job: Job) -> None:
        self._client, self._job = client, job

    @property
    def names(self) -> list[str]:
        return list(self._job.outputs)

    def own_format(self, name: str) -> formats.Format:
        kind = self._job.outputs[name].media_type
        return next(format for format in formats.FORMATS.values() if format.media_type == kind)

    def write(
        self, name: str, target: formats.Format, destination: Path | File, encoding: formats.Encoding
    ) -> formats.Encoded:
        with ExitStack() as stack:
            is_direct = isinstance(destination, Path) and not is_folder_name(destination, target)
            path: Any = (
                destination if is_direct else Path(stack.enter_context(tempfile.TemporaryDirectory()), "file")
            )
            told = self._client.download(self._job, path, output=name, format=target.name)
            if not isinstance(destination, Path):
                shutil.copyfileobj(stack.enter_context(path.open("rb")), destination)
            elif not is_direct:
                stack.enter_context(zipfile.ZipFile(path)).extractall(
                    stack.enter_context(replacing_folder(destination))
                )
        warnings = tuple(warning for warning in told if warning not in self.report()["warnings"])
        return formats.Encoded(target.name, target.media_type, target.suffix, warnings)

    def report(self) -> dict[str, Any]:
        return dict(self._job.report or {})

    def middle(self, size: int) -> Result:
        raise InvalidParameterError("The service holds these samples, so no picture can be drawn here.")


def _is_written_there(source: Any, series: int | None, needs: Needs) -> bool:
    """A clip is filtered in its own planes only if it stays one."""
    try:
        header = formats.probe(source, max_in_parts=MAX_SAMPLES_IN_PARTS, series=series)
    except PellucidError:
        return False
    stays_clip = formats.remains_clip(header.format, needs.format)
    return stays_clip or math.prod(header.shape) >= _LARGE_SAMPLES

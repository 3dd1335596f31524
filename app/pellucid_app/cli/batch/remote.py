"""Having a service do the work."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pellucid import Client, Job, NoiseProfile, Result, formats
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.developing import turns_raw_into_picture
from pellucid.errors import MissingExtraError, PellucidError, find_by_name
from pellucid.formats.contents import MAX_SAMPLES_IN_PARTS, File
from pellucid.formats.joining import images_to_join
from pellucid.formats.opening import open_source
from pellucid.formats.placing import replacing_folder
from pellucid.formats.sniffing import is_zarr_folder
from pellucid.formats.table import format_written_for
from pellucid.formats.writing import is_folder_name
from pellucid.jobs.request import JobRequest
from pellucid.parts.clips import stays_clip
from pellucid.parts.finished import Finished, InMemory
from pellucid.validation import settle
from pellucid_app.cli.batch.engines import Described, Files, Needs
from pellucid_app.cli.batch.folders import zipped

# From this many samples on, the service writes the files, and no array is held here.
_LARGE_SAMPLES = 50_000_000


class Remote:
    def __init__(self, client: Client, profile: NoiseProfile | None) -> None:
        self._client, self._profile = client, profile

    def methods(self) -> Mapping[str, Described]:
        return self._client.methods()

    def method(self, name: str) -> Described:
        return find_by_name("method", name, self.methods())

    def check(self, request: JobRequest, files: Files) -> None:
        self._client.jobs(limit=1)  # Tries the key. The service checks the rest with each input.

    @contextmanager
    def run(
        self, request: JobRequest, files: Files, progress: ProgressCallback, needs: Needs
    ) -> Iterator[Finished]:
        asked = {name: file for name, file in files.items() if name != "image"}
        asked |= request.model_dump(include={"steps", "nodata", "axes", "spacing", "series"})
        asked["profile"] = self._profile
        with ExitStack() as stack:
            source = files["image"]
            if isinstance(source, Path) and is_zarr_folder(source):
                source = stack.enter_context(zipped(source))
            if not _is_written_there(source, request, needs):
                yield InMemory(self._client.run(source, **asked, progress=progress, outputs=needs.outputs))
                return
            format = needs.format.name if needs.format else None
            if _is_unnamed_tiff(needs.format, needs.files[-1].encoding) and _format_of(source) == "tiff":
                format = None
            job = self._client.submit(
                source,
                **asked,
                format=format,
                outputs=needs.outputs,
                strip_metadata=request.strip_metadata,
                quality=request.quality,
            )
            try:
                yield _Stored(self._client, self._client.wait(job, progress=progress), source, request)
            finally:
                with suppress(PellucidError):  # It expires anyway.
                    self._client.delete(job)


class _Stored:
    """A result whose files are downloaded as the service has written them."""

    def __init__(self, client: Client, job: Job, source: Any, request: JobRequest) -> None:
        self._client, self._job, self._source, self._request = client, job, source, request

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
            is_own = _is_unnamed_tiff(target, encoding) and self.own_format(name) is target
            told = self._client.download(self._job, path, output=name, format=None if is_own else target.name)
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
        """Of the main image."""
        result = self._client.result(self._job, series="main" if "images" in self.report() else None)
        source = formats.read(self._source, series=self._request.series)
        return replace(result, source=settle(source, axes=self._request.axes, nodata=self._request.nodata))


def _is_unnamed_tiff(target: formats.Format | None, encoding: formats.Encoding) -> bool:
    """A TIFF that is asked for by name is exact, and any other is coded as its input was."""
    return target is formats.FORMATS["tiff"] and encoding.quality is None


def _format_of(source: Any) -> str:
    with open_source(source, MAX_SAMPLES_IN_PARTS) as held:
        return held.format.name


def _is_written_there(source: Any, request: JobRequest, needs: Needs) -> bool:
    """A clip is filtered in its own planes only if it stays one, and only a file holds several images."""
    if needs.outputs is None or not needs.files:
        return False
    try:
        header = formats.probe(source, max_in_parts=MAX_SAMPLES_IN_PARTS, series=request.series)
    except MissingExtraError:
        return True
    except PellucidError:
        return False
    own = format_written_for(header.format)
    if any([images_to_join(header, request.series, each.target or own) for each in needs.files]):  # noqa: C419
        return True
    if turns_raw_into_picture(header.format, needs.format):
        return True
    is_large = math.prod(header.shape) >= _LARGE_SAMPLES
    return not needs.draws and (is_large or stays_clip(header.format, needs.format))

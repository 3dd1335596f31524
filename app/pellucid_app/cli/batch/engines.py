"""Where the work is done: in this process, or on a service. Both give the same result."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from pellucid.errors import InvalidParameterError
from pellucid.jobs.request import JobRequest

if TYPE_CHECKING:
    from pellucid import NoiseProfile
    from pellucid.core.runtime.progress import ProgressCallback
    from pellucid.formats import Format
    from pellucid.formats.joining import Wanted
    from pellucid.parts.finished import Finished
    from pellucid.pipeline.steps import Step

#: By the names of the HTTP form's files.
Files = Mapping[str, Any]
#: One entry of /v1/methods.
Described = dict[str, Any]


@dataclass(frozen=True)
class Needs:
    """What will be written."""

    #: The outputs that it takes, or None for all.
    outputs: Sequence[str] | None
    #: The main output's format, if it is known to be this one, and its folder.
    format: "Format | None"
    folder: Path | None
    #: Whether a picture is drawn from the samples themselves.
    draws: bool
    #: The files that hold outputs, with the main one last.
    files: "Sequence[Wanted]"


class Engine(Protocol):
    def methods(self) -> Mapping[str, Described]:
        """Every method, by name."""

    def method(self, name: str) -> Described: ...

    def check(self, request: JobRequest, files: Files) -> None:
        """Refuse now, as far as can be told, what would fail for every input."""

    def run(
        self, request: JobRequest, files: Files, progress: "ProgressCallback", needs: Needs
    ) -> "AbstractContextManager[Finished]":
        """A result with at least the outputs that are needed."""


@contextmanager
def open_engine(
    server: str | None, api_key: str | None, memory: str | None = None, profile: "NoiseProfile | None" = None
) -> Iterator[Engine]:
    """`profile` goes with every request."""
    if server is None:
        yield _Local(memory, profile)
        return
    from pellucid import Client
    from pellucid_app.cli.batch.remote import Remote

    if memory:
        raise InvalidParameterError("--memory is for work on this machine. Leave it out with --server.")
    with Client(server, api_key) as client:
        yield Remote(client, profile)


class _Local:
    """It imports what it needs when it is used, so that --server never waits for numba."""

    def __init__(self, memory: str | None, profile: "NoiseProfile | None") -> None:
        from pellucid.file_api import parse_memory

        self._memory = parse_memory(memory, "--memory") if memory else None
        self._profile = profile

    def _steps(self, request: JobRequest) -> "list[Step]":
        from pellucid.jobs.profile import request_with_profile
        from pellucid.jobs.work import plan

        return plan(request_with_profile(request, self._profile))

    def methods(self) -> Mapping[str, Described]:
        from pellucid.api import methods

        return methods()

    def method(self, name: str) -> Described:
        from pellucid.catalogue import describe_method
        from pellucid.registry import find_method

        return describe_method(find_method(name)).model_dump()

    def check(self, request: JobRequest, files: Files) -> None:
        from pellucid.pipeline.steps import check_training

        check_training(self._steps(request), "training" in files)

    @contextmanager
    def run(
        self, request: JobRequest, files: Files, progress: "ProgressCallback", needs: Needs
    ) -> "Iterator[Finished]":
        from pellucid.jobs.work import load_training, open_description
        from pellucid.parts.budget import Limits
        from pellucid.parts.files import FileRequest
        from pellucid.parts.several_local import restore_all

        limits = Limits(self._memory, "--memory")
        # Reading the settings imports the clients of Redis and HTTP, a tenth of a short run.
        if any(name.upper().startswith("PELLUCID_MAX_SAMPLES") for name in os.environ):
            from pellucid.jobs.settings import load_settings

            settings = load_settings()
            limits = Limits(self._memory, "--memory", settings.max_samples, settings.most_in_parts)
        training = load_training(files, limits.max_samples)
        with open_description(request, files, limits.max_samples, limits.max_in_parts) as described:
            asked = FileRequest(
                self._steps(request),
                needs.format,
                needs.folder,
                needs.outputs,
                described,
                training,
                request.series,
            )
            with restore_all(files["image"], asked, needs.files, limits, progress, draws=needs.draws) as made:
                yield made

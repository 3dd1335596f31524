"""Where the work is done: in this process, or on a service. Both give the same result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol

from pellucid.jobs.request import JobRequest

if TYPE_CHECKING:
    from pellucid import Client, Result
    from pellucid.core.runtime.progress import ProgressCallback

#: By the names of the HTTP form's files.
Files = Mapping[str, Any]
#: One entry of /v1/methods.
Described = dict[str, Any]


class Engine(Protocol):
    def methods(self) -> Mapping[str, Described]:
        """Every method, by name."""

    def check(self, request: JobRequest, files: Files) -> None:
        """Refuse now, as far as can be told, what would fail for every input."""

    def run(
        self, request: JobRequest, files: Files, progress: "ProgressCallback", outputs: Sequence[str] | None
    ) -> "Result":
        """A result with at least these outputs, or with all."""


@contextmanager
def open_engine(server: str | None, api_key: str | None) -> Iterator[Engine]:
    if server is None:
        yield _Local()
        return
    from pellucid import Client

    with Client(server, api_key) as client:
        yield _Remote(client)


class _Local:
    """It imports what it needs when it is used, so that --server never waits for numba."""

    def methods(self) -> Mapping[str, Described]:
        from pellucid_app.catalogue import list_methods

        return {method.name: method.model_dump() for method in list_methods().methods}

    def check(self, request: JobRequest, files: Files) -> None:
        from pellucid.jobs.work import plan
        from pellucid.pipeline.steps import check_training

        check_training(plan(request), "training" in files)

    def run(
        self, request: JobRequest, files: Files, progress: "ProgressCallback", outputs: Sequence[str] | None
    ) -> "Result":
        from pellucid.jobs.settings import load_settings
        from pellucid.jobs.work import load_input, load_training, plan
        from pellucid.pipeline.steps import run_steps

        limit = load_settings().max_samples
        return run_steps(
            load_input(request, files, limit), plan(request), progress, load_training(files, limit)
        )


class _Remote:
    def __init__(self, client: "Client") -> None:
        self._client = client

    def methods(self) -> Mapping[str, Described]:
        return self._client.methods()

    def check(self, request: JobRequest, files: Files) -> None:
        self._client.jobs(limit=1)  # Tries the key. The service checks the rest with each input.

    def run(
        self, request: JobRequest, files: Files, progress: "ProgressCallback", outputs: Sequence[str] | None
    ) -> "Result":
        side_inputs = {name: file for name, file in files.items() if name != "image"}
        described = request.model_dump(include={"steps", "nodata", "axes", "spacing"})
        return self._client.run(
            files["image"], **side_inputs, **described, progress=progress, outputs=outputs
        )

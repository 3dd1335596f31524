"""Running a request on files of this machine, with no server."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pellucid import formats
from pellucid.errors import InvalidParameterError
from pellucid.jobs.request import JobRequest
from pellucid.jobs.settings import load_settings
from pellucid.jobs.work import load_input, output_kinds, plan
from pellucid.pipeline import run_steps


def run_locally(
    request: JobRequest, files: Mapping[str, Path], target: Path, overwrite: bool
) -> dict[str, Any]:
    """Write the main output to `target`, and return the report."""
    steps = plan(request)
    _check_target(target, request.format, files.values(), overwrite)
    result = run_steps(load_input(request, files, load_settings().max_samples), steps)
    warnings = formats.write(
        result,
        target,
        output=next(iter(output_kinds(steps, result))),
        format=request.format,
        strip_metadata=request.strip_metadata,
    )
    return {**result.report, "warnings": [*result.report["warnings"], *warnings]}


def _check_target(target: Path, format: str | None, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse now what could only be refused after the work."""
    shown = repr(str(target))
    if target.is_dir():
        raise InvalidParameterError(f"{shown} is a folder. Name the file to write.")
    if not target.parent.is_dir():
        raise InvalidParameterError(f"The folder of {shown} does not exist. Create it first.")
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise InvalidParameterError(f"{shown} is an input, and is never overwritten. Choose another name.")
    if target.exists() and not overwrite:
        raise InvalidParameterError(f"{shown} exists. Choose another name, or pass --overwrite.")
    if not format:
        if (found := formats.format_for_path(target)) is None:
            raise InvalidParameterError(f"{shown} tells no format. End it in .png or .tif, or pass --format.")
        found.require()

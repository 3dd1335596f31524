"""Running a request on files of this machine, with no server."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pellucid import formats
from pellucid.errors import InvalidParameterError, describe_unknown
from pellucid.formats.outputs import default_format
from pellucid.formats.painting import shading_of
from pellucid.formats.rows import TABULAR
from pellucid.jobs.request import JobRequest
from pellucid.jobs.settings import load_settings
from pellucid.jobs.work import check_format, load_input, load_training, output_kinds, plan
from pellucid.pipeline import check_kind, check_training, run_steps
from pellucid.result import Result


def run_locally(
    request: JobRequest, files: Mapping[str, Path], target: Path, overwrite: bool
) -> dict[str, Any]:
    """Write the main output to `target`, and return the report."""
    steps = plan(request)
    check_kind(steps[-1].method, "restore", "pellucid ")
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


def analyze_locally(
    request: JobRequest, files: Mapping[str, Path], target: Path | None, select: str | None, overwrite: bool
) -> dict[str, Any]:
    """Write one output to a file, or all to a folder (a name that tells no format), and return the report."""
    steps = plan(request.model_copy(update={"format": None}))
    check_kind(steps[-1].method, "analysis", "pellucid ")
    check_training(steps, "training" in files)
    declared = {output.name: output for step in reversed(steps) for output in step.method.outputs}
    if select and select not in declared:
        raise InvalidParameterError(describe_unknown("output", select, declared))
    main = declared[select] if select else steps[-1].method.outputs[0]
    format = formats.find_format(request.format) if request.format else None
    to_folder = target is not None and (target.is_dir() or not target.suffix)
    if target and not to_folder:
        _check_target(target, request.format, files.values(), overwrite)
        format = format or formats.format_for_path(target)
        assert format is not None
        if (
            main.kind == "table" and format.depths and not select
        ):  # It is shown by the picture that comes with it.
            main = steps[-1].method.outputs[1]
        check_format(main, format)
    elif target and target.exists() and not target.is_dir():
        raise InvalidParameterError(f"{str(target)!r} is a file, but its name tells no format. Add a suffix.")
    limit = load_settings().max_samples
    result = run_steps(load_input(request, files, limit), steps, training=load_training(files, limit))
    warnings = []
    if target and to_folder:
        warnings = _write_folder(
            result, request, target, [select] if select else result.outputs, files, overwrite
        )
    elif target:
        warnings = formats.write(
            result, target, output=main.name, format=request.format, strip_metadata=request.strip_metadata
        )
    return {**result.report, "warnings": [*result.report["warnings"], *warnings]}


def _write_folder(
    result: Result,
    request: JobRequest,
    folder: Path,
    names: Iterable[str],
    files: Mapping[str, Path],
    overwrite: bool,
) -> list[str]:
    """Each output exactly, a picture of each, and the report."""
    exact, contents = {}, {"report.json": json.dumps(result.report, indent=2).encode() + b"\n"}
    for name in names:
        kind, source = result.kinds.get(name, "magnitude"), result.source
        format = default_format(result, name, kind)
        format = formats.find_format(request.format) if request.format and kind not in TABULAR else format
        exact[name] = folder / f"{name}{format.suffix}"
        if kind != "table" and format.name != "png":
            contents[f"{name}.png"] = formats.preview(
                result.outputs[name],
                result.report["axes"],
                kind,
                source=source,
                certainty=result.outputs[shading_of(name, result.outputs)],
            )
    try:
        folder.mkdir(exist_ok=True)
        for path in (*exact.values(), *(folder / name for name in contents)):
            _check_target(path, None, files.values(), overwrite)
        for name, content in contents.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InvalidParameterError(f"Cannot write in {str(folder)!r}: {error.strerror}.") from None
    written = (
        formats.write(result, path, output=name, strip_metadata=request.strip_metadata)
        for name, path in exact.items()
    )
    return [warning for warnings in written for warning in warnings]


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

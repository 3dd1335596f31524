"""The flags and the steps that `enhance` and `analyze` share."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pellucid.errors import InvalidParameterError

if TYPE_CHECKING:
    from pellucid.jobs.request import JobRequest
    from pellucid_app.cli.batch.reporting import Outcome


def option(help: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="IN...", help="Files, folders, patterns such as '*.png', or - for standard input."
    ),
]
Param = Annotated[
    list[str] | None, option("A parameter of the method. May be repeated.", "NAME=VALUE", "--param", "-p")
]
Params = Annotated[str | None, option("The parameters as JSON, or @FILE.", "JSON")]
Steps = Annotated[
    str | None,
    option('A list of {"method", "params"} to run in order, or a report with a plan.', "JSON|FILE"),
]
Profile = Annotated[Path | None, option("For a denoiser: the noise, from `pellucid calibrate`.", "FILE")]
Mask = Annotated[Path | None, option("Not zero where a position is missing.", "FILE")]
Certainty = Annotated[Path | None, option("How far to trust each position: white is fully.", "FILE")]
Nodata = Annotated[str | None, option("The value that marks a missing sample.", "NUMBER")]
Axes = Annotated[str | None, option("One of T, Z, Y, X, C for each axis.", "LETTERS")]
Spacing = Annotated[str | None, option("The sample distances, as in 2.5,1,1.", "NUMBERS")]
Format = Annotated[str | None, option("The format to write, whatever the suffix.", "NAME")]
StripMetadata = Annotated[bool, typer.Option("--strip-metadata", help="Leave out who, when and where.")]
Series = Annotated[
    str | None, option("Only this one of a file's images: a number from 0, or main.", "NUMBER")
]
Volume = Annotated[
    bool, typer.Option("--volume", help="Take each folder as one stack, such as a DICOM series.")
]
Recursive = Annotated[bool, typer.Option("--recursive", "-r", help="Look in the folders' subfolders too.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist, but never an input.")]
SkipExisting = Annotated[bool, typer.Option("--skip-existing", help="Write only the files that are lacking.")]
Memory = Annotated[str | None, option("The most to take, as in 4GB. Larger inputs go in parts.", "SIZE")]
Server = Annotated[str | None, option("Have this Pellucid service do the work.", "URL")]
ApiKey = Annotated[
    str | None, typer.Option(envvar="PELLUCID_SERVER_KEY", metavar="KEY", help="For --server.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one line of JSON for each input.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Tell only of warnings and errors.")]


def run(kind: str, flags: Mapping[str, Any]) -> "list[Outcome]":
    """Do what a command's flags ask. The exit status is 1 if any input failed."""
    from pellucid.formats.sources import noting
    from pellucid.formats.stopping import unwinding_on_stop
    from pellucid.profiles import NoiseProfile
    from pellucid_app.cli.batch.engines import open_engine
    from pellucid_app.cli.batch.inputs import is_batch
    from pellucid_app.cli.batch.products import Wishes
    from pellucid_app.cli.batch.run import Manner, run_batch

    def those_of(holder: Any) -> dict[str, Any]:
        return {
            field.name: flags[field.name] for field in fields(holder) if flags.get(field.name) is not None
        }

    check_names(flags["inputs"], flags["output"])
    wishes = Wishes(is_batch(flags["inputs"], flags["volume"]), **those_of(Wishes))
    side_inputs = {name: Path(flags[name]) for name in ("mask", "certainty", "training") if flags.get(name)}
    with unwinding_on_stop(), noting():
        request, manner = _request(flags), Manner(**those_of(Manner))
        profile = None if flags["profile"] is None else NoiseProfile.load(flags["profile"])
        with open_engine(flags["server"], flags["api_key"], flags["memory"], profile) as engine:
            outcomes = run_batch(engine, kind, flags["inputs"], request, side_inputs, wishes, manner)
    if any(outcome.error for outcome in outcomes):
        raise typer.Exit(1)
    return outcomes


def check_names(inputs: Sequence[str], output: str | None) -> None:
    if "" in (*inputs, output):  # As from a shell variable that is not set.
        raise InvalidParameterError("A file's name is empty. For this folder, write a dot.")


def _request(flags: Mapping[str, Any]) -> "JobRequest":
    from pellucid.jobs.psf import with_psf
    from pellucid.jobs.request import parse_request
    from pellucid.profiles import with_json_profile

    texts = {
        **{name: flags[name] for name in ("method", "nodata", "axes", "spacing", "series")},
        "params": _merged(_inline(flags["params"], "params"), flags["param"] or []),
        **{name: flags.get(name) for name in ("dtype", "quality")},
        "steps": _steps(flags["steps"]),
        "strip_metadata": str(flags["strip_metadata"]),
    }
    request = parse_request({name: text for name, text in texts.items() if text})
    for step in request.steps:  # Here a step may name its profile's file.
        if isinstance(path := step.params.get("profile"), str):
            step.params["profile"] = path.removeprefix("@")
        step.params = with_json_profile(step.params)
    return with_psf(request, flags.get("psf"), from_paths=True)


def _steps(given: str | None) -> str | None:
    """The JSON of a list of steps, which may be the plan in a report, a job or a line of --json."""
    from pellucid.jobs.request import parse_json

    if not given:
        return None
    is_name = not given.lstrip().startswith(("[", "{", "@"))
    text = _inline(f"@{given}" if is_name else given, "steps")
    found = parse_json(str(text), "steps", '[{"method": "auto"}]')
    for key in ("report", "plan"):
        found = found.get(key, found) if isinstance(found, dict) else found
    return json.dumps(found)


def _inline(text: str | None, name: str) -> str | None:
    """The text itself, or that of the file which it names after an @."""
    from pellucid.formats.sources import note
    from pellucid.jobs.request import decode_text

    if text is None or not text.startswith("@"):
        return text
    try:
        content = Path(text[1:]).read_bytes()
    except OSError as error:
        raise InvalidParameterError(f"Cannot read {text[1:]!r}: {error.strerror}.") from None
    note(Path(text[1:]))
    return decode_text(content, name)


def _merged(params: str | None, pairs: list[str]) -> str | None:
    """The JSON of --params with each --param laid over it. A value that is no JSON is a string."""
    from pellucid.jobs.request import parse_json

    merged = parse_json(params, "params", '{"sigma": 10}') if params else {}
    if not pairs or not isinstance(merged, dict):
        return params
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise InvalidParameterError(f"--param is {pair!r}, but must be NAME=VALUE, as in sigma=10.")
        key = name.strip().replace("-", "_")
        try:
            merged[key] = json.loads(text)
        except ValueError:
            merged[key] = text.strip()
    return json.dumps(merged)

"""The flags and the steps that `enhance` and `analyze` share."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pellucid.errors import InvalidParameterError

if TYPE_CHECKING:
    from pellucid.jobs.request import JobRequest


def option(help: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


Source = Annotated[Path, typer.Argument(metavar="IN", help="An image, sequence or volume.")]
Param = Annotated[
    list[str] | None, option("A parameter of the method. May be repeated.", "NAME=VALUE", "--param", "-p")
]
Params = Annotated[str | None, option("The parameters as JSON, or @FILE.", "JSON")]
Steps = Annotated[str | None, option('A list of {"method", "params"} to run in order, or @FILE.', "JSON")]
Mask = Annotated[Path | None, option("Not zero where a position is missing.", "FILE")]
Certainty = Annotated[Path | None, option("How far to trust each position: white is fully.", "FILE")]
Nodata = Annotated[str | None, option("The value that marks a missing sample.", "NUMBER")]
Axes = Annotated[str | None, option("One of T, Z, Y, X, C for each axis.", "LETTERS")]
Spacing = Annotated[str | None, option("The sample distances, as in 2.5,1,1.", "NUMBERS")]
Format = Annotated[str | None, option("The format to write, whatever the suffix.", "NAME")]
StripMetadata = Annotated[bool, typer.Option("--strip-metadata", help="Leave out who, when and where.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace OUT if it exists.")]


def read_request(
    source: Path,
    fields: Mapping[str, str | None],
    param: list[str] | None,
    params: str | None,
    steps: str | None,
    strip_metadata: bool,
) -> "JobRequest":
    """The request that the flags make. `fields` are those that are spelled as in the HTTP form."""
    from pellucid.jobs.request import parse_request

    texts = {
        **fields,
        "params": _merged(_inline(params, "params"), param or []),
        "steps": _inline(steps, "steps"),
        "strip_metadata": str(strip_metadata),
    }
    return parse_request({name: text for name, text in texts.items() if text}, source.name)


def given(**files: Path | None) -> dict[str, Path]:
    return {name: path for name, path in files.items() if path}


def tell(report: Mapping[str, Any], output: Path | None) -> None:
    """Say on stderr what there is to warn of, and what was written."""
    for warning in report["warnings"]:
        typer.echo(f"Warning: {warning}", err=True)
    if output:
        typer.echo(
            f"Wrote {typer.format_filename(output)} ({report['method']}, {report['seconds']:.2f} s).",
            err=True,
        )


def _inline(text: str | None, name: str) -> str | None:
    """The text itself, or that of the file which it names after an @."""
    from pellucid.jobs.request import decode_text

    if text is None or not text.startswith("@"):
        return text
    try:
        return decode_text(Path(text[1:]).read_bytes(), name)
    except OSError as error:
        raise InvalidParameterError(f"Cannot read {text[1:]!r}: {error.strerror}.") from None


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

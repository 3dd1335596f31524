"""`pellucid enhance`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pellucid.errors import InvalidParameterError


def _option(help: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


def enhance(
    source: Annotated[Path, typer.Argument(metavar="IN", help="An image, sequence or volume.")],
    output: Annotated[
        Path, _option("The file to write. Its suffix tells the format.", "OUT", "--output", "-o")
    ],
    method: Annotated[
        str | None, _option("See `pellucid methods`. By default auto.", "NAME", "--method", "-m")
    ] = None,
    param: Annotated[
        list[str] | None,
        _option("A parameter of the method. May be repeated.", "NAME=VALUE", "--param", "-p"),
    ] = None,
    params: Annotated[str | None, _option("The parameters as JSON, or @FILE.", "JSON")] = None,
    steps: Annotated[
        str | None, _option('A list of {"method", "params"} to run in order, or @FILE.', "JSON")
    ] = None,
    mask: Annotated[Path | None, _option("Not zero where a position is missing.", "FILE")] = None,
    certainty: Annotated[
        Path | None, _option("How far to trust each position: white is fully.", "FILE")
    ] = None,
    nodata: Annotated[str | None, _option("The value that marks a missing sample.", "NUMBER")] = None,
    axes: Annotated[str | None, _option("One of T, Z, Y, X, C for each axis.", "LETTERS")] = None,
    spacing: Annotated[str | None, _option("The sample distances, as in 2.5,1,1.", "NUMBERS")] = None,
    format: Annotated[str | None, _option("The format to write, whatever the suffix.", "NAME")] = None,
    strip_metadata: Annotated[
        bool, typer.Option("--strip-metadata", help="Leave out who, when and where.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace OUT if it exists.")] = False,
) -> None:
    """Restore a file, with no server."""
    from pellucid.jobs.request import parse_request
    from pellucid_app.local import run_locally

    fields = {
        "method": method,
        "params": _merged(_inline(params, "params"), param or []),
        "steps": _inline(steps, "steps"),
        "nodata": nodata,
        "axes": axes,
        "spacing": spacing,
        "format": format,
        "strip_metadata": str(strip_metadata),
    }
    request = parse_request({name: text for name, text in fields.items() if text}, source.name)
    files = {"image": source, "mask": mask, "certainty": certainty}
    report = run_locally(request, {name: path for name, path in files.items() if path}, output, overwrite)
    for warning in report["warnings"]:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(
        f"Wrote {typer.format_filename(output)} ({report['method']}, {report['seconds']:.2f} s).", err=True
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

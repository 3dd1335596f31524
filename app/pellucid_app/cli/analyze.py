"""`pellucid analyze`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pellucid_app.cli import running
from pellucid_app.cli.running import option


def analyze(
    context: typer.Context,
    inputs: running.Inputs,
    method: Annotated[
        str | None, option("An analysis: see `pellucid methods`.", "NAME", "--method", "-m")
    ] = None,
    output: Annotated[
        str | None,
        option(
            "A file for the main output, exact as .npy, .tif or .json and drawn as .png; a folder, for "
            "every output, its picture and the report; or - for standard output.",
            "OUT",
            "--output",
            "-o",
        ),
    ] = None,
    select: Annotated[str | None, option("The output to write, in place of the main one.", "NAME")] = None,
    param: running.Param = None,
    params: running.Params = None,
    steps: running.Steps = None,
    mask: running.Mask = None,
    certainty: running.Certainty = None,
    training: Annotated[Path | None, option("For texture: painted areas of each class.", "FILE")] = None,
    profile: running.Profile = None,
    nodata: running.Nodata = None,
    axes: running.Axes = None,
    spacing: running.Spacing = None,
    series: running.Series = None,
    volume: running.Volume = False,
    format: running.Format = None,
    strip_metadata: running.StripMetadata = False,
    recursive: running.Recursive = False,
    overwrite: running.Overwrite = False,
    skip_existing: running.SkipExisting = False,
    memory: running.Memory = None,
    server: running.Server = None,
    api_key: running.ApiKey = None,
    as_json: running.AsJson = False,
    quiet: running.Quiet = False,
) -> None:
    """Measure local structure: orientation, motion, lines, noise and more.

    A single input's report is printed as JSON. With -m NAME, --help also lists that method's parameters.
    """
    from pellucid_app.cli.batch.inputs import STREAM, is_batch

    if not method and not steps:
        raise typer.BadParameter("Name an analysis: `pellucid methods` lists them.", param_hint="--method")
    # Without OUT, the reports are all that a batch gives.
    as_json = as_json or (is_batch(inputs, volume) and output is None)
    report = running.run("analysis", context.params | {"as_json": as_json})[0].report
    if report and not (as_json or is_batch(inputs, volume) or output == STREAM or (quiet and output)):
        typer.echo(json.dumps(report, indent=2))

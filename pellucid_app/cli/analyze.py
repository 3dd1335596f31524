"""`pellucid analyze`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pellucid_app.cli import running
from pellucid_app.cli.running import option


def analyze(
    source: running.Source,
    method: Annotated[
        str | None, option("An analysis: see `pellucid methods`.", "NAME", "--method", "-m")
    ] = None,
    output: Annotated[
        Path | None,
        option(
            "A file for the main output, exact as .npy, .tif or .json and drawn as .png; or a folder, for "
            "every output, its picture and the report.",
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
    nodata: running.Nodata = None,
    axes: running.Axes = None,
    spacing: running.Spacing = None,
    format: running.Format = None,
    strip_metadata: running.StripMetadata = False,
    overwrite: running.Overwrite = False,
) -> None:
    """Measure local structure in a file, with no server. The report is printed as JSON."""
    from pellucid_app.local import analyze_locally

    if not method and not steps:
        raise typer.BadParameter("Name an analysis: `pellucid methods` lists them.", param_hint="--method")
    fields = {"method": method, "nodata": nodata, "axes": axes, "spacing": spacing, "format": format}
    request = running.read_request(source, fields, param, params, steps, strip_metadata)
    files = running.given(image=source, mask=mask, certainty=certainty, training=training)
    report = analyze_locally(request, files, output, select, overwrite)
    typer.echo(json.dumps(report, indent=2))
    running.tell(report, output)

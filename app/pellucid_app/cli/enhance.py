"""`pellucid enhance`."""

from pathlib import Path
from typing import Annotated

import typer

from pellucid_app.cli import running
from pellucid_app.cli.running import option


def enhance(
    context: typer.Context,
    inputs: running.Inputs,
    output: Annotated[
        str,
        option(
            "The file to write, whose suffix tells the format; a folder, in which the inputs keep their "
            "names; or - for standard output.",
            "OUT",
            "--output",
            "-o",
        ),
    ],
    method: Annotated[
        str | None, option("See `pellucid methods`. By default auto.", "NAME", "--method", "-m")
    ] = None,
    param: running.Param = None,
    params: running.Params = None,
    steps: running.Steps = None,
    mask: running.Mask = None,
    certainty: running.Certainty = None,
    psf: Annotated[Path | None, option("For deblur: a picture of the point-spread function.", "FILE")] = None,
    profile: running.Profile = None,
    nodata: running.Nodata = None,
    axes: running.Axes = None,
    spacing: running.Spacing = None,
    series: running.Series = None,
    volume: running.Volume = False,
    maps: Annotated[
        list[str] | None,
        option(
            "Also write a map, such as certainty or uncertainty: to FILE, or else to OUT-NAME.tif. "
            "May be repeated.",
            "NAME[=FILE]",
            "--map",
        ),
    ] = None,
    map_format: Annotated[str | None, option("The maps' format: png is for viewing.", "NAME")] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also write OUT-comparison.png: before, after and certainty.")
    ] = False,
    format: running.Format = None,
    quality: Annotated[
        str | None,
        option("1 to 100, for a lossy format. By default the lowest that keeps the gain.", "NUMBER"),
    ] = None,
    dtype: Annotated[str | None, option("float32 leaves the result unrounded.", "NAME")] = None,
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
    """Restore images, sequences and volumes.

    With -m NAME, --help also lists that method's parameters.
    """
    running.run("restore", context.params)

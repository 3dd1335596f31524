"""`pellucid enhance`."""

from pathlib import Path
from typing import Annotated

from pellucid_app.cli import running
from pellucid_app.cli.running import option


def enhance(
    source: running.Source,
    output: Annotated[
        Path, option("The file to write. Its suffix tells the format.", "OUT", "--output", "-o")
    ],
    method: Annotated[
        str | None, option("See `pellucid methods`. By default auto.", "NAME", "--method", "-m")
    ] = None,
    param: running.Param = None,
    params: running.Params = None,
    steps: running.Steps = None,
    mask: running.Mask = None,
    certainty: running.Certainty = None,
    nodata: running.Nodata = None,
    axes: running.Axes = None,
    spacing: running.Spacing = None,
    format: running.Format = None,
    strip_metadata: running.StripMetadata = False,
    overwrite: running.Overwrite = False,
) -> None:
    """Restore a file, with no server."""
    from pellucid_app.local import run_locally

    fields = {"method": method, "nodata": nodata, "axes": axes, "spacing": spacing, "format": format}
    request = running.read_request(source, fields, param, params, steps, strip_metadata)
    files = running.given(image=source, mask=mask, certainty=certainty)
    running.tell(run_locally(request, files, output, overwrite), output)

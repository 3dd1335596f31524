"""`pellucid calibrate`."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pellucid.errors import InvalidParameterError
from pellucid_app.cli import running
from pellucid_app.cli.running import option

if TYPE_CHECKING:
    from pellucid_app.cli.batch.inputs import Input


def calibrate(
    context: typer.Context,
    inputs: running.Inputs,
    output: Annotated[
        str, option("The JSON file to write, or - for standard output.", "OUT", "--output", "-o")
    ],
    mask: running.Mask = None,
    certainty: running.Certainty = None,
    nodata: running.Nodata = None,
    axes: running.Axes = None,
    series: running.Series = None,
    volume: running.Volume = False,
    recursive: running.Recursive = False,
    overwrite: running.Overwrite = False,
    quiet: running.Quiet = False,
) -> None:
    """Measure the noise profile of one instrument, for `enhance --profile`.

    The inputs must have the same settings, channels and units. If one cannot be used, nothing is written.
    """
    from pellucid.calibration_api import calibrate_named
    from pellucid.formats import MAX_SAMPLES
    from pellucid.formats.sources import noting
    from pellucid.formats.stopping import unwinding_on_stop
    from pellucid.jobs.request import parse_request
    from pellucid.jobs.work import open_description
    from pellucid_app.cli.batch.inputs import STREAM, find_inputs
    from pellucid_app.collector import release_collector

    running.check_names(inputs, output)
    request = parse_request(
        {name: text for name in ("nodata", "axes", "series") if (text := context.params[name])}
    )
    weights = {name: path for name, path in (("mask", mask), ("certainty", certainty)) if path}
    found = find_inputs(inputs, recursive, None, volume)
    used = [given for given in found if not given.left_out]
    release_collector()
    with unwinding_on_stop(), noting(), open_description(request, weights, MAX_SAMPLES) as described:
        for given in used:
            given.note()
        if output != STREAM:
            _prepare(Path(output), overwrite)
        profile = calibrate_named(_opened(used), request.series, described)
        if output == STREAM:
            sys.stdout.buffer.write(profile.to_bytes())
        else:
            profile.save(output)
    for given in found:
        if given.left_out and Path(given.name).resolve() != Path(output).resolve():
            typer.echo(f"Warning: {given.name!r} was skipped. {given.left_out}.", err=True)
    if not quiet:
        typer.echo(f"Measured the noise profile of {len(used)} input{'s' * (len(used) > 1)}.", err=True)


def _prepare(path: Path, overwrite: bool) -> None:
    """Refuse before the work what could otherwise only be refused after it."""
    from pellucid.formats.placing import explaining_writes
    from pellucid.formats.sources import check_spared

    check_spared(path)
    if path.is_dir():
        raise InvalidParameterError(f"{str(path)!r} is a folder. Give -o a file, such as profile.json.")
    if path.exists() and not overwrite:
        raise InvalidParameterError(f"{str(path)!r} exists. Choose another name, or pass --overwrite.")
    with explaining_writes(path):
        path.parent.mkdir(parents=True, exist_ok=True)


def _opened(inputs: "Sequence[Input]") -> Iterator[tuple[str, Any]]:
    for given in inputs:
        with given.source() as source:
            yield repr(given.name), source

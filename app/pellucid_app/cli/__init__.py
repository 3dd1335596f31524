"""The `pellucid` command. Each command imports what it needs only when it runs, so that help is instant."""

import sys
from typing import Annotated

import typer

from pellucid import PellucidError, __version__
from pellucid_app.cli.analyze import analyze
from pellucid_app.cli.api import api
from pellucid_app.cli.calibrate import calibrate
from pellucid_app.cli.enhance import enhance
from pellucid_app.cli.methods import CommandWithMethodHelp, CommandWithoutTypes, methods
from pellucid_app.cli.serve import serve
from pellucid_app.cli.worker import worker

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command(cls=CommandWithMethodHelp)(enhance)
app.command(cls=CommandWithMethodHelp)(analyze)
app.command(cls=CommandWithMethodHelp)(calibrate)
app.command(cls=CommandWithoutTypes)(methods)
for command in (serve, api, worker):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"pellucid {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Restore noisy or incomplete images, sequences and volumes, and say how far to trust each sample."""


def main() -> None:
    """Run the command line. An error that the user can mend is one sentence, and exit status 1."""
    try:
        app(prog_name="pellucid")
    except PellucidError as error:
        sys.exit(f"Error: {error}")

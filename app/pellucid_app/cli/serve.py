"""`pellucid serve`."""

from pathlib import Path
from typing import Annotated

import typer

from pellucid_app.cli.options import HOST, PORT, AllowAnonymous, Host, Port


def serve(
    host: Host = HOST,
    port: Port = PORT,
    data_dir: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Where jobs are kept. By default in your user's data folder."),
    ] = None,
    allow_anonymous: AllowAnonymous = False,
) -> None:
    """Run the whole service on this machine."""
    from pellucid.jobs.settings import load_settings
    from pellucid_app.serving.listening import listen
    from pellucid_app.serving.supervisor import supervise

    settings = load_settings(data_dir=data_dir, allow_anonymous=allow_anonymous or None)
    with listen(host, port, settings) as listener:
        supervise(settings, listener)

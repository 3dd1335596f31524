"""`pellucid worker`."""

import os
import socket
from typing import Annotated

import typer


def worker(
    check: Annotated[
        bool,
        typer.Option("--check", help="Start nothing, but exit with 0 if a worker on this host is ready."),
    ] = False,
) -> None:
    """Run a worker alone, on a shared Redis and store.

    PELLUCID_REDIS_URL and PELLUCID_STORE name them.
    """
    from pellucid.jobs.connection import connect
    from pellucid.jobs.errors import UnavailableError
    from pellucid.jobs.ledger import Ledger
    from pellucid.jobs.settings import load_settings
    from pellucid_app.serving.children import python_command

    settings = load_settings()
    url = settings.require_redis()
    if not check:
        command = python_command("pellucid_worker")
        os.execv(command[0], command)
    hosts = {name.rpartition(":")[0] for name in Ledger(connect(url), settings).totals()["workers"]}
    if socket.gethostname() not in hosts:
        raise UnavailableError("No worker on this host is ready.")

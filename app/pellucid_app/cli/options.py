"""The flags that `serve` and `api` share."""

from typing import Annotated

import typer

HOST, PORT = "127.0.0.1", 8000

Host = Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")]
Port = Annotated[
    int, typer.Option(metavar="NUMBER", min=0, max=65535, help="The port to listen on; 0 takes a free one.")
]
AllowAnonymous = Annotated[
    bool, typer.Option("--allow-anonymous", help="Serve other machines although no API keys are set.")
]

"""The API process. The supervisor runs this module, and hands it the open port as a file descriptor."""

import gc
import socket
import sys
from types import FrameType

import uvicorn

from pellucid.errors import PellucidError
from pellucid.formats import FORMATS
from pellucid.jobs.connection import connect, warn_unless_durable
from pellucid.jobs.logs import configure_logs, log
from pellucid.jobs.settings import Settings, load_settings
from pellucid_app.api.application import create_app
from pellucid_app.api.backend import Backend
from pellucid_app.serving.listening import local_url, warn_about

_CLOSING_SECONDS = 10
# Longer than the 60 s for which common load balancers keep an idle connection.
_KEEP_ALIVE_SECONDS = 75


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serve on the listener until a signal says to stop."""
    configure_logs(settings, "api")
    backend = Backend.open(settings)
    warn_about(settings)
    warn_unless_durable(connect(settings.require_redis()))

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            # Uvicorn's own would raise the signal again at the end, which reads as a crash.
            self.force_exit, self.should_exit = self.should_exit, True

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            backend.changes.close()
            await super().shutdown(sockets)

    config = uvicorn.Config(
        create_app(backend),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_CLOSING_SECONDS,
    )
    for name in ("png", "jpeg", "tiff"):
        FORMATS[name].codec()
    gc.freeze()  # A full collection over everything imported would stall every request for 100 ms.
    log.info("API listening", url=local_url(listener))
    Server(config).run([listener])


if __name__ == "__main__":
    try:
        run_api(load_settings(), socket.socket(fileno=int(sys.argv[1])))
    except PellucidError as error:
        sys.exit(f"Error: {error}")

"""The API process. The supervisor runs this module, and hands it the open port as a file descriptor."""

import gc
import signal
import socket
import sys
from types import FrameType

import uvicorn

from pellucid.errors import PellucidError
from pellucid.formats import FORMATS
from pellucid.jobs.logs import configure_logs, log
from pellucid.jobs.requirements import check_at_start
from pellucid.jobs.settings import Settings, load_settings
from pellucid_app.api.application import create_app
from pellucid_app.api.backend import Backend
from pellucid_app.collector import release_collector
from pellucid_app.serving.connections import KEEP_ALIVE_SECONDS, Connections, allow_open_files
from pellucid_app.serving.listening import local_url, warn_about

_CLOSING_SECONDS = 10
_TICKS_A_SECOND = 10


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serve on the listener until a signal says to stop."""
    configure_logs(settings, "api")
    backend = Backend.open(settings)
    warn_about(settings)
    check_at_start(backend.redis)
    connections = Connections(allow_open_files(), settings.stall_seconds)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            # Uvicorn's own would raise the signal again at the end, which reads as a crash.
            # Only Ctrl-C hurries it: SIGTERM comes twice when systemd and the supervisor both send it.
            self.force_exit, self.should_exit = self.should_exit and sig == signal.SIGINT, True

        async def on_tick(self, counter: int) -> bool:
            if counter % _TICKS_A_SECOND == 0:
                connections.close_stalled()
            return await super().on_tick(counter)

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            backend.changes.close()
            await super().shutdown(sockets)

    config = uvicorn.Config(
        create_app(backend, connections.most_requests),
        http=connections.protocol(),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_CLOSING_SECONDS,
    )
    for name in ("png", "jpeg", "tiff"):
        FORMATS[name].codec()
    gc.freeze()  # A full collection over everything imported would stall every request for 100 ms.
    release_collector()
    log.info("API listening", url=local_url(listener))
    Server(config).run([listener])


if __name__ == "__main__":
    try:
        run_api(load_settings(), socket.socket(fileno=int(sys.argv[1])))
    except PellucidError as error:
        sys.exit(f"Error: {error}")

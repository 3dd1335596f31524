"""Opening the service's port."""

import errno
import ipaddress
import socket

from pellucid.jobs.errors import SettingsError
from pellucid.jobs.logs import log
from pellucid.jobs.settings import Settings, unknown_settings

_BACKLOG = 2048
_SHORTEST_GOOD_KEY = 16


def listen(host: str, port: int, settings: Settings) -> socket.socket:
    """Bind the port, unless that would open the service to others by accident."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not (
            settings.api_keys or settings.allow_anonymous or ipaddress.ip_address(address[0]).is_loopback
        ):
            raise SettingsError(
                f"Listening on {host} would let anyone who can reach this machine use the service and see "
                "every job. Set PELLUCID_API_KEYS, or pass --allow-anonymous if that is intended."
            )
        return socket.create_server(address, family=family, backlog=_BACKLOG)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise SettingsError(
                f"Port {port} on {host} is in use. Stop what has it, or choose another with --port."
            ) from None
        raise SettingsError(
            f"Cannot listen on {host!r}, port {port}: {error}. Check --host and --port."
        ) from None


def local_address(listener: socket.socket) -> tuple[str, int]:
    """The host and port at which this machine reaches the listener."""
    host, port = listener.getsockname()[:2]
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port


def local_url(listener: socket.socket) -> str:
    host, port = local_address(listener)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def warn_about(settings: Settings) -> None:
    """Log what is allowed, but probably not meant."""
    for sentence in unknown_settings():
        log.warning(sentence)
    if any(len(key) < _SHORTEST_GOOD_KEY for key in settings.api_keys):
        log.warning("An API key is short enough to guess. Make one with: openssl rand -hex 24")

"""Whom a service without keys serves. Web pages, proxies and other users can all reach loopback."""

import ipaddress
import os
import re
from collections.abc import Sequence
from urllib.parse import urlsplit

from anyio import to_thread
from fastapi import Request

from pellucid.jobs.errors import ForbiddenAddressError
from pellucid.jobs.settings import Settings
from pellucid_app.api.peers import user_behind

_ROOT = 0
# The names of the headers in which proxies, tunnels and CDNs tell of themselves or of their visitor.
_PROXY_HEADER = re.compile(r"forwarded|^via$|^cdn-loop$|-ip(v6)?$|client-?ip|remote-|^x-(original|envoy)-")


async def check_caller(request: Request, settings: Settings) -> None:
    """Raise unless the request is the own doing of a user whom the service is for."""
    if _is_from_another_site(request, settings.cors_origins):
        raise ForbiddenAddressError(
            "This service has no API keys, so pages of other sites may not call it. "
            "Add the page's origin to PELLUCID_CORS_ORIGINS."
        )
    if settings.allow_anonymous:
        return
    # A web page can point a name of its own at 127.0.0.1, and so be of the same site.
    if not _names_this_machine(host := request.headers.get("host", "localhost")):
        raise _refusal(f"answers only as localhost, not as {host[:80]!r}")
    if header := next(filter(_PROXY_HEADER.search, request.headers), None):
        raise _refusal(f"does not answer through a proxy, which the header {header[:80]!r} shows")
    if not await _is_from_own_user(request):
        raise _refusal("answers only the user who started it")


def _refusal(rule: str) -> ForbiddenAddressError:
    return ForbiddenAddressError(
        f"This service has no API keys, so it {rule}. "
        "Set PELLUCID_API_KEYS, or start it with --allow-anonymous."
    )


def _is_from_another_site(request: Request, listed: Sequence[str]) -> bool:
    """CORS only hides the answer: a browser sends a form, or asks for an image, without a preflight."""
    headers = request.headers
    site, origin = headers.get("sec-fetch-site"), headers.get("origin")
    # The site that holds a link learns nothing when the user follows it.
    if request.method == "GET" and origin is None and headers.get("sec-fetch-dest", "document") == "document":
        return False
    page = "/".join((origin or headers.get("referer", "")).lower().split("/")[:3])
    if "*" in listed or page in listed:
        return False
    if site is not None:
        return site not in ("same-origin", "none")
    # Old browsers send no Sec-Fetch-Site, and none does over plain HTTP to another machine.
    hosts = [headers[name].lower() for name in ("host", "x-forwarded-host") if name in headers]
    return bool(page) and page.partition("://")[2] not in hosts


def _names_this_machine(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name.rstrip(".").rpartition(".")[2] == "localhost":
            return True
        address = ipaddress.ip_address(name)
    except ValueError:
        return False
    return address.is_loopback or address.is_unspecified


async def _is_from_own_user(request: Request) -> bool:
    """Root counts too, since it can read the data folder anyway."""
    client, server = request.scope["client"], request.scope["server"]
    if client is None or server is None:  # The connection has closed.
        return False
    return await to_thread.run_sync(user_behind, client, server) in (os.geteuid(), _ROOT)

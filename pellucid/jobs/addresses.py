"""The operator's lists of addresses that jobs may read from or call back to."""

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

import httpx

from pellucid.jobs.errors import ForbiddenAddressError

_DEFAULT_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class Address:
    """An http, https or s3 address, in the parts that decide where a request goes."""

    scheme: str
    host: str
    port: int | None
    segments: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Raise ValueError for anything that a server might read differently than this does."""
        if text[:5].lower() == "s3://":
            bucket, _, key = text[5:].partition("/")
            address = cls("s3", bucket, None, tuple(key.split("/")))
            unwrapped = key
        else:
            address, unwrapped = cls._parse_http(text)
        if not address.host:
            raise ValueError("it names no host")
        steps = {segment.partition(";")[0] for segment in unwrapped.replace("\\", "/").split("/")}
        if steps & {".", ".."} or not text.isprintable():
            raise ValueError("it holds '.' or '..' as a folder, or a control character")
        return address

    @classmethod
    def _parse_http(cls, text: str) -> tuple["Address", str]:
        # The parser is that of the client which will send the request, so both see one address.
        try:
            url = httpx.URL(text)
            host = url.raw_host.decode()
        except httpx.InvalidURL as error:
            raise ValueError(str(error).rstrip(".")) from None
        if url.scheme not in _DEFAULT_PORTS:
            raise ValueError("it does not begin with https://, http:// or s3://")
        if url.userinfo:
            raise ValueError("it holds a user name or password")
        path = url.raw_path.decode().partition("?")[0][1:]
        segments = tuple(unquote(segment) for segment in path.split("/"))
        return cls(url.scheme, host, url.port or _DEFAULT_PORTS[url.scheme], segments), unquote(unquote(path))

    def covers(self, other: "Address") -> bool:
        """Whether `other` is on the same server, at this path or below it."""
        folders = self.segments if self.segments[-1] else self.segments[:-1]
        same_server = (self.scheme, self.host, self.port) == (other.scheme, other.host, other.port)
        return same_server and other.segments[: len(folders)] == folders


def check_allowed(text: str, prefixes: Sequence[str], setting: str) -> Address:
    """Parse an address, and refuse it unless it lies under one of the prefixes."""
    shown = text.partition("?")[0][:200]
    try:
        address = Address.parse(text)
    except ValueError as error:
        raise ForbiddenAddressError(f"The address {shown!r} cannot be used: {error}.") from None
    if not any(Address.parse(prefix).covers(address) for prefix in prefixes):
        raise ForbiddenAddressError(
            f"The address {shown!r} is not allowed. The service's operator can list its prefix in {setting}."
        )
    return address

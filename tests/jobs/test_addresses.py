"""These only parse: nothing here opens a connection."""

import pytest

from pellucid.jobs.addresses import check_allowed
from pellucid.jobs.errors import ForbiddenAddressError

PREFIXES = ["https://files.example/scans", "http://127.0.0.1:9000/", "s3://bucket/in/"]


@pytest.mark.parametrize(
    "address",
    [
        "https://files.example/scans",
        "https://files.example/scans/a/b.png?signature=../x",
        "HTTPS://FILES.example:443/scans/b%20c.png",
        "https://files.example/scans/é.png",
        "http://127.0.0.1:9000",
        "s3://bucket/in/a #1?.png",
    ],
)
def test_allowed(address):
    assert check_allowed(address, PREFIXES, "SETTING").host in {"files.example", "127.0.0.1", "bucket"}


@pytest.mark.parametrize(
    "address",
    [
        "http://files.example/scans/a.png",
        "https://files.example:8443/scans/a.png",
        "https://files.example.other.example/scans/a.png",
        "https://files.example@other.example/scans/a.png",
        "https://user@files.example/scans/a.png",
        "https://other.example/?https://files.example/scans/",
        "https://files.example/scans-private/a.png",
        "https://files.example/scans/../private/a.png",
        "https://files.example/scans/%2e%2e/private/a.png",
        "https://files.example/scans/%252e%252e/private/a.png",
        "https://files.example/scans/..%2fprivate/a.png",
        "https://files.example/scans/..\\private/a.png",
        "https://files.example/scans/..;/private/a.png",
        "https://files.example/scans/a\n.png",
        "https://[broken/scans/a.png",
        "http://127.0.0.1:90001/",
        "s3://bucket-2/in/a.png",
        "s3://bucket/inside/a.png",
        "s3://bucket/in/../out/a.png",
        "file:///scans/a.png",
        "",
    ],
)
def test_refused(address):
    with pytest.raises(ForbiddenAddressError):
        check_allowed(address, PREFIXES, "SETTING")


def test_nothing_is_allowed_by_default_and_the_refusal_hides_the_query():
    with pytest.raises(ForbiddenAddressError, match="SETTING") as refusal:
        check_allowed("https://files.example/a.png?token=secret", [], "SETTING")
    assert "secret" not in str(refusal.value)

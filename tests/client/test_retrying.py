"""Bad networks and odd servers, played by a transport that opens no socket."""

import asyncio
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest

import pellucid
from pellucid.jobs.errors import Problem, QueueFullError, stated_errors
from pellucid.jobs.job import Job

URL = "http://127.0.0.1:1/prefix"
JOB = dict.fromkeys(Job.model_fields) | {
    "id": "abc",
    "status": "succeeded",
    "progress": 1,
    "attempts": 1,
    "created_at": "2026-01-01T00:00:00Z",
    "request": {"steps": []},
    "outputs": {},
    "from_a_newer_service": True,
}


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """Sleeping takes no time, but moves the clock."""
    slept, clock, yield_control = [], time.monotonic, asyncio.sleep
    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(slept))
    monkeypatch.setattr(time, "sleep", slept.append)
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: slept.append(seconds) or yield_control(0))
    return slept


def playing(*answers):
    """A transport that gives these answers, the last one for ever, and keeps the requests."""

    def answer(request):
        transport.requests.append(request)
        chosen = answers[min(len(transport.requests), len(answers)) - 1]
        if isinstance(chosen, Exception):
            raise chosen
        return chosen

    transport = httpx.MockTransport(answer)
    transport.requests = []
    return transport


def refusal(error, **headers):
    problem = Problem.of(error)
    return httpx.Response(problem.status, headers=headers, json=problem.model_dump())


class Broken(httpx.SyncByteStream, httpx.AsyncByteStream):
    def __iter__(self):
        yield b"first "
        raise httpx.ReadError("reset")

    async def __aiter__(self):
        for chunk in self:
            yield chunk


def test_retries_repeat_the_key_and_the_body_and_honour_retry_after(connect, pauses):
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=40), usegmt=True)
    transport = playing(
        refusal(QueueFullError("Full."), **{"Retry-After": "7"}),
        httpx.Response(502, headers={"Retry-After": date}, text="<html>"),
        httpx.ReadTimeout("slow"),
        httpx.Response(202, json=JOB),
    )
    with connect(URL, transport=transport) as client:
        assert client.submit(b"the file's bytes").id == "abc"
    assert 7 <= pauses[0] <= 7.7
    assert 30 <= pauses[1] <= 44
    assert len({request.headers["idempotency-key"] for request in transport.requests}) == 1
    assert [b"the file's bytes" in request.content for request in transport.requests] == [True] * 4
    assert transport.requests[0].url.path == "/prefix/v1/jobs"


def test_patience_ends(connect, pauses):
    transport = playing(refusal(QueueFullError("Full."), **{"Retry-After": "20"}))
    with (
        connect(URL, retry_seconds=50, transport=transport) as client,
        pytest.raises(QueueFullError) as error,
    ):
        client.job("abc")
    assert (len(pauses), error.value.retry_after) == (2, 20)


def test_a_wrong_address_fails_soon_but_a_restart_is_waited_for(connect, pauses):
    down, up = httpx.ConnectError("refused"), httpx.Response(200, json=JOB)
    with (
        connect("http://me:secret@127.0.0.1:1", transport=playing(down)) as client,
        pytest.raises(pellucid.ServiceError, match=r"Cannot reach http://127\.0\.0\.1:1 .*pellucid serve"),
    ):
        client.job("abc")
    assert sum(pauses) <= 1
    with connect(URL, transport=playing(up, *[down] * 12, up)) as client:
        assert client.job("abc") == client.job("abc")


@pytest.mark.parametrize("kind", stated_errors())
def test_each_error_comes_back_as_itself(kind):
    transport = playing(refusal(kind("Why.")))
    with pellucid.Client(URL, retry_seconds=0, transport=transport) as client, pytest.raises(kind) as error:
        client.job("abc")
    assert (str(error.value), error.value.code) == ("Why.", kind.code)


@pytest.mark.parametrize(
    "answer",
    [
        httpx.Response(200, text="<html>"),
        httpx.Response(404, json={"detail": "Not Found"}),
        httpx.Response(301, headers={"Location": "https://127.0.0.1:2/"}),
    ],
)
def test_another_server_is_named_as_such(answer):
    refused = pytest.raises(pellucid.ServiceError, match="not as Pellucid does")
    with pellucid.Client(URL, transport=playing(answer)) as client, refused:
        client.methods()


@pytest.mark.parametrize(("status", "rest"), [(206, b"second"), (200, b"first second")])
def test_a_broken_download_goes_on(connect, tmp_path, status, rest):
    transport = playing(
        httpx.Response(200, headers={"ETag": '"1"'}, stream=Broken()), httpx.Response(status, content=rest)
    )
    with connect(URL, transport=transport) as client:
        client.download(Job(**JOB), tmp_path / "out", output="image")
    assert (tmp_path / "out").read_bytes() == b"first second"
    assert [transport.requests[1].headers[name] for name in ("range", "if-range")] == ["bytes=6-", '"1"']


def test_the_key_does_not_follow_a_redirect_to_the_store(connect, tmp_path):
    transport = playing(
        httpx.Response(307, headers={"Location": "http://127.0.0.1:2/blob"}),
        httpx.Response(200, content=b"x"),
    )
    with connect(URL, "key", transport=transport) as client:
        client.download(Job(**JOB), tmp_path / "out", output="image")
    assert [request.headers.get("authorization") for request in transport.requests] == ["Bearer key", None]


@pytest.mark.parametrize(("url", "key"), [("localhost:8000", None), ("http://", None), (URL, "schlüssel")])
def test_what_cannot_work_is_refused_at_once(url, key):
    with pytest.raises(pellucid.InvalidParameterError):
        pellucid.Client(url, key)

"""The service behind a proxy, among idle and greedy clients, and on a store that has been damaged."""

import io
import re
import resource
import socket
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from configparser import ConfigParser
from contextlib import ExitStack, suppress

import httpx
import numpy as np
import pytest
from PIL import Image

from pellucid.jobs.connection import connect
from pellucid.jobs.settings import Settings
from pellucid.jobs.upkeep import Upkeep
from pellucid_app.api.jobs import webhooks
from tests.e2e.cluster import cluster_in, rig
from tests.e2e.processes import ROOT, wait_until
from tests.e2e.stack import decoded, encoded, finish, look, noisy, noisy_png, problem, serving, submit
from tests.jobs.records import OWNER, accept, ledger_on

PREFIX = "/tools/pellucid"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("operations"), worker_memory="440MB") as started:
        started.worker()
        yield started


@pytest.fixture(scope="module")
def api(cluster):
    return cluster.api(root_path=PREFIX, stall_seconds=1)


@pytest.fixture
def client(api):
    return api.ready()


def connection(api, sent=b""):
    opened = socket.create_connection(("127.0.0.1", httpx.URL(api.url).port), timeout=30)
    opened.sendall(sent)
    return opened


@pytest.mark.parametrize("left", ["", PREFIX], ids=["stripped", "passed on"])
def test_every_link_has_the_prefix(client, left):
    accepted = client.post(f"{left}/v1/jobs", files={"image": noisy_png()})
    job = finish(client, accepted.json())
    links = [accepted.headers["location"], job["input"]["preview"], job["outputs"]["image"]["href"]]
    links += [client.post(f"{left}/v1/enhance", data={"source": links[-1]}).headers["content-location"]]
    links += re.findall(r"""(?:src=|href=|url: )["'](.*?)["']""", client.get(f"{left}/docs").text)
    assert len(links) > 6
    for link in links:
        assert link.startswith(f"{PREFIX}/")
        assert client.get(left + link.removeprefix(PREFIX)).status_code == 200, link
    assert client.get(f"{left}/openapi.json").json()["servers"] == [{"url": PREFIX}]
    assert client.put(f"{left}/v1/jobs").headers["allow"] == "GET, POST"


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 8], lambda data: data[:-9] + bytes(9)])
def test_a_damaged_blob_is_not_served_and_no_conversion_of_it_is_kept(cluster, client, damage):
    job = finish(client, submit(client))
    blobs = {path: path.read_bytes() for path in (cluster.store / f"job-{job['id']}").glob("*.*")}
    image, certainty = (job["outputs"][name]["href"] for name in ("image", "certainty"))
    links = [image, certainty, f"{image}?format=tiff", f"{image}?format=npy", f"{image}/preview"]
    for path, data in blobs.items():
        path.write_bytes(damage(data))
    for link in links:
        assert "damaged" in problem(client.get(link), 410, "file_lost")
    for path, data in blobs.items():
        path.write_bytes(data)
    np.testing.assert_array_equal(decoded(client.get(links[2]).content), decoded(client.get(image).content))


def test_gaps_that_outgrow_the_worker_split_the_job(cluster, client):
    data = noisy(720).astype("f4")
    whole = finish(client, submit(client, encoded(data, "NPY"), method="steerable"))
    data[5, 5] = np.nan
    job = finish(client, submit(client, encoded(data, "NPY"), method="steerable"))
    assert ("parts" in whole["report"], job["report"]["parts"]["count"] > 1, job["attempts"]) == (
        False,
        True,
        1,
    )
    part = cluster.store / f"job-{job['id']}" / "part-0"
    for damaged in (bytes(99) + part.read_bytes()[99:], part.read_bytes()[:-1], b""):
        part.write_bytes(damaged)
        problem(client.get(f"{job['outputs']['image']['href']}?format=tiff"), 410, "file_lost")


def test_many_ask_for_one_conversion_and_it_is_made_once(cluster, client):
    job = finish(client, submit(client, noisy_png(400), method="steerable"))
    before = cluster.valkey.client.hgetall(f"pellucid:job:{job['id']}").keys()
    with cluster.valkey.client.monitor() as monitor, ThreadPoolExecutor(10) as pool:
        answers = set(
            pool.map(
                lambda _: client.get(f"{job['outputs']['image']['href']}?format=avif").content, range(10)
            )
        )
        cluster.valkey.client.echo("over")
        commands = [*iter(lambda: monitor.next_command()["command"], "ECHO over")]
    assert len(answers) == sum(" add_rendition " in command for command in commands) == 1
    assert cluster.valkey.client.hgetall(f"pellucid:job:{job['id']}").keys() - before == {
        "rendition:image.avif"
    }


@pytest.mark.parametrize(("padding", "is_deferred"), [(5 << 20, False), (65 << 20, True)])
def test_a_header_that_is_too_bulky_to_check_is_left_to_a_worker(cluster, client, padding, is_deferred):
    job = finish(client, submit(client, noisy_png() + bytes(padding)))
    assert cluster.valkey.client.hexists(f"pellucid:job:{job['id']}", "unsized") == is_deferred
    assert decoded(client.get(job["outputs"]["image"]["href"]).content).shape == (64, 64)


def test_the_same_holds_within_a_zip(client):
    file, ramp = io.BytesIO(), np.indices((1500, 1500)).sum(0).astype("u2")
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.png", encoded(ramp, compress_level=0))
    refused = client.post("/v1/jobs", files={"image": file.getvalue()}, data=rig())
    assert "needs about" in problem(refused, 413, "too_large")


def test_a_small_preview_of_a_large_slice_is_drawn_from_some_of_its_rows(tmp_path):
    with cluster_in(tmp_path) as other:
        other.worker()
        client, data = other.api().ready(), np.indices((2100, 2100)).sum(0) // 17
        job = finish(client, submit(client, encoded(data.astype("u1")), **rig()))
        small = decoded(client.get(f"{job['input']['preview']}?size=100").content)
    expected = Image.fromarray(data.astype("u1")).resize((100, 100), Image.Resampling.BOX)
    np.testing.assert_allclose(small, expected, atol=1)


@pytest.mark.parametrize("sent", [b"", b"GET /healthz HT"])
def test_a_silent_connection_is_closed(api, client, sent):
    with connection(api, sent) as silent, suppress(ConnectionResetError):
        assert silent.recv(1) == b""


def test_a_stalled_upload_is_answered_and_closed(api, client):
    head = b"POST /v1/jobs HTTP/1.1\r\nContent-Length: 999\r\n"
    head += b"Content-Type: multipart/form-data; boundary=b\r\n\r\n"
    with connection(api, head + b"--b\r\n") as stalled, stalled.makefile("rb") as answer:
        assert re.match(rb"HTTP/1.1 408 .*request_timeout", answer.read(), re.S)


def test_more_long_polls_than_files_leave_the_probes_working(cluster):
    api = cluster.api()
    api.process.kill()
    api.process.command = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh", *api.process.command]
    api.process.start()
    job = submit(api.ready(), **rig(seconds=600))
    poll = f"GET /v1/jobs/{job['id']}?wait=60 HTTP/1.1\r\n\r\n".encode()
    assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 700
    with ExitStack() as stack:
        for sent in (poll, b"") * 300:
            stack.enter_context(connection(api, sent))
            time.sleep(0.001)
        assert wait_until(api.workers) == 1
        assert api.client.get("/healthz").status_code == 200
        assert "open requests" in problem(api.client.get("/v1/jobs"), 503, "unavailable")
    wait_until(lambda: api.client.delete(f"/v1/jobs/{job['id']}").status_code == 204)
    assert "Too many open files" not in api.process.output


def test_an_api_on_the_wrong_database_says_so(cluster, client):
    job = finish(client, submit(client))
    wrong = cluster.api(redis_url=f"{cluster.valkey.url}?db=7")
    wrong.process.await_true(lambda: "PELLUCID_ADOPT_STORE=" in wrong.process.output)
    assert client.get(job["outputs"]["image"]["href"]).status_code == 200
    assert "warnings" not in client.get("/readyz").json()


def test_a_dripping_receiver_is_given_up_on(cluster, monkeypatch):
    monkeypatch.setattr(webhooks, "TIMEOUT_SECONDS", 0.5)
    redis = connect(f"{cluster.valkey.url}?db=8")

    def drip(listener):
        with listener.accept()[0] as caller, suppress(OSError):
            caller.sendall(b"HTTP/1.1 200 OK\r\nSlow: ")
            for _ in range(100):
                caller.sendall(b"a"), time.sleep(0.1)
            caller.sendall(b"\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        url, ledger = f"http://127.0.0.1:{listener.getsockname()[1]}/", ledger_on(redis)
        threading.Thread(target=drip, args=(listener,), daemon=True).start()
        job = ledger.cancel(accept(ledger, callback_url=url).id, OWNER)
        webhooks.Webhooks(Settings(callback_prefixes=url, webhook_secret="A" * 44), Upkeep(redis)).send_due()
        wait_until(lambda: ledger.get(job.id, OWNER).callback_attempts)
    assert "TimeoutError" in ledger.get(job.id, OWNER).callback_error


def test_sigterm_to_every_process_of_serve_lets_the_job_finish(tmp_path):
    with serving(tmp_path, drain_seconds=50) as stack:
        job = submit(stack.client, noisy_png(1400), method="patch")
        wait_until(lambda: look(stack.client, job)["status"] != "queued")
        assert stack.process.stop_all() == 0
        assert "Job succeeded" in stack.process.output
    with serving(tmp_path) as stack:
        assert (look(stack.client, job)["status"], look(stack.client, job)["attempts"]) == ("succeeded", 1)


def test_the_unit_waits_for_the_drain():
    unit = ConfigParser(interpolation=None)
    unit.read(ROOT / "systemd/pellucid@.service")
    assert unit["Service"].getint("TimeoutStopSec") >= Settings().drain_seconds + 30

"""Sources and webhooks. Every address here is that of a loopback server which the test has started."""

import base64
import ssl

import numpy as np
import pytest
import trustme
from standardwebhooks import Webhook

import pellucid
from tests.e2e.cluster import cluster_in, rig
from tests.e2e.processes import wait_until
from tests.e2e.servers import web_site
from tests.e2e.stack import decoded, finish, look, noisy, noisy_png, problem, submit

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()
PICTURE = (200, {}, noisy_png())


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture(scope="module")
def site(authority):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    with web_site(context) as started:
        yield started


@pytest.fixture(scope="module")
def unlisted():
    with web_site() as started:
        started.pages["/in/a.png"] = PICTURE
        yield started
        assert started.requests == []


@pytest.fixture(scope="module")
def api(tmp_path_factory, site, authority):
    folder = tmp_path_factory.mktemp("pipeline")
    authority.cert_pem.write_to_path(folder / "authority.pem")
    settings = {
        "source_prefixes": f"{site.url}/in/",
        "callback_prefixes": f"{site.url}/hooks",
        "webhook_secret": SECRET,
        "max_upload_bytes": 100_000,
        "SSL_CERT_FILE": folder / "authority.pem",
    }
    with cluster_in(folder, **settings) as cluster:
        cluster.worker()
        started = cluster.api()
        started.ready()
        yield started


def enhance(api, source):
    return api.client.post("/v1/enhance", data={"source": source})


def callback(api, job, status):
    return wait_until(lambda: (found := look(api.client, job)["callback"])["status"] == status and found)


def test_a_job_continues_from_an_earlier_ones_output(api):
    first = finish(api.client, submit(api.client))
    second = api.client.post(
        "/v1/jobs", data={"source": first["outputs"]["image"]["href"] + "?format=npy"}
    ).json()
    api.client.delete(f"/v1/jobs/{first['id']}")
    result = api.client.get(finish(api.client, second)["outputs"]["image"]["href"])
    assert result.headers["content-type"] == "application/x-npy"
    np.testing.assert_array_equal(
        decoded(result.content), pellucid.enhance(pellucid.enhance(noisy()).image).image
    )


def test_a_listed_source_is_fetched_through_listed_redirects(api, site):
    site.pages |= {"/in/a.png": PICTURE, "/in/moved": (302, {"Location": "a.png"}, b"")}
    response = enhance(api, f"{site.url}/in/moved")
    np.testing.assert_array_equal(decoded(response.content), pellucid.enhance(noisy()).image)


def test_nothing_outside_the_list_is_asked(api, site, unlisted):
    site.pages |= {
        "/in/away": (302, {"Location": f"{unlisted.url}/in/a.png"}, b""),
        "/in/up": (302, {"Location": "/private.png"}, b""),
        "/private.png": PICTURE,
    }
    for source in (
        f"{unlisted.url}/in/a.png",
        *(site.url + path for path in ("/in/away", "/in/up", "/in/../private.png")),
    ):
        problem(enhance(api, source), 403, "address_not_allowed")
    refused = api.client.post(
        "/v1/jobs", files={"image": noisy_png()}, data={"callback_url": f"{unlisted.url}/hooks"}
    )
    problem(refused, 403, "address_not_allowed")
    assert (site.received("/private.png"), unlisted.requests) == ([], [])


def test_a_source_that_fails_says_how(api, site):
    site.pages |= {
        "/in/loop": (302, {"Location": "loop"}, b""),
        "/in/big": (200, {}, bytes(200_000)),
        "/in/cut": (200, {"Content-Length": "9000"}, noisy_png()),
    }
    assert "404" in problem(enhance(api, f"{site.url}/in/none"), 422, "source_failed")
    assert "redirects" in problem(enhance(api, f"{site.url}/in/loop"), 422, "source_failed")
    assert "could not be fetched" in problem(enhance(api, f"{site.url}/in/cut"), 422, "source_failed")
    assert "upload it" in problem(enhance(api, "noisy.png"), 422, "source_failed")
    problem(enhance(api, f"{site.url}/in/big"), 413, "too_large")


@pytest.mark.parametrize(("fields", "kind"), [({}, "job.succeeded"), (rig(fault="memory"), "job.failed")])
def test_the_conventions_own_library_accepts_the_webhook(api, site, fields, kind):
    site.pages[f"/hooks/{kind}"] = (204, {}, b"")
    job = submit(api.client, callback_url=f"{site.url}/hooks/{kind}", **fields)
    assert callback(api, job, "delivered") == {"status": "delivered", "attempts": 1, "last_error": None}
    [(headers, body)] = site.received(f"/hooks/{kind}")
    message = Webhook(SECRET).verify(body, headers)
    assert message["type"] == kind
    assert message["data"] == {
        name: value for name, value in look(api.client, job).items() if name != "callback"
    }


def test_a_webhook_is_retried_across_a_restart_and_follows_no_redirect(api, site, unlisted):
    site.pages["/hooks/flaky"] = (307, {"Location": unlisted.url}, b"")
    job = submit(api.client, callback_url=f"{site.url}/hooks/flaky")
    wait_until(lambda: "307" in str(look(api.client, job)["callback"]["last_error"]))
    api.process.kill()
    site.pages["/hooks/flaky"] = (200, {}, b"")
    api.process.start()
    api.ready()
    assert callback(api, job, "delivered")["attempts"] >= 2
    assert len({headers["webhook-id"] for headers, _ in site.received("/hooks/flaky")}) == 1


def test_gone_ends_the_retries(api, site):
    site.pages["/hooks/gone"] = (410, {}, b"")
    assert callback(api, submit(api.client, callback_url=f"{site.url}/hooks/gone"), "failed")["attempts"] == 1

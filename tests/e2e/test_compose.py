"""docker-compose.yml without Docker: its own commands, settings and health checks, run natively.

Only host names, ports and folders are replaced. There are two APIs and two workers, on the S3 profile.
"""

import os
import re
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import httpx
import numpy as np
import pytest
import redis
import yaml

import pellucid
from pellucid.jobs.connection import connect
from pellucid_app.serving.valkey import valkey_command
from tests.e2e.processes import ROOT, Process, environment, free_port, wait_until
from tests.e2e.servers import BUCKET, S3_VARIABLES, s3_server
from tests.e2e.stack import client_for, decoded, encoded, finish, noisy, noisy_png, problem, submit

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
KEY = "a-key-that-is-long-enough"
SECRETS = {"PELLUCID_API_KEYS": KEY, "REDIS_PASSWORD": "valkeyword", "S3_SECRET": "seaweedword"}
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def test_the_file_follows_the_compose_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_only_the_api_is_published_and_nothing_runs_as_root():
    dockerfile = (ROOT / "docker/Dockerfile").read_text()
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]
    for service in SERVICES.values():
        user = (
            service["user"]
            if "image" in service
            else re.findall(r"^USER (\S+)", dockerfile, re.MULTILINE)[-1]
        )
        assert user not in ("root", "0")
        assert service["healthcheck"]["test"]


@pytest.mark.parametrize("name", ["api", "worker"])
def test_no_made_up_keys_stand_in_the_way_of_a_role(name):
    given = Native(None, None, {**SECRETS, "PELLUCID_S3_ENDPOINT_URL": ""}, {"/data": "/data"}).variables(
        name
    )
    assert (
        given["AWS_ACCESS_KEY_ID"]
        == given["AWS_SECRET_ACCESS_KEY"]
        == given["PELLUCID_S3_ENDPOINT_URL"]
        == ""
    )


@pytest.mark.parametrize(
    ("name", "secret"), [("api", "REDIS_PASSWORD"), ("redis", "REDIS_PASSWORD"), ("s3", "S3_SECRET")]
)
def test_no_secret_has_a_default(name, secret):
    others = {key: value for key, value in SECRETS.items() if key != secret}
    with pytest.raises(KeyError, match=secret):
        Native(None, None, others, {"/data": "/data"}).variables(name)


class Native:
    """Starts the services as Compose would, with `shell` as the operator's variables."""

    def __init__(self, stack, folder, shell, places):
        self.stack, self.folder, self.shell, self.places = stack, folder, shell, places

    def translated(self, text, **places):
        while "${" in text:  # The innermost first.
            text = re.sub(r"\$\{(\w+):?([-?])([^${}]*)\}", self.substitute, text)
        places |= self.places
        return re.sub("|".join(map(re.escape, places)), lambda found: str(places[found[0]]), text)

    def substitute(self, found):
        name, kind, default = found.groups()
        return self.shell[name] if kind == "?" else self.shell.get(name, default)

    def variables(self, name):
        given = {key: self.translated(value) for key, value in SERVICES[name].get("environment", {}).items()}
        return environment(**(S3_VARIABLES | self.shell | given), PATH=PATH)

    def start(self, name, *more, **places):
        command = [self.translated(word, **places) for word in SERVICES[name]["command"]]
        return self.stack.enter_context(
            Process([*command, *more], self.folder / f"{name}.log", self.variables(name))
        )

    def is_healthy(self, name, **places):
        command = [self.translated(word, **places) for word in SERVICES[name]["healthcheck"]["test"][1:]]
        return subprocess.run(command, env=self.variables(name), capture_output=True).returncode == 0


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("compose"), free_port()
    with ExitStack() as stack:
        keys = Native(None, None, SECRETS, {"/data": "/data"}).variables("s3")
        s3 = stack.enter_context(
            s3_server(tmp_path_factory.mktemp("s3"), tuple(SERVICES["s3"]["command"]), keys)
        )
        shell = {
            **SECRETS,
            "PELLUCID_STORE": f"s3://{BUCKET}/jobs",
            "PELLUCID_SOURCE_PREFIXES": f"s3://{BUCKET}/inbox/",
        }
        places = {
            "redis:6379": f"127.0.0.1:{port}",
            "6379": port,
            "s3:8333": s3.url.removeprefix("http://"),
            "/data": folder,
            "0.0.0.0": "127.0.0.1",
            "valkey-server": valkey_command(folder, folder)[0],
        }
        native = Native(stack, folder, shell, places)
        valkey = native.start("redis", "--bind", "127.0.0.1")
        valkey.await_true(lambda: "Ready to accept" in valkey.output)
        assert not native.is_healthy("worker")
        ports = [free_port(), free_port()]
        processes = [
            native.start("worker"),
            native.start("worker"),
            native.start("api", **{"8000": ports[0]}),
        ]
        shell["PELLUCID_S3_REDIRECT"] = "true"
        processes.append(native.start("api", **{"8000": ports[1]}))
        clients = [stack.enter_context(client_for(f"http://127.0.0.1:{port}", KEY)) for port in ports]
        processes[-1].await_true(lambda: processes[-1].output.count("API listening") == 2)
        processes[0].await_true(lambda: clients[0].get("/readyz").json().get("workers") == 2)
        yield native, s3, clients, ports, f"redis://:{SECRETS['REDIS_PASSWORD']}@127.0.0.1:{port}"


def test_the_health_checks_pass_and_redis_is_durable(deployment):
    native, s3, _, ports, redis_url = deployment
    assert native.is_healthy("worker")
    assert native.is_healthy("api", **{"8000": ports[0]})
    assert not native.is_healthy("api", **{"8000": free_port()})
    assert httpx.get(f"{s3.url}/healthz", trust_env=False).status_code == 200
    assert "can lose jobs" not in (native.folder / "api.log").read_text()
    with closing(connect(redis_url)) as client:
        client.config_set("appendfsync", "no")
    api = native.start("api", **{"8000": free_port()})
    api.await_true(lambda: "Redis can lose jobs: set appendfsync to always" in api.output)


def test_valkey_and_s3_serve_only_those_who_know_the_secrets(deployment):
    native, s3, _, _, redis_url = deployment
    with (
        redis.Redis("127.0.0.1", httpx.URL(redis_url).port) as stranger,
        pytest.raises(redis.AuthenticationError),
    ):
        stranger.ping()
    assert native.variables("redis")["REDISCLI_AUTH"] == SECRETS["REDIS_PASSWORD"]
    assert native.variables("s3")["AWS_SECRET_ACCESS_KEY"] == SECRETS["S3_SECRET"]
    assert httpx.get(f"{s3.url}/{BUCKET}", trust_env=False).status_code == 403


def test_either_api_serves_the_others_jobs_from_both_workers(deployment):
    _, s3, (plain, redirecting), _, redis_url = deployment
    jobs = [submit((plain, redirecting)[seed % 2], noisy_png(seed=seed)) for seed in range(8)]
    for seed, job in enumerate(jobs):
        href = finish((redirecting, plain)[seed % 2], job)["outputs"]["image"]["href"]
        np.testing.assert_array_equal(
            decoded(plain.get(href).content), pellucid.enhance(noisy(seed=seed)).image
        )
    with closing(connect(redis_url)) as client:
        assert len({client.hget(f"pellucid:job:{job['id']}", "worker") for job in jobs}) == 2

    link = redirecting.get(href)
    assert (link.status_code, link.headers["location"].startswith(s3.url)) == (307, True)
    assert httpx.get(link.headers["location"], trust_env=False).content == plain.get(href).content
    assert redirecting.get(href, params={"redirect": False}).content == plain.get(href).content
    assert plain.get(href, headers={"Range": "bytes=1-3"}).content == b"PNG"
    for job in jobs:
        plain.delete(f"/v1/jobs/{job['id']}")
    wait_until(lambda: "Contents" not in s3.client.list_objects_v2(Bucket=BUCKET, Prefix="jobs/job-"))


def test_a_source_in_s3(deployment):
    _, s3, (client, _), _, _ = deployment
    for key in ("inbox/scan é#1.png", "private/a.png"):
        s3.client.put_object(Bucket=BUCKET, Key=key, Body=noisy_png())

    def enhance(key):
        return client.post("/v1/enhance", data={"source": f"s3://{BUCKET}/{key}"})

    np.testing.assert_array_equal(
        decoded(enhance("inbox/scan é#1.png").content), pellucid.enhance(noisy()).image
    )
    problem(enhance("private/a.png"), 403, "address_not_allowed")
    assert "NoSuchKey" in problem(enhance("inbox/none.png"), 422, "source_failed")


def test_a_redirect_tells_the_job_and_its_warnings(deployment):
    client = deployment[2][1]
    job = finish(client, submit(client, encoded(noisy().astype("f4") / 7, "NPY"), format="png"))
    href = job["outputs"]["image"]["href"]
    redirect, direct = client.get(href), client.get(href, params={"redirect": False})
    assert redirect.status_code == 307
    for name in ("Pellucid-Job-Id", "Pellucid-Warnings"):
        assert redirect.headers[name] == direct.headers[name]

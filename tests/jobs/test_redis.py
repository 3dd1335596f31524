"""Redis as operators run it: old, full, demoted, behind passwords and with few rights."""

import re
from contextlib import ExitStack, closing
from importlib.resources import files

import pytest

from pellucid.jobs import requirements
from pellucid.jobs.broker import create_celery, wake_worker
from pellucid.jobs.connection import connect
from pellucid.jobs.errors import SettingsError, StorageFullError, UnavailableError
from pellucid.jobs.requirements import LEAST_RIGHTS, check_at_start, find_fault
from tests.e2e.cluster import cluster_in
from tests.e2e.processes import ROOT, free_port, wait_until
from tests.e2e.redis_group import OLDEST_REDIS, VALKEY, RedisGroup, port_of, redis_on_port
from tests.e2e.stack import finish, look, problem, submit
from tests.jobs.records import OWNER, accept, claim, ledger_on, outcome_by, worker_on

pytestmark = pytest.mark.slow


@pytest.fixture(params=[VALKEY, OLDEST_REDIS], ids=["valkey", "redis 6.2"])
def server(request, tmp_path):
    with redis_on_port(tmp_path, binary=request.param) as started:
        yield started


def as_user(server, *rights):
    server.client.execute_command("ACL", "SETUSER", "app", "reset", "resetchannels", "on", ">p@ss", *rights)
    return server.url.replace("//", "//app:p%40ss@")


def test_a_full_redis_is_stated(server):
    server.client.config_set("maxmemory", 1)
    with pytest.raises(StorageFullError):
        accept(ledger_on(server.client))


def test_a_replica_is_stated_and_used_again_once_it_is_the_primary(server):
    ledger = ledger_on(server.client)
    server.client.replicaof("127.0.0.1", free_port())
    with pytest.raises(UnavailableError, match="takes no writes"):
        accept(ledger)
    with pytest.raises(UnavailableError, match="takes no writes"):
        find_fault(server.client)
    server.client.replicaof("NO", "ONE")
    assert accept(ledger).status == "queued"


def test_connections_follow_a_name_to_the_new_primary(server, tmp_path):
    """A link stands for the name in DNS that a managed Redis moves."""
    name, sockets = tmp_path / "name", [tmp_path / "a", tmp_path / "b"]
    with (
        redis_on_port(tmp_path, f"unixsocket {sockets[0]}", binary=server.process.command[0]) as old,
        redis_on_port(tmp_path, f"unixsocket {sockets[1]}") as new,
    ):
        name.symlink_to(sockets[0])
        writer, reader, celery = (
            *(ledger_on(connect(f"unix://{name}")) for _ in "ab"),
            create_celery(f"unix://{name}"),
        )
        accept(writer), reader.totals(), wake_worker(celery)
        name.unlink(), name.symlink_to(sockets[1])
        old.client.replicaof("127.0.0.1", free_port())
        assert reader.get(accept(writer).id, OWNER).status == "queued"
        wake_worker(celery)
        assert (new.client.zcard("pellucid:queue:small"), new.client.llen("pellucid:celery:wake")) == (1, 1)


def test_a_job_is_not_promised_before_a_replica_has_it(server, tmp_path):
    ledger = ledger_on(connect(f"{server.url}?replicas=1"))
    with pytest.raises(UnavailableError, match="replicas did not confirm"):
        accept(ledger)
    with redis_on_port(tmp_path, f"replicaof 127.0.0.1 {port_of(server)}") as replica:
        wait_until(lambda: server.client.wait(1, 100))
        assert replica.client.exists(f"pellucid:job:{accept(ledger).id}")


@pytest.mark.parametrize(
    ("address", "database"),
    [
        ("{}?password=a%2Fb", 0),
        ("{}/?password=a%2Fb", 0),
        ("{}/3/?password=a%2Fb", 3),
        ("{}?db=4&password=a%2Fb", 4),
    ],
)
def test_celery_reads_an_address_as_the_ledger_does(server, monkeypatch, address, database):
    monkeypatch.setenv("CELERY_BROKER_URL", "memory://")
    server.client.config_set("requirepass", "a/b")
    wake_worker(create_celery(address.format(server.url)))
    with closing(connect(address.format(server.url))) as client:
        assert (client.llen("pellucid:celery:wake"), client.client_info()["db"]) == (1, database)


def test_a_primary_that_is_being_replaced_does_not_deny_a_job(tmp_path):
    with ExitStack() as stack:
        group = RedisGroup(stack, tmp_path)
        reader = ledger_on(group.client)
        reader.totals()
        group.fail_over(by_death=False)
        with pytest.raises(UnavailableError, match="failing over"):
            reader.get("0" * 32, OWNER)


def test_too_old_a_version_is_refused(server, monkeypatch):
    assert find_fault(server.client) is None
    monkeypatch.setattr(requirements, "LEAST_VERSION", (99, 0))
    with pytest.raises(SettingsError, match=r"Redis is of version \d+\.\d+"):
        check_at_start(server.client)


@pytest.mark.parametrize(
    ("rights", "named"),
    [
        (["~*", "+@all"], "publish, subscribe"),
        (["~*", "&*", "+@all", "-zrank"], "zrank"),
        (["~other:*", "&*", "+@all"], "del, exists"),
        (["~*", "&*", "+@all", "-multi"], "multi"),
    ],
)
def test_missing_rights_are_named_at_the_start_and_nothing_is_run(server, rights, named):
    with pytest.raises(SettingsError, match=f"may not run {named}"):
        check_at_start(connect(as_user(server, *rights)))
    assert server.client.dbsize() == 0


def test_a_refused_announcement_breaks_no_job(server):
    client = connect(as_user(server, "~*", "+@all"))
    accept(ledger := ledger_on(client))
    job = claim(worker := worker_on(client))
    assert worker.succeed(job, outcome_by(job), 1)
    assert ledger.get(job.id, OWNER).status == "succeeded"


def test_the_least_rights_cover_the_scripts_and_stand_in_the_manual():
    lua = "".join(file.read_text() for file in (files("pellucid.jobs") / "lua").iterdir())
    assert {f"+{name.lower()}" for name in re.findall(r"call\('([A-Z]+)'", lua)} <= set(LEAST_RIGHTS)
    assert " ".join(LEAST_RIGHTS) in " ".join((ROOT / "docs/deployment.md").read_text().split())


def test_the_service_runs_on_the_least_rights_and_says_when_one_goes(server, tmp_path):
    with cluster_in(tmp_path, redis_url=as_user(server, *LEAST_RIGHTS) + "/2/", store="redis") as cluster:
        worker, client = cluster.worker(), cluster.api().ready()
        job = finish(client, submit(client))
        assert client.get(f"{job['outputs']['image']['href']}?format=tiff").status_code == 200
        assert look(client, job) == client.get("/v1/jobs").json()["jobs"][0]
        assert client.delete(f"/v1/jobs/{job['id']}").status_code == 204
        assert worker.stop() == 0
        denied = {entry["object"].partition("|")[0] for entry in server.client.acl_log(100)}
        assert denied <= {"config", "client", "info"}
        server.client.execute_command("ACL", "SETUSER", "app", "resetchannels")
        wait_until(lambda: "may not run publish" in problem(client.get("/readyz"), 503, "unavailable"))

"""One contract, kept by a real folder, a real Valkey and a real S3 server."""

import hashlib
import io
import os
import shutil
import time
from contextlib import closing

import httpx
import numpy as np
import pytest

from pellucid.jobs import digests
from pellucid.jobs.connection import connect
from pellucid.jobs.deployment import ForeignStoreError, claim_store
from pellucid.jobs.errors import LostFileError, StorageFullError, UnavailableError
from pellucid.jobs.record import new_job_id
from pellucid.jobs.stores import folder
from pellucid.jobs.stores.base import CHUNK_BYTES
from pellucid.jobs.stores.folder import FolderStore
from pellucid.jobs.stores.redis import RedisStore
from pellucid.jobs.stores.s3 import PART_BYTES, S3Store, s3_client
from pellucid.jobs.upkeep import Upkeep
from tests.e2e.processes import free_port
from tests.e2e.servers import BUCKET, S3_VARIABLES, s3_server
from tests.jobs.records import OWNER, accept, ledger_on

pytestmark = pytest.mark.slow

DATA = np.random.default_rng(0).bytes(PART_BYTES + CHUNK_BYTES + 7)


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture(params=["folder", "redis", "s3"])
def store(request, tmp_path, valkey, client):
    if request.param == "redis":
        with closing(connect(valkey.url, text=False)) as binary:
            yield RedisStore(binary)
    elif request.param == "s3":
        yield S3Store(request.getfixturevalue("s3").client, BUCKET, f"some/{new_job_id()}/")
    else:
        yield FolderStore(tmp_path / "blobs")


@pytest.fixture
def job():
    return new_job_id()


def digest(chunks):
    return hashlib.sha256(b"".join(chunks)).hexdigest()


@pytest.mark.parametrize("size", [0, 1, CHUNK_BYTES, len(DATA)])
def test_bytes_come_back_in_bounded_chunks(store, job, size):
    file = io.BytesIO(DATA[:size])
    file.seek(size // 2)
    assert store.put(job, "a", file) == size
    chunks = list(store.read(job, "a"))
    assert digest(chunks) == digest([DATA[:size]])
    assert all(len(chunk) <= CHUNK_BYTES for chunk in chunks)
    with store.open(job, "a") as opened:
        assert (opened.tell(), opened.seek(0, 2)) == (0, size)


def test_ranges(store, job):
    data, edge = DATA[: 2 * CHUNK_BYTES + 5], CHUNK_BYTES
    store.put(job, "a", io.BytesIO(data))
    for start, stop in [
        (0, 1),
        (edge - 1, edge + 1),
        (edge, 2 * edge),
        (3, len(data)),
        (len(data) - 1, None),
    ]:
        assert digest(store.read(job, "a", start, stop)) == digest([data[start:stop]])


def test_put_replaces_and_remove_spares_the_others(store, job):
    for name, data in (("a", b"first"), ("a", b"2nd"), ("ab", b"other")):
        store.put(job, name, io.BytesIO(data))
    assert list(store.read(job, "a")) == [b"2nd"]
    store.remove(job, "a")
    store.remove(job, "a")
    with pytest.raises(LostFileError), store.open(job, "a"):
        pass
    assert list(store.read(job, "ab")) == [b"other"]


def test_a_write_that_breaks_off_leaves_no_blob(store, job):
    class Breaking(io.BytesIO):
        def read(self, size=-1):
            if self.tell():
                raise EOFError
            return super().read(size)

    with pytest.raises(EOFError):
        store.put(job, "a", Breaking(DATA))
    with pytest.raises(LostFileError):
        list(store.read(job, "a"))


def test_erase_and_check_leave_nothing(store, job):
    other = new_job_id()
    for owner, name in ((job, "a"), (job, "b"), (other, "a")):
        store.put(owner, name, io.BytesIO(b"x"))
    store.erase(job)
    store.erase(job)
    store.check()
    assert dict(store.jobs()) == {other: pytest.approx(time.time(), abs=60)}


def test_only_old_orphans_and_trash_are_swept(store, client, job):
    ledger, upkeep = ledger_on(client), Upkeep(client)
    kept, deleted = accept(ledger).id, accept(ledger).id
    for owner in (kept, deleted, job):
        store.put(owner, "image", io.BytesIO(b"x"))
    ledger.delete(deleted, OWNER)
    upkeep.empty_trash(store)
    store.write_mark("another")
    with pytest.raises(ForeignStoreError):
        upkeep.sweep_orphans(store)
    store.write_mark(client.get("pellucid:deployment").split()[0])
    upkeep.sweep_orphans(store)
    assert set(dict(store.jobs())) == {kept, job}
    upkeep.sweep_orphans(store, older_than=-5)
    assert set(dict(store.jobs())) == {kept}


def test_other_files_in_a_folder_are_no_orphans(tmp_path, client):
    foreign = [tmp_path / "photos" / "a.png", tmp_path / new_job_id() / "a.png", tmp_path / new_job_id()]
    for path in foreign:
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(b"x")
    Upkeep(client).sweep_orphans(FolderStore(tmp_path), older_than=-5)
    assert all(path.exists() for path in foreign)


@pytest.mark.parametrize(("given", "expected"), [(0o755, 0o700), (0o775, 0o770)])
def test_only_those_who_share_a_folder_can_read_its_jobs(tmp_path, job, given, expected):
    tmp_path.chmod(given)
    before = os.umask(0o002)
    try:
        FolderStore(tmp_path).put(job, "a", io.BytesIO(b"x"))
    finally:
        os.umask(before)
    assert (tmp_path / f"job-{job}").stat().st_mode & 0o777 == expected


def test_a_folder_keeps_room_for_redis(tmp_path, job, monkeypatch):
    monkeypatch.setattr(folder, "RESERVED_BYTES", shutil.disk_usage(tmp_path).total)
    with pytest.raises(StorageFullError, match="full"):
        FolderStore(tmp_path).put(job, "a", io.BytesIO(b"x"))


def test_an_unreachable_store_is_not_taken_for_an_empty_one(tmp_path, job, monkeypatch):
    for name, value in S3_VARIABLES.items():
        monkeypatch.setenv(name, value)
    unmounted = FolderStore(tmp_path / "mount")
    (tmp_path / "mount").rmdir()
    closed = S3Store(s3_client(f"http://127.0.0.1:{free_port()}"), BUCKET)
    for store in (unmounted, RedisStore(connect(f"unix://{tmp_path}/none")), closed):
        with pytest.raises(UnavailableError):
            list(store.read(job, "a"))
        with pytest.raises(UnavailableError):
            store.check()


def test_s3_states_a_wrong_secret(s3, monkeypatch):
    for name, value in (S3_VARIABLES | {"AWS_SECRET_ACCESS_KEY": "mistyped"}).items():
        monkeypatch.setenv(name, value)
    with closing(s3_client(s3.url)) as client, pytest.raises(UnavailableError, match="SignatureDoesNotMatch"):
        S3Store(client, BUCKET).check()


def test_s3_erases_unfinished_uploads(s3, job):
    s3.client.create_multipart_upload(Bucket=BUCKET, Key=f"parts/job-{job}/image")
    S3Store(s3.client, BUCKET, "parts").erase(job)
    assert not s3.client.list_multipart_uploads(Bucket=BUCKET, Prefix="parts/").get("Uploads")


def test_s3_links_need_no_credentials(s3, job):
    store = S3Store(s3.client, BUCKET, redirect=True)
    store.put(job, "a", io.BytesIO(b"picture"))
    response = httpx.get(store.link(job, "a", "image/png", "attachment"), trust_env=False)
    assert (response.content, response.headers["content-type"]) == (b"picture", "image/png")
    assert S3Store(s3.client, BUCKET).link(job, "a", "image/png", "attachment") is None


def held(store):
    return {job_id for job_id, _ in store.jobs()}


@pytest.mark.parametrize("is_marked", [True, False])
def test_the_wrong_database_erases_nothing_until_the_operator_says_so(store, client, valkey, is_marked):
    job = accept(ledger_on(client)).id
    store.put(job, "image", io.BytesIO(b"a"))
    if is_marked:
        claim_store(client, store)
    wrong = connect(f"{valkey.url}?db=5")
    for _ in range(2):  # The second time, it has accepted more jobs than the right one.
        with pytest.raises(ForeignStoreError, match="PELLUCID_REDIS_URL") as refusal:
            Upkeep(wrong, "yes").sweep_orphans(store, older_than=-60)
        assert job in held(store)
        time.sleep(0.01)
        for _ in range(2):
            store.put(accept(ledger_on(wrong)).id, "image", io.BytesIO(b"a"))
    Upkeep(wrong, str(refusal.value).rpartition("=")[2].rstrip(".")).sweep_orphans(store, older_than=-60)
    assert (len(held(store)), job in held(store)) == (4, False)


def test_a_deployment_of_an_earlier_release_adopts_its_store(store, client, job):
    known = {accept(ledger_on(client)).id for _ in range(2)}
    for job_id in (*known, job):
        store.put(job_id, "image", io.BytesIO(b"a"))
    Upkeep(client).sweep_orphans(store, older_than=-60)
    assert held(store) == known
    assert store.read_mark() == client.get("pellucid:deployment").split()[0]


@pytest.mark.parametrize("blocks", [512, 2])
def test_a_cut_or_changed_blob_is_never_read_as_sound(store, job, monkeypatch, blocks):
    monkeypatch.setattr(digests, "_MOST_BLOCKS", blocks)
    data = DATA[: 3 * CHUNK_BYTES + 9]
    found = digests.put_with_digest(store, job, "a", io.BytesIO(data))
    spans = [
        (0, len(data)),
        (CHUNK_BYTES - 3, 2 * CHUNK_BYTES + 7),
        (2 * CHUNK_BYTES + 5, 2 * CHUNK_BYTES + 6),
    ]
    for start, stop in spans:
        assert digest(digests.read_checked(store, job, "a", found, start, stop)) == digest([data[start:stop]])
    changed = bytearray(data)
    changed[2 * CHUNK_BYTES + 5] ^= 1
    for damaged, known in (
        (changed, found),
        (data[:99], found),
        (data[: 2 * CHUNK_BYTES + 5], None),
        (b"", None),
    ):
        store.put(job, "a", io.BytesIO(damaged))
        for start, stop in spans:
            sent = []
            with pytest.raises(LostFileError):
                sent.extend(digests.read_checked(store, job, "a", known, start, stop))
            assert sum(map(len, sent)) < stop - start


def test_the_region_and_the_keys_of_s3(s3, monkeypatch, job):
    for name, value in (S3_VARIABLES | {"AWS_REGION": "eu-west-3", "AWS_ACCESS_KEY_ID": ""}).items():
        monkeypatch.setenv(name, value)
    keys = f"{S3_VARIABLES['AWS_ACCESS_KEY_ID']}:{S3_VARIABLES['AWS_SECRET_ACCESS_KEY']}"
    store = S3Store(s3_client(s3.url.replace("//", f"//{keys}@")), BUCKET, redirect=True)
    store.put(job, "a", io.BytesIO(b"a"))
    link = store.link(job, "a", "text/plain", "inline")
    assert (link.startswith(s3.url), "eu-west-3" in link, httpx.get(link, trust_env=False).content) == (
        True,
        True,
        b"a",
    )

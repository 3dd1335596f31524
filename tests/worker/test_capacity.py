import psutil
import pytest

from pellucid.jobs.settings import Settings
from pellucid_worker import capacity


@pytest.mark.parametrize(("found", "limit"), [(2_000_000, 2_000_000), (None, psutil.virtual_memory().total)])
def test_a_containers_memory_limit_counts(monkeypatch, found, limit):
    monkeypatch.setattr(capacity, "memory_limit", lambda: found)
    assert capacity.describe_worker(Settings()).memory == limit


def test_settings_win():
    worker = capacity.describe_worker(Settings(concurrency=7, worker_memory="1GB"))
    assert (worker.slots, worker.memory) == (7, 10**9)

import psutil
import pytest

from pellucid.jobs.settings import Settings
from pellucid_worker import capacity


@pytest.mark.parametrize(
    ("text", "limit"), [("2000000\n", 2_000_000), ("max\n", psutil.virtual_memory().total)]
)
def test_a_containers_memory_limit_counts(tmp_path, monkeypatch, text, limit):
    (tmp_path / "memory.max").write_text(text)
    monkeypatch.setattr(capacity, "_CONTAINER_LIMITS", (tmp_path / "memory.max", tmp_path / "absent"))
    assert capacity.describe_worker(Settings()).memory == limit


def test_settings_win():
    worker = capacity.describe_worker(Settings(concurrency=7, worker_memory="1GB"))
    assert (worker.slots, worker.memory) == (7, 10**9)

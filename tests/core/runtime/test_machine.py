"""The limits of control groups, and the cache of kernels."""

import subprocess
import sys

import pytest

from pellucid.core.runtime import cgroups, parallel
from tests.e2e.processes import environment

SECOND_VERSION = {
    "memory.max": "max",
    "a/memory.max": "2000",
    "a/cpu.max": "250000 100000",
    "a/b/memory.max": "9000",
    "a/b/cpu.max": "max 100000",
}
FIRST_VERSION = {
    "memory/memory.limit_in_bytes": "9223372036854771712",
    "memory/a/b/memory.limit_in_bytes": "3000",
    "cpu/a/b/cpu.cfs_quota_us": "-1",
    "cpu/a/b/cpu.cfs_period_us": "100000",
    "cpu/cpu.cfs_quota_us": "50000",
    "cpu/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize(
    ("groups", "files", "limits"),
    [
        ("0::/a/b", SECOND_VERSION, (2000, 3)),
        ("0::/", SECOND_VERSION, (None, None)),
        ("0::/the/hosts/path", {"memory.max": "70", "cpu.max": "200000 100000"}, (70, 2)),
        ("5:memory:/a/b\n4:cpu,cpuacct:/a/b\n1:name=systemd:/a", FIRST_VERSION, (3000, 1)),
        ("", {}, (None, None)),
    ],
)
def test_the_least_limit_on_the_way_up_counts(tmp_path, groups, files, limits):
    for name, text in {"../../../proc/self/cgroup": groups, **files}.items():
        (path := (tmp_path / "sys/fs/cgroup" / name).resolve()).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert (cgroups.memory_limit(tmp_path), cgroups.core_limit(tmp_path)) == limits


def test_a_quota_limits_the_threads_unless_they_are_set(monkeypatch):
    monkeypatch.setattr(parallel, "_core_limit", lambda: 1)
    monkeypatch.delenv("PELLUCID_THREADS", raising=False)
    assert parallel.thread_count() == 1
    monkeypatch.setenv("PELLUCID_THREADS", "5")
    assert parallel.thread_count() == 5


@pytest.mark.slow
def test_a_cached_kernel_follows_what_its_helpers_import(tmp_path):
    (package := tmp_path / "sample").mkdir()
    jit = "from pellucid.core.runtime.jit import inline, kernel\n"
    (package / "helper.py").write_text(
        f"{jit}from sample import (\n  values,\n)\n@inline\ndef get(): return values.N"
    )
    (package / "main.py").write_text(
        f"{jit}from sample.helper import get\n@kernel('i8()')\ndef run(): return get()"
    )
    program = "from sample.main import run; cached = run.load(); print(run(), int(cached))"
    found = []
    for value in (1, 1, 22, 1):
        (package / "values.py").write_text(f"N = {value}")
        variables = environment(NUMBA_CACHE_DIR=tmp_path / "cache")
        found.append(
            subprocess.check_output([sys.executable, "-Bc", program], cwd=tmp_path, env=variables).split()
        )
    assert found == [[b"1", b"0"], [b"1", b"1"], [b"22", b"0"], [b"1", b"1"]]

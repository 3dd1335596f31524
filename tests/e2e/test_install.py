"""Installed outside the checkout, and run from a folder whose files have the likeliest names.

Only Pellucid is installed: its dependencies are borrowed from this environment, so no registry is needed.
"""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest

import pellucid
from pellucid.registry import warm_up
from tests.e2e.processes import ROOT
from tests.e2e.stack import decoded, noisy, noisy_png, serving

FOLDERS = ("pellucid", "app", "worker")
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of what is built, so that building leaves the checkout clean."""
    warm_up()
    copy = tmp_path / "source"
    for name in FOLDERS:
        shutil.copytree(ROOT / name, copy / name)
    for path in (ROOT / "pyproject.toml", ROOT / "README.md", ROOT / ".gitignore", *ROOT.glob("LICENSE*")):
        shutil.copy(path, copy)
    return copy


def wheel_of(source):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", source.parent, source)
    return next(source.parent.glob("*.whl"))


def git_url_of(source):
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    run("git", *identity, "commit", "--no-verify", "-m", "Snapshot", cwd=source)
    return f"git+{source.as_uri()}"


def lend_kernels(source, site):
    """The cache is keyed on the code, wherever that lies."""
    for module in source.glob("pellucid/**/*.py"):
        installed = site / module.relative_to(source)
        for cached in module.parent.glob(f"__pycache__/{module.stem}.*.nb[ic]"):
            (installed.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(cached, installed.parent / "__pycache__")


@pytest.mark.parametrize("package", [wheel_of, git_url_of])
def test_the_installed_service_does_the_main_job(tmp_path, source, package):
    prefix, home = tmp_path / "environment", tmp_path / "home"
    venv.create(prefix, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": prefix}))
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(
        prefix / "bin/python",
        *PIP[1:],
        "install",
        *OFFLINE,
        "--ignore-installed",
        package(source),
        cwd=tmp_path,
    )
    lend_kernels(source, site)
    (home / "worker").mkdir(parents=True)
    for name in ("app.py", "worker/__init__.py", "celery.py", "redis.py"):
        (home / name).write_text("raise SystemExit('A file of the user was imported')")

    found = run(prefix / "bin/python", "-Pc", "import pellucid_worker as w; print(w.__file__)", cwd=home)
    assert found.startswith(str(site))
    with serving(tmp_path, command=[prefix / "bin/pellucid"], cwd=home) as stack:
        response = stack.client.post("/v1/enhance", files={"image": noisy_png()})
        for file in (ROOT / "app/pellucid_app/api/playground/static").iterdir():
            assert stack.client.get(f"/playground/{file.name}").content == file.read_bytes()
        assert stack.process.stop() == 0
    np.testing.assert_array_equal(decoded(response.content), pellucid.enhance(noisy()).image)

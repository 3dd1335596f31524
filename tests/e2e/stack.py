"""The real service, started for a test or a benchmark.

with serving(tmp_path, api_keys="one,two") as stack:
    stack.client.post("/v1/enhance", files={"image": noisy_png()})
"""

import io
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
from numpy.typing import NDArray
from PIL import Image

from tests.e2e.processes import ROOT, Process, environment

PELLUCID = (sys.executable, "-m", "pellucid_app")


@dataclass(frozen=True)
class Stack:
    """A running `pellucid serve`."""

    url: str
    client: httpx.Client
    process: Process
    data_dir: Path

    def child(self, word: str) -> psutil.Process:
        """The supervisor's child whose command holds this word: valkey, worker or server."""
        marker = {"valkey": "valkey-server", "worker": "pellucid_worker", "server": "serving.server"}[word]
        children = psutil.Process(self.process.pid).children()
        return next(child for child in children if marker in " ".join(child.cmdline()))


@contextmanager
def serving(
    folder: Path, *, command: Sequence[object] = PELLUCID, cwd: Path = ROOT, **settings: object
) -> Iterator[Stack]:
    """Run `pellucid serve` on a free port, with its data and log in `folder`, and yield once it is ready."""
    log = folder / "serve.log"
    log.unlink(missing_ok=True)
    arguments = [*command, "serve", "--port", 0, "--data-dir", folder / "data"]
    with Process(arguments, log, environment(**{"drain_seconds": 0, **settings}), cwd) as process:
        url = process.await_true(lambda: re.search(r"is ready at (\S+)", process.output))[1]
        try:
            with client_for(url) as client:
                yield Stack(url, client, process, folder / "data")
        finally:
            process.stop()


def client_for(url: str, key: str | None = None) -> httpx.Client:
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    return httpx.Client(base_url=url, headers=headers, timeout=90, trust_env=False, verify=False)


def submit(client: httpx.Client, image: bytes | None = None, **fields: Any) -> dict[str, Any]:
    """Submit a job, and return it."""
    response = client.post("/v1/jobs", files={"image": ("in.png", image or noisy_png())}, data=fields)
    assert response.status_code == 202, response.text
    return dict(response.json())


def look(client: httpx.Client, job: dict[str, Any], wait: float = 0) -> dict[str, Any]:
    """The job as it is now, or once it has ended."""
    return dict(client.get(f"/v1/jobs/{job['id']}", params={"wait": wait}).raise_for_status().json())


def finish(client: httpx.Client, job: dict[str, Any]) -> dict[str, Any]:
    """The job, once it has succeeded."""
    ended = look(client, job, 60)
    assert ended["status"] == "succeeded", ended
    return ended


def problem(response: httpx.Response, status: int, code: str) -> str:
    """Check that this is the expected problem document, and return its detail."""
    assert response.headers["content-type"] == "application/problem+json", response.text[:200]
    body = response.json()
    assert (response.status_code, body["status"], body["code"]) == (status, status, code), body
    return str(body["detail"])


def scene(size: int = 64) -> NDArray[np.float64]:
    """A disc on a ramp, from 0 to 255."""
    y, x = np.mgrid[:size, :size] / size
    return np.asarray(60 + 60 * x + 80 * (np.hypot(y - 0.5, x - 0.5) < 0.3))


def noisy(size: int = 64, seed: int = 0) -> NDArray[np.uint8]:
    values = scene(size) + np.random.default_rng(seed).normal(0, 15, (size, size))
    return np.clip(values.round(), 0, 255).astype(np.uint8)


def encoded(array: NDArray[Any], format: str = "PNG", **options: Any) -> bytes:
    file = io.BytesIO()
    if format == "NPY":
        np.save(file, array)
    else:
        Image.fromarray(array).save(file, format, **options)
    return file.getvalue()


def decoded(data: bytes) -> NDArray[Any]:
    return np.asarray(np.load(io.BytesIO(data)) if data[1:6] == b"NUMPY" else Image.open(io.BytesIO(data)))


def noisy_png(size: int = 64, seed: int = 0) -> bytes:
    return encoded(noisy(size, seed))

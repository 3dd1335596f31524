"""What the service's suites share: a started service, a frugal client, and the library on the same work."""

import http.client
import io
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx
import numpy as np
from skimage import data as samples

import pellucid
from pellucid import api, formats
from scenes.noises import add_noise
from tests.e2e.stack import Stack, encoded, serving


@contextmanager
def service(**settings: Any) -> Iterator[Stack]:
    with tempfile.TemporaryDirectory() as folder, serving(Path(folder), **settings) as stack:
        yield stack


def photograph(side: int = 512) -> bytes:
    """A grey PNG with noise of sigma 25."""
    return encoded(np.clip(add_noise(samples.camera()[:side, :side], 25), 0, 255).astype(np.uint8))


def by_library(picture: bytes, method: str) -> None:
    """Decode, compute and encode."""
    formats.encode(api.enhance(pellucid.read(picture), method), "image", io.BytesIO())


class Caller:
    """One connection that sends one form again and again. It shares the cores, so it does little else."""

    def __init__(self, stack: Stack, picture: bytes, method: str) -> None:
        form = httpx.Request("POST", stack.url, files={"image": picture}, data={"method": method})
        self._body, self._headers = form.read(), {"Content-Type": form.headers["content-type"]}
        self._connection = http.client.HTTPConnection(form.url.host, form.url.port, timeout=120)

    def enhance(self) -> str:
        """Returns the job's id."""
        self._connection.request("POST", "/v1/enhance", self._body, self._headers)
        response = self._connection.getresponse()
        if (answer := response.read()) and response.status != http.client.OK:
            raise RuntimeError(answer)
        return str(response.getheader("Pellucid-Job-Id"))

    def poll(self, job_id: str) -> str:
        """Returns the job's status."""
        self._connection.request("GET", f"/v1/jobs/{job_id}")
        return str(json.loads(self._connection.getresponse().read())["status"])

"""Real servers for the service to stand on or talk to, all on loopback."""

import os
import ssl
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from unittest import mock

import redis

from pellucid.jobs.connection import connect
from pellucid.jobs.stores.s3 import s3_client, s3_failure
from pellucid_app.serving.valkey import socket_path, valkey_command
from tests.e2e.processes import Process, environment, free_port

WEED = Path(sys.executable).with_name("weed")
#: Made-up credentials, and no looking for others.
S3_VARIABLES = {
    "AWS_ACCESS_KEY_ID": "pellucid",
    "AWS_SECRET_ACCESS_KEY": "only-for-tests",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}
BUCKET = "pellucid"


@dataclass(frozen=True)
class Valkey:
    url: str
    client: Any
    process: Process

    def answers(self) -> bool:
        with suppress(redis.RedisError):
            return bool(self.client.ping())
        return False

    def start(self) -> None:
        self.process.start()
        self.process.await_true(self.answers)


@contextmanager
def valkey_server(folder: Path) -> Iterator[Valkey]:
    """The embedded Valkey, as `pellucid serve` runs it."""
    with (
        socket_path(folder) as path,
        Process(valkey_command(folder, path), folder / "valkey.out") as process,
        closing(connect(f"unix://{path}")) as client,
    ):
        valkey = Valkey(f"unix://{path}", client, process)
        process.await_true(valkey.answers)
        yield valkey


@dataclass(frozen=True)
class S3:
    url: str
    client: Any
    process: Process

    def takes_files(self) -> bool:
        try:
            self.client.put_object(Bucket=BUCKET, Key="ready", Body=b"ready")
        except Exception as error:
            if s3_failure(error) is None:
                raise
            return False
        return True


@contextmanager
def s3_server(
    folder: Path, arguments: tuple[str, ...] = ("server", "-s3"), variables: dict[str, str] | None = None
) -> Iterator[S3]:
    """SeaweedFS, with the bucket BUCKET. Later flags win, so `arguments` cannot move it off loopback."""
    ports = {
        part + kind: free_port()
        for part in ("master", "volume", "filer", "s3")
        for kind in (".port", ".port.grpc")
    }
    flags = {
        **ports,
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "s3.ip.bind": "127.0.0.1",
        "master.telemetry": "false",
        "s3.port.iceberg": 0,
        "s3.port.lance": 0,
        "dir": folder,
        "master.volumeSizeLimitMB": 128,
        "volume.max": 32,
        "volume.minFreeSpace": "100MiB",
        "master.raftHashicorp": "true",
        "master.electionTimeout": "500ms",
    }
    command = [WEED, *arguments, *(f"-{name}={value}" for name, value in flags.items())]
    url, variables = f"http://127.0.0.1:{ports['s3.port']}", variables or environment(**S3_VARIABLES)
    with mock.patch.dict(os.environ, variables, clear=True):
        client = s3_client(url)
    try:
        with Process(command, folder / "weed.out", variables, folder) as process, closing(client):
            server = S3(url, client, process)
            process.await_true(server.takes_files)
            yield server
    finally:
        for port in ports.values():
            for path in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                path.unlink()


Answer = tuple[int, dict[str, str], bytes]


@dataclass
class Site:
    """A small web server. A path's answer is its entry in `pages`, or else 404."""

    url: str = ""
    pages: dict[str, Answer | Callable[[], Answer]] = field(default_factory=dict)
    #: The path, headers and body of each request.
    requests: list[tuple[str, dict[str, str], bytes]] = field(default_factory=list)

    def received(self, path: str) -> list[tuple[dict[str, str], bytes]]:
        return [(headers, body) for asked, headers, body in self.requests if asked == path]


@contextmanager
def web_site(tls: ssl.SSLContext | None = None) -> Iterator[Site]:
    site = Site()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            page = site.pages.get(self.path, (404, {}, b""))
            status, headers, content = page() if callable(page) else page
            site.requests.append((self.path, dict(self.headers), body))
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            with suppress(OSError):
                self.end_headers()
                self.wfile.write(content)

        do_POST = do_GET  # noqa: N815

        def log_message(self, *_: Any) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        site.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield site
        finally:
            server.shutdown()

"""Headless Chromium. Run as a module, this installs it where that can be done unasked."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

ABSENT = "No Chromium or Chrome was found. Install one, or set CHROMIUM to its path."
_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_ON_MACOS = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"
# Nothing but loopback resolves, so that neither the browser nor a page can reach the network.
_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
_INSTALL_SECONDS = 240


def find_chromium() -> str | None:
    candidates = (os.environ.get("CHROMIUM", ""), *_NAMES, _ON_MACOS)
    return next(filter(None, map(shutil.which, candidates)), None)


@contextmanager
def chromium() -> Iterator[Browser]:
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=find_chromium(), args=_FLAGS) as browser,
    ):
        yield browser


def install() -> None:
    """Use Debian's package when running as root, as in a container. If that fails, the tests say so."""
    if not find_chromium() and Path("/etc/debian_version").exists() and os.geteuid() == 0:
        print("Installing Chromium for the playground's tests.", flush=True)
        for action in ("update", "install --yes --no-install-recommends chromium"):
            command = ["timeout", str(_INSTALL_SECONDS), "apt-get", "-qq", *action.split()]
            subprocess.run(
                command, env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"}, stdout=subprocess.DEVNULL
            )
    if not find_chromium():
        print(f"{ABSENT} The playground's tests fail in CI, and are skipped elsewhere.", file=sys.stderr)


if __name__ == "__main__":
    install()

"""Starting real processes on loopback, and making sure that they end."""

import os
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

import psutil

T = TypeVar("T")

ROOT = Path(__file__).parents[2]
#: Allows for compiling every kernel on a slow machine.
START_SECONDS = 600
# Even a test run that is killed leaves nothing behind. The tie is to the thread that starts the process.
_TIED_TO_STARTER = [_path, "--pdeathsig", "KILL"] if (_path := shutil.which("setpriv")) else []


def wait_until(condition: Callable[[], T | None], seconds: float = 30, pause: float = 0.02) -> T:
    """The first true value of `condition`."""
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > give_up:
            raise TimeoutError(f"Not true within {seconds} s: {condition}")
        time.sleep(pause)
    return value


def free_port() -> int:
    """A port below those that the system hands to clients, so that it is still free after a restart."""
    while True:
        port = 10000 + int.from_bytes(os.urandom(2)) % 20000
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def environment(**settings: object) -> dict[str, str]:
    """This process's environment without its settings, credentials and proxies, but with these settings.

    A name in small letters is a PELLUCID_* setting, and one in capitals is taken as it is.
    """
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PELLUCID_", "AWS_")) and not name.lower().endswith("_proxy")
    }
    given = {
        name if name.isupper() else f"PELLUCID_{name.upper()}": value for name, value in settings.items()
    }
    return kept | {name: str(value) for name, value in given.items()}


class Process:
    """A command in a process group of its own, which can be killed and started again."""

    def __init__(
        self, command: Sequence[object], log: Path, env: Mapping[str, str] | None = None, cwd: Path = ROOT
    ) -> None:
        self.command = [str(word) for word in command]
        self.env = dict(env or environment())
        self._log = log
        self._cwd = cwd
        self.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        with self._log.open("ab") as log:
            self.popen = subprocess.Popen(
                [*_TIED_TO_STARTER, *self.command],
                env=self.env,
                cwd=self._cwd,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,
            )

    @property
    def pid(self) -> int:
        return self.popen.pid

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def await_true(self, condition: Callable[[], T | None]) -> T:
        """Wait for something that this process brings about, and fail with its output if it ends first."""

        def check() -> T | None:
            if self.popen.poll() is not None:
                raise RuntimeError(f"{self.command} ended:\n{self.output[-4000:]}")
            return condition()

        return wait_until(check, START_SECONDS)

    def stop(self, number: int = signal.SIGTERM) -> int:
        """Send a signal, and return the exit status."""
        self.popen.send_signal(number)
        return self.popen.wait(60)

    def stop_all(self) -> int:
        """SIGTERM to it and to all that descend from it, as systemd sends by default."""
        for process in [*psutil.Process(self.pid).children(recursive=True), psutil.Process(self.pid)]:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        return self.popen.wait(60)

    def kill(self) -> None:
        """SIGKILL, for it and its group."""
        if self.popen.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self.popen.wait()

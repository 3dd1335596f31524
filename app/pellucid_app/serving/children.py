"""The processes that the supervisor keeps alive."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from pellucid.jobs.logs import log

_PR_SET_PDEATHSIG = 1
_LONGEST_PAUSE_SECONDS = 10
# A child that has lived this long is restarted at once when it dies.
_SETTLED_SECONDS = 10


def python_command(module: str, *arguments: str) -> list[str]:
    """Run a module of Pellucid's. -P keeps the files of the current folder from shadowing any module."""
    return [sys.executable, "-P", "-m", module, *arguments]


@dataclass
class Child:
    """A command that is started again whenever it ends."""

    name: str
    command: Sequence[str]
    environment: Mapping[str, str]
    #: The file descriptors that it inherits.
    inherited: Sequence[int] = ()
    #: Whether it must outlast the others. It is then deaf to a SIGTERM for all, and is stopped with SIGINT.
    stops_last: bool = False
    _process: subprocess.Popen[bytes] | None = None
    _started: float = 0
    _pause: float = 0
    _restart_at: float | None = None

    def start(self) -> None:
        # In a group of its own, Ctrl-C reaches only the supervisor, which stops its children in order.
        self._process = subprocess.Popen(
            self.command,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=self.inherited,
            process_group=0,
            preexec_fn=partial(_prepare_child, self.stops_last),
        )
        self._started, self._restart_at = time.monotonic(), None

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def revive(self) -> None:
        """Start it again if it has ended, after a pause that grows while it keeps ending."""
        if self._process is None or self.running:
            return
        now = time.monotonic()
        if self._restart_at is None:
            settled = now - self._started > _SETTLED_SECONDS
            self._pause = 0 if settled else min(2 * self._pause + 0.25, _LONGEST_PAUSE_SECONDS)
            self._restart_at = now + self._pause
            log.warning(f"The {self.name} ended, and is started again", status=self._process.returncode)
            self.kill()
        if now >= self._restart_at:
            self.start()

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.send_signal(signal.SIGINT if self.stops_last else signal.SIGTERM)

    def kill(self) -> None:
        """End it, with any processes of its own."""
        if self._process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


def _prepare_child(stops_last: bool) -> None:
    if stops_last:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # Unlike a handler, this outlives exec.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # It logs to a terminal whose foreground it is not in.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # No child outlives a killed supervisor.

"""`pellucid api` or `pellucid worker` with one more method, which takes its time or misbehaves on request."""

import ctypes
import os
import signal
import sys
import time
from pathlib import Path
from typing import Literal
from unittest import mock

import numpy as np

from pellucid import registry
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, Method, RestoreParams


class RiggedParams(RestoreParams):
    seconds: float = 0
    #: Whether it reports progress, is deaf to cancellation, or even keeps the GIL.
    manner: Literal["polite", "deaf", "greedy"] = "polite"
    fault: Literal["kill_child", "kill_worker", "memory", "bug"] | None = None
    #: A file that gets the id of its process, and is touched as long as it computes.
    pulse: str | None = None


def rigged(data: Signal, params: RiggedParams) -> Estimate:
    started = time.monotonic()
    if params.pulse:
        Path(params.pulse).write_text(str(os.getpid()))
    if params.manner == "greedy":
        ctypes.PyDLL(None).usleep(int(params.seconds * 1e6))
    while (passed := time.monotonic() - started) < params.seconds:
        if params.manner == "polite":
            progress.advance(passed / params.seconds)
        if params.pulse:
            Path(params.pulse).touch()
        time.sleep(0.01)
    if params.fault == "kill_worker":
        os.killpg(0, signal.SIGKILL)  # The tests give each worker a process group of its own.
    if params.fault == "kill_child":
        os.kill(os.getpid(), signal.SIGKILL)
    if params.fault:
        raise MemoryError if params.fault == "memory" else ZeroDivisionError("a secret of the server's")
    return Estimate(data.values, np.ones(data.shape, np.float32))


METHOD = Method("rigged", "Does nothing, slowly.", (2, 3, 4), RiggedParams, (IMAGE, CERTAINTY), rigged)

if __name__ == "__main__":
    with mock.patch.dict(registry.METHODS, rigged=METHOD):
        if sys.argv[1] == "worker":
            from pellucid.jobs.settings import load_settings
            from pellucid_worker.main import run_worker

            sys.exit(run_worker(load_settings()))
        from pellucid_app.cli import main

        main()

"""Filling the cache of kernels from a second process, while the first compiles what it needs at once."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# The default method needs these last, and they take over a third of its time to compile.
_FIRST = "pellucid.core.patches"
_LOWEST_PRIORITY = 19


@contextmanager
def precompiling(*, everything: bool) -> Iterator[None]:
    """The process ends at the exit, if not before. With `everything`, it goes on to the rarer methods."""
    command = [sys.executable, "-P", "-m", __name__, *["everything"] * everything]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


if __name__ == "__main__":
    from pellucid import registry
    from pellucid.core.runtime.jit import compile_kernels

    compile_kernels(_FIRST)
    if sys.argv[1:]:
        os.nice(_LOWEST_PRIORITY)
        registry.warm_up()

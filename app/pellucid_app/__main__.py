"""`python -m pellucid_app` is the `pellucid` command."""

import gc
import os

from pellucid_app.collector import hold_collector


def start() -> None:
    """What a process of its own can do to start and end sooner."""
    # Otherwise each of OpenBLAS's threads spins for a tenth of a second whenever it runs out of work.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")
    hold_collector()
    from pellucid_app.cli import main

    try:
        main()
    finally:
        gc.freeze()  # Spares the collection at the exit.


if __name__ == "__main__":
    start()

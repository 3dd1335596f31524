"""`python -m pellucid_app` is the `pellucid` command."""

import gc
import os

# Imports make many objects and little garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def start() -> None:
    """What a process of its own can do to start and end sooner."""
    # Otherwise each of OpenBLAS's threads spins for a tenth of a second whenever it runs out of work.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from pellucid_app.cli import main

    try:
        main()
    finally:
        gc.freeze()  # Spares the collection at the exit.


if __name__ == "__main__":
    start()

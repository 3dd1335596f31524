"""What `pellucid worker` runs."""

import gc
import sys

from pellucid.errors import PellucidError

if __name__ == "__main__":
    # Imports make many objects and little garbage: collecting seldom takes half a second off the start.
    usual_thresholds = gc.get_threshold()
    gc.set_threshold(500_000)

    from pellucid.jobs.settings import load_settings
    from pellucid_worker.main import run_worker

    gc.freeze()
    gc.set_threshold(*usual_thresholds)
    try:
        sys.exit(run_worker(load_settings()))
    except PellucidError as error:
        sys.exit(f"Error: {error}")

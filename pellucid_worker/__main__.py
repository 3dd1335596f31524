"""What `pellucid worker` runs."""

import sys

from pellucid.errors import PellucidError
from pellucid.jobs.settings import load_settings
from pellucid_worker.main import run_worker

if __name__ == "__main__":
    try:
        sys.exit(run_worker(load_settings()))
    except PellucidError as error:
        sys.exit(f"Error: {error}")

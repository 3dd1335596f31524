"""Fuzz the readers with atheris, which is installed apart. It stops at a slow or greedy file, and saves that.

    python -m tests.formats.fuzzing CORPUS -max_total_time=60

CORPUS is a folder, which is given a small file of each format. Further arguments are libFuzzer's.
"""

import logging
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

# Coverage of the parsers guides the search. Numba cannot compile what is instrumented.
with atheris.instrument_imports(include=["pellucid.formats"], exclude=["pellucid"]):
    import pellucid
    from tests.formats.mutations import sample_files

    FILES = sample_files()
    for data in FILES.values():
        pellucid.read(data)

_LONGEST = 1 << 15
_LIMITS = ["-timeout=10", "-rss_limit_mb=1500", f"-max_len={_LONGEST}"]


def read(data):
    with suppress(pellucid.InvalidInputError, pellucid.TooLargeError):
        pellucid.read(data, max_samples=200_000)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    (corpus := Path(sys.argv[1])).mkdir(exist_ok=True)
    for name, data in FILES.items():
        (corpus / name).write_bytes(data[:_LONGEST])
    atheris.Setup([sys.argv[0], *_LIMITS, *sys.argv[1:]], read)
    atheris.Fuzz()

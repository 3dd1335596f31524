"""The names that `pellucid` promises to keep."""

from pathlib import Path

import pellucid

PROMISED = {
    "AsyncClient",
    "Axis",
    "CancelledError",
    "Client",
    "Geometry",
    "Image",
    "InvalidInputError",
    "InvalidParameterError",
    "Job",
    "NoiseProfile",
    "PellucidError",
    "Result",
    "ServiceError",
    "TooLargeError",
    "WaitTimeoutError",
    "analyze",
    "calibrate",
    "enhance",
    "enhance_file",
    "methods",
    "read",
    "run",
    "write",
}


def test_exactly_the_promised_names_are_exported():
    assert set(pellucid.__all__) == PROMISED


def test_every_promised_name_can_be_imported():
    assert [name for name in PROMISED if not hasattr(pellucid, name)] == []


def test_the_citation_names_this_version():
    lines = (Path(__file__).parents[1] / "CITATION.cff").read_text().splitlines()
    assert f"version: {pellucid.__version__}" in lines

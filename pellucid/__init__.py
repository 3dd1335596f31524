"""Restore noisy or incomplete images, sequences and volumes, and say how far each sample can be trusted."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pellucid.errors import (
    CancelledError,
    InvalidInputError,
    InvalidParameterError,
    PellucidError,
    TooLargeError,
    WaitTimeoutError,
)
from pellucid.version import VERSION

if TYPE_CHECKING:
    from pellucid.api import methods, run
    from pellucid.calibration_api import calibrate
    from pellucid.client import AsyncClient, Client
    from pellucid.file_api import enhance_file
    from pellucid.formats import read, write
    from pellucid.geometry import Axis, Geometry
    from pellucid.image import Image
    from pellucid.jobs.errors import ServiceError
    from pellucid.jobs.job import Job
    from pellucid.profiles import NoiseProfile
    from pellucid.result import Result
    from pellucid.typed import analyze, enhance

__version__ = VERSION

__all__ = [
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
]

# Loaded on first use: the command line's help and the HTTP client must not wait for numba.
_HOMES = {
    "AsyncClient": "pellucid.client",
    "Axis": "pellucid.geometry",
    "Client": "pellucid.client",
    "Geometry": "pellucid.geometry",
    "Image": "pellucid.image",
    "Job": "pellucid.jobs.job",
    "NoiseProfile": "pellucid.profiles",
    "Result": "pellucid.result",
    "ServiceError": "pellucid.jobs.errors",
    "analyze": "pellucid.api",
    "calibrate": "pellucid.calibration_api",
    "enhance": "pellucid.api",
    "enhance_file": "pellucid.file_api",
    "methods": "pellucid.api",
    "read": "pellucid.formats",
    "run": "pellucid.api",
    "write": "pellucid.developing",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'pellucid' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

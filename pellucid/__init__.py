"""Restore noisy or incomplete images, sequences and volumes, and say how far each sample can be trusted."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pellucid.errors import (
    CancelledError,
    InvalidInputError,
    InvalidParameterError,
    PellucidError,
    TooLargeError,
)

if TYPE_CHECKING:
    from pellucid.api import analyze, enhance
    from pellucid.formats import read, write
    from pellucid.image import Image
    from pellucid.result import Result

__version__ = "0.1.0"

__all__ = [
    "CancelledError",
    "Image",
    "InvalidInputError",
    "InvalidParameterError",
    "PellucidError",
    "Result",
    "TooLargeError",
    "analyze",
    "enhance",
    "read",
    "write",
]

# Loaded on first use: the command line's help and the HTTP client must not wait for numba.
_HOMES = {
    "Image": "pellucid.image",
    "Result": "pellucid.result",
    "analyze": "pellucid.api",
    "enhance": "pellucid.api",
    "read": "pellucid.formats",
    "write": "pellucid.formats",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'pellucid' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

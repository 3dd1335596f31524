"""LibRaw's own interface, for what rawpy does not pass on, or tells only once it has decoded the file."""

import ctypes
from contextlib import suppress
from ctypes import Structure, c_char, c_float, c_size_t, c_void_p
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from pellucid.formats.contents import Array

_NO_FILTER = 6


class _Names(Structure):
    """How libraw_iparams_t begins."""

    _fields_ = (("guard", c_char * 4), ("make", c_char * 64), ("model", c_char * 64))


@dataclass(frozen=True)
class Camera:
    make: str
    model: str
    has_filters: bool
    #: From white-balanced samples to linear sRGB, as 3 rows of 4.
    to_srgb: Array


@cache
def _library() -> Any:
    """The one that rawpy has loaded, or None where it cannot be reached."""
    with suppress(OSError, AttributeError):
        found = ctypes.CDLL(import_module("rawpy._rawpy").__file__)
        found.libraw_init.restype, found.libraw_get_rgb_cam.restype = c_void_p, c_float
        found.libraw_get_iparams.restype = ctypes.POINTER(_Names)
        return found
    return None


def identify_by(head: bytes, size: int) -> Camera | None:
    """From a file's first bytes and its size. The rest stands in as pages that are never touched."""
    data = np.zeros(size, np.uint8)
    data[: len(head)] = np.frombuffer(head, np.uint8)
    return identify(data.data)


def identify(data: bytes | memoryview) -> Camera | None:
    """From the header alone. None if LibRaw cannot be reached, or does not know the file."""
    if (lib := _library()) is None:
        return None
    if not (handle := c_void_p(lib.libraw_init(0))):
        raise MemoryError
    try:
        if lib.libraw_open_buffer(handle, np.frombuffer(data, np.uint8).ctypes, c_size_t(len(data))):
            return None
        names = lib.libraw_get_iparams(handle).contents
        return Camera(
            names.make.decode(errors="replace"),
            names.model.decode(errors="replace"),
            lib.libraw_COLOR(handle, 0, 0) != _NO_FILTER,
            np.array([[lib.libraw_get_rgb_cam(handle, row, at) for at in range(4)] for row in range(3)]),
        )
    finally:
        lib.libraw_close(handle)

"""Keeping freed memory for the next job."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The greatest block that glibc will take from its heaps, and how much of a heap may lie unused.
_LARGEST_KEPT_BLOCK = 32 << 20
_MOST_KEPT = 64 << 20


def keep_freed_memory(most: int = _MOST_KEPT) -> None:
    """glibc hands each array's pages back, and getting them again costs a small job a tenth of its time."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK)
        mallopt(_M_TRIM_THRESHOLD, most)

"""Compiled kernels.

A kernel has one fixed signature. It is compiled on first use and cached on disk, and `compile_kernels`
readies all of them at once, so that no later input can make a request wait for the compiler.

numba notices a change only in a kernel's own file, so keep its `inline` helpers in that file.
"""

import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar, cast

P = ParamSpec("P")
R = TypeVar("R")

# Everything that lets loops vectorise, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}

_kernels: list["Kernel[..., Any]"] = []
_compiling = threading.Lock()


class Kernel(Generic[P, R]):
    """A function that is called from Python and runs compiled, without the GIL."""

    def __init__(self, function: Callable[P, R], signature: str) -> None:
        self._function = function
        self._signature = signature
        self._compiled: Callable[P, R] | None = None
        update_wrapper(self, function)

    def compile(self) -> Callable[P, R]:
        import numba

        with _compiling:
            if self._compiled is None:
                try:
                    self._compiled = numba.njit(self._signature, cache=True, **_OPTIONS)(self._function)
                except (RuntimeError, OSError):  # No folder for the cache can be written.
                    self._compiled = numba.njit(self._signature, **_OPTIONS)(self._function)
            return self._compiled

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return (self._compiled or self.compile())(*args, **kwargs)


def kernel(signature: str) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Declare a kernel with a numba signature, such as "void(f4[:, ::1], f4)"."""

    def declare(function: Callable[P, R]) -> Kernel[P, R]:
        declared = Kernel(function, signature)
        _kernels.append(declared)
        return declared

    return declare


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Declare a helper that kernels call."""
    import numba

    return cast(Callable[P, R], numba.njit(forceinline=True, **_OPTIONS)(function))


def compile_kernels() -> None:
    """Compile every kernel declared so far, or load it from the cache."""
    for declared in _kernels:
        declared.compile()

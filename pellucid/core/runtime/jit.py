"""Compiled kernels.

A kernel has one fixed signature. It is compiled on first use and cached on disk, and `compile_kernels`
readies all of them at once, so that no later input can make a request wait for the compiler.

numba itself notices a change only in a kernel's own file, so the cache is keyed on all that the file imports.
"""

import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar, cast

from pellucid.core.runtime.code_digest import code_digest

P = ParamSpec("P")
R = TypeVar("R")

# Everything that lets loops vectorise, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}

_kernels: list["Kernel[..., Any]"] = []
_compiling = threading.Lock()
#: Each is called before a kernel that the cache lacks is compiled, on the thread that needs it.
compile_listeners: list[Callable[[], object]] = []


class Kernel(Generic[P, R]):
    """A function that is called from Python and runs compiled, without the GIL."""

    def __init__(self, function: Callable[P, R], signature: str) -> None:
        self._function = function
        self._signature = signature
        self._compiled: Callable[P, R] | None = None
        update_wrapper(self, function)

    def compile(self) -> Callable[P, R]:
        with _compiling:
            if self._compiled is None:
                try:
                    self._compiled = self._load() or self._build(self._dispatcher())
                except (RuntimeError, OSError):  # No folder for the cache can be written.
                    self._compiled = self._build(self._dispatcher(cached=False))
            return self._compiled

    def load(self) -> bool:
        """Ready it if the cache has it, and say whether it is ready. Raises if there can be no cache."""
        with _compiling:
            self._compiled = self._compiled or self._load()
            return self._compiled is not None

    def _dispatcher(self, *, cached: bool = True) -> Any:
        import numba
        from numba.core.caching import IndexDataCacheFile

        function = self._function
        made = numba.njit(cache=cached, **_OPTIONS)(function)
        if cached:
            # With the digest in their names, the files of two releases can share a folder.
            digest, cache = code_digest(function.__module__, function.__code__.co_filename), made._cache
            name = f"{cache._impl.filename_base}.{digest}"
            cache._cache_file = IndexDataCacheFile(cache.cache_path, name, digest)
        return made

    def _load(self) -> Callable[P, R] | None:
        """numba's own way first imports all that its compiler knows, which is a fifth of a short run."""
        from numba.core.runtime import rtsys

        made = self._dispatcher()
        rtsys.initialize(made.targetctx)
        if (found := made._cache._load_overload(self._signature, made.targetctx)) is None:
            return None
        made.add_overload(found)
        made.disable_compile()
        return cast(Callable[P, R], made)

    def _build(self, made: Any) -> Callable[P, R]:
        for listener in compile_listeners:
            listener()
        made.compile(self._signature)
        made.disable_compile()
        return cast(Callable[P, R], made)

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


def is_compiling() -> bool:
    return _compiling.locked()


def compile_kernels(within: str = "") -> None:
    """Compile every kernel declared so far in the modules whose names begin so, or load it from the cache."""
    for declared in _kernels:
        if declared.__module__.startswith(within):
            declared.compile()


def load_kernels() -> bool:
    """Load those that the cache has, and say whether that is all. Without a cache, compile them all."""
    try:
        return sum(declared.load() for declared in _kernels) == len(_kernels)
    except (RuntimeError, OSError):
        compile_kernels()
        return True

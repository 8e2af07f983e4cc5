"""Numba's compile options, set in one place.

Kernels are serial and release the GIL, and a thread pool calls them on short blocks. Unlike
``parallel=True``, that survives a fork, several calling threads and Ctrl-C. They allocate nothing,
so reference counting is off: its atomic operations would otherwise surround every inner call.
"""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import config
from numba.core.caching import FunctionCache, IndexDataCacheFile

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _KernelCache(FunctionCache):
    """Numba's disk cache, made safe for kernels that span files and machines that cannot write."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches only the kernel's own file, and ignores the bounds-checking switch. A file
        # name for each build also stops two processes from writing different code to one name.
        build = f"{_source_digest()}{config.BOUNDSCHECK}{config.CPU_NAME}{config.CPU_FEATURES}"
        self._cache_file = IndexDataCacheFile(
            cache_path=self._cache_path,
            filename_base=f"{self._impl.filename_base}-{hashlib.sha256(build.encode()).hexdigest()[:12]}",
            source_stamp=self._impl.locator.get_source_stamp(),
        )

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs a recompile, not the run
            super().save_overload(sig, data)


def kernel(function: F) -> F:
    """Compile an entry point, cached on disk where any cache directory is writable."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):
        compiled._cache = _KernelCache(function)
    return cast(F, compiled)


def stage(function: F) -> F:
    """Compile a part of a kernel, inlined into its caller. Python cannot call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def routine(function: F) -> F:
    """Compile a part of a kernel that is too large or too rare to inline. Python cannot call it."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))

"""Numba's compile options, set in one place.

Kernels are serial and release the GIL, and a thread pool calls them on short blocks. Unlike
``parallel=True``, that survives a fork, several calling threads and Ctrl-C. They allocate nothing,
so reference counting is off: its atomic operations would otherwise surround every inner call.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import config, event

from irc_sim.errors import InputError
from irc_sim.kernels.cache import cache_of

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def _refuse(*_: Any) -> None:
    raise InputError("NUMBA_DISABLE_JIT is set, and irc-sim's kernels run only when compiled. Unset it.")


def kernel(function: F) -> F:
    """Compile an entry point on its first call, and keep it on disk."""
    if config.DISABLE_JIT:
        return cast(F, _refuse)
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled._cache = cache_of(function)
    return cast(F, compiled)


@contextlib.contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Gives the seconds so far, without those spent compiling or loading kernels."""
    started, compiling = time.perf_counter(), event.TimingListener()
    with event.install_listener("numba:compiler_lock", compiling):
        yield lambda: time.perf_counter() - started - (compiling.duration if compiling.done else 0.0)


def stage(function: F) -> F:
    """Compile a part of a kernel, inlined into its caller. Python cannot call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def routine(function: F) -> F:
    """Compile a part of a kernel that is too large or too rare to inline. Python cannot call it."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))

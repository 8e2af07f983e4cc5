"""Compiling one kernel on a second core. Numba compiles under a lock, so that takes a second process."""

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numba

from irc_sim.kernels.cache import is_awaited


@contextlib.contextmanager
def compiling_beside(function: Any, *arguments: Any) -> Iterator[None]:
    """Put a kernel into the disk cache while the body runs. If that fails, its first call compiles it as usual."""
    signature, child = tuple(map(numba.typeof, arguments)), None
    try:
        if is_awaited(function, signature) and sys.executable and not getattr(sys, "frozen", False):
            with contextlib.suppress(OSError):
                request = pickle.dumps((function.__module__, function.__name__, signature)).hex()
                child = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, request],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
        yield
        if child is not None:
            child.wait()
    finally:
        if child is not None:
            child.kill()
            child.wait()


if __name__ == "__main__":
    module, name, types = pickle.loads(bytes.fromhex(sys.argv[1]))
    getattr(importlib.import_module(module), name).compile(types)

"""Numba's disk cache, made safe for kernels that span files, for shared homes and for damaged files."""

import contextlib
import hashlib
import logging
import pickle
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import config
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = 32


@cache
def source_digest(*packages: str) -> str:
    """A digest of all the source in some packages, subfolders included. Numba watches only each kernel's own file."""
    root = Path(__file__).parents[1]
    sources = sorted(path for package in packages for path in (root / package).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in sources)).hexdigest()


@cache
def _announce(kept: bool) -> None:
    later = "Later runs skip this." if kept else "No cache folder is writable: set NUMBA_CACHE_DIR to do it only once."
    logging.getLogger("irc_sim").warning(f"Compiling the kernels for this processor, in 10 to 20 seconds. {later}")


class _Files:
    """One file for each build of a kernel, named for all that went into it. There is no index for hosts to race on."""

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = Path(folder), name

    def path(self, key: Any) -> Path:
        signature, processor = key[:2]
        build = f"{source_digest('kernels')}{numba.__version__}{config.BOUNDSCHECK}{signature}{processor}"
        return self._folder / f"{self._name}-{hashlib.sha256(build.encode()).hexdigest()[:20]}.nbc"

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError):
            data = self.path(key).read_bytes()
            if data[:_CHECKSUM_BYTES] == hashlib.sha256(data[_CHECKSUM_BYTES:]).digest():
                return pickle.loads(data[_CHECKSUM_BYTES:])
        return None

    def save(self, key: Any, compiled: Any) -> None:
        data, partial = dumps(compiled), self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(self.path(key))
        finally:
            partial.unlink(missing_ok=True)


class _OnDisk(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load all of its compiler, for half a second. Kernels use none of its runtime.
        found = self._load_overload(sig, target_context)
        if found is None:
            _announce(kept=True)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs a recompile, not the run
            super().save_overload(sig, data)


class _Nowhere(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(kept=False)


def cache_of(function: Callable[..., Any]) -> Any:
    """A kernel's cache, in the first cache folder that is writable."""
    try:
        return _OnDisk(function)
    except RuntimeError:
        return _Nowhere()


def is_awaited(function: Any, signature: Any) -> bool:
    """Whether a kernel has a disk cache, and is yet to be compiled into it."""
    kept = getattr(function, "_cache", None)
    if not isinstance(kept, _OnDisk) or signature in function.overloads:
        return False
    return not kept._cache_file.path(kept._index_key(signature, function.targetctx.codegen())).exists()

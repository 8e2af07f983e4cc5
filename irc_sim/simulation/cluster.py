"""Running the same tasks on a Dask cluster."""

import contextlib
import logging
import multiprocessing
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from irc_sim import __version__
from irc_sim.errors import InputError
from irc_sim.kernels.cache import source_digest
from irc_sim.simulation.blocks import Job
from irc_sim.simulation.workers import T, Task, Threads, Workers, in_order

PATIENCE = 30.0
"""Seconds to wait while a cluster has no workers."""
_NO_GUARD = (
    'scheduler="local" starts processes that import this script again. Put the script\'s work under'
    ' `if __name__ == "__main__":`.'
)
_LOADED: dict[str, Any] = {}
"""On a worker, the last few books and samplers."""
_LOADING = threading.Lock()


def build() -> str:
    """This release, with a digest of the kernels and of the code that drives them."""
    return f"irc-sim {__version__} (kernels {source_digest('kernels', 'model', 'simulation')[:12]})"


def loaded(key: str, data: bytes) -> Any:
    """The book or sampler in some bytes, which a worker unpickles only once."""
    with _LOADING:
        _LOADED[key] = _LOADED.pop(key) if key in _LOADED else pickle.loads(data)
        while len(_LOADED) > 4:
            del _LOADED[next(iter(_LOADED))]
        return _LOADED[key]


def _guarded_task() -> Callable[..., Any]:
    """The function that a worker runs for each task. It returns a fault, or else no text and the task's result.

    A local function travels by value. So it can run, and say what is wrong, where the package is absent or differs.
    """

    def run(expected: str, work: bytes, keys: list[str], book: bytes, sampler: bytes) -> tuple[str, Any]:
        import importlib
        import pickle

        import distributed

        try:
            installed = f"irc-sim {importlib.import_module('irc_sim').__version__}"
            module = importlib.import_module("irc_sim.simulation.cluster")
            if hasattr(module, "build"):
                installed = module.build()
        except ImportError as error:
            installed = f"no working irc-sim ({error})"
        if installed != expected:
            return f"the worker {distributed.get_worker().address} has {installed}", None
        task, seed, part = pickle.loads(work)
        job = module.Job(module.loaded(keys[0], book), module.loaded(keys[1], sampler), seed)
        return "", task(job, part, None)

    return run


class Cluster:
    """Sends a book once, and each task as a range of paths. A task returns 8 or 16 bytes a path."""

    task_seconds = 0.5

    def __init__(self, client: Any) -> None:
        self.client = client
        self._run = _guarded_task()
        self._sent: dict[str, tuple[Any, Any]] = {}
        self._threads = 0
        self._asked = -float("inf")

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self.client.status != "running":
                raise CancelledError(f"the client is {self.client.status}")
            yield
        except InputError:
            raise
        except Exception as error:
            if type(error).__name__ == "KilledWorker":
                raise InputError(
                    "--scheduler: a task's workers keep dying. Give them more memory, and read their logs."
                ) from None
            if self.client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise InputError(
                "--scheduler: the connection to the scheduler is lost, or it cancelled the work. Start it again, and"
                " repeat the run."
            ) from None

    def _present(self) -> int:
        """The workers' threads, as of a moment ago."""
        if time.monotonic() > self._asked + 0.5:
            with self._connected():
                self._threads = sum(self.client.nthreads().values())
                self._asked = time.monotonic()
        return self._threads

    @property
    def count(self) -> int:
        """How many tasks can run at once. It grows as workers join."""
        return max(self._present(), 1)

    def _send(self, slot: str, value: Any) -> Any:
        # As a task, not scattered data, so that the scheduler can restore it when a worker dies.
        # Protocol 4 copies arrays in band, so they arrive writable, as the kernels were compiled for.
        if slot not in self._sent or self._sent[slot][0] is not value:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent[slot] = value, self.client.submit(bytes, pickle.dumps(value, 4), pure=False)
        return self._sent[slot][1]

    def _result(self, future: Any) -> Any:
        """A task's result. Tasks are submitted even to an empty cluster, since that makes an adaptive one grow."""
        seconds_empty = 0
        while True:
            with self._connected(), contextlib.suppress(TimeoutError):
                fault, result = future.result(timeout=1)
                if fault:
                    raise InputError(
                        f"--scheduler: {fault}, and this machine has {build()}. Install the same on every worker."
                    )
                return result
            seconds_empty = 0 if self._present() else seconds_empty + 1
            if seconds_empty == 2:
                logging.getLogger("irc_sim").warning(
                    f"The cluster has no workers. Waiting {PATIENCE:.0f} seconds for one."
                )
            if seconds_empty > PATIENCE:
                raise InputError(
                    "--scheduler: the cluster has no workers. Start some, or leave out --scheduler to run here."
                )

    def map(self, task: Task[T], job: Job, parts: Iterable[Any]) -> Iterator[T]:
        """``task(job, part)`` for each part, in order."""
        with self._connected():
            sent = self._send("book", job.book), self._send("sampler", job.sampler)
        keys = [f"sent as {future.key}" for future in sent]

        def submit(part: Any) -> Any:
            with self._connected():
                return self.client.submit(
                    self._run, build(), pickle.dumps((task, job.seed, part), 4), keys, *sent, pure=False
                )

        return in_order(submit, parts, lambda: 4 * self.count, self._result)


def _local_cluster(threads: int | None) -> Any:
    from distributed import LocalCluster

    if getattr(multiprocessing.current_process(), "_inheriting", False):  # a worker, importing the user's script
        raise SystemExit(1)
    try:
        return LocalCluster(
            n_workers=Threads(threads).count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        )
    except RuntimeError:
        raise InputError(f"the local workers did not start. {_NO_GUARD}") from None


@contextlib.contextmanager
def open_workers(scheduler: Any, threads: int | None) -> Iterator[Workers]:
    """Local threads, a Dask client as it is, or a client for an address or for ``local``."""
    if scheduler is None:
        yield Threads(threads)
    elif hasattr(scheduler, "submit") and hasattr(scheduler, "nthreads"):
        yield Cluster(scheduler)
    else:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask. Install irc-sim with its dask extra.") from None
        with contextlib.ExitStack() as stack:
            if scheduler == "local":
                scheduler = stack.enter_context(_local_cluster(threads))
            try:
                client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"--scheduler {scheduler}: {error}. Check the address, or use --scheduler local."
                ) from None
            yield Cluster(client)

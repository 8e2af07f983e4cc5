"""Running the same tasks on a Dask cluster."""

import contextlib
import pickle
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from irc_sim.errors import InputError
from irc_sim.simulation.blocks import Job
from irc_sim.simulation.workers import T, Task, Threads, Workers, in_order


def _run(task: Task[T], book: Any, sampler: Any, seed: int, part: Any) -> T:
    return task(Job(book, sampler, seed), part, None)


class Cluster:
    """Sends a book once, and each task as a range of paths. A task returns 8 or 16 bytes a path."""

    task_seconds = 0.5

    def __init__(self, client: Any) -> None:
        self.client = client
        self.count = max(sum(client.nthreads().values()), 1)
        self._sent: dict[str, tuple[Any, Any]] = {}

    def _send(self, slot: str, value: Any) -> Any:
        # As a task, not scattered data, so that the scheduler can restore it when a worker dies.
        # Protocol 4 copies arrays in band, so they arrive writable, as the kernels were compiled for.
        if slot not in self._sent or self._sent[slot][0] is not value:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent[slot] = value, self.client.submit(pickle.loads, pickle.dumps(value, 4), pure=False)
        return self._sent[slot][1]

    def map(self, task: Task[T], job: Job, parts: Iterable[Any]) -> Iterator[T]:
        """``task(job, part)`` for each part, in order."""
        book, sampler = self._send("book", job.book), self._send("sampler", job.sampler)
        return in_order(
            lambda part: self.client.submit(_run, task, book, sampler, job.seed, part, pure=False),
            parts,
            4 * self.count,
        )


@contextlib.contextmanager
def open_workers(scheduler: Any, threads: int | None) -> Iterator[Workers]:
    """Local threads, a Dask client as it is, or a client for an address or for ``local``."""
    if scheduler is None:
        yield Threads(threads)
    elif hasattr(scheduler, "submit") and hasattr(scheduler, "nthreads"):
        yield Cluster(scheduler)
    else:
        try:
            from distributed import Client, LocalCluster
        except ImportError:
            raise InputError("--scheduler needs Dask. Install irc-sim with its dask extra.") from None
        with contextlib.ExitStack() as stack:
            if scheduler == "local":
                scheduler = stack.enter_context(
                    LocalCluster(
                        n_workers=Threads(threads).count,
                        threads_per_worker=1,
                        host="127.0.0.1",
                        dashboard_address=None,
                        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                        silence_logs=50,
                    )
                )
            try:
                client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"--scheduler {scheduler}: {error}. Check the address, or use --scheduler local."
                ) from None
            yield Cluster(client)

"""Running tasks on this machine's threads."""

import contextlib
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol, TypeVar

from irc_sim.kernels.layout import BLOCK, lanes_for
from irc_sim.simulation.blocks import Job

T = TypeVar("T")
Task = Callable[[Any, Any, threading.Event | None], T]


class Workers(Protocol):
    """Anything that can run a job's tasks."""

    task_seconds: float
    """Roughly how long a task should be."""

    @property
    def count(self) -> int:
        """How many tasks can run at once."""

    def map(self, task: Task[T], job: Any, parts: Iterable[Any]) -> Iterator[T]:
        """``task(job, part)`` for each part, in order."""


def in_order(
    submit: Callable[[Any], Any], parts: Iterable[Any], ahead: Callable[[], int], result: Callable[[Any], Any]
) -> Iterator[Any]:
    """The results of futures in order, with few enough submitted at a time to bound memory."""
    pending: deque[Future[Any]] = deque()
    try:
        for part in parts:
            pending.append(submit(part))
            if len(pending) > ahead():
                yield result(pending.popleft())
        while pending:
            yield result(pending.popleft())
    finally:
        for future in pending:
            with contextlib.suppress(Exception):  # a lost scheduler cannot be told
                future.cancel()


class Threads:
    """A pool that lives for one `map`, so that nothing is left to trouble a fork."""

    task_seconds = 0.02

    def __init__(self, count: int | None = None) -> None:
        self.count = count or usable_cores()

    def map(self, task: Task[T], job: Any, parts: Iterable[Any]) -> Iterator[T]:
        """``task(job, part)`` for each part, in order."""
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.count, "irc-sim")
        try:
            yield from in_order(
                lambda part: pool.submit(task, job, part, stop), parts, lambda: 3 * self.count, Future.result
            )
        except BaseException:
            stop.set()
            raise
        finally:
            pool.shutdown(wait=not stop.is_set(), cancel_futures=True)


def split(paths: range, job: Job, workers: Workers) -> Iterator[range]:
    """Whole blocks of paths, as many to a task as the workers like and enough tasks to share out."""
    lanes = lanes_for(job.book.chains.steps)
    seconds = BLOCK * 4e-9 * (len(job.book.names.name) + 100 * len(job.book.factors))
    size = lanes * max(1, min(int(workers.task_seconds / seconds), len(paths) // (4 * lanes * workers.count)))
    return (paths[start : start + size] for start in range(0, len(paths), size))


def _quotas(root: Path) -> Iterator[float]:
    """In cores: those of this process's control group and of the groups above it, in either version."""
    own = ["/"]
    with contextlib.suppress(OSError):
        entries = (line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines())
        own += [entry[-1] for entry in entries if len(entry) == 3 and {"", "cpu"} & set(entry[1].split(","))]
    for group in {place for path in map(Path, own) for place in (path, *path.parents)}:
        for kind, files in (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
                folder = root / "sys/fs/cgroup" / kind / group.relative_to("/")
                quota, period = map(float, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    yield quota / period


def usable_cores(root: Path = Path("/")) -> int:
    """Those that it may run on, or fewer under a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, _quotas(root))])

"""Sharing out a run's paths: what a set of workers must do, how paths are cut into tasks, and this machine's threads.

`cluster` has the other kind of workers. Results come back in the order of their tasks, so no figure depends on
how many workers there are.
"""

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

_SECONDS_PER_ISSUER_YEAR = 4e-9
_ISSUERS_PER_FACTOR = 100
"""The rough cost of a path. It only sizes the tasks."""
_TASKS_PER_WORKER = 4
"""At least, where there are blocks enough, so that the workers finish at about the same time."""
_QUOTA_FILES = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}
"""By subfolder, the files that hold a control group's quota and period: in version 2, and in version 1."""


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


def split(paths: range, job: Job, workers: Workers) -> Iterator[range]:
    """Whole blocks of paths, as many to a task as the workers like and enough tasks to share out."""
    lanes = lanes_for(job.book.chains.steps)
    issuers = len(job.book.names.name) + _ISSUERS_PER_FACTOR * len(job.book.factors)
    block_seconds = BLOCK * _SECONDS_PER_ISSUER_YEAR * issuers
    blocks_liked = int(workers.task_seconds / block_seconds)
    blocks_to_share = len(paths) // (_TASKS_PER_WORKER * lanes * workers.count)
    size = lanes * max(1, min(blocks_liked, blocks_to_share))
    return (paths[start : start + size] for start in range(0, len(paths), size))


def _control_groups(root: Path) -> set[Path]:
    """This process's control groups for the processor, and the groups above them."""
    groups = [Path("/")]
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            entry = line.split(":", 2)
            if len(entry) == 3 and {"", "cpu"} & set(entry[1].split(",")):
                groups.append(Path(entry[2]))
    return {place for group in groups for place in (group, *group.parents)}


def _quotas(root: Path) -> Iterator[float]:
    """The quota of each of those groups that has one, in cores."""
    for group in _control_groups(root):
        for subfolder, files in _QUOTA_FILES.items():
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
                folder = root / "sys/fs/cgroup" / subfolder / group.relative_to("/")
                quota, period = map(float, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    yield quota / period


def usable_cores(root: Path = Path("/")) -> int:
    """The number of cores that this process may run on, or fewer under a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, _quotas(root))])


class Threads:
    """A pool that lives for one `map`, so that nothing is left to trouble a fork."""

    task_seconds = 0.02

    def __init__(self, count: int | None = None, *, tasks_ahead: int = 3) -> None:
        self.count = count or usable_cores()
        self._ahead = tasks_ahead * self.count
        """The most results that may wait. Large ones need fewer."""

    def map(self, task: Task[T], job: Any, parts: Iterable[Any]) -> Iterator[T]:
        """``task(job, part)`` for each part, in order."""
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.count, "irc-sim")
        try:
            yield from in_order(
                lambda part: pool.submit(task, job, part, stop), parts, lambda: self._ahead, Future.result
            )
        except BaseException:
            stop.set()
            raise
        finally:
            pool.shutdown(wait=not stop.is_set(), cancel_futures=True)

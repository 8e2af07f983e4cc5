"""How many cores this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path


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

"""Whole commands, each in a process of its own: start-up, large books and long runs."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from benchmarks import books

pytestmark = pytest.mark.long
EXAMPLE = ["run", Path(__file__).parents[1] / "examples" / "trading_book.csv", "--as-of", "2026-03-31"]
# A child inherits its parent's peak memory across a fork, so the command reports its own.
_COMMAND = """
import atexit, sys
from irc_sim.cli.main import main
atexit.register(lambda: print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]))
main(sys.argv[1:])
"""


def command(*arguments, **environment):
    """Seconds, and peak memory in GB."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _COMMAND, *map(str, arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - started, int(done.stdout.split()[-1]) * 1024 / 1e9


def test_start_up(report, tmp_path):
    times = [command(*EXAMPLE, NUMBA_CACHE_DIR=str(tmp_path))[0] for _ in range(6)]
    report("example, first run with compiling, seconds", times[0], 30, most=True)
    report("example, later runs, seconds", np.median(times[1:]), 3, most=True)


def test_a_million_positions(report, tmp_path):
    command(*EXAMPLE)
    figures = []
    for issuers in (10_000, 100_000):
        books.positions(issuers).to_csv(tmp_path / "book.csv", index=False)
        figures.append(command("run", tmp_path / "book.csv", "--as-of", "2026-03-31", "--matrix", books.MATRIX))
    (small_time, small_memory), (seconds, memory) = figures
    report("1,000,000 positions to contributions, seconds", seconds, 60, most=True)
    report("1,000,000 positions, peak GB", memory, 2, most=True)
    report("its time over that of a tenth", seconds / small_time, 10, most=True)
    report("its memory over that of a tenth", memory / small_memory, 10, most=True)
    seconds, memory = command(
        "run", tmp_path / "book.csv", "--as-of", "2026-03-31", "--matrix", books.MATRIX, "--out", tmp_path / "out"
    )
    report("1,000,000 positions with --out, peak GB", memory, 2, f"{seconds:.0f} s", most=True)


def test_a_hundred_million_paths(report, tmp_path):
    books.book("trading", issuers=20).to_csv(tmp_path / "book.csv", index=False)
    seconds, memory = command("run", tmp_path / "book.csv", "--matrix", books.MATRIX, "--paths", "1e8")
    report("100 million paths on 20 issuers, peak GB", memory, 1, f"{seconds:.0f} s", most=True)


def test_a_million_events(report, tmp_path):
    from tests.tpm.test_estimation import simulated_events

    events = simulated_events(400_000)
    events.to_csv(tmp_path / "events.csv", index=False)
    for method in ("cohort", "duration"):
        report(
            f"estimate by {method}, seconds",
            command("estimate", tmp_path / "events.csv", "--method", method)[0],
            None,
            f"{len(events):,} events",
        )

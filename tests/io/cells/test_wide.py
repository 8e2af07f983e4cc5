"""The memory that unread columns take. benchmarks/test_reading.py reads the whole sixty million cells."""

import sys

import numpy as np
import pytest

from benchmarks.processes import command
from tests.test_limits import HEADER

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads a process's peak memory from /proc")
CELLS = 60_000_000
CAP_GIB = 4


def write_wide(path, cells, columns):
    """A book of four columns, and numbers in all the others. Nearly every cell of a stretch of rows is different."""
    random = np.random.default_rng(0)
    extra = columns - 4
    tails = [",".join(map(str, row)) for row in random.integers(10**6, 10**7, (2000, extra)).tolist()]
    with path.open("w") as file:
        file.write(HEADER + "".join(f",x{i}" for i in range(extra)) + "\n")
        file.writelines(f"name {i % 50},A,1,5,{tails[i % 2000]}\n" for i in range(cells // columns))


def test_memory_grows_slowly_enough_for_sixty_million_cells(tmp_path):
    """The line through the peaks at two sizes stays under the cap. Each column costs time, so there are few."""

    def peak_gb(cells):
        write_wide(tmp_path / "book.csv", cells, columns=125)  # past 100, the same reader as for 1,000
        return command("check", tmp_path / "book.csv")[1]

    few, many = CELLS // 100, CELLS // 10
    base = peak_gb(few)
    gb_per_cell = (peak_gb(many) - base) / (many - few)
    assert base + gb_per_cell * (CELLS - few) < CAP_GIB * 2**30 / 1e9

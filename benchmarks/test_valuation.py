"""Valuing a million positions, against release 0.1.0, which is taken from the git history."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from benchmarks import books
from benchmarks.targets import TimeRatio

pytestmark = pytest.mark.long
ROOT, RELEASE = Path(__file__).parents[1], "399f56c"
# Both releases call `value` from the same module, so the same few lines time it in either.
_TIMED = """
import sys, time, warnings
import irc_sim
from irc_sim.simulation import model
warnings.simplefilter("ignore")
def timed(*arguments, value=model.value):
    for _ in range(3):
        started = time.perf_counter()
        value(*arguments)
        print(time.perf_counter() - started)
    sys.exit()
model.value = timed
irc_sim.check(sys.argv[1], as_of="2026-03-31", matrix="moodys-corporate")
"""


@pytest.mark.parametrize("marked", [False, True], ids=["on curves", "marked"])
def test_against_the_first_release(report, tmp_path, marked):
    archive = subprocess.run(["git", "archive", RELEASE, "irc_sim"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip("the git history is not here")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path, filter="data")
    table, random = books.positions(100_000), np.random.default_rng(1)
    if marked:  # 0.1.0 matches the prices, and ignores the spreads
        swap = table["instrument"] == "cds"
        table["price"] = np.where(swap, np.nan, random.uniform(90, 110, len(table)).round(3))
        table["spread"] = np.where(swap, random.uniform(30, 600, len(table)).round(1), np.nan)
    table.to_csv(tmp_path / "book.csv", index=False)

    def seconds(folder):
        command = [sys.executable, "-c", _TIMED, str(tmp_path / "book.csv")]
        done = subprocess.run(
            command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, capture_output=True, check=True
        )
        return np.median(list(map(float, done.stdout.split())))

    ours, first = seconds(ROOT), seconds(tmp_path)
    name = f"valuing 1,000,000 positions{', all marked' * marked}, over 0.1.0"
    report(name, TimeRatio(ours / first), 1.5, f"{ours:.1f} s against {first:.1f} s", most=True)

"""Start-up, the example and the bank book's kernel, each as a ratio to an earlier commit's in the same run."""

import compileall
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks import bank
from benchmarks.processes import EXAMPLE, ROOT, command, python, unpack
from benchmarks.targets import TimeRatio

pytestmark = pytest.mark.long
RELEASE = "11ee106"
ROUNDS = 20
KERNEL_PATHS = {"irc": 32_768, "drc": 12 * 32_768}
"""The same number of draws for each: the DRC has one step for the IRC's twelve."""
# Public names only, so that it runs in either tree. A run's own timing leaves out reading and loading kernels.
_KERNEL = """
import pickle, sys
import irc_sim
with open(sys.argv[1], "rb") as file:
    table, options = pickle.load(file)
print(irc_sim.run(table, sampling="plain", threads=1, **options).seconds["simulate"])
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The earlier tree. Both trees get their bytecode, as pip would give it."""
    earlier = unpack(RELEASE, tmp_path_factory.mktemp("release"))
    for tree in (ROOT, earlier):
        assert compileall.compile_dir(tree / "irc_sim", quiet=1)
        imported = python(tree, "import irc_sim; print(irc_sim.__file__)")
        assert Path(imported.strip()).parent.samefile(tree / "irc_sim")
    return earlier


def compare(report, name, seconds_in, release):
    """Report the geometric mean of each round's ratio. The two trees take turns, and take turns to go first."""
    times = {ROOT: [], release: []}
    for tree in times:
        seconds_in(tree)  # fills the kernel cache
    for turn in range(ROUNDS):
        for tree in (ROOT, release) if turn % 2 else (release, ROOT):
            times[tree].append(seconds_in(tree))

    logs = np.log(times[ROOT]) - np.log(times[release])
    low, high = np.exp(stats.t.interval(0.95, ROUNDS - 1, logs.mean(), stats.sem(logs)))
    medians = f"{np.median(times[ROOT]):.3f} against {np.median(times[release]):.3f} s"
    detail = f"95% interval {low:.3f} to {high:.3f}; {medians}"
    report(f"{name}, over {RELEASE}", TimeRatio(np.exp(logs.mean())), 1, detail, most=True)


def test_help(report, release):
    compare(report, "--help", lambda tree: command("--help", tree=tree)[0], release)


def test_the_example(report, release):
    compare(report, "the example's whole command", lambda tree: command(*EXAMPLE, tree=tree)[0], release)


@pytest.mark.parametrize("charge", KERNEL_PATHS)
def test_the_bank_books_kernel(report, release, tmp_path, charge):
    table, options = bank.bank()
    job = tmp_path / "job.pickle"
    job.write_bytes(pickle.dumps((table, options | {"charge": charge, "paths": KERNEL_PATHS[charge]})))
    compare(report, f"kernel, bank book's {charge.upper()}", lambda tree: float(python(tree, _KERNEL, job)), release)

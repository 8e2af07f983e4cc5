"""What ``--out`` adds to the whole command, on the bank book."""

import numpy as np
import pytest

from benchmarks import bank
from benchmarks.processes import command
from benchmarks.targets import TimeRatio

pytestmark = pytest.mark.long

TURNS = 3


def _arguments(draw, folder):
    """Those of ``run`` for a draw of the bank book, once it is in files. The matrix is Moody's, if that is here."""
    book, options = bank.bank(draw)
    files = {name: folder / f"{name}.csv" for name in ("issuers", "factors", "matrix")}
    book.to_csv(folder / "book.csv", index=False)
    for name, path in files.items():
        options[name].to_csv(path, index=name != "issuers")
    if bank.MOODYS.exists():
        files["matrix"] = bank.MOODYS
    flags = [word for name, path in files.items() for word in (f"--{name}", path)]
    return ["run", folder / "book.csv", *flags, "--correlation-basis", options["correlation_basis"]]


@pytest.mark.parametrize("draw", range(3))
def test_the_command_with_its_report(report, tmp_path, draw):
    """The two commands take turns, after a short one that fills the caches of kernels and fonts."""
    arguments = _arguments(draw, tmp_path)
    command(*arguments, "--paths", 5000, "--out", tmp_path / "first")
    turns = []
    for turn in range(TURNS):
        without, _ = command(*arguments)
        with_out, _ = command(*arguments, "--out", tmp_path / f"turn {turn}")
        turns.append((with_out, without))
    with_out, without = np.median(turns, axis=0)
    matrix = "Moody's" if bank.MOODYS.exists() else "the synthetic"
    detail = f"{with_out:.1f} s against {without:.1f} s, on {matrix} matrix"
    report(f"run with --out over without, bank book {draw}", TimeRatio(with_out / without), 1.5, detail, most=True)

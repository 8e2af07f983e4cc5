"""Whole commands, each in a process of its own: start-up, large books and long runs."""

import compileall
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv

import irc_sim
from benchmarks import bank, books
from benchmarks.measure import seconds as seconds_of
from benchmarks.processes import EXAMPLE, command
from benchmarks.targets import Strict, TimeRatio
from tests.prices import market

pytestmark = pytest.mark.long


def test_start_up(report, tmp_path):
    def example():
        return command(*EXAMPLE, NUMBA_CACHE_DIR=str(tmp_path))[0]

    def imports():
        subprocess.run([sys.executable, "-c", "import numba, pandas, scipy.linalg"], check=True)

    compileall.compile_dir(Path(irc_sim.__file__).parent, quiet=1)  # as pip does, and has done for the libraries
    report("example, first run with compiling, seconds", Strict(example()), 25, most=True)
    ours, theirs = np.median([(example(), seconds_of(imports)) for _ in range(9)], axis=0)
    report(
        "example, over importing its libraries",
        TimeRatio(ours / theirs),
        2.2,
        f"{ours:.2f} against {theirs:.2f} s",
        most=True,
    )


def test_a_million_positions(report, tmp_path):
    command(*EXAMPLE)
    figures = []
    for issuers in (10_000, 100_000):
        books.positions(issuers).to_csv(tmp_path / "book.csv", index=False)
        figures.append(command("run", tmp_path / "book.csv", "--as-of", "2026-03-31", "--matrix", books.MATRIX))
    (small_time, small_memory), (seconds, memory) = figures
    report("1,000,000 positions to contributions, seconds", Strict(seconds), 60, most=True)
    report("1,000,000 positions, peak GB", Strict(memory), 2, most=True)
    report("its time over that of a tenth", TimeRatio(seconds / small_time), 10, most=True)
    report("its memory over that of a tenth", Strict(memory / small_memory), 10, most=True)
    seconds, memory = command(
        "run", tmp_path / "book.csv", "--as-of", "2026-03-31", "--matrix", books.MATRIX, "--out", tmp_path / "out"
    )
    report("1,000,000 positions with --out, peak GB", Strict(memory), 2, f"{seconds:.0f} s", most=True)


def test_a_million_positions_of_a_bank(report, tmp_path):
    command(*EXAMPLE)
    table, options = bank.bank(count=222_222)
    table.round(4).to_csv(tmp_path / "book.csv", index=False)
    flags = ["--correlation-basis", "step", "--precision", "1%"]
    for name in ("issuers", "matrix", "factors"):
        options[name].to_csv(tmp_path / f"{name}.csv", index=name != "issuers")
        flags += [f"--{name}", tmp_path / f"{name}.csv"]
    seconds, memory = command("run", tmp_path / "book.csv", *flags)
    report("a bank's 1,000,000 positions at 1%, seconds", Strict(seconds), 60, f"{len(table):,} positions", most=True)
    report("a bank's 1,000,000 positions at 1%, peak GB", Strict(memory), 2, most=True)


def test_contributions(report):
    table, options = bank.bank()
    result = irc_sim.run(table, precision=0.01, copula="t", dof=6, random_recovery=True, threads=1, **options)
    irc_sim.run(books.book("trading", issuers=20), paths=2000).contributions()
    report("contributions on the t-copula bank book, seconds", Strict(seconds_of(result.contributions)), None)


def test_a_hundred_million_paths(report, tmp_path):
    books.book("trading", issuers=20).to_csv(tmp_path / "book.csv", index=False)
    seconds, memory = command("run", tmp_path / "book.csv", "--matrix", books.MATRIX, "--paths", "1e8")
    report("100 million paths on 20 issuers, peak GB", Strict(memory), 1, f"{seconds:.0f} s", most=True)


def test_a_million_events(report, tmp_path):
    from tests.tpm.test_estimation import simulated_events

    events = simulated_events(400_000)
    events.to_csv(tmp_path / "events.csv", index=False)
    for method in ("cohort", "duration"):
        report(
            f"estimate by {method}, seconds",
            Strict(command("estimate", tmp_path / "events.csv", "--method", method)[0]),
            None,
            f"{len(events):,} events",
        )


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_calibrating_five_thousand_issuers(report, tmp_path, layout):
    prices, issuers, *_ = market(5000, 121, per_month=22)
    random = np.random.default_rng(0)
    late = np.arange(len(prices))[:, None] < random.integers(0, 1500, 5000) * (random.random(5000) < 0.2)
    prices = prices.round(3).mask(late | (random.random(prices.shape) < 0.02)).set_axis(prices.index.date)
    table = prices if layout == "wide" else prices.stack().dropna().rename("price")
    table = table.rename_axis(["date", "issuer"][: table.index.nlevels]).reset_index()
    csv.write_csv(pa.Table.from_pandas(table), tmp_path / "prices.csv", csv.WriteOptions(quoting_style="none"))
    issuers.assign(region=random.integers(0, 10, 5000), industry=random.integers(0, 15, 5000)).to_csv(
        tmp_path / "issuers.csv", index=False
    )
    seconds, memory = command(
        "calibrate", tmp_path / "prices.csv", "--issuers", tmp_path / "issuers.csv", "--out", tmp_path / "out"
    )
    report(
        f"calibrating 5,000 daily series, {layout}, seconds",
        Strict(seconds),
        60,
        f"{prices.count().sum():,} prices",
        most=True,
    )
    report(f"calibrating 5,000 daily series, {layout}, peak GB", Strict(memory), 2, most=True)

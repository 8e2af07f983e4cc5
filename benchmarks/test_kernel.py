"""The kernels alone, with plain sampling."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import irc_sim
from benchmarks import bank, books
from benchmarks.baseline import Baseline, pool_by_name
from benchmarks.measure import in_turns, model_of, seconds, simulate
from benchmarks.targets import TimeRatio
from irc_sim.backtesting.pool import Pools
from irc_sim.model.chains import thresholds

PATHS, BASELINE_PATHS = 4096, 128
ON_REQUEST = f"""
import sys
from benchmarks import books, measure
model = measure.model_of(books.book("granular"))
for _ in sys.stdin:
    print(measure.simulate(model, paths={PATHS}, sampling="plain").seconds)
"""


def against_baseline(benchmark, model, rounds, theirs=None):
    """Each side draws the same number of cells whatever the steps, and so takes long enough to time."""
    baseline, issuers = Baseline(theirs or model), len(model.book.names.name)
    paths, fewer = (count * 12 // model.book.chains.steps for count in (PATHS, BASELINE_PATHS))
    ours, theirs = in_turns(
        benchmark, lambda: simulate(model, paths=paths, sampling="plain"), lambda: baseline(fewer), rounds
    )
    ours, theirs = 1e9 * ours / paths / issuers, 1e9 * theirs / fewer / issuers
    return TimeRatio(theirs / ours), f"{ours:.2f} against {theirs:.1f} ns per issuer-year"


@pytest.mark.parametrize("feature", books.FEATURES)
def test_granular_book(benchmark, report, quick, feature):
    table, options = books.with_feature(feature)
    ratio, detail = against_baseline(benchmark, model_of(table, **options), 3 if quick else 21)
    report(f"kernel, granular book, {feature}", ratio, books.FEATURES[feature], detail)


def test_trading_book(benchmark, report, quick):
    ratio, detail = against_baseline(benchmark, model_of(books.book("trading")), 5 if quick else 41)
    report("kernel, trading book", ratio, 15, detail)


@pytest.mark.parametrize("draw", [0, *(pytest.param(draw, marks=pytest.mark.long) for draw in (1, 2))])
@pytest.mark.parametrize(("name", "target"), [("bank book", 24), ("its DRC", 12), ("its DRC on own PDs", 12)])
@pytest.mark.parametrize("matrix", bank.MATRICES)
def test_bank_book(benchmark, report, quick, name, target, matrix, draw):
    table, options = bank.bank(draw)
    options = bank.with_matrix(options, matrix)
    rated = model = model_of(table, **options, charge="drc" if "DRC" in name else "irc")
    if "own PDs" in name:  # the baseline makes one comparison either way
        issuers, by_rating = options.pop("issuers"), pd.Series(model.law.built[0].annual[:-1, -1], bank.RATINGS)
        pds = by_rating[issuers["rating"]].to_numpy() * np.random.default_rng(draw).uniform(0.5, 1.5, len(issuers))
        model = model_of(table, issuers=issuers.assign(pd=pds), **options, charge="drc")
    ratio, detail = against_baseline(benchmark, model, 5 if quick else 21, rated)
    report(f"kernel, {name} {draw}, {matrix} matrix", ratio, target, detail)


@pytest.mark.long
@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 is an x86 instruction set")
def test_built_for_avx2(report):
    """Only our side is built for AVX2, in a process that takes turns with this one."""
    baseline, haswell = (
        Baseline(model_of(books.book("granular"))),
        {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt"},
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-u", "-c", ON_REQUEST], env=os.environ | haswell, **pipes) as child:

        def ours():
            child.stdin.write("\n")
            return float(child.stdout.readline()) / PATHS

        turns = [(ours(), seconds(lambda: baseline(BASELINE_PATHS)) / BASELINE_PATHS) for _ in range(22)]
    mine, theirs = 1e5 * np.median(turns[1:], axis=0)
    report(
        "kernel, granular book, built for AVX2 only",
        TimeRatio(theirs / mine),
        None,
        f"{mine:.2f} against {theirs:.1f} ns per issuer-year",
    )


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
@pytest.mark.long
def test_two_threads(benchmark, report, quick):
    model, rounds = model_of(books.book("granular")), 2 if quick else 21
    two, one = in_turns(
        benchmark, *(lambda n=n: simulate(model, n, paths=8 * PATHS, sampling="plain") for n in (2, 1)), rounds
    )
    # What the machine allows: two copies of the baseline share nothing at all.
    copies = [Baseline(model), Baseline(model)]
    with ThreadPoolExecutor(2) as pool:
        turns = [
            [seconds(lambda n=n: list(pool.map(lambda copy: copy(256), copies[:n]))) for n in (1, 2)]
            for _ in range(rounds)
        ]
    alone, together = np.median(turns, axis=0)
    report(
        "two threads over one",
        TimeRatio(one / two),
        1.8,
        f"two copies of the baseline reach {2 * alone / together:.2f}",
    )


@pytest.mark.parametrize("name", ["trading", "bank", "drc"])
def test_baseline_simulates_the_same_model(name):
    table, options = (books.book("trading"), {}) if name == "trading" else bank.bank()
    model = model_of(table, **options, **({"charge": "drc", "mode": "direct-jump"} if name == "drc" else {}))
    losses = Baseline(model)(4000)
    assert abs(losses.mean() - model.expected_loss) < 4 * losses.std() / np.sqrt(len(losses))


@pytest.fixture
def industrial():
    return irc_sim.transition_matrix("moodys-us-industrial").step.to_numpy()


def test_pool_against_names(benchmark, report, quick, industrial):
    pools, cuts, random = Pools(industrial, 12, 0.6372, 0, 1000), thresholds(industrial[:-1]), np.random.default_rng(0)
    ours, theirs = in_turns(
        benchmark,
        lambda: pools.simulate(20_000, 1),
        lambda: pool_by_name(random, 200, 1000, 0.6372**0.5, cuts),
        3 if quick else 15,
    )
    report(
        "pool of 1,000 names, over name by name",
        TimeRatio(100 * theirs / ours),
        50,
        f"{50 * ours:.2f} against {5000 * theirs:.0f} us per path",
    )


def test_pool_size(benchmark, report, quick, industrial):
    large, small = in_turns(
        benchmark,
        *(lambda n=n: Pools(industrial, 12, 0.6372, 0, n).simulate(20_000, 1) for n in (10**6, 1000)),
        3 if quick else 15,
    )
    report("pool of a million names, cost over a thousand", TimeRatio(large / small), 3, most=True)

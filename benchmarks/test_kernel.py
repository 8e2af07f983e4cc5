"""The kernels alone, with plain sampling."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import irc_sim
from benchmarks import books
from benchmarks.baseline import Baseline, pool_by_name
from benchmarks.measure import in_turns, model_of, simulate
from irc_sim.analysis.pool import Pools
from irc_sim.simulation.chains import thresholds

PATHS, BASELINE_PATHS = 4096, 128


def against_baseline(benchmark, model, rounds):
    baseline, issuers = Baseline(model), len(model.book.legs.name)
    ours, theirs = in_turns(
        benchmark, lambda: simulate(model, paths=PATHS, sampling="plain"), lambda: baseline(BASELINE_PATHS), rounds
    )
    ours, theirs = 1e9 * ours / PATHS / issuers, 1e9 * theirs / BASELINE_PATHS / issuers
    return theirs / ours, f"{ours:.2f} against {theirs:.1f} ns per issuer-year"


@pytest.mark.parametrize("feature", books.FEATURES)
def test_granular_book(benchmark, report, quick, feature):
    table, options = books.with_feature(feature)
    ratio, detail = against_baseline(benchmark, model_of(table, **options), 3 if quick else 21)
    report(f"kernel, granular book, {feature}", ratio, books.FEATURES[feature], detail)


def test_trading_book(benchmark, report, quick):
    ratio, detail = against_baseline(benchmark, model_of(books.book("trading")), 5 if quick else 41)
    report("kernel, trading book", ratio, 15, detail)


@pytest.mark.long
@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 is an x86 instruction set")
def test_built_for_avx2(report):
    command = [sys.executable, "-m", "pytest", f"{__file__}::test_granular_book[one factor]"]
    haswell = {**os.environ, "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    output = subprocess.run(command, env=haswell, capture_output=True, text=True, check=True).stdout
    row = next(line for line in output.splitlines() if line.startswith("kernel, "))
    report("kernel, granular book, built for AVX2 only", float(row[58:].split()[0]), None, row[87:])


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
def test_two_threads(benchmark, report, quick):
    model = model_of(books.book("granular"))
    two, one = in_turns(
        benchmark,
        *(lambda n=n: simulate(model, n, paths=8 * PATHS, sampling="plain") for n in (2, 1)),
        2 if quick else 11,
    )
    report("two threads over one", one / two, 1.8)


def test_baseline_simulates_the_same_model():
    model = model_of(books.book("trading"))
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
        100 * theirs / ours,
        50,
        f"{50 * ours:.2f} against {5000 * theirs:.0f} us per path",
    )


def test_pool_size(benchmark, report, quick, industrial):
    large, small = in_turns(
        benchmark,
        *(lambda n=n: Pools(industrial, 12, 0.6372, 0, n).simulate(20_000, 1) for n in (10**6, 1000)),
        3 if quick else 15,
    )
    report("pool of a million names, cost over a thousand", large / small, 3, most=True)

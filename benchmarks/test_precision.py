"""Time to a half-width of 1% or 0.25%, pilot included, on one thread."""

import itertools

import numpy as np
import pandas as pd
import pytest

import irc_sim
from benchmarks import bank, books
from benchmarks.baseline import Baseline
from benchmarks.measure import (
    half_width,
    in_turns,
    model_of,
    plain_paths_for_one_percent,
    seconds,
    seconds_to_precision,
    simulate,
    variance_gain,
)
from benchmarks.targets import TimeRatio
from irc_sim.simulation.tail import Tail
from tests.books import glasserman_li

T_AND_RECOVERY = {"copula": "t", "dof": 6, "random_recovery": True}
CASES = {  # its options, its target at each precision, the paths of its long plain run, and how many times it is drawn
    "granular": ({}, {0.01: 1000}, 10**6, 3),
    "trading": ({}, {0.01: 700}, 4 * 10**6, 4),
    "bank": ({}, {0.01: 1000, 0.0025: 2000}, 2 * 10**6, 3),
    "bank's DRC": ({"charge": "drc"}, {0.01: None, 0.0025: 2000}, 16 * 10**6, 3),
    "bank, t copula and recovery": (T_AND_RECOVERY, {0.01: 500}, 2 * 10**6, 3),
}
GAINS = {
    "ten-country": (bank.ten_countries, 30),
    "market-neutral": (bank.market_neutral, 20),
    "free-loading": (bank.free_loadings, 20),
    "legal-group": (bank.legal_groups, 20),
    "basis": (bank.basis, None),
    "long-against-short": (bank.long_against_short, None),
}


def _cases():
    for name, (options, _, _, draws) in CASES.items():
        matrices = bank.MATRICES if name in ("bank", "bank's DRC") else ["synthetic"]
        for matrix, draw in itertools.product(matrices, range(draws)):
            is_quick = (name, matrix, draw) == ("bank", "synthetic", 0)
            marks = [] if is_quick else [pytest.mark.long]
            yield pytest.param(name, options, matrix, draw, marks=marks, id=f"{name}-{matrix}-{draw}")


@pytest.mark.parametrize(("name", "options", "matrix", "draw"), list(_cases()))
def test_against_baseline(report, quick, name, options, matrix, draw):
    _, targets, paths, _ = CASES[name]
    table, of_book = (books.book(name, draw), {}) if name in books.SHAPES else bank.bank(draw)
    model = model_of(table, **bank.with_matrix(of_book, matrix), **options)
    for_one_percent = plain_paths_for_one_percent(model, paths // 8 if quick else paths)
    baseline = Baseline(model)
    turn = 64 * 12 // model.book.chains.steps
    for precision in [0.01] if quick else targets:
        turns = []
        ours, reached = seconds_to_precision(
            model, precision, 8 if quick else 32, lambda turns=turns: turns.append(seconds(lambda: baseline(turn)))
        )
        needed = for_one_percent * (0.01 / precision) ** 2
        theirs = needed * np.mean(turns) / turn
        detail = f"{ours:.3f} s (spread {reached:.3%}) against {theirs:,.0f} s for {needed / 1e6:.1f}m paths"
        title = f"time to {100 * precision:g}%, {name}, {matrix} matrix, book {draw}"
        report(title, TimeRatio(theirs / ours), targets[precision], detail)


@pytest.mark.long
@pytest.mark.parametrize("name", GAINS)
def test_variance_gain(report, name):
    """The variance of plain sampling over the sampler's, for the chance of exceeding the charge."""
    draw, target = GAINS[name]
    for seed in range(3):
        table, options = draw(seed)
        model = model_of(table, **options)
        runs = [simulate(model, 2, paths=50_000, seed=seed) for seed in range(8)]
        charge = np.mean([run.tail.quantile() for run in runs])
        beyond = np.concatenate([run.weights * (run.losses > charge) for run in runs])
        gain = variance_gain(beyond)
        report(f"variance gain, {name} book {seed}", gain, target, f"standard error {gain.standard_error:.1f}")


@pytest.mark.long
def test_glasserman_and_li(report):
    table, options = glasserman_li()
    runs = [simulate(model_of(table, **options), 2, paths=200_000, seed=seed) for seed in range(5)]
    losses, weights = (np.concatenate([getattr(run, name) for run in runs]) for name in ("losses", "weights"))
    chances = ", ".join(f"{np.mean(weights * (losses > 1000 * level)):.5f}" for level in (10, 14, 18, 22, 30))
    beyond, detail = weights * (losses > 22_000), f"{chances}; 99.9% loss {Tail.of(losses, weights).quantile():,.0f}"
    report("variance gain, Glasserman and Li at 22,000", variance_gain(beyond), None, detail)


@pytest.mark.long
def test_against_riskvalidation(report):
    from riskvalidation.portfolio import copula, importance, portfolio

    ratings = np.repeat(["A", "BBB", "BB", "B"], [3000, 3000, 3000, 1000])
    pds = {"A": 0.0006, "BBB": 0.0018, "BB": 0.0106, "B": 0.052}
    matrix = pd.DataFrame(
        np.column_stack([np.diag([1 - one for one in pds.values()]), list(pds.values())]), list(pds), [*pds, "D"]
    )
    count = len(ratings)
    book = pd.DataFrame(
        {"issuer": range(count), "rating": ratings, **{f"pnl_{state}": 0.0 for state in pds}, "pnl_D": -0.45}
    )
    model = model_of(book, matrix=matrix, correlation=0.2, mode="direct-jump")
    theirs = portfolio.Portfolio(
        np.ones(count),
        [pds[one] for one in ratings],
        np.full(count, 0.45),
        np.full((count, 1), 0.2**0.5),
        np.eye(1),
        np.zeros(count, int),
        ("all",),
        0.0,
        "USD",
        "peer",
    )
    ours, reached = seconds_to_precision(model, 0.01, 32)
    plain = (
        plain_paths_for_one_percent(model, 3 * 10**6)
        * seconds(lambda: copula.simulate_gaussian(theirs, 5000, 0))
        / 5000
    )
    report(
        "time to 1%, over riskvalidation",
        TimeRatio(plain / ours),
        10,
        f"{ours:.2f} s (spread {reached:.2%}) against {plain:,.0f} s",
    )

    # Its sampler is handed the exact quantile and a ready shift, so it pays for no pilot.
    shift, quantiles = importance.importance_sample_gaussian(theirs, 466.2, 10, 0).factor_shift, []

    def sample():
        found = importance.importance_sample_gaussian(theirs, 466.2, 2000, len(quantiles), shift)
        quantiles.append(Tail.of(found.losses, found.weights).quantile())  # its own estimator refuses a weight of zero

    sampled = np.mean([seconds(sample) for _ in range(24)]) * (half_width(quantiles) / 0.01) ** 2
    report(
        "time to 1%, over riskvalidation's importance sampling",
        TimeRatio(sampled / ours),
        10,
        f"{ours:.2f} s against {sampled:,.1f} s",
    )


@pytest.mark.long
def test_against_financialkit(report):
    from financialkit.credit.systems.migration import creditmetrics_portfolio

    book = books.book("granular").assign(correlation=0.2)
    model = model_of(book, mode="direct-jump")
    inputs = model.law.built[0].annual, model.law.state, book.filter(like="pnl_").to_numpy(), 0.2
    ours, reached = seconds_to_precision(model, 0.01, 32)
    theirs = (
        plain_paths_for_one_percent(model, 2 * 10**6)
        * seconds(lambda: creditmetrics_portfolio(*inputs, 2000, 0))
        / 2000
    )
    report(
        "time to 1%, over financialkit",
        TimeRatio(theirs / ours),
        10,
        f"{ours:.2f} s (spread {reached:.2%}) against {theirs:,.0f} s",
    )


@pytest.mark.long
def test_what_if(benchmark, report, quick):
    book = books.book("granular")
    base = irc_sim.run(book, matrix=books.MATRIX)
    ours, full = in_turns(
        benchmark,
        lambda: irc_sim.what_if(base, book.head(1)),
        lambda: irc_sim.run(book, matrix=books.MATRIX),
        1 if quick else 5,
    )
    report(
        "what-if of one trade, over the full run",
        TimeRatio(full / ours),
        20,
        f"{1000 * ours:.0f} ms against {full:.2f} s",
    )

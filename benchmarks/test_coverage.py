"""How often the stated 95% intervals hold the truth.

Each target lies three to five binomial standard errors from the nominal rate (95% held, 2.5% wholly below). That is
the allowance for sampling error, so the figures are `Strict`, and get no second one.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from benchmarks.coverage import BOOKS, FIGURES, Trial, allowing_for, sides
from benchmarks.targets import Percentage, Strict
from tests.simulation.test_exact import coverage

SEEDS, PRECISION, PLAIN_PATHS = 200, 0.03, 12_000_000
FINE_SEEDS, FINE_PRECISION = 12, 0.0025
TRUTH_OVER_RUN, MOST_TRUTH_PATHS = 12, 3_000_000


@pytest.mark.long
@pytest.mark.parametrize(("case", "name"), [(0, "long pool"), (1, "net-short pool"), (2, "concentrated book")])
def test_against_exact_laws(report, case, name):
    share = coverage(case, SEEDS)
    report(f"coverage in percent, {name}", Strict(100 * share), 90)


def sides_of(name):
    trial = Trial(name)
    return sides(trial.intervals(range(SEEDS), PRECISION), trial.truth(PLAIN_PATHS))


@pytest.mark.long
def test_on_three_unlike_books():
    """The truth is itself good to about half of a run's error, so 93% is expected. The long one is sharper."""
    trials = [Trial(name) for name in ("ten countries", "legal groups", "basis")]
    found = np.concatenate([sides(trial.intervals(range(12), 0.05), trial.truth(1_000_000)) for trial in trials])
    assert (found != 0).sum(axis=0).max() <= 8  # at 93%, 9 or more misses in 36 have a chance of 0.0007


@pytest.mark.long
def test_against_long_plain_runs(report):
    with ProcessPoolExecutor(2) as pool:
        found = np.array(list(pool.map(sides_of, BOOKS)))
    held, below = 100 * (found == 0).mean(axis=1), 100 * (found < 0).mean(axis=(0, 1))
    for i, figure in enumerate(FIGURES):
        report(
            f"coverage in percent, {figure}, pooled",
            Strict(held[:, i].mean()),
            93,
            " ".join(map(str, held[:, i].round(1))),
        )
        report("  of the worst book", Strict(held[:, i].min()), 88, list(BOOKS)[held[:, i].argmin()])
        report("  wholly below the truth", Strict(below[i]), 4, most=True)


def fine_sides_of(name):
    """Also each figure's mean gap from the truth, in standard errors and as a share of the charge."""
    trial = Trial(name)
    intervals = trial.intervals(range(FINE_SEEDS), FINE_PRECISION)
    truth, errors = trial.fine_truth(min(TRUTH_OVER_RUN * trial.paths, MOST_TRUTH_PATHS))
    middles = intervals.mean(axis=2)
    gaps = middles.mean(axis=0) - truth
    error_of_gaps = np.hypot(errors, middles.std(axis=0, ddof=1) / np.sqrt(FINE_SEEDS)) + 1e-9 * truth[0]
    return sides(allowing_for(intervals, errors), truth), gaps / error_of_gaps, gaps / truth[0]


@pytest.mark.long
def test_at_a_quarter_of_a_percent(report):
    """A bias that 3% hides would show here: in the coverage, and more sharply in the mean over the seeds."""
    with ProcessPoolExecutor(2) as pool:
        found, scores, gaps = map(np.array, zip(*pool.map(fine_sides_of, BOOKS), strict=True))
    held = 100 * (found == 0).mean(axis=1)
    for i, figure in enumerate(FIGURES):
        each = " ".join(f"{share:.0f}" for share in held[:, i])
        report(f"coverage in percent at 0.25%, {figure}", Percentage(held[:, i].mean(), found[..., i].size), 93, each)
        detail = f"the mean gap is {gaps[:, i].mean():+.3%} of the charge; by book " + " ".join(
            f"{score:+.1f}" for score in scores[:, i]
        )
        pooled = abs(scores[:, i].sum()) / np.sqrt(len(BOOKS))
        report("  the books' gaps from the truth, pooled, in standard errors", Strict(pooled), 3.5, detail, most=True)

"""How often the stated 95% intervals hold the truth.

Each target lies three to five binomial standard errors from the nominal rate (95% held, 2.5% wholly below). That is
the allowance for sampling error, so the figures are `Strict`, and get no second one.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from benchmarks.coverage import BOOKS, FIGURES, Trial, sides
from benchmarks.targets import Strict
from tests.simulation.test_exact import coverage

SEEDS, PRECISION, PLAIN_PATHS = 200, 0.03, 12_000_000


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

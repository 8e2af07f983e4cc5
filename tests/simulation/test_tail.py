import numpy as np
import pytest
from scipy import stats

from irc_sim.simulation.tail import LEVELS, Tail


def test_one_loss_in_a_thousand_is_beyond_the_quantile():
    tail = Tail.of(np.array([0.0] * 999 + [100.0]))
    assert tail.quantile() == 0
    assert tail.shortfall()[0] == 100


@pytest.mark.parametrize("paths", [1, 7, 999, 1000, 1001, 3000, 7000, 57_000, 123_456])
def test_the_rank_is_exact(paths):
    tail = Tail.of(np.arange(1.0, paths + 1))
    for level, (top, bottom) in zip(LEVELS, [(99, 100), (999, 1000), (1999, 2000)], strict=True):
        assert tail.quantile(level) == -(-paths * top // bottom)


def test_shortfall_takes_the_needed_part_of_an_atom():
    tail = Tail.of(np.array([0.0] * 9980 + [10.0] * 16 + [50.0] * 4))
    assert tail.quantile() == 10
    assert tail.shortfall()[0] == pytest.approx((4 * 50 + 6 * 10) / 10)


def test_plain_interval_uses_binomial_ranks():
    low, high = Tail.of(np.arange(1.0, 100_001)).interval()
    assert (low, high) == (
        100_000 - stats.binom.ppf(0.975, 100_000, 0.001),
        100_001 - stats.binom.ppf(0.025, 100_000, 0.001),
    )


@pytest.mark.parametrize("shift", [0.0, 3.0])
def test_intervals_cover_a_normals_quantile_and_shortfall(shift):
    random, hits = np.random.default_rng(0), []
    quantile = stats.norm.ppf(0.999)
    for _ in range(400):
        x = random.normal(shift, 1, 3000 if shift else 100_000)
        tail = Tail.of(x, np.exp(shift**2 / 2 - shift * x) if shift else None)
        (low, high), (shortfall, error) = tail.interval(), tail.shortfall()
        hits.append((low <= quantile <= high, abs(shortfall - stats.norm.pdf(quantile) / 0.001) < 1.96 * error))
    assert np.abs(np.mean(hits, axis=0) - 0.95).max() < 3 * np.sqrt(0.95 * 0.05 / 400)


@pytest.mark.parametrize("weighted", [False, True])
def test_compacting_changes_no_reported_figure(weighted):
    random = np.random.default_rng(1)
    x = random.normal(2.0 * weighted, 1, 900_000)
    weights = np.exp(2 - 2 * x) if weighted else None
    pooled = None
    for part in np.split(np.arange(len(x)), 3):
        pooled = Tail.of(x[part], weights[part] if weighted else None, pooled).compacted()
    whole = Tail.of(x, weights)
    assert len(pooled.loss) < len(whole.loss) / 5
    for level in LEVELS:
        assert (pooled.quantile(level), pooled.interval(level)) == (whole.quantile(level), whole.interval(level))
    assert pooled.shortfall() == pytest.approx(whole.shortfall(), rel=1e-3)
    assert pooled.shortfall()[0] == pytest.approx(whole.shortfall()[0], rel=1e-10)

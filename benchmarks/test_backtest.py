"""The size and power of the backtest, and the coverage of its estimate from rates alone, on simulated histories."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from benchmarks.targets import Percentage
from irc_sim.backtesting.correlation import from_rates_alone
from tests.histories import default_counts, rejections, yearly_matrices

pytestmark = pytest.mark.long
HISTORIES = 400
CASES = {
    "30 years, 500 names, PD 1.2%": (default_counts, {}, {}),
    "the same, with its PD given": (default_counts, {}, {"given": True}),
    "the same, rates alone": (default_counts, {"rates_alone": True}, {}),
    "15 years": (default_counts, {"years": 15}, {}),
    "PD 0.2%": (default_counts, {"pds": [0.002]}, {}),
    "three ratings, PDs 0.2%, 1.2% and 5%": (default_counts, {"pds": [0.002, 0.012, 0.05]}, {}),
    "monthly steps, with migration": (yearly_matrices, {}, {"mode": "multi-step"}),
}


def rates_of(name, truth):
    draw, shape, options = CASES[name]
    random = np.random.default_rng(1)
    found = [rejections(draw(random, truth, **shape), 0.15, seed=seed, **options) for seed in range(HISTORIES)]
    return {key: 100 * np.mean([one[key] for one in found]) for key in found[0]}


@pytest.mark.parametrize("name", CASES)
def test_size_and_power(report, name):
    with ProcessPoolExecutor(2) as pool:
        size, power = pool.map(rates_of, [name] * 2, (0.15, 0.3))
    for key in size:
        detail = f"percent if right; {power[key]:.1f} at twice the correlation"
        target = 5 if key == "likelihood" else None
        report(f"{name}: {key}"[-58:], Percentage(size[key], HISTORIES), target, detail, most=True)
    if name.startswith("30 years"):
        report(f"{name}: power", Percentage(power["likelihood"], HISTORIES), 50)


@pytest.mark.parametrize(("pd_", "truth"), [(0.012, 0.05), (0.002, 0.2), (0.05, 0.2)])
def test_rates_alone(report, pd_, truth):
    random = np.random.default_rng(2)
    tables = [default_counts(random, truth, pds=[pd_], rates_alone=True) for _ in range(200)]
    fits = [from_rates_alone(table["default_rate"].to_numpy()) for table in tables]
    held, mean = np.mean([fit.low <= truth <= fit.high for fit in fits]), np.mean([fit.correlation for fit in fits])
    report(
        f"rates alone, PD {pd_:.1%}, correlation {truth:.0%}: coverage",
        Percentage(100 * held, len(fits)),
        90,
        f"mean estimate {mean:.1%}",
    )

"""Histories drawn from the one-factor model by plain means, and what the backtest's tests make of them."""

import numpy as np
import pandas as pd
from scipy import special

from irc_sim.backtesting import backtest
from irc_sim.backtesting.correlation import least_size
from irc_sim.backtesting.pool_law import PoolLaw
from irc_sim.errors import Notes
from irc_sim.io.cells.reader import Reader
from irc_sim.io.inputs.histories import read_history
from irc_sim.options.models import BacktestOptions
from irc_sim.tpm import Matrix, build

MONTH = np.array([[0.99, 0.0095, 0.0005], [0.006, 0.99, 0.004], [0, 0, 1]])


def default_counts(random, correlation, years=30, pds=(0.012,), size=500, *, rates_alone=False):
    factor = np.sqrt(correlation) * random.standard_normal((years, 1))
    defaults = random.binomial(size, special.ndtr((special.ndtri(pds) - factor) / np.sqrt(1 - correlation))).ravel()
    table = pd.DataFrame(
        {"year": 1990 + np.arange(years).repeat(len(pds)), "rating": ["BB", "B", "CCC"][: len(pds)] * years}
    )
    return table.assign(default_rate=defaults / size) if rates_alone else table.assign(obligors=size, defaults=defaults)


def yearly_matrices(random, correlation, years=30, size=500):
    """Name by name and month by month."""
    start = np.tile(np.repeat([0, 1], size), (years, 1))
    state, cuts = start, special.ndtri(np.cumsum(MONTH[:, ::-1], axis=1)[:, :2])
    for _ in range(12):
        common, own = random.standard_normal((years, 1)), random.standard_normal(start.shape)
        state = 2 - (cuts[state] < (np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)[..., None]).sum(
            axis=2
        )
    rows = [
        (1990 + year, rating, *np.bincount(state[year][start[year] == i], minlength=3))
        for year in range(years)
        for i, rating in enumerate(("BB", "B"))
    ]
    return pd.DataFrame(rows, columns=["year", "from", "BB", "B", "D"])


def rejections(table, correlation, *, given=False, **options):
    """Whether each test rejects the first rating at 5%. It is the backtest without its estimates, which are slow."""
    options = BacktestOptions(correlation=correlation, threads=1, paths=5000, **options)
    history = read_history(Reader(), table, options)
    matrix = build(Matrix(("BB", "D"), [[0.988, 0.012], [0, 1]]), step_months=12) if given else None
    tests, found = backtest._Tests(history, matrix, options, Notes()), {}
    for column, rates in reversed(list(enumerate(history.rates.T))):
        sizes = np.full(len(rates), least_size(rates)) if history.obligors is None else history.obligors[:, column]
        pools, row = backtest._model(history.ratings[column], rates.mean(), matrix, options)
        test = tests.add(column, pools, row, sizes)
    law, size = PoolLaw.of(pools, row, "DF", options.paths, 1), None if history.obligors is None else int(sizes[0])
    exceeded = sum(law.below(rate - 1e-12, size) >= 0.98 for rate in np.sort(rates)[-6:])
    count = backtest._binomial_test(exceeded, len(rates), 0.98)
    if len(history.ratings) > 1:
        found = {f"pooled {name}": p < 0.05 for name, p in tests.pooled()["likelihood_p_value"].items()}
    return {
        "likelihood": test["likelihood_p_value"] < 0.05,
        "exceedances": count < 0.05,
        "verdict": backtest.verdict(test["likelihood_p_value"], count, test["mean_p_value"]) != backtest.NOT_REJECTED,
        "stated power": test["power"],
        **found,
    }

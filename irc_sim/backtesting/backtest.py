"""Setting a history of default rates against the one-factor model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.backtesting import likelihood_test
from irc_sim.backtesting.correlation import (
    Estimate,
    common_factor,
    from_rates_alone,
    least_size,
    maximum_likelihood,
    moments,
)
from irc_sim.backtesting.history import History
from irc_sim.backtesting.pool import TAIL_SIGN, Pools, default_chain
from irc_sim.backtesting.pool_law import PoolLaw
from irc_sim.backtesting.vasicek import implied_correlations
from irc_sim.errors import InputError, Notes, some
from irc_sim.model.factors import basel_correlation
from irc_sim.model.market import build_with
from irc_sim.options.models import BacktestOptions, steps_in_year
from irc_sim.ratings import Scale
from irc_sim.tpm import Matrix, StepMatrix
from irc_sim.tpm.matrix import with_default_row

SHORT_HISTORY = 15
"""A rating with fewer years than this draws a warning."""
AMBER = 0.05
RED = 1e-4
"""The p-values at which the Basel traffic lights change."""
NOT_REJECTED = "not rejected"
_MEAN_SHARE = 0.2
"""Where a matrix is under test, the share of the verdict's size that goes to its PD."""
_LAW_PATHS = 20_000
"""The most paths for a likelihood test's law. It reads only the body of the law, and extrapolates the tails."""
_SIZES_UNKNOWN = (
    "With no counts, a pool has at least as many names as make its lowest rate above zero one default. The likelihood"
    " test takes that size, and so does the likelihood estimate where some year has no default; its interval allows for"
    " larger pools. The other figures take an infinite pool, which mistakes noise for correlation. Give a rough --size."
)


@dataclass(frozen=True, eq=False)
class Backtest:
    """The findings, as tables."""

    history: History
    ratings: pd.DataFrame
    """Each rating's estimates, exceedances and verdict."""
    years: pd.DataFrame
    """Where each rating's years fall under the model that is tested."""
    rolling: pd.DataFrame
    """Where they fall under a model fitted to the years before."""
    common: Estimate
    """The correlation with one factor for all ratings."""
    series: pd.DataFrame | None
    """Columns (measure, rating), one row a year."""
    tests: pd.DataFrame
    """The likelihood test of each measure, for each rating."""
    pooled: pd.DataFrame
    """And for all ratings together."""


def _place(law: PoolLaw, rate: float, size: int | None, level: float) -> dict[str, Any]:
    """Where a year falls in the model's distribution: the middle of its own step, in a finite pool."""
    below = law.below(rate - 1e-12, size)
    through = law.below(rate + (1e-12 if size is None else 1 / size), size)
    quantile = law.quantile(level, size)
    if size is not None:
        quantile = np.ceil(quantile * size - 0.5) / size  # a whole number of names
    return {
        "percentile": (below + through) / 2,
        "model_quantile": float(np.clip(quantile, 0.0, 1.0)),
        "exceeded": below >= level,
    }


def _binomial_test(exceeded: int, years: int, level: float) -> float:
    """The chance that at least so many of the years exceed the quantile at this level, if the model is right."""
    return float(special.bdtrc(exceeded - 1, years, 1 - level)) if exceeded else 1.0


def verdict(likelihood: float, exceedances: float = 1.0, mean: float = np.nan) -> str:
    """The verdict in words, from the p-values of the correlation, of the exceedances and of a given matrix's mean."""
    shared = likelihood if np.isnan(mean) else min(likelihood / (1 - _MEAN_SHARE), mean / _MEAN_SHARE)
    if min(shared, exceedances) < RED:
        return "rejected: the model badly understates the tail"
    if exceedances < AMBER:
        return "too many exceedances: the model understates the tail"
    return "rejected: the model understates the tail" if shared < AMBER else NOT_REJECTED


def _rolling(years: Ints, rates: Floats, counts: Floats | None, options: BacktestOptions) -> list[dict[str, Any]]:
    """A row for each year, on where it falls under the fit to the window before it.

    A fit from few years is itself uncertain, so the next year's normal score under it follows a
    widened Student t. That is exact for an infinite pool. Without it, ten years would give 5% of
    exceedances at the 98% level.
    """
    records = []
    sizes = _whole_sizes(counts, len(years))
    dof = options.window - 1
    widening = np.sqrt((options.window + 1) / dof)
    level = min(float(special.ndtr(special.stdtrit(dof, options.quantile) * widening)), 1 - 1e-9)
    for i in range(options.window, len(years)):
        past = slice(i - options.window, i)
        fit = maximum_likelihood(rates[past], None if counts is None else counts[past], interval=False)
        if np.isnan(fit.correlation):
            continue
        law = PoolLaw.of(Pools(default_chain(fit.pd, 1), 1, fit.correlation, 0), 0, "DF", 0)
        place = _place(law, rates[i], sizes[i], level)
        place["percentile"] = special.stdtr(dof, special.ndtri(np.clip(place["percentile"], 0, 1)) / widening)
        records.append({"year": years[i], "rate": rates[i], "pd": fit.pd, "correlation": fit.correlation, **place})
    return records


def _model(rating: str, mean: float, matrix: StepMatrix | None, options: BacktestOptions) -> tuple[Pools, int]:
    """The pools of the model under test, and a rating's row in them. With no matrix, its PD is its ``mean`` rate."""
    steps = steps_in_year(options)
    row: int | None
    if matrix is None:
        step = default_chain(mean, steps)
        row = 0
    else:
        step = matrix.step
        row = Scale(matrix.states).find(rating)
    if row is None or row == len(step) - 1:
        raise InputError(
            f"the matrix under test has no row for the history's rating {rating}. Use a matrix on the same scale, and"
            " do not fold it away."
        )
    correlation = options.correlation
    if correlation is None:
        correlation = float(basel_correlation(_annual_pd(step, steps, row)))
    return Pools(step, steps, correlation, options.seed), row


def _annual_pd(step: Floats, steps: int, row: int) -> Any:
    """The chance of default within a year, from one row of a step matrix."""
    return np.linalg.matrix_power(step, steps)[row, -1]


def _note_history(history: History, matrix: StepMatrix | None, options: BacktestOptions, notes: Notes) -> None:
    """Warn of a short or broken history, and say what stands in for the inputs that were not given."""
    present = ~np.isnan(history.rates)
    lengths = zip(history.ratings, present.sum(axis=0), strict=True)
    if short := [rating for rating, years in lengths if years < SHORT_HISTORY]:
        notes.warn(
            f"Fewer than {SHORT_HISTORY} years for {some(short, 30)}: too short a history to pin down a correlation, or"
            " to reject a model."
        )
    complete_years = set(history.years[present.all(axis=1)].tolist())
    if gaps := sorted(set(range(history.years[0], history.years[-1] + 1)) - complete_years):
        notes.warn(f"Some or all ratings have no data for {some(gaps, 20)}. Those years are gaps, not zeros.")
    if history.obligors is None:
        notes.assume(_SIZES_UNKNOWN if options.size is None else f"With no counts, each pool's size is {options.size}.")
    if matrix is None:
        notes.assume("The PD under test is each rating's mean default rate; see --matrix.")
    if options.correlation is None:
        notes.assume("The correlation under test is the Basel IRB corporate formula of the PD; see --correlation.")


def _migration_matrix(
    history: History, matrix: StepMatrix | None, options: BacktestOptions, notes: Notes
) -> StepMatrix | None:
    """The matrix to test TMD and TMR on: the one given, or else the history's mean. None if they cannot be tested."""
    if history.matrices is None:
        return None
    if matrix is not None:
        if len(matrix.states) == len(history.ratings) + 1:
            return matrix
        notes.warn("TMD and TMR are not tested, since the matrix and the history are on different scales.")
        return None
    mean = Matrix((*history.ratings, "(default)"), with_default_row(history.mean_matrix()), "the mean matrix")
    plain = options.changed(fold=None, keep_zero=(), root="weighted" if options.root == "em" else options.root)
    try:
        return build_with(mean, None, plain, direct=options.mode == "direct-jump")
    except InputError as error:
        notes.warn(f"TMD and TMR are not tested: {error}")
        return None


def _law_at(pools: Pools, row: int, measure: str, options: BacktestOptions, correlation: float) -> PoolLaw:
    """The law of a pool's measure at another correlation."""
    paths = min(options.paths, _LAW_PATHS)
    return PoolLaw.of(replace(pools, correlation=correlation), row, measure, paths, options.threads)


class _Outcome(NamedTuple):
    """The test of one measure in one rating."""

    evidence: likelihood_test.Evidence
    mean_p_value: float
    """NaN unless a matrix was given, since otherwise the model's mean is the history's own."""

    def figures(self) -> dict[str, float]:
        return {
            "likelihood_p_value": self.evidence.p_value,
            "power": self.evidence.power,
            "mean_p_value": self.mean_p_value,
        }


class _Tests:
    """The likelihood tests of a history's ratings, on simulated years that they all share."""

    def __init__(self, history: History, matrix: StepMatrix | None, options: BacktestOptions, notes: Notes) -> None:
        self.history = history
        self.options = options
        self.matrix_given = matrix is not None
        self.series = history.series()
        self.migration = _migration_matrix(history, matrix, options, notes)
        random = np.random.default_rng(options.seed)
        self.scores = random.standard_normal((likelihood_test.HISTORIES, len(history.years)))
        self.outcomes: dict[tuple[str, str], _Outcome] = {}
        """By measure and rating."""

    def add(self, column: int, pools: Pools, row: int, sizes: Floats) -> dict[str, float]:
        """Test each measure of the history's rating in ``column``, and return the figures for its defaults."""
        rating = self.history.ratings[column]
        rates = self.history.rates[:, column]
        cases = {"DF": (pools, row, rates)}
        if self.series is not None and self.migration is not None:
            migrating = replace(pools, step=self.migration.step)
            migrating_row = row if self.matrix_given else column
            if pools.steps > 1:  # defaults by way of downgrades cluster more
                cases["DF"] = (migrating, migrating_row, rates)
            for measure in ("TMD", "TMR"):
                badness = TAIL_SIGN[measure] * self.series[measure][rating].to_numpy()
                cases[measure] = (migrating, migrating_row, badness)
        present = ~np.isnan(rates)
        for measure, (tested_pools, tested_row, badness) in cases.items():
            evidence, mean_p_value = likelihood_test.weigh(
                law_at=partial(_law_at, tested_pools, tested_row, measure, self.options),
                correlation=pools.correlation,
                badness=badness[present],
                sizes=sizes,
                scores=self.scores[:, present],
                seed=self.options.seed + 1 + column,
            )
            self.outcomes[measure, rating] = _Outcome(evidence, mean_p_value if self.matrix_given else np.nan)
        return self.outcomes["DF", rating].figures()

    def by_rating(self) -> pd.DataFrame:
        """A row for each measure and rating."""
        rows = [
            {"measure": measure, "rating": rating, **outcome.figures()}
            for (measure, rating), outcome in self.outcomes.items()
        ]
        return pd.DataFrame(rows).sort_values("measure", kind="stable", ignore_index=True)

    def pooled(self) -> pd.DataFrame:
        """A row for each measure, over all ratings together."""
        by_measure: dict[str, list[likelihood_test.Evidence]] = {}
        for (measure, _), outcome in self.outcomes.items():
            by_measure.setdefault(measure, []).append(outcome.evidence)
        rows = {}
        for measure in sorted(by_measure):
            evidence = likelihood_test.Evidence.pooled(by_measure[measure])
            rows[measure] = (evidence.p_value, evidence.power, verdict(evidence.p_value))
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["likelihood_p_value", "power", "verdict"])
        return table.rename_axis("measure")


def _estimates(years: Ints, rates: Floats, counts: Floats | None, options: BacktestOptions) -> dict[str, Any]:
    """One rating's mean and worst year, and its correlation: implied, by moments and by maximum likelihood."""
    size_unknown = counts is None and options.size is None
    fits = {
        "moment": moments(rates, counts, options.seed),
        "ml": from_rates_alone(rates) if size_unknown else maximum_likelihood(rates, counts),
    }
    return {
        "years": len(years),
        "pd": rates.mean(),
        "worst": rates.max(),
        "worst_year": int(years[rates.argmax()]) if rates.any() else None,
        "implied_correlation": float(implied_correlations(rates.mean(), rates.max(), options.quantile).correlation),
        **{f"{name}_{key}": getattr(fit, key) for name, fit in fits.items() for key in ("correlation", "low", "high")},
    }


def _whole_sizes(counts: Floats | None, years: int) -> list[int | None]:
    """Each year's pool as a whole number of names, or None for an infinite one."""
    return [None] * years if counts is None else [max(round(count), 1) for count in counts]


class _RatingFindings(NamedTuple):
    """One rating's rows of `Backtest.ratings`, `Backtest.years` and `Backtest.rolling`."""

    summary: dict[str, Any]
    years: list[dict[str, Any]]
    rolling: list[dict[str, Any]]


def _backtest_rating(
    history: History, column: int, obligors: Floats | None, matrix: StepMatrix | None, tests: _Tests
) -> _RatingFindings:
    """The estimates and the tests of the history's rating in ``column``. ``obligors`` are [year, rating]."""
    options = tests.options
    present = ~np.isnan(history.rates[:, column])
    years = history.years[present]
    rates = history.rates[present, column]
    counts = None if obligors is None else obligors[present, column]
    if counts is not None:
        test_sizes = counts
    elif options.size and rates.all():  # an infinite pool, which could not have had a year without defaults
        test_sizes = np.full(len(years), np.inf)
    else:
        test_sizes = np.full(len(years), least_size(rates))

    pools, row = _model(history.ratings[column], float(rates.mean()), matrix, options)
    law = PoolLaw.of(pools, row, "DF", options.paths, options.threads)
    in_sample = [
        {"year": year, "rate": rate, "obligors": size, **_place(law, rate, size, options.quantile)}
        for year, rate, size in zip(years, rates, _whole_sizes(counts, len(years)), strict=True)
    ]
    exceedances = sum(year["exceeded"] for year in in_sample)
    p_value = _binomial_test(exceedances, len(years), options.quantile)

    zeros_show_size = options.size is None and rates.any() and not rates.all()
    rolling = _rolling(years, rates, test_sizes if zeros_show_size else counts, options)
    rolling_exceedances = sum(year["exceeded"] for year in rolling)

    likelihood = tests.add(column, pools, row, test_sizes)
    summary = {
        **_estimates(years, rates, counts, options),
        "tested_pd": _annual_pd(pools.step, pools.steps, row),
        "tested_correlation": pools.correlation,
        **likelihood,
        "power_correlation": likelihood_test.higher(pools.correlation),
        "exceedances": exceedances,
        "expected_exceedances": len(years) * (1 - options.quantile),
        "p_value": p_value,
        "verdict": verdict(likelihood["likelihood_p_value"], p_value, likelihood["mean_p_value"]),
        "rolling_years": len(rolling),
        "rolling_exceedances": rolling_exceedances,
        "rolling_p_value": _binomial_test(rolling_exceedances, len(rolling), options.quantile) if rolling else np.nan,
    }
    return _RatingFindings(summary, in_sample, rolling)


def run_backtest(history: History, matrix: StepMatrix | None, options: BacktestOptions, notes: Notes) -> Backtest:
    """Each rating's estimated correlation, and the tests of a model in and out of sample."""
    history = history.within(options.years)
    _note_history(history, matrix, options, notes)
    obligors = history.obligors
    if obligors is None and isinstance(options.size, int):
        obligors = np.full(history.rates.shape, float(options.size))
    tests = _Tests(history, matrix, options, notes)
    summaries = {}
    years = []
    rolling = []
    for column, rating in enumerate(history.ratings):
        if np.isnan(history.rates[:, column]).all():
            continue
        findings = _backtest_rating(history, column, obligors, matrix, tests)
        summaries[rating] = findings.summary
        years += [{"rating": rating, **year} for year in findings.years]
        rolling += [{"rating": rating, **year} for year in findings.rolling]
    if not rolling:
        notes.warn(
            f"No rolling backtest: it needs more than --window, {options.window} years, with enough defaults to"
            " estimate from."
        )
    return Backtest(
        history=history,
        ratings=pd.DataFrame.from_dict(summaries, orient="index").rename_axis("rating").astype({"worst_year": "Int64"}),
        years=pd.DataFrame(years),
        rolling=pd.DataFrame(rolling),
        common=Estimate() if obligors is None else common_factor(history.rates, obligors),
        series=tests.series,
        tests=tests.by_rating(),
        pooled=tests.pooled(),
    )

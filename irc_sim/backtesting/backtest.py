"""Setting a history of default rates against the one-factor model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.backtesting import correlation as estimators
from irc_sim.backtesting import likelihood_test
from irc_sim.backtesting.history import History
from irc_sim.backtesting.pool import TAIL_SIGN, Pools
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
AMBER, RED = 0.05, 1e-4
"""The p-values at which the Basel traffic lights change."""
NOT_REJECTED = "not rejected"
_OF_MEAN = 0.2
"""Where a matrix is under test, the share of the verdict's size that goes to its PD."""
_LAW_PATHS = 20_000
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
    years: pd.DataFrame
    rolling: pd.DataFrame
    common: estimators.Estimate
    series: pd.DataFrame | None
    """Columns (measure, rating), one row a year."""
    tests: pd.DataFrame
    """The likelihood test of each measure, for each rating."""
    pooled: pd.DataFrame
    """And for all ratings together."""


def default_chain(pd_: float, steps: int) -> Floats:
    """The step matrix of a name that defaults at a constant rate and never migrates."""
    survival = (1 - pd_) ** (1 / steps)
    return np.array([[survival, 1 - survival], [0.0, 1.0]])


def _place(law: PoolLaw, rate: float, size: int | None, level: float) -> dict[str, Any]:
    """Where a year falls in the model's distribution: the middle of its own step, in a finite pool."""
    below = law.below(rate - 1e-12, size)
    through = law.below(rate + (1e-12 if size is None else 1 / size), size)
    quantile = law.quantile(level, size) if size is None else np.ceil(law.quantile(level, size) * size - 0.5) / size
    return {
        "percentile": (below + through) / 2,
        "model_quantile": float(np.clip(quantile, 0.0, 1.0)),
        "exceeded": below >= level,
    }


def _binomial_test(exceeded: int, years: int, level: float) -> float:
    return float(special.bdtrc(exceeded - 1, years, 1 - level)) if exceeded else 1.0


def verdict(likelihood: float, exceedances: float = 1.0, mean: float = np.nan) -> str:
    """From the p-values of the correlation, of the count of exceedances, and of a given matrix's mean."""
    shared = likelihood if np.isnan(mean) else min(likelihood / (1 - _OF_MEAN), mean / _OF_MEAN)
    if min(shared, exceedances) < RED:
        return "rejected: the model badly understates the tail"
    if exceedances < AMBER:
        return "too many exceedances: the model understates the tail"
    return "rejected: the model understates the tail" if shared < AMBER else NOT_REJECTED


def _rolling(
    years: Ints, rates: Floats, counts: Floats | None, sizes: list[int | None], options: BacktestOptions
) -> list[dict[str, Any]]:
    """Each year against the fit to the window before it.

    A fit from few years is itself uncertain, so the next year's normal score under it follows a
    widened Student t. That is exact for an infinite pool. Without it, ten years would give 5% of
    exceedances at the 98% level.
    """
    records, dof = [], options.window - 1
    widening = np.sqrt((options.window + 1) / dof)
    level = min(float(special.ndtr(special.stdtrit(dof, options.quantile) * widening)), 1 - 1e-9)
    for i in range(options.window, len(years)):
        past = slice(i - options.window, i)
        fit = estimators.maximum_likelihood(rates[past], None if counts is None else counts[past], interval=False)
        if np.isnan(fit.correlation):
            continue
        law = PoolLaw.of(Pools(default_chain(fit.pd, 1), 1, fit.correlation, 0), 0, "DF", 0)
        place = _place(law, rates[i], sizes[i], level)
        place["percentile"] = special.stdtr(dof, special.ndtri(np.clip(place["percentile"], 0, 1)) / widening)
        records.append({"year": years[i], "rate": rates[i], "pd": fit.pd, "correlation": fit.correlation, **place})
    return records


def _model(rating: str, mean: float, matrix: StepMatrix | None, options: BacktestOptions) -> tuple[Pools, int]:
    steps = steps_in_year(options)
    step, row = (default_chain(mean, steps), 0) if matrix is None else (matrix.step, Scale(matrix.states).find(rating))
    if row is None or row == len(step) - 1:
        raise InputError(
            f"the matrix under test has no row for the history's rating {rating}. Use a matrix on the same scale, and"
            " do not fold it away."
        )
    pd_ = np.linalg.matrix_power(step, steps)[row, -1]
    return (
        Pools(
            step,
            steps,
            float(basel_correlation(pd_)) if options.correlation is None else options.correlation,
            options.seed,
        ),
        row,
    )


def _note_history(history: History, matrix: StepMatrix | None, options: BacktestOptions, notes: Notes) -> None:
    present = ~np.isnan(history.rates)
    if short := [
        rating for rating, count in zip(history.ratings, present.sum(axis=0), strict=True) if count < SHORT_HISTORY
    ]:
        notes.warn(
            f"Fewer than {SHORT_HISTORY} years for {some(short, 30)}: too short a history to pin down a correlation, or"
            " to reject a model."
        )
    if gaps := sorted(
        set(range(history.years[0], history.years[-1] + 1)) - set(history.years[present.all(axis=1)].tolist())
    ):
        notes.warn(f"Some or all ratings have no data for {some(gaps, 20)}. Those years are gaps, not zeros.")
    if history.obligors is None:
        notes.assume(_SIZES_UNKNOWN if options.size is None else f"With no counts, each pool's size is {options.size}.")
    if matrix is None:
        notes.assume("The PD under test is each rating's mean default rate; see --matrix.")
    if options.correlation is None:
        notes.assume("The correlation under test is the Basel IRB corporate formula of the PD; see --correlation.")


def _own_matrix(history: History, options: BacktestOptions, notes: Notes) -> StepMatrix | None:
    """The history's mean matrix, to test the migration measures on when no other is given."""
    if history.matrices is None:
        return None
    mean = Matrix((*history.ratings, "(default)"), with_default_row(history.mean_matrix()), "the mean matrix")
    plain = options.changed(fold=None, keep_zero=(), root="weighted" if options.root == "em" else options.root)
    try:
        return build_with(mean, None, plain, direct=options.mode == "direct-jump")
    except InputError as error:
        notes.warn(f"TMD and TMR are not tested: {error}")
        return None


def _law_at(pools: Pools, row: int, measure: str, options: BacktestOptions, correlation: float) -> PoolLaw:
    paths = min(options.paths, _LAW_PATHS)
    return PoolLaw.of(replace(pools, correlation=correlation), row, measure, paths, options.threads)


class _Tests:
    """The likelihood tests of a history's ratings, on simulated years that they all share."""

    def __init__(self, history: History, matrix: StepMatrix | None, options: BacktestOptions, notes: Notes) -> None:
        self.history, self.options, self.given, self.series = history, options, matrix is not None, history.series()
        self.migration = None if self.series is None else matrix or _own_matrix(history, options, notes)
        if self.series is not None and matrix is not None and len(matrix.states) != len(history.ratings) + 1:
            notes.warn("TMD and TMR are not tested, since the matrix and the history are on different scales.")
            self.migration = None
        self.scores = np.random.default_rng(options.seed).standard_normal(
            (likelihood_test.HISTORIES, len(history.years))
        )
        self.found: dict[tuple[str, str], tuple[likelihood_test.Evidence, float]] = {}

    def add(self, column: int, pools: Pools, row: int, sizes: Floats) -> dict[str, float]:
        """Test one rating, and give the figures for its defaults."""
        rating, rates = self.history.ratings[column], self.history.rates[:, column]
        present, laws = ~np.isnan(rates), {"DF": (pools, row, rates)}
        if self.series is not None and self.migration is not None:
            own = replace(pools, step=self.migration.step), row if self.given else column
            laws |= {"DF": (*own, rates)} if pools.steps > 1 else {}  # defaults by way of downgrades cluster more
            laws |= {name: (*own, TAIL_SIGN[name] * self.series[name][rating].to_numpy()) for name in ("TMD", "TMR")}
        for name, (model, place, badness) in laws.items():
            law_at, seed = partial(_law_at, model, place, name, self.options), self.options.seed + 1 + column
            evidence, mean = likelihood_test.weigh(
                law_at, pools.correlation, badness[present], sizes, self.scores[:, present], seed
            )
            self.found[name, rating] = evidence, mean if self.given else np.nan
        return self._figures(*self.found["DF", rating])

    @staticmethod
    def _figures(evidence: likelihood_test.Evidence, mean: float) -> dict[str, float]:
        return {"likelihood_p_value": evidence.p_value, "power": evidence.power, "mean_p_value": mean}

    def by_rating(self) -> pd.DataFrame:
        rows = [
            {"measure": name, "rating": rating, **self._figures(*one)} for (name, rating), one in self.found.items()
        ]
        return pd.DataFrame(rows).sort_values("measure", kind="stable", ignore_index=True)

    def pooled(self) -> pd.DataFrame:
        rows = {}
        for measure in sorted({name for name, _ in self.found}):
            evidence = likelihood_test.Evidence.pooled(
                [one for (name, _), (one, _) in self.found.items() if name == measure]
            )
            rows[measure] = evidence.p_value, evidence.power, verdict(evidence.p_value)
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["likelihood_p_value", "power", "verdict"])
        return table.rename_axis("measure")


def _estimates(years: Ints, rates: Floats, counts: Floats | None, options: BacktestOptions) -> dict[str, Any]:
    unknown = counts is None and options.size is None
    fits = {
        "moment": estimators.moments(rates, counts, options.seed),
        "ml": estimators.from_rates_alone(rates) if unknown else estimators.maximum_likelihood(rates, counts),
    }
    return {
        "years": len(years),
        "pd": rates.mean(),
        "worst": rates.max(),
        "worst_year": int(years[rates.argmax()]) if rates.any() else None,
        "implied_correlation": float(implied_correlations(rates.mean(), rates.max(), options.quantile).correlation),
        **{f"{name}_{key}": getattr(fit, key) for name, fit in fits.items() for key in ("correlation", "low", "high")},
    }


def _whole(counts: Floats | None, years: int) -> list[int | None]:
    return [None] * years if counts is None else [max(round(count), 1) for count in counts]


def backtest(history: History, matrix: StepMatrix | None, options: BacktestOptions, notes: Notes) -> Backtest:
    """Estimate each rating's correlation, and test a model in and out of sample."""
    history = history.within(options.years)
    _note_history(history, matrix, options, notes)
    if history.obligors is None and isinstance(options.size, int):
        obligors: Floats | None = np.full(history.rates.shape, float(options.size))
    else:
        obligors = history.obligors
    summary, tested, rolled, tests = {}, [], [], _Tests(history, matrix, options, notes)
    for column, rating in enumerate(history.ratings):
        present = ~np.isnan(history.rates[:, column])
        if not present.any():
            continue
        years, rates = history.years[present], history.rates[present, column]
        counts = None if obligors is None else obligors[present, column]
        # An infinite pool has no year without defaults, so the test never takes one that shows such a year as infinite.
        size = np.inf if options.size and rates.all() else estimators.least_size(rates)
        least = np.full(len(years), size) if counts is None else counts
        pools, row = _model(rating, float(rates.mean()), matrix, options)
        law = PoolLaw.of(pools, row, "DF", options.paths, options.threads)
        places = [
            {"year": year, "rate": rate, "obligors": size, **_place(law, rate, size, options.quantile)}
            for year, rate, size in zip(years, rates, _whole(counts, len(years)), strict=True)
        ]
        fitted_on = least if options.size is None and rates.any() and not rates.all() else counts
        ahead = _rolling(years, rates, fitted_on, _whole(fitted_on, len(years)), options)
        exceeded, later = (sum(one["exceeded"] for one in records) for records in (places, ahead))
        p_value, test = _binomial_test(exceeded, len(years), options.quantile), tests.add(column, pools, row, least)
        summary[rating] = {
            **_estimates(years, rates, counts, options),
            "tested_pd": np.linalg.matrix_power(pools.step, pools.steps)[row, -1],
            "tested_correlation": pools.correlation,
            **test,
            "power_correlation": likelihood_test.higher(pools.correlation),
            "exceedances": exceeded,
            "expected_exceedances": len(years) * (1 - options.quantile),
            "p_value": p_value,
            "verdict": verdict(test["likelihood_p_value"], p_value, test["mean_p_value"]),
            "rolling_years": len(ahead),
            "rolling_exceedances": later,
            "rolling_p_value": _binomial_test(later, len(ahead), options.quantile) if ahead else np.nan,
        }
        tested += [{"rating": rating, **one} for one in places]
        rolled += [{"rating": rating, **one} for one in ahead]
    if not rolled:
        notes.warn(
            f"No rolling backtest: it needs more than --window, {options.window} years, with enough defaults to"
            " estimate from."
        )
    common = estimators.Estimate() if obligors is None else estimators.common_factor(history.rates, obligors)
    ratings = pd.DataFrame.from_dict(summary, orient="index").rename_axis("rating").astype({"worst_year": "Int64"})
    frames = pd.DataFrame(tested), pd.DataFrame(rolled)
    return Backtest(history, ratings, *frames, common, tests.series, tests.by_rating(), tests.pooled())

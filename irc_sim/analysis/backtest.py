"""Setting a history of default rates against the one-factor model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from irc_sim.analysis import correlation as estimators
from irc_sim.analysis.pool import Pools, measures, outcome_shares
from irc_sim.analysis.pool_law import PoolLaw
from irc_sim.analysis.vasicek import implied_correlations
from irc_sim.arrays import Floats, Ints
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.options.models import BacktestOptions, steps_in_year
from irc_sim.ratings import Scale
from irc_sim.simulation.factors import basel_correlation
from irc_sim.tpm import StepMatrix

SHORT_HISTORY = 15
AMBER, RED = 0.05, 1e-4
"""The p-values at which the Basel traffic lights change."""


@dataclass(frozen=True, eq=False)
class History:
    """Default rates [year, rating], NaN in the gaps."""

    source: str
    ratings: tuple[str, ...]
    years: Ints
    rates: Floats
    obligors: Floats | None = None
    matrices: Floats | None = None
    """[year, rating, state], where whole matrices are known."""

    @classmethod
    def of_matrices(
        cls, source: str, states: tuple[str, ...], years: Ints, rows: Floats, obligors: Floats | None
    ) -> "History":
        """From each year's rows, as counts or shares. A row of zeros is a gap."""
        totals = rows.sum(axis=2, keepdims=True)
        shares = rows / np.where(totals > 0, totals, np.nan)
        return cls(source, states[:-1], years, shares[..., -1], obligors, shares)

    def within(self, span: tuple[int, int] | None) -> "History":
        """The years of a span that have any data."""
        kept = ~np.isnan(self.rates).all(axis=1)
        if span is not None:
            kept &= (self.years >= span[0]) & (self.years <= span[1])
        if not kept.any():
            raise InputError(
                f"{self.source} has no data in the years asked for: it runs from {self.years.min()} to"
                f" {self.years.max()}. Check --years."
            )
        obligors, matrices = (None if part is None else part[kept] for part in (self.obligors, self.matrices))
        return replace(self, years=self.years[kept], rates=self.rates[kept], obligors=obligors, matrices=matrices)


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


def _verdict(p_value: float) -> str:
    if p_value >= AMBER:
        return "not rejected"
    return (
        "too many exceedances: the model understates the tail"
        if p_value >= RED
        else "rejected: the model badly understates the tail"
    )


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
        pool = "an infinite pool" if options.size is None else f"a pool of {counted(options.size, 'name')}"
        notes.assume(
            "With no counts, estimates treat each rating as an infinite pool, which overstates correlation. The tests"
            f" use {pool}; see --size."
        )
        if (history.rates == 0).any():
            notes.assume(
                "In the likelihood, a year with no defaults counts as below the lowest positive rate. A rating with"
                " mostly such years gets no estimate."
            )
    if matrix is None:
        notes.assume("The PD under test is each rating's mean default rate; see --matrix.")
    if options.correlation is None:
        notes.assume("The correlation under test is the Basel IRB corporate formula of the PD; see --correlation.")


def backtest(history: History, matrix: StepMatrix | None, options: BacktestOptions, notes: Notes) -> Backtest:
    """Estimate each rating's correlation, and test a model in and out of sample."""
    history = history.within(options.years)
    _note_history(history, matrix, options, notes)
    summary, tested, rolled = {}, [], []
    for column, rating in enumerate(history.ratings):
        present = ~np.isnan(history.rates[:, column])
        if not present.any():
            continue
        years, rates = history.years[present], history.rates[present, column]
        counts = None if history.obligors is None else history.obligors[present, column]
        sizes = [options.size] * len(years) if counts is None else [max(round(count), 1) for count in counts]
        pools, row = _model(rating, float(rates.mean()), matrix, options)
        law = PoolLaw.of(pools, row, "DF", options.paths, options.threads)
        places = [
            {"year": year, "rate": rate, "obligors": size, **_place(law, rate, size, options.quantile)}
            for year, rate, size in zip(years, rates, sizes, strict=True)
        ]
        ahead = _rolling(years, rates, counts, sizes, options)
        by_moments, likeliest = (
            estimators.moments(rates, counts, options.seed),
            estimators.maximum_likelihood(rates, counts),
        )
        exceeded, later = (sum(one["exceeded"] for one in records) for records in (places, ahead))
        p_value = _binomial_test(exceeded, len(years), options.quantile)
        summary[rating] = {
            "years": len(years),
            "pd": rates.mean(),
            "worst": rates.max(),
            "worst_year": int(years[rates.argmax()]) if rates.any() else None,
            "implied_correlation": float(implied_correlations(rates.mean(), rates.max(), options.quantile).correlation),
            **{
                f"{name}_{key}": getattr(fit, key)
                for name, fit in (("moment", by_moments), ("ml", likeliest))
                for key in ("correlation", "low", "high")
            },
            "tested_pd": np.linalg.matrix_power(pools.step, pools.steps)[row, -1],
            "tested_correlation": pools.correlation,
            "exceedances": exceeded,
            "expected_exceedances": len(years) * (1 - options.quantile),
            "p_value": p_value,
            "verdict": _verdict(p_value),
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
    common = (
        estimators.Estimate() if history.obligors is None else estimators.common_factor(history.rates, history.obligors)
    )
    series = None
    if history.matrices is not None:
        index = pd.Index(history.years, name="year")
        by_measure = {
            name: pd.DataFrame(np.where(np.isnan(history.rates), np.nan, values), index, list(history.ratings))
            for name, values in measures(outcome_shares(history.matrices)).items()
        }
        series = pd.concat(by_measure, axis=1, names=["measure", "rating"])
    ratings = pd.DataFrame.from_dict(summary, orient="index").rename_axis("rating").astype({"worst_year": "Int64"})
    return Backtest(history, ratings, pd.DataFrame(tested), pd.DataFrame(rolled), common, series)


def series_correlations(series: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each measure's correlations between ratings, and with the same rating's default frequency."""
    names = series.columns.unique("measure")
    between = pd.concat({name: series[name].corr(min_periods=3) for name in names}, names=["measure", "rating"])
    whole = series.corr(min_periods=3)
    ratings = series.columns.unique("rating")
    with_df = pd.DataFrame(
        [[whole.loc[(name, rating), ("DF", rating)] for rating in ratings] for name in names[1:]], names[1:], ratings
    )
    return between, with_df

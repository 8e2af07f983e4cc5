"""``pool`` and ``implied-correlation``: uniform pools, and the correlation that an observed rate implies."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats
from irc_sim.backtesting.pool import TAIL_SIGN, Pools, default_chain, of_measure, percentiles
from irc_sim.backtesting.pool_law import PoolLaw, all_roots
from irc_sim.backtesting.vasicek import implied_correlations
from irc_sim.commands.backtests import ImpliedOptions, PoolOptions
from irc_sim.commands.call import Source, public
from irc_sim.commands.matrices.tpm import step_matrix
from irc_sim.commands.result import Result
from irc_sim.errors import InputError, counted, some
from irc_sim.io.cells.reader import Reader
from irc_sim.io.records.record import Call
from irc_sim.model.factors import basel_correlation
from irc_sim.options.models import steps_in_year
from irc_sim.ratings import Scale
from irc_sim.report.document import Chart, Document, Section, percent, percent_range
from irc_sim.simulation.tail import LEVELS
from irc_sim.tpm import StepMatrix

_MEASURES = {
    "DF": "default frequency",
    "TMD": "total migration direction",
    "TMR": "total migration rate",
    "MD": "migration direction",
    "NMD": "normalised migration direction",
    "NTMD": "normalised total migration direction",
}
_FEWEST_PATHS = 20_000
"""Fewer paths leave under ten of them beyond the 99.95% percentile."""
_NEAR_ONE = 0.9
"""A smallest root above this draws a warning: there a pool defaults whole or not at all."""


class PoolResult(Result):
    """Means and tail percentiles of a uniform pool's measures."""

    def __init__(self, call: Call[Any], name: str, table: pd.DataFrame, headline: list[tuple[str, str]]) -> None:
        super().__init__(call)
        self._name = name
        self._headline = headline
        self.table = table
        """A row for each measure, rating and statistic, with its 95% interval."""
        self.measures = {measure: of_measure(table, measure) for measure in TAIL_SIGN}
        """For each measure, ratings down and statistics across."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"percentiles": self.table}

    def _figures(self) -> dict[str, Any]:
        intervals: dict[str, Any] = {}
        for measure, rating, statistic, _, low, high in self.table.itertuples(index=False):
            intervals.setdefault(measure, {}).setdefault(rating, {})[statistic] = (low, high)
        return {
            "measures": {measure: table.to_dict("index") for measure, table in self.measures.items()},
            "ci95": intervals,
        }

    def _document(self) -> Document:
        return _pool_document(self._name, self.table, self._headline)


@public("pool")
def pool(call: Call[PoolOptions], matrix: Source) -> PoolResult:
    """The mean and tail percentiles of default and migration in a uniform pool of each rating."""
    options = call.options
    name, built = step_matrix(call.reader, matrix, options, direct=options.mode == "direct-jump")
    correlations = basel_correlation(built.annual[:-1, -1])
    if options.correlation is None:
        call.notes.assume("Correlation is the Basel IRB corporate formula of each rating's PD; see --correlation.")
    else:
        correlations[:] = options.correlation
    table = percentiles(
        built.step, built.steps, correlations, options.size, options.paths, options.seed, options.threads
    )
    table["rating"] = [built.states[rating] for rating in table["rating"]]
    exact = built.steps == 1 and options.size is None
    if not exact and options.paths < _FEWEST_PATHS:
        call.notes.warn(
            f"{options.paths:,} paths are too few to trust the 99.95% percentile or its interval. Raise --paths."
        )
    return PoolResult(call, name, table, _pool_headline(built, correlations, options, exact=exact))


def _pool_headline(
    built: StepMatrix, correlations: Floats, options: PoolOptions, *, exact: bool
) -> list[tuple[str, str]]:
    """The report's lines on the pool's size, its correlation and how it was computed."""
    if options.correlation is None:
        by_rating = zip(built.states, correlations, strict=False)
        correlation = some((f"{rating} {value:.2%}" for rating, value in by_rating), 30)
    else:
        correlation = f"{options.correlation:.2%}"
    steps = "one jump" if built.steps == 1 else f"{built.steps} steps"
    method = "exact" if exact else f"{options.paths:,} paths"
    return [
        ("Pool", "infinite" if options.size is None else counted(options.size, "name")),
        ("Correlation", correlation),
        ("Model", f"{steps}, {method}"),
    ]


def _pool_document(name: str, table: pd.DataFrame, headline: list[tuple[str, str]]) -> Document:
    """The report: a table for each measure, with intervals where it was simulated."""
    parts: list[Section | Chart] = []
    for measure in TAIL_SIGN:
        values = of_measure(table, measure)
        low = of_measure(table, measure, "low")
        high = of_measure(table, measure, "high")
        shown = values[["mean"]].copy()
        for level in LEVELS:
            label = f"{100 * float(level):g}%"
            shown[label] = values[level]
            if (high > low).any(axis=None):
                shown[f"{label} interval"] = list(map(percent_range, low[level], high[level]))
        side = "upper" if TAIL_SIGN[measure] > 0 else "lower"
        title = f"{measure}: {_MEASURES[measure]}, {side} tail"
        parts.append(Section(title, shown, percent(), brief=measure in ("DF", "TMD", "TMR")))
    return Document(f"Pool percentiles under {name}", headline, parts)


class ImpliedResult(Result):
    """The correlations at which an observation is a given quantile."""

    def __init__(self, call: Call[Any], roots: list[float], highest_reachable: float) -> None:
        super().__init__(call)
        self.roots = roots
        """Ascending."""
        self.correlation = roots[0] if roots else None
        self.beta = roots[0] ** 0.5 if roots else None
        self.highest_reachable = highest_reachable
        """The furthest that the quantile goes at any correlation: for TMD, its lowest."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"roots": pd.DataFrame({"correlation": self.roots, "beta": [root**0.5 for root in self.roots]})}

    def _figures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("correlation", "beta", "roots", "highest_reachable")}

    def _document(self) -> Document:
        return _implied_document(self.roots, self.highest_reachable)


@public("implied-correlation")
def implied_correlation(call: Call[ImpliedOptions]) -> ImpliedResult:
    """Every correlation at which an observed rate is a given quantile of a pool.

    ``implied_correlation(pd=0.016, observed=0.0566, quantile=0.98)``. For arrays, use `implied_correlations`.
    """
    options = call.options
    step, steps, row = _implied_chain(call.reader, options)
    sign = TAIL_SIGN[options.measure]
    if options.observed < 0 < sign:
        raise InputError(f"--observed {options.observed}: {options.measure} cannot be negative.")
    roots, worst = _solve(step, steps, row, options)
    highest_reachable = sign * worst
    if not roots:
        call.notes.warn(
            f"No correlation makes {options.observed:.2%} the {options.quantile:.4g} quantile. The"
            f" {'highest' if sign > 0 else 'lowest'} reachable value is {highest_reachable:.2%}."
        )
    elif roots[0] > _NEAR_ONE:
        call.notes.warn(
            "The only root is near 100%, where a pool defaults whole or not at all. The observation may be milder than"
            " zero correlation implies."
        )
    return ImpliedResult(call, roots, highest_reachable)


def _implied_chain(reader: Reader, options: ImpliedOptions) -> tuple[Floats, int, int]:
    """The step matrix, the steps in a year, and the pool's row."""
    if options.matrix is not None:
        _, built = step_matrix(reader, options.matrix, options, direct=options.mode == "direct-jump")
        row = Scale(built.states).find(options.rating or "")
        if row is None or row == len(built.states) - 1:
            raise InputError(f"--matrix needs --rating, one of {some(built.states[:-1], 30)}.")
        return built.step, built.steps, row
    if options.measure != "DF":
        raise InputError(f"--measure {options.measure} depends on migration. Give --matrix and --rating.")
    try:
        pd = float(options.pd)
    except (TypeError, ValueError):
        pd = np.nan
    if not 0 < pd < 1:
        raise InputError("give --pd as a rate between 0 and 1, such as 0.016 or 1.6%; or give --matrix and --rating.")
    steps = steps_in_year(options)
    return default_chain(pd, steps), steps, 0


def _solve(step: Floats, steps: int, row: int, options: ImpliedOptions) -> tuple[list[float], float]:
    """The roots in rising order, and the worst quantile at any correlation, signed so that high is bad."""
    if steps == 1 and options.size is None and options.measure == "DF":
        closed_form = implied_correlations(step[row, -1], options.observed, options.quantile)
        roots = [float(root) for root in (closed_form.correlation, closed_form.other) if not np.isnan(root)]
        return roots, float(closed_form.highest_reachable)

    def quantile(correlation: float) -> float:
        pools = Pools(step, steps, correlation, options.seed)
        law = PoolLaw.of(pools, row, options.measure, options.paths, options.threads)
        return law.quantile(options.quantile, options.size)

    return all_roots(quantile, TAIL_SIGN[options.measure] * options.observed)


def _implied_document(roots: list[float], highest_reachable: float) -> Document:
    """The report, with the smallest root first."""
    lines = [("Correlation", "none")]
    if roots:
        lines = [
            ("Correlation", f"{roots[0]:.2%}"),
            ("Beta", f"{roots[0] ** 0.5:.2%}"),
            ("All roots", ", ".join(f"{root:.2%}" for root in roots)),
        ]
    return Document("Implied correlation", [*lines, ("Highest reachable", f"{highest_reachable:.2%}")])

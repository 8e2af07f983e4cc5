"""``pool`` and ``implied-correlation``: uniform pools, and the correlation that an observed rate implies."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats
from irc_sim.backtesting import backtest as tests
from irc_sim.backtesting.pool import TAIL_SIGN, Pools, of_measure, percentiles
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

_MEASURES = {
    "DF": "default frequency",
    "TMD": "total migration direction",
    "TMR": "total migration rate",
    "MD": "migration direction",
    "NMD": "normalised migration direction",
    "NTMD": "normalised total migration direction",
}


def pool_document(name: str, found: pd.DataFrame, setting: list[tuple[str, str]]) -> Document:
    """A table for each measure."""
    parts: list[Section | Chart] = []
    for measure in TAIL_SIGN:
        table, low, high = (of_measure(found, measure, column) for column in ("value", "low", "high"))
        shown = table[["mean"]].copy()
        for level in LEVELS:
            label = f"{100 * float(level):g}%"
            shown[label] = table[level]
            if (high > low).any(axis=None):
                shown[f"{label} interval"] = list(map(percent_range, low[level], high[level]))
        side = "upper" if TAIL_SIGN[measure] > 0 else "lower"
        parts.append(
            Section(
                f"{measure}: {_MEASURES[measure]}, {side} tail",
                shown,
                percent(),
                brief=measure in ("DF", "TMD", "TMR"),
            )
        )
    return Document(f"Pool percentiles under {name}", setting, parts)


def implied_document(roots: list[float], highest_reachable: float) -> Document:
    """The smallest root first."""
    found = [("Correlation", "none")]
    if roots:
        found = [
            ("Correlation", f"{roots[0]:.2%}"),
            ("Beta", f"{roots[0] ** 0.5:.2%}"),
            ("All roots", ", ".join(f"{root:.2%}" for root in roots)),
        ]
    return Document("Implied correlation", [*found, ("Highest reachable", f"{highest_reachable:.2%}")])


class PoolResult(Result):
    """Means and tail percentiles of a uniform pool's measures."""

    def __init__(self, call: Call[Any], name: str, table: pd.DataFrame, setting: list[tuple[str, str]]) -> None:
        super().__init__(call)
        self._name, self._setting = name, setting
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
        return pool_document(self._name, self.table, self._setting)


class ImpliedResult(Result):
    """The correlations at which an observation is a given quantile."""

    def __init__(self, call: Call[Any], roots: list[float], extreme: float) -> None:
        super().__init__(call)
        self.roots = roots
        """Ascending."""
        self.correlation = roots[0] if roots else None
        self.beta = roots[0] ** 0.5 if roots else None
        self.highest_reachable = extreme
        """The furthest that the quantile goes at any correlation: for TMD, its lowest."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"roots": pd.DataFrame({"correlation": self.roots, "beta": [root**0.5 for root in self.roots]})}

    def _figures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("correlation", "beta", "roots", "highest_reachable")}

    def _document(self) -> Document:
        return implied_document(self.roots, self.highest_reachable)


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
    if not exact and options.paths < 20_000:
        call.notes.warn(
            f"{options.paths:,} paths are too few to trust the 99.95% percentile or its interval. Raise --paths."
        )
    setting = [
        ("Pool", "infinite" if options.size is None else counted(options.size, "name")),
        (
            "Correlation",
            f"{options.correlation:.2%}"
            if options.correlation is not None
            else some((f"{state} {one:.2%}" for state, one in zip(built.states, correlations, strict=False)), 30),
        ),
        (
            "Model",
            ("one jump" if built.steps == 1 else f"{built.steps} steps")
            + (", exact" if exact else f", {options.paths:,} paths"),
        ),
    ]
    return PoolResult(call, name, table, setting)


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
    return tests.default_chain(pd, steps), steps, 0


@public("implied-correlation")
def implied_correlation(call: Call[ImpliedOptions]) -> ImpliedResult:
    """Every correlation at which an observed rate is a given quantile of a pool.

    ``implied_correlation(pd=0.016, observed=0.0566, quantile=0.98)``. For arrays, use `implied_correlations`.
    """
    options = call.options
    step, steps, row = _implied_chain(call.reader, options)
    sign, notes = TAIL_SIGN[options.measure], call.notes
    if options.observed < 0 < sign:
        raise InputError(f"--observed {options.observed}: {options.measure} cannot be negative.")
    if (steps, options.size, options.measure) == (1, None, "DF"):
        found = implied_correlations(step[row, -1], options.observed, options.quantile)
        roots, extreme = (
            [float(root) for root in (found.correlation, found.other) if not np.isnan(root)],
            float(found.highest_reachable),
        )
    else:

        def quantile(correlation: float) -> float:
            law = PoolLaw.of(
                Pools(step, steps, correlation, options.seed), row, options.measure, options.paths, options.threads
            )
            return law.quantile(options.quantile, options.size)

        roots, extreme = all_roots(quantile, sign * options.observed)
    if not roots:
        notes.warn(
            f"No correlation makes {options.observed:.2%} the {options.quantile:.4g} quantile. The"
            f" {'highest' if sign > 0 else 'lowest'} reachable value is {sign * extreme:.2%}."
        )
    elif roots[0] > 0.9:
        notes.warn(
            "The only root is near 100%, where a pool defaults whole or not at all. The observation may be milder than"
            " zero correlation implies."
        )
    return ImpliedResult(call, roots, sign * extreme)

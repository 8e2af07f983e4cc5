"""``backtest``: correlations estimated from a history, and a model tested against it.

The statistics are in `irc_sim.backtesting`. This module reads their inputs and lays out their findings.
"""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from irc_sim.backtesting.backtest import NOT_REJECTED, Backtest, run_backtest
from irc_sim.backtesting.history import History, series_correlations
from irc_sim.backtesting.pool import TAIL_SIGN
from irc_sim.commands.call import Source, public
from irc_sim.commands.matrices.tpm import step_matrix
from irc_sim.commands.result import Result
from irc_sim.errors import counted
from irc_sim.io.cells.reader import Reader
from irc_sim.io.inputs.histories import read_history
from irc_sim.io.inputs.pds import read_pds, read_rating_map
from irc_sim.io.records.record import Call
from irc_sim.options.models import BacktestOptions
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, column_sections, percent, percent_range
from irc_sim.tpm import Matrix
from irc_sim.tpm.matrix import with_default_row

_TEST_HEADINGS = {
    "tested_pd": "PD",
    "tested_correlation": "correlation",
    "likelihood_p_value": "p-value",
    "power": "power",
    "power_correlation": "at",
    "mean_p_value": "PD's p-value",
    "verdict": "verdict",
}
_EXCEEDANCE_HEADINGS = {"exceedances": "exceedances", "expected_exceedances": "expected", "p_value": "p-value"}
_ROLLING_HEADINGS = {
    "rolling_years": "years tested",
    "rolling_exceedances": "exceedances",
    "rolling_p_value": "p-value",
}
_FORMATS = {
    "expected": "{:.2f}".format,
    "PD": percent(3),
    "power": percent(0),
    "at": percent(0),
    **dict.fromkeys(("p-value", "PD's p-value", "mean's p-value"), "{:.2g}".format),
}


class BacktestResult(Result):
    """Correlations estimated from a history, and a model tested against it."""

    def __init__(self, call: Call[Any], findings: Backtest, level: float, basel_pds: dict[str, float]) -> None:
        super().__init__(call)
        self._findings = findings
        self._level = level
        self._basel_pds = basel_pds
        self.columns = call.reader.columns()
        self.ratings = findings.ratings
        """Each rating's estimates, exceedances and verdict."""
        self.years = findings.years
        self.rolling = findings.rolling
        self.tests = findings.tests
        """The likelihood test of each measure, by rating."""
        self.pooled = findings.pooled
        """The same for all ratings together."""
        self.common_correlation = None if pd.isna(findings.common.correlation) else findings.common.correlation
        """By maximum likelihood, with one factor for all ratings. It needs counts."""

    def _series_tables(self) -> dict[str, pd.DataFrame]:
        series = self._findings.series
        if series is None:
            return {}
        between, with_df = series_correlations(series)
        long = pd.concat({name: series[name] for name in TAIL_SIGN}, names=["measure"])
        return {"series": long, "correlations_between_ratings": between, "correlations_with_df": with_df}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        tables = {
            "ratings": self.ratings,
            "tests": self.tests,
            "pooled": self.pooled,
            "years": self.years,
            "columns": self.columns,
        }
        if len(self.rolling):
            tables["rolling"] = self.rolling
        return tables | self._series_tables()

    def _figures(self) -> dict[str, Any]:
        common = {key: value for key, value in asdict(self._findings.common).items() if key != "pd"}
        return {
            "ratings": self.ratings.to_dict("index"),
            "tests": self.tests.to_dict("records"),
            "pooled": self.pooled.to_dict("index"),
            "common_factor": None if self.common_correlation is None else common,
            "years": self.years.to_dict("records"),
            "rolling": self.rolling.to_dict("records"),
            "columns": self.columns.to_dict("records"),
            **{
                name: table.reset_index(allow_duplicates=True).to_dict("records")
                for name, table in self._series_tables().items()
            },
        }

    def _document(self) -> Document:
        return _backtest_document(self._findings, self._level, self._basel_pds, self.columns)


@public("backtest")
def backtest(call: Call[BacktestOptions], history: Source) -> BacktestResult:
    """Estimate correlations from a default or rating history, and test a model against it."""
    options = call.options
    observed = read_history(call.reader, history, options)
    matrix = None
    if options.matrix is not None:
        _, matrix = step_matrix(call.reader, options.matrix, options, direct=options.mode == "direct-jump")
    basel_pds = _basel_pds(call.reader, observed, options)
    with threadpool_limits(1, "blas"):  # the matrices are small, and NumPy's threads and SciPy's would fight
        findings = run_backtest(observed, matrix, options, call.notes)
    return BacktestResult(call, findings, options.quantile, basel_pds)


def _basel_pds(reader: Reader, history: History, options: BacktestOptions) -> dict[str, float]:
    """The PDs to draw beside the history, by rating."""
    means = np.nansum(history.rates, axis=0) / np.maximum((~np.isnan(history.rates)).sum(axis=0), 1)
    # PDs are read onto the scale of a matrix, so the history's mean default rates stand in for one.
    rows = with_default_row(np.column_stack([np.diag(1 - means), means]))
    matrix = Matrix((*history.ratings, "(default)"), rows, history.source)
    source = "basel" if options.pd is None else options.pd
    table = read_pds(reader, source, read_rating_map(reader, options.rating_map), matrix)
    pds = table.on(matrix.scale, options.sector or "corporate", options.pd_aggregate)
    return {rating: value for rating, value in zip(history.ratings, pds, strict=True) if not np.isnan(value)}


def _backtest_document(
    findings: Backtest, level: float, basel_pds: dict[str, float], columns: pd.DataFrame
) -> Document:
    """The report: the verdict, the estimates and the tests, and then the series."""
    history = findings.history
    draw = partial(plots.default_history, years=findings.years, ratings=findings.ratings, basel=basel_pds, level=level)
    parts: list[Section | Chart] = [
        Chart(
            "default_history",
            "History against the model",
            draw,
            "The Basel PDs are those of --pd, or else the bundled ones.",
        ),
        _estimates_section(findings.ratings, level),
        *_test_sections(findings, level),
    ]
    if findings.series is not None:
        parts += _series_parts(findings.series)
    if history.obligors is not None:
        counts = pd.DataFrame(history.obligors, history.years, list(history.ratings))
        draw_counts = partial(plots.by_rating, tables={"Issuers": counts}, shares=False)
        parts.append(Chart("issuer_counts", "Issuers by year", draw_counts))
    percentiles = findings.years.pivot(index="year", columns="rating", values="percentile")[findings.ratings.index]
    parts.append(Section("Each year's percentile in the model's distribution", percentiles, percent(1), brief=False))
    return Document(f"Backtest on {history.source}", _headline(findings), [*parts, *column_sections(columns)])


def _headline(findings: Backtest) -> list[tuple[str, str]]:
    """The report's first lines, which open with the verdict."""
    rejections = []
    if ratings := list(findings.ratings.index[findings.ratings["verdict"] != NOT_REJECTED]):
        rejections.append(f"for {', '.join(ratings)}")
    if measures := list(findings.pooled.index[findings.pooled["verdict"] != NOT_REJECTED]):
        rejections.append(f"by {', '.join(measures)} over all ratings")
    pooled = findings.pooled.loc["DF"]
    years = findings.history.years
    lines = [
        ("Verdict", f"Rejected {', and '.join(rejections)}" if rejections else "Not rejected for any rating"),
        (
            "The correlation, over all ratings",
            f"{pooled['verdict']}  (p = {pooled['likelihood_p_value']:.2g}, power {pooled['power']:.0%})",
        ),
        ("History", f"{years[0]} to {years[-1]}, {counted(len(findings.ratings), 'rating')}"),
    ]
    common = findings.common
    if not pd.isna(common.correlation):
        text = f"{common.correlation:.2%}  (95% interval {percent_range(common.low, common.high)})"
        lines.append(("Correlation with one common factor", text))
    return lines


def _estimates_section(ratings: pd.DataFrame, level: float) -> Section:
    """The table of each rating's three estimates of correlation."""
    table = ratings[["years", "pd", "worst", "worst_year", "implied_correlation"]].set_axis(
        ["years", "PD", "worst", "in", "implied"], axis=1
    )
    for name, key in (("moments", "moment"), ("likelihood", "ml")):
        table[name] = ratings[f"{key}_correlation"]
        table[f"{name}: interval"] = list(map(percent_range, ratings[f"{key}_low"], ratings[f"{key}_high"]))
    note = f"The implied correlation makes the worst year the {level:.4g} quantile. Intervals are 95%."
    return Section("Estimates of correlation", table, percent(), _FORMATS, note=note)


def _test_sections(findings: Backtest, level: float) -> list[Section]:
    """The tables of the likelihood tests, and of the exceedances in and out of sample."""
    ratings = findings.ratings
    headings = dict(_TEST_HEADINGS)
    migration = findings.tests.query("measure != 'DF'")
    if ratings["mean_p_value"].notna().any():
        migration = migration.rename(columns={"mean_p_value": "mean's p-value"})
    else:  # the means are tested only against a matrix that was given
        del headings["mean_p_value"]
        migration = migration.drop(columns="mean_p_value")

    def columns(wanted: dict[str, str]) -> pd.DataFrame:
        return ratings[list(wanted)].rename(columns=wanted)

    power = "The power is the chance of a p-value under 0.05, were the true correlation the one in the column 'at'."
    return [
        Section("The model under test", columns(headings), percent(), _FORMATS, note=power),
        Section(
            "The correlation, over all ratings together", findings.pooled.rename(columns=headings), formats=_FORMATS
        ),
        Section("The same test of migration", migration.rename(columns=headings), formats=_FORMATS, brief=False),
        Section(
            f"Years beyond the model's {100 * level:g}% percentile", columns(_EXCEEDANCE_HEADINGS), formats=_FORMATS
        ),
        Section(
            "Out of sample: estimated on a rolling window, tested on the next year",
            columns(_ROLLING_HEADINGS)[ratings["rolling_years"] > 0],
            formats=_FORMATS,
        ),
    ]


def _series_parts(series: pd.DataFrame) -> list[Section | Chart]:
    """The chart of each measure through time, and the tables of how the measures move together."""
    draw = partial(plots.by_rating, tables={name: series[name] for name in TAIL_SIGN}, shares=True)
    between, with_df = series_correlations(series)
    return [
        Chart("series", "Default and migration by rating", draw),
        Section("Correlation of each measure with DF", with_df, percent(0)),
        *(
            Section(f"Correlation of {name} between ratings", between.loc[name], percent(0), brief=False)
            for name in ("TMD", "TMR")
        ),
    ]

"""``backtest``: a model tested against history, with its result and its report."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from irc_sim.backtesting import backtest as tests
from irc_sim.backtesting.backtest import NOT_REJECTED, Backtest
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


def _sections(found: Backtest, level: float) -> list[Section]:
    table = found.ratings
    estimates = table[["years", "pd", "worst", "worst_year", "implied_correlation"]].set_axis(
        ["years", "PD", "worst", "in", "implied"], axis=1
    )
    for name, key in (("moments", "moment"), ("likelihood", "ml")):
        estimates[name] = table[f"{key}_correlation"]
        estimates[f"{name}: interval"] = list(map(percent_range, table[f"{key}_low"], table[f"{key}_high"]))
    names = {
        "tested_pd": "PD",
        "tested_correlation": "correlation",
        "likelihood_p_value": "p-value",
        "power": "power",
        "power_correlation": "at",
        **({"mean_p_value": "PD's p-value"} if table["mean_p_value"].notna().any() else {}),
        "verdict": "verdict",
    }
    counts = {"exceedances": "exceedances", "expected_exceedances": "expected", "p_value": "p-value"}
    moves = found.tests.query("measure != 'DF'").rename(columns=names).drop(columns="mean_p_value", errors="ignore")
    moves = moves.rename(columns={"PD's p-value": "mean's p-value"})
    ahead = {"rolling_years": "years tested", "rolling_exceedances": "exceedances", "rolling_p_value": "p-value"}
    formats = {"expected": "{:.2f}".format, "PD": percent(3), "power": percent(0), "at": percent(0)}
    formats |= dict.fromkeys(("p-value", "PD's p-value", "mean's p-value"), "{:.2g}".format)
    power = "The power is the chance of a p-value under 0.05, were the true correlation the one in the column 'at'."
    return [
        Section(
            "Estimates of correlation",
            estimates,
            percent(),
            formats,
            f"The implied correlation makes the worst year the {level:.4g} quantile. Intervals are 95%.",
        ),
        Section("The model under test", table[list(names)].rename(columns=names), percent(), formats, power),
        Section("The correlation, over all ratings together", found.pooled.rename(columns=names), formats=formats),
        Section("The same test of migration", moves, formats=formats, brief=False),
        Section(
            f"Years beyond the model's {100 * level:g}% percentile",
            table[list(counts)].rename(columns=counts),
            formats=formats,
        ),
        Section(
            "Out of sample: estimated on a rolling window, tested on the next year",
            table[list(ahead)].rename(columns=ahead)[table["rolling_years"] > 0],
            formats=formats,
        ),
    ]


def backtest_document(found: Backtest, level: float, basel: dict[str, float], columns: pd.DataFrame) -> Document:
    """The verdict, the estimates and the tests, then the series."""
    history, series, common = found.history, found.series, found.common
    failed = list(found.ratings.index[found.ratings["verdict"] != NOT_REJECTED])
    pooled, together = found.pooled.loc["DF"], list(found.pooled.index[found.pooled["verdict"] != NOT_REJECTED])
    where = [f"for {', '.join(failed)}"] * bool(failed) + [f"by {', '.join(together)} over all ratings"] * bool(
        together
    )
    verdict = f"Rejected {', and '.join(where)}" if where else "Not rejected for any rating"
    headline = [
        ("Verdict", verdict),
        (
            "The correlation, over all ratings",
            f"{pooled['verdict']}  (p = {pooled['likelihood_p_value']:.2g}, power {pooled['power']:.0%})",
        ),
        ("History", f"{history.years[0]} to {history.years[-1]}, {counted(len(found.ratings), 'rating')}"),
    ]
    if not pd.isna(common.correlation):
        headline.append(
            (
                "Correlation with one common factor",
                f"{common.correlation:.2%}  (95% interval {percent_range(common.low, common.high)})",
            )
        )
    draw = partial(plots.default_history, years=found.years, ratings=found.ratings, basel=basel, level=level)
    parts: list[Section | Chart] = [
        Chart(
            "default_history",
            "History against the model",
            draw,
            "The Basel PDs are those of --pd, or else the bundled ones.",
        ),
        *_sections(found, level),
    ]
    percentiles = found.years.pivot(index="year", columns="rating", values="percentile")[found.ratings.index]
    if series is not None:
        parts.append(
            Chart(
                "series",
                "Default and migration by rating",
                partial(plots.by_rating, tables={name: series[name] for name in TAIL_SIGN}, shares=True),
            )
        )
        between, with_df = series_correlations(series)
        parts.append(Section("Correlation of each measure with DF", with_df, percent(0)))
        parts += [
            Section(f"Correlation of {name} between ratings", between.loc[name], percent(0), brief=False)
            for name in ("TMD", "TMR")
        ]
    if history.obligors is not None:
        counts = pd.DataFrame(history.obligors, history.years, list(history.ratings))
        parts.append(
            Chart(
                "issuer_counts",
                "Issuers by year",
                partial(plots.by_rating, tables={"Issuers": counts}, shares=False),
            )
        )
    parts.append(Section("Each year's percentile in the model's distribution", percentiles, percent(1), brief=False))
    return Document(f"Backtest on {history.source}", headline, [*parts, *column_sections(columns)])


class BacktestResult(Result):
    """Correlations estimated from a history, and a model tested against it."""

    def __init__(self, call: Call[Any], found: Backtest, level: float, basel: dict[str, float]) -> None:
        super().__init__(call)
        self._found, self._level, self._basel = found, level, basel
        self.columns = call.reader.columns()
        self.ratings = found.ratings
        """Each rating's estimates, exceedances and verdict."""
        self.years, self.rolling = found.years, found.rolling
        self.tests, self.pooled = found.tests, found.pooled
        """The likelihood test of each measure: by rating, and for all ratings together."""
        self.common_correlation = None if pd.isna(found.common.correlation) else found.common.correlation
        """By maximum likelihood, with one factor for all ratings. It needs counts."""

    def _series_tables(self) -> dict[str, pd.DataFrame]:
        series = self._found.series
        if series is None:
            return {}
        between, with_df = series_correlations(series)
        long = pd.concat({name: series[name] for name in TAIL_SIGN}, names=["measure"])
        return {"series": long, "correlations_between_ratings": between, "correlations_with_df": with_df}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {
            "ratings": self.ratings,
            "tests": self.tests,
            "pooled": self.pooled,
            "years": self.years,
            "columns": self.columns,
            **({"rolling": self.rolling} if len(self.rolling) else {}),
            **self._series_tables(),
        }

    def _figures(self) -> dict[str, Any]:
        common = {key: value for key, value in asdict(self._found.common).items() if key != "pd"}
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
        return backtest_document(self._found, self._level, self._basel, self.columns)


def _basel_pds(reader: Reader, history: History, options: BacktestOptions) -> dict[str, float]:
    """The PDs to draw beside the history."""
    means = np.nansum(history.rates, axis=0) / np.maximum((~np.isnan(history.rates)).sum(axis=0), 1)
    own = Matrix(
        (*history.ratings, "(default)"), with_default_row(np.column_stack([np.diag(1 - means), means])), history.source
    )
    table = read_pds(
        reader, "basel" if options.pd is None else options.pd, read_rating_map(reader, options.rating_map), own
    )
    pds = table.on(own.scale, options.sector or "corporate", options.pd_aggregate)
    return {rating: pd for rating, pd in zip(history.ratings, pds, strict=True) if not np.isnan(pd)}


@public("backtest")
def backtest(call: Call[BacktestOptions], history: Source) -> BacktestResult:
    """Estimate correlations from a default or rating history, and test a model against it."""
    options = call.options
    read = read_history(call.reader, history, options)
    matrix = (
        None
        if options.matrix is None
        else step_matrix(call.reader, options.matrix, options, direct=options.mode == "direct-jump")[1]
    )
    basel = _basel_pds(call.reader, read, options)
    with threadpool_limits(1, "blas"):  # the matrices are small, and NumPy's threads and SciPy's would fight
        found = tests.backtest(read, matrix, options, call.notes)
    return BacktestResult(call, found, options.quantile, basel)

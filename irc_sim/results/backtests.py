"""The result of a backtest."""

from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from irc_sim.analysis.backtest import Backtest, series_correlations
from irc_sim.analysis.pool import TAIL_SIGN
from irc_sim.errors import counted
from irc_sim.io.records.record import Call
from irc_sim.report import plots
from irc_sim.report.columns import column_sections
from irc_sim.report.document import Chart, Document, Section, percent, percent_range
from irc_sim.results.base import Result


class BacktestResult(Result):
    """Correlations estimated from a history, and a model tested against it."""

    def __init__(self, call: Call[Any], found: Backtest, level: float, basel: dict[str, float]) -> None:
        super().__init__(call)
        self._found, self._level, self._basel = found, level, basel
        self.columns = call.reader.columns()
        self.ratings = found.ratings
        """Each rating's estimates, exceedances and verdict."""
        self.years, self.rolling = found.years, found.rolling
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
            "years": self.years,
            "columns": self.columns,
            **({"rolling": self.rolling} if len(self.rolling) else {}),
            **self._series_tables(),
        }

    def _figures(self) -> dict[str, Any]:
        common = {key: value for key, value in asdict(self._found.common).items() if key != "pd"}
        return {
            "ratings": self.ratings.to_dict("index"),
            "common_factor": None if self.common_correlation is None else common,
            "years": self.years.to_dict("records"),
            "rolling": self.rolling.to_dict("records"),
            "columns": self.columns.to_dict("records"),
            **{
                name: table.reset_index(allow_duplicates=True).to_dict("records")
                for name, table in self._series_tables().items()
            },
        }

    def _sections(self) -> list[Section]:
        table = self.ratings
        estimates = table[["years", "pd", "worst", "worst_year", "implied_correlation"]].set_axis(
            ["years", "PD", "worst", "in", "implied"], axis=1
        )
        for name, key in (("moments", "moment"), ("likelihood", "ml")):
            estimates[name] = table[f"{key}_correlation"]
            estimates[f"{name}: interval"] = list(map(percent_range, table[f"{key}_low"], table[f"{key}_high"]))
        names = {
            "tested_pd": "PD",
            "tested_correlation": "correlation",
            "exceedances": "exceedances",
            "expected_exceedances": "expected",
            "p_value": "p-value",
            "verdict": "verdict",
        }
        ahead = {"rolling_years": "years tested", "rolling_exceedances": "exceedances", "rolling_p_value": "p-value"}
        formats = {"expected": "{:.2f}".format, "p-value": "{:.3g}".format, "PD": percent(3)}
        return [
            Section(
                "Estimates of correlation",
                estimates,
                percent(),
                formats,
                f"The implied correlation makes the worst year the {self._level:.4g} quantile. Intervals are 95%.",
            ),
            Section("The model under test", table[list(names)].rename(columns=names), percent(), formats),
            Section(
                "Out of sample: estimated on a rolling window, tested on the next year",
                table[list(ahead)].rename(columns=ahead)[table["rolling_years"] > 0],
                formats=formats,
            ),
        ]

    def _document(self) -> Document:
        history, series, common = self._found.history, self._found.series, self._found.common
        failed = list(self.ratings.index[self.ratings["verdict"] != "not rejected"])
        headline = [
            (
                f"Test of the {100 * self._level:g}% percentile",
                f"Too many exceedances in {', '.join(failed)}" if failed else "Not rejected for any rating",
            ),
            ("History", f"{history.years[0]} to {history.years[-1]}, {counted(len(self.ratings), 'rating')}"),
        ]
        if self.common_correlation is not None:
            headline.append(
                (
                    "Correlation with one common factor",
                    f"{common.correlation:.2%}  (95% interval {percent_range(common.low, common.high)})",
                )
            )
        draw = partial(
            plots.default_history, years=self.years, ratings=self.ratings, basel=self._basel, level=self._level
        )
        parts: list[Section | Chart] = [
            Chart(
                "default_history",
                "History against the model",
                draw,
                "The Basel PDs are those of --pd, or else the bundled ones.",
            ),
            *self._sections(),
        ]
        percentiles = self.years.pivot(index="year", columns="rating", values="percentile")[self.ratings.index]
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
        parts.append(
            Section("Each year's percentile in the model's distribution", percentiles, percent(1), brief=False)
        )
        return Document(f"Backtest on {history.source}", headline, [*parts, *column_sections(self.columns)])

"""The result of a backtest."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from irc_sim.analysis.backtest import Backtest
from irc_sim.analysis.history import series_correlations
from irc_sim.analysis.pool import TAIL_SIGN
from irc_sim.io.records.record import Call
from irc_sim.report.backtest import backtest_document
from irc_sim.report.document import Document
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

"""Results about pools and implied correlation."""

from typing import Any

import pandas as pd

from irc_sim.analysis.pool import TAIL_SIGN, of_measure
from irc_sim.io.records.record import Call
from irc_sim.report.document import Document
from irc_sim.report.pools import implied_document, pool_document
from irc_sim.results.base import Result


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

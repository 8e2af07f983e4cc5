"""Results about pools and implied correlation."""

from typing import Any

import pandas as pd

from irc_sim.analysis.pool import TAIL_SIGN
from irc_sim.io.records.record import Call
from irc_sim.report.document import Chart, Document, Section, percent, percent_range
from irc_sim.results.base import Result
from irc_sim.simulation.tail import LEVELS

_MEASURES = {
    "DF": "default frequency",
    "TMD": "total migration direction",
    "TMR": "total migration rate",
    "MD": "migration direction",
    "NMD": "normalised migration direction",
    "NTMD": "normalised total migration direction",
}


class PoolResult(Result):
    """Means and tail percentiles of a uniform pool's measures."""

    def __init__(self, call: Call[Any], name: str, table: pd.DataFrame, setting: list[tuple[str, str]]) -> None:
        super().__init__(call)
        self._name, self._setting = name, setting
        self.table = table
        """A row for each measure, rating and statistic, with its 95% interval."""
        self.measures = {measure: self._wide(measure, "value") for measure in TAIL_SIGN}
        """For each measure, ratings down and statistics across."""

    def _wide(self, measure: str, column: str) -> pd.DataFrame:
        own = self.table[self.table["measure"] == measure]
        return (
            own.pivot(index="rating", columns="statistic", values=column)
            .loc[own["rating"].unique(), ["mean", *LEVELS]]
            .rename_axis(columns=None)
        )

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
        parts: list[Section | Chart] = []
        for measure, table in self.measures.items():
            low, high, shown = self._wide(measure, "low"), self._wide(measure, "high"), table[["mean"]].copy()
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
        return Document(f"Pool percentiles under {self._name}", self._setting, parts)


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
        found = [("Correlation", "none")]
        if self.roots:
            found = [
                ("Correlation", f"{self.correlation:.2%}"),
                ("Beta", f"{self.beta:.2%}"),
                ("All roots", ", ".join(f"{root:.2%}" for root in self.roots)),
            ]
        return Document("Implied correlation", [*found, ("Highest reachable", f"{self.highest_reachable:.2%}")])

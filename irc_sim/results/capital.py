"""The capital that follows from a series of runs, and its disclosure figures."""

from typing import Any

import pandas as pd

from irc_sim.analysis.capital import RISK_WEIGHT
from irc_sim.io.records.record import Call
from irc_sim.report.capital import capital_document
from irc_sim.report.document import Document
from irc_sim.results.base import Result

_FIGURES = ("capital", "latest", "average", "risk_weighted_amount", "maximum", "mean", "minimum", "period_end")


class CapitalResult(Result):
    """The higher of the latest charge and its 12-week average."""

    def __init__(self, call: Call[Any], weeks: pd.DataFrame, series: pd.DataFrame, kind: tuple[str, str]) -> None:
        super().__init__(call)
        self.weeks, self.series, self._kind = weeks, series, kind
        present, charges = weeks["irc"].dropna(), series["irc"]
        self.latest, self.average = float(present.iloc[-1]), float(present.mean())
        self.capital = max(self.latest, self.average)
        self.risk_weighted_amount = RISK_WEIGHT * self.capital
        self.maximum, self.mean, self.minimum = float(charges.max()), float(charges.mean()), float(charges.min())
        """Of the runs in the disclosure period."""
        self.period_end = float(charges.iloc[-1])
        self.missing_weeks = list(weeks["week"][weeks["irc"].isna()])
        """The Monday of each week with no run."""

    def _figures(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in (*_FIGURES, "missing_weeks")},
            "charge": self._kind[0],
            "currency": self._kind[1] or None,
            **{name: table.to_dict("records") for name, table in self.tables().items()},
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"weeks": self.weeks, "series": self.series}

    def _document(self) -> Document:
        return capital_document({name: getattr(self, name) for name in _FIGURES}, self.weeks, self.series, *self._kind)

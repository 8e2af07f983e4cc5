"""Why the charge moved between two runs."""

from typing import Any

import pandas as pd

from irc_sim.analysis.attribution import Attribution
from irc_sim.io.records.record import Call
from irc_sim.report.attribution import attribution_document
from irc_sim.report.document import Document
from irc_sim.results.base import Result


class AttributionResult(Result):
    """The change between two stored charges, by causes that add up to it."""

    def __init__(self, call: Call[Any], found: Attribution) -> None:
        super().__init__(call)
        self._found, self.old_irc, self.new_irc = found, found.old.irc, found.new.irc
        self.change = found.new.irc - found.old.irc
        self.causes, self.steps = found.causes, found.steps
        """Each one's change and 95% interval. The steps are in the order in which they were taken."""
        self.issuers = found.issuers
        """For each cause, the issuers whose contributions it moved most."""
        self.material = found.model_part["material"]
        """Whether matrices, correlations and method together moved the charge by enough to need approval."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"causes": self.causes, "steps": self.steps, "issuers": self.issuers}

    def _figures(self) -> dict[str, Any]:
        def figures(row: Any) -> dict[str, Any]:
            return {"change": row["change"], "change_ci95": (row["low"], row["high"])}

        def behind(cause: str) -> dict[str, float]:
            return dict(self.issuers[self.issuers["cause"] == cause][["issuer", "change"]].to_numpy().tolist())

        setting = self._found.new.setting
        return {
            **{name: getattr(self, name) for name in ("change", "old_irc", "new_irc")},
            "charge": setting.options.charge,
            "currency": setting.portfolio.currency or None,
            "causes": {cause: figures(row) | {"issuers": behind(cause)} for cause, row in self.causes.iterrows()},
            "steps": [row[["cause", "step", "detail"]].to_dict() | figures(row) for _, row in self.steps.iterrows()],
            "model": self._found.model_part,
        }

    def _document(self) -> Document:
        return attribution_document(self._found)

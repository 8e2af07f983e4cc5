"""The result of the standardised default risk charge."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.analysis.standardised import SENIORITIES, Standardised
from irc_sim.io.records.record import Call
from irc_sim.options.models import StandardisedOptions
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.report.document import Document
from irc_sim.report.standardised import standardised_document
from irc_sim.results.base import Result, by_group, contribution_tables


def standardised_figures(found: Standardised, rules: str) -> dict[str, Any]:
    """As JSON shows them, here and beside a modelled DRC."""
    return {"charge": found.charge, "rules": rules, "buckets": found.buckets.to_dict("index")}


class StandardisedResult(Result):
    """The standardised DRC. A jump-to-default is positive where default is a loss."""

    def __init__(self, call: Call[StandardisedOptions], portfolio: Portfolio, found: Standardised) -> None:
        super().__init__(call)
        self._portfolio, self._found, self._options = portfolio, found, call.options
        self.charge = found.charge
        self.buckets, self.obligors = found.buckets, found.obligors
        """The gross, scaled, net and weighted jumps, long and short."""

    @property
    def book(self) -> pd.DataFrame:
        """Each position's seniority, gross jump, maturity scale and contribution.

        An index has a row for each member.
        """
        found, jumps = self._found, self._found.jumps
        columns = {
            "issuer": jumps.name[jumps.issuer],
            "seniority": np.array(SENIORITIES, dtype=object)[jumps.seniority],
            "gross": jumps.gross,
            "scale": found.scale,
            "scaled": jumps.gross * found.scale,
            "contribution": found.contribution,
        }
        return pd.DataFrame(columns, pd.Index(self._portfolio.positions.line, name="line"))

    def contributions(self, by: str = "issuer") -> pd.DataFrame:
        """Contributions that add up to the charge, by ``position``, ``issuer``, ``bucket`` or any column."""
        jumps = self._found.jumps
        groups, names = (
            (jumps.bucket[jumps.issuer], self.buckets.index) if by == "bucket" else self._portfolio.groups(by)
        )
        table = pd.DataFrame({"charge": np.bincount(groups, self._found.contribution, len(names))})
        return by_group(table, names).sort_values("charge", ascending=False, kind="stable")

    def _contributions(self) -> dict[str, pd.DataFrame]:
        return {by: self.contributions(by) for by in dict.fromkeys(["issuer", *self._options.by])}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        stages = {"buckets": self.buckets, "obligors": self.obligors, "positions": self.book}
        return stages | contribution_tables(self._contributions())

    def _figures(self) -> dict[str, Any]:
        options = self._options
        return {
            **standardised_figures(self._found, options.rules),
            "issuers": len(self._portfolio.issuers),
            "positions": self._portfolio.count,
            "currency": options.currency,
            "as_of": options.as_of,
            "contributions": {by: self.contributions(by).reset_index().to_dict("records") for by in options.by},
        }

    def _document(self) -> Document:
        return standardised_document(self._portfolio, self._found, self._contributions(), self._options)

"""``standardised``: the standardised default risk charge, its result and its report. Nothing here imports Numba."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.charges import STANDARDISED
from irc_sim.commands.call import Source, public
from irc_sim.commands.result import Result, by_group, contribution_tables
from irc_sim.commands.standardised import StandardisedOptions
from irc_sim.commands.standardised.jumps import jumps_of
from irc_sim.commands.standardised.netting import Standardised, net_and_weigh
from irc_sim.errors import Notes, counted
from irc_sim.io.cells.reader import Reader
from irc_sim.io.inputs.portfolio import Inputs, read_inputs
from irc_sim.io.records.record import Call
from irc_sim.options.models import BookOptions
from irc_sim.portfolio import selection
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.portfolio.jumps import SENIORITIES
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money, percent, spaced

RULES = {"basel": "Basel", "eu": "EU"}
_SHOWN = 15


def standardised_document(
    portfolio: Portfolio, netted: Standardised, contributions: dict[str, pd.DataFrame], options: StandardisedOptions
) -> Document:
    """Every stage by bucket, then the largest obligors and contributions."""
    amount = money(netted.charge or netted.buckets["gross_long"].max())
    stages = pd.DataFrame(
        {
            bucket: [(percent() if "ratio" in name else amount)(value) for name, value in row.items()]
            for bucket, row in netted.buckets.iterrows()
        },
        pd.Index(list(map(spaced, netted.buckets.columns)), name="stage"),
    )
    size = (netted.obligors["weighted_long"] - netted.obligors["weighted_short"]).reset_index(drop=True)
    largest = netted.obligors.iloc[size.nlargest(_SHOWN).index].drop(columns=["weighted_long", "weighted_short"])
    parts: list[Section | Chart] = [
        Section("Jump-to-default by bucket", stages, figures=True),
        Chart(
            "contributors",
            "The largest contributors",
            partial(
                plots.bars, values=contributions["issuer"]["charge"].head(_SHOWN), label="Contribution to the charge"
            ),
        ),
        Section("The largest obligors", largest.rename(columns=spaced), amount, {"weight": percent(1)}, brief=False),
        *(
            Section(
                f"{'The largest contributions' if len(table) > _SHOWN else 'Contributions'} by {by}",
                table.head(_SHOWN),
                amount,
            )
            for by, table in contributions.items()
        ),
    ]
    headline = [
        (
            f"{STANDARDISED.label}, {RULES[options.rules]} weights",
            f"{amount(netted.charge)} {options.currency or ''}".strip(),
        ),
        ("Book", f"{counted(portfolio.count, 'position')} on {counted(len(portfolio.issuers), 'issuer')}"),
    ]
    dated = f", as of {options.as_of}" if options.as_of else ""
    return Document(f"{STANDARDISED.title} of {portfolio.source}{dated}", headline, parts)


def standardised_figures(netted: Standardised, rules: str) -> dict[str, Any]:
    """As JSON shows them, here and beside a modelled DRC."""
    return {"charge": netted.charge, "rules": rules, "buckets": netted.buckets.to_dict("index")}


class StandardisedResult(Result):
    """The standardised DRC. A jump-to-default is positive where default is a loss."""

    def __init__(self, call: Call[StandardisedOptions], portfolio: Portfolio, netted: Standardised) -> None:
        super().__init__(call)
        self._portfolio = portfolio
        self._netted = netted
        self._options = call.options
        self.charge = netted.charge
        self.buckets = netted.buckets
        self.obligors = netted.obligors
        """The gross, scaled, net and weighted jumps, long and short."""

    @property
    def book(self) -> pd.DataFrame:
        """Each position's seniority, gross jump, maturity scale and contribution.

        An index has a row for each member.
        """
        netted = self._netted
        jumps = netted.jumps
        columns = {
            "issuer": jumps.name[jumps.issuer],
            "seniority": np.array(SENIORITIES, dtype=object)[jumps.seniority],
            "gross": jumps.gross,
            "scale": netted.scale,
            "scaled": jumps.gross * netted.scale,
            "contribution": netted.contribution,
        }
        return pd.DataFrame(columns, pd.Index(self._portfolio.positions.line, name="line"))

    def contributions(self, by: str = "issuer") -> pd.DataFrame:
        """Contributions that add up to the charge, by ``position``, ``issuer``, ``bucket`` or any column."""
        jumps = self._netted.jumps
        if by == "bucket" or (by != "position" and selection.column_of(self._portfolio, by).holds == "bucket"):
            groups, names = jumps.bucket[jumps.issuer], self.buckets.index
        else:
            groups, names = selection.groups(self._portfolio, by, by_text=self._options.as_release is not None)
        table = pd.DataFrame({"charge": np.bincount(groups, self._netted.contribution, len(names))})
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
            **standardised_figures(self._netted, options.rules),
            "issuers": len(self._portfolio.issuers),
            "positions": self._portfolio.count,
            "currency": options.currency,
            "as_of": options.as_of,
            "contributions": {by: self.contributions(by).reset_index().to_dict("records") for by in options.by},
        }

    def _document(self) -> Document:
        return standardised_document(self._portfolio, self._netted, self._contributions(), self._options)


def standardised_charge(reader: Reader, inputs: Inputs, options: BookOptions, rules: str, notes: Notes) -> Standardised:
    """The charge of a book that was read for it, or for a modelled charge that it stands beside."""
    reader.problems.aside.raise_if_any()
    charge = net_and_weigh(jumps_of(inputs.portfolio, inputs.market, options, notes), rules)
    for table in (inputs.direct, *inputs.context.issuer_tables):
        by_header = {place: name for name in ("bucket", "zero_weight") if (place := table.find(name)) is not None}
        reader.mark(table, by_header | {place: name for name, place in table.aside.items()})
    return charge


@public("standardised")
def standardised(call: Call[StandardisedOptions], portfolio: Source) -> StandardisedResult:
    """The FRTB's standardised default risk charge for non-securitisations, from a portfolio or a CRIF file."""
    options = call.options.book()
    inputs = read_inputs(call.reader, portfolio, options)
    for column in set(call.options.by) - {"position", "bucket"}:
        selection.column_of(inputs.portfolio, column)
    charge = standardised_charge(call.reader, inputs, options, call.options.rules, call.notes)
    return StandardisedResult(call, inputs.portfolio, charge)

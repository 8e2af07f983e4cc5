"""``standardised``: the standardised default risk charge, and its result. Nothing here imports Numba."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.arrays import Ints
from irc_sim.commands.call import Source, public
from irc_sim.commands.result import Result, by_group, contribution_tables, grouping_name
from irc_sim.commands.standardised import StandardisedOptions, standardised_book
from irc_sim.commands.standardised.charge import Standardised, charge_of
from irc_sim.commands.standardised.layout import DAY_COUNT, standardised_document
from irc_sim.errors import InputError
from irc_sim.io.inputs.portfolio import Inputs, read_inputs
from irc_sim.io.records.record import Call
from irc_sim.portfolio import selection
from irc_sim.portfolio.exposures import PARTS, SENIORITIES, Part, exposures_of, seniority_class
from irc_sim.report.document import Document


def standardised_figures(charge: Standardised, rules: str) -> dict[str, Any]:
    """As JSON shows them, here and beside a modelled DRC."""
    parts = {
        PARTS[part]: {"charge": charge.netting.part_charge[part], "buckets": charge.buckets(part).to_dict("index")}
        for part in Part
    }
    return {
        "charge": charge.charge,
        "rules": rules,
        "buckets": parts[PARTS[Part.NON_SECURITISATIONS]]["buckets"],
        "parts": parts,
    }


def position_table(charge: Standardised) -> pd.DataFrame:
    """Each position's class, gross jump, maturity scale and contribution. An index has a row for each member."""
    exposures = exposures_of(charge.portfolio)
    plain = exposures.part == Part.NON_SECURITISATIONS
    columns = {
        "issuer": charge.portfolio.labels("issuer"),
        "seniority": np.where(plain, np.array(SENIORITIES, dtype=object)[seniority_class(exposures.rank)], ""),
        "gross": charge.jumps.gross,
        "scale": charge.netting.scale,
        "scaled": charge.jumps.gross * charge.netting.scale,
        "contribution": charge.netting.contribution,
        "part": np.array(PARTS, dtype=object)[exposures.part],
        "bucket": charge.bucket_names[charge.jumps.bucket],
        "series": exposures.series,
        "tranche": exposures.tranche,
        "weight": charge.jumps.weight,
    }
    return pd.DataFrame(columns, pd.Index(exposures.line, name="line"))


def groups_of(charge: Standardised, column: str, *, by_text: bool = False) -> tuple[Ints, pd.Index]:
    """`selection.groups`, and also by ``bucket`` and by ``part``, which a book need not have as columns."""
    portfolio = charge.portfolio
    if len(columns := selection.grouping_columns(portfolio, column)) > 1:
        return selection.crossed([groups_of(charge, one, by_text=by_text) for one in columns])
    if column == "part" and portfolio.label(column) is None:
        return exposures_of(portfolio).part, charge.parts.index
    if column == "bucket" or (column != "position" and selection.column_of(portfolio, column).holds == "bucket"):
        return charge.jumps.bucket, pd.Index(charge.bucket_names, name="bucket")
    return selection.groups(portfolio, column, by_text=by_text)


class StandardisedResult(Result):
    """The standardised DRC. A jump-to-default is positive where default is a loss."""

    def __init__(self, call: Call[StandardisedOptions], inputs: Inputs, charge: Standardised) -> None:
        super().__init__(call)
        self._inputs = inputs
        self._charge = charge
        self._options = call.options
        self.charge = charge.charge
        """The sum of the three `parts`."""
        self.parts = charge.parts
        self.buckets = charge.buckets(Part.NON_SECURITISATIONS)
        """Of the non-securitisations. `tables` has those of the other parts."""
        for column in call.options.by:
            self._groups(column)
        self.standalone = self._standalone()
        """The charge of each desk alone, or of each value of the column ``standalone=``, beside its contribution."""

    @cached_property
    def obligors(self) -> pd.DataFrame:
        """The gross, scaled, net and weighted jumps of the non-securitisations, long and short."""
        return self._charge.netting_sets(Part.NON_SECURITISATIONS)

    @property
    def book(self) -> pd.DataFrame:
        """Each position's seniority, gross jump, maturity scale and contribution.

        An index has a row for each member.
        """
        return position_table(self._charge)

    def _groups(self, column: str) -> tuple[Ints, pd.Index]:
        return groups_of(self._charge, column, by_text=self._options.as_release is not None)

    def _standalone(self) -> pd.DataFrame | None:
        column = self._options.standalone or ("desk" if "desk" in self._inputs.direct else None)
        if column is None:
            return None
        groups, names = self._groups(column)
        if names.nlevels > 1:
            raise InputError(f"--standalone {column}: name one column.")
        if len(names) > limits.STANDALONE_GROUPS:
            fault = f"{column} has {len(names):,} values, over the limit of {limits.STANDALONE_GROUPS:,}."
            if self._options.standalone is not None:
                raise InputError(f"--standalone {fault} Choose a coarser column.")
            self._notes.assume(f"No desk's charge is given alone, since {fault}")
            return None
        alone = self._charge.alone(groups, len(names))
        contribution = np.bincount(groups, self._charge.netting.contribution, len(names))
        table = pd.DataFrame({"charge": alone, "contribution": contribution, "diversification": alone - contribution})
        return by_group(table, names).sort_values("charge", ascending=False, kind="stable")

    def contributions(self, by: str | Sequence[str] = "issuer") -> pd.DataFrame:
        """Contributions that add up to the charge.

        ``by`` is ``position``, ``issuer``, ``bucket``, ``part`` or any column of the portfolio; or a list of them.
        """
        groups, names = self._groups(grouping_name(by))
        table = pd.DataFrame({"charge": np.bincount(groups, self._charge.netting.contribution, len(names))})
        return by_group(table, names).sort_values("charge", ascending=False, kind="stable")

    def _contributions(self) -> dict[str, pd.DataFrame]:
        return {by: self.contributions(by) for by in dict.fromkeys(["issuer", *self._options.by])}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        tables = {"parts": self.parts, "buckets": self.buckets, "obligors": self.obligors}
        for part in (Part.SECURITISATIONS, Part.CORRELATION_TRADING):
            if len(buckets := self._charge.buckets(part)):
                tables |= {f"{PARTS[part]}_buckets": buckets, PARTS[part]: self._charge.netting_sets(part)}
        tables["positions"] = self.book
        if self.standalone is not None:
            tables["standalone"] = self.standalone
        return tables | contribution_tables(self._contributions())

    def _standalone_figures(self) -> dict[str, Any]:
        """Under a run's keys too, so that one script can read every charge."""
        if self.standalone is None:
            return {"standalone": None, "diversification": None}
        groups = {
            name: {"charge": alone, "irc": alone, "irc_ci95": (alone, alone), "contribution": contribution}
            for name, alone, contribution in self.standalone[["charge", "contribution"]].itertuples()
        }
        return {"standalone": groups, "diversification": self.standalone["charge"].sum() - self.charge}

    def _figures(self) -> dict[str, Any]:
        options = self._options
        portfolio = self._charge.portfolio
        return {
            **standardised_figures(self._charge, options.rules),
            "issuers": len(portfolio.issuers),
            "positions": portfolio.count,
            "currency": options.currency,
            "book_currency": portfolio.currency or None,
            "as_of": options.as_of,
            "day_count": DAY_COUNT,
            "contributions": {by: self.contributions(by).reset_index().to_dict("records") for by in options.by},
            **self._standalone_figures(),
        }

    def _document(self) -> Document:
        return standardised_document(self._charge, self._contributions(), self.standalone, self._options)


def made_from(result: StandardisedResult) -> tuple[Call[Any], Inputs]:
    """What a later call needs, to carry on from a result."""
    return result._call, result._inputs


def compute_standardised(call: Call[StandardisedOptions], portfolio: Source) -> StandardisedResult:
    """Read a book, and work out its charge."""
    options = standardised_book(call.options)
    inputs = read_inputs(call.reader, portfolio, options)
    return StandardisedResult(call, inputs, charge_of(inputs.portfolio, inputs.market, options, call.notes))


@public("standardised")
def standardised(call: Call[StandardisedOptions], portfolio: Source) -> StandardisedResult:
    """The FRTB's standardised default risk charge, with its three parts, from a portfolio or a CRIF file."""
    return compute_standardised(call, portfolio)

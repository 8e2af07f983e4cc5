"""``check`` for the standardised charge: how a book or a CRIF file was understood."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.commands.call import Source
from irc_sim.commands.result import Result
from irc_sim.commands.standardised import standardised_book
from irc_sim.commands.standardised.charge import QUALITIES, Standardised, charge_of
from irc_sim.commands.standardised.command import groups_of, position_table
from irc_sim.errors import counted
from irc_sim.io.inputs.portfolio import read_inputs
from irc_sim.io.records.record import Call
from irc_sim.portfolio.exposures import PARTS, exposures_of
from irc_sim.report.document import Document, Section, column_sections, money, percent, spaced

_POSITIONS_SHOWN = 8


class StandardisedCheck(Result):
    """The inputs as the standardised charge reads and classifies them."""

    def __init__(self, call: Call[Any], charge: Standardised) -> None:
        super().__init__(call)
        self._portfolio = charge.portfolio
        self.columns = call.reader.columns()
        """Every header, and the column that it was read as; blank if it is ignored."""
        by_rating = np.isnan(exposures_of(charge.portfolio).default_weight)
        rating = np.where(by_rating, np.array(QUALITIES, dtype=object)[charge.quality], "")
        self.book = position_table(charge).drop(columns="contribution").assign(rating=rating)
        """Every position as read, with its gross jump and its weight. An index has a row for each member."""

    def _by(self, column: str, order: tuple[str, ...]) -> pd.DataFrame:
        book = self.book.assign(long=self.book["gross"].clip(lower=0), short=self.book["gross"].clip(upper=0))
        table = book.groupby(column).agg(
            issuers=("issuer", "nunique"),
            positions=("issuer", "size"),
            gross_long=("long", "sum"),
            gross_short=("short", "sum"),
        )
        return table.loc[[name for name in order if name in table.index]]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        groupings = {"by_part": self._by("part", PARTS), "by_rating": self._by("rating", QUALITIES)}
        return {"columns": self.columns, "positions": self.book, **groupings}

    def _figures(self) -> dict[str, Any]:
        tables = self.tables()
        return {
            "issuers": len(self._portfolio.issuers),
            "positions": self._portfolio.count,
            "expected_loss": None,
            "columns": self.columns.to_dict("records"),
            **{name: tables[name].to_dict("index") for name in ("by_rating", "by_part")},
        }

    def _document(self) -> Document:
        portfolio = self._portfolio
        tables = self.tables()
        amount = money(self.book["gross"].abs().max())
        first = self.book.head(_POSITIONS_SHOWN)[
            ["issuer", "bucket", "seniority", "tranche", "gross", "scale", "weight"]
        ]
        headline = [
            ("Book", f"{counted(portfolio.count, 'position')} on {counted(len(portfolio.issuers), 'issuer')}"),
            ("Read for", "the standardised DRC"),
        ]
        parts = [
            *column_sections(self.columns),
            Section("By part", tables["by_part"].rename(columns=spaced, index=spaced), amount),
            Section("By rating", tables["by_rating"].rename(columns=spaced), amount),
            Section(
                "The first positions",
                first,
                formats={"gross": amount, "weight": percent()},
                note="With --out, positions.csv has them all.",
            ),
        ]
        return Document(f"Inputs of {portfolio.source}", headline, list(parts))


def check_standardised(call: Call[Any], portfolio: Source) -> StandardisedCheck:
    """Read and value a book as ``standardised`` would."""
    options = standardised_book(call.options)
    inputs = read_inputs(call.reader, portfolio, options)
    charge = charge_of(inputs.portfolio, inputs.market, options, call.notes)
    for column in filter(None, [*call.options.by, call.options.standalone]):
        groups_of(charge, column)
    return StandardisedCheck(call, charge)

"""``check``: how a run's inputs were understood, with nothing simulated."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.charges import STANDARDISED
from irc_sim.commands.call import Source, begin, public
from irc_sim.commands.result import Result
from irc_sim.commands.run import CheckOptions
from irc_sim.commands.run.command import prepare_run
from irc_sim.commands.run.written_config import write_config
from irc_sim.commands.standardised.checking import StandardisedCheck, check_standardised
from irc_sim.errors import InputError, Notes, counted
from irc_sim.io.inputs.crif import has_crif_headers
from irc_sim.io.records.record import Call
from irc_sim.model.resolve import Model
from irc_sim.portfolio import instruments
from irc_sim.report.document import Document, Section, column_sections, money, percent, spaced

_POSITIONS_SHOWN = 8


def check_document(model: Model, book: pd.DataFrame, by_rating: pd.DataFrame, columns: pd.DataFrame) -> Document:
    """The columns, the exposure by rating, and the first positions."""
    by_rating = by_rating.rename(columns=spaced)
    amount = money(by_rating["pnl in default"].abs().max())
    name_by_name = (
        "" if model.book.options is None else "  (with index options name by name; a run adds their convexity)"
    )
    headline = [
        (
            "Book",
            f"{counted(model.portfolio.count, 'position')} on {counted(len(model.portfolio.issuers), 'issuer')}",
        ),
        ("Expected loss", amount(model.expected_loss) + name_by_name),
    ]
    hidden = ["matrix", "stated_correlation", "curves", "index", *book.columns[-len(model.law.states) : -1]]
    if not model.law.own_pds:
        hidden.append("pd")
    first = book.head(_POSITIONS_SHOWN)
    first = first.assign(correlation=first["stated_correlation"].to_numpy())
    first = first.drop(columns=hidden).rename(columns={"liquidity_horizon": "horizon"})
    formats = {
        "notional": amount,
        "market_value": amount,
        first.columns[-1]: amount,
        **dict.fromkeys(("correlation", "coupon", "recovery", "pd"), percent()),
    }
    parts = [
        *column_sections(columns),
        Section("By rating", by_rating, amount),
        Section("The first positions", first, formats=formats, note="With --out, positions.csv has them all."),
    ]
    return Document(f"Inputs of {model.portfolio.source}", headline, list(parts))


class CheckResult(Result):
    """The inputs as read and valued, with nothing simulated."""

    def __init__(self, call: Call[Any], model: Model) -> None:
        super().__init__(call)
        positions = model.portfolio.positions
        issuer = positions.issuer
        self._model = model
        self.columns = call.reader.columns()
        """Every header, and the column that it was read as; blank if it is ignored."""
        priced = instruments.reads(positions.kind, "recovery")
        self.book = pd.DataFrame(
            {
                "issuer": model.portfolio.labels("issuer"),
                "rating": model.portfolio.labels("rating"),
                "state": np.array(model.law.states, dtype=object)[model.law.state[issuer]],
                "matrix": np.array(model.law.matrices.names, dtype=object)[model.law.matrices.of_issuer[issuer]],
                "correlation": model.law.correlation[issuer],
                "instrument": instruments.names(positions.kind),
                "notional": positions.notional * positions.exchange_rate,
                "maturity": np.where(np.isinf(positions.maturity), np.nan, positions.maturity),
                "coupon": positions.coupon,
                "price": positions.price,
                "recovery": np.where(priced, model.valuation.recovery, np.nan),
                "liquidity_horizon": positions.horizon,
                "stated_correlation": model.law.stated[issuer],
                "market_value": model.valuation.value,
                "curves": model.valuation.curves,
                "index": positions.index,
                "pd": model.law.annual_pd[issuer],
                **{
                    f"pnl_{state}": pnl + 0.0
                    for state, pnl in zip(model.law.states, model.valuation.pnl.T, strict=True)
                },
            },
            pd.Index(positions.line, name="line"),
        )
        """Every position as read, with its P&L in each state. An index has a row for each member."""
        if cash := model.portfolio.cash:
            amounts = pd.Series(cash).rename_axis("line")
            blank = {
                name: 0.0 if name.startswith("pnl_") else ""
                for name in self.book
                if name.startswith("pnl_") or not pd.api.types.is_numeric_dtype(self.book[name])
            }
            rows = pd.DataFrame({**blank, "instrument": "cash", "notional": amounts, "market_value": amounts})
            self.book = pd.concat([self.book, rows]).sort_index(kind="stable")

    def _by_rating(self) -> pd.DataFrame:
        book = self.book.assign(
            long=self.book["notional"].clip(lower=0),
            short=self.book["notional"].clip(upper=0),
            default=self.book.iloc[:, -1],
        )
        table = book.groupby("state").agg(
            issuers=("issuer", "nunique"),
            positions=("issuer", "size"),
            positive_notional=("long", "sum"),
            negative_notional=("short", "sum"),
            pnl_in_default=("default", "sum"),
        )
        return table.loc[[state for state in self._model.law.states if state in table.index]]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"columns": self.columns, "positions": self.book, "by_rating": self._by_rating()}

    def _figures(self) -> dict[str, Any]:
        return {
            "issuers": len(self._model.portfolio.issuers),
            "positions": self._model.portfolio.count,
            "expected_loss": self._model.expected_loss,
            "columns": self.columns.to_dict("records"),
            "by_rating": self._by_rating().to_dict("index"),
        }

    def _document(self) -> Document:
        return check_document(self._model, self.book, self._by_rating(), self.columns)


def _for_a_model(call: Call[Any], portfolio: Source) -> CheckResult | None:
    """None if the file is refused, and proves to be a CRIF file."""
    try:
        return CheckResult(call, prepare_run(call, portfolio).loaded.model)
    except InputError:
        if any(has_crif_headers(reading.headers) for reading in call.reader.readings.values() if reading.is_main):
            return None
        raise


@public("check")
def check(call: Call[CheckOptions], portfolio: Source) -> CheckResult | StandardisedCheck:
    """Read and value a run's inputs without simulating, to see how they were understood.

    A CRIF file is read for the standardised charge, as any book is with ``charge="standardised"``.
    """
    result = None
    if call.options.chosen_charge.simulated:
        result = _for_a_model(call, portfolio)
        if result is None:
            options = call.options.given() | {"charge": STANDARDISED.name}
            call = begin("check", call.arguments, options, call.reader.files, Notes())
    checked = result or check_standardised(call, portfolio)
    if call.options.write_config is not None:
        write_config(call, Path(call.options.write_config))
    return checked

"""The report on how a run's inputs were understood."""

import pandas as pd

from irc_sim.errors import counted
from irc_sim.report.columns import column_sections
from irc_sim.report.document import Document, Section, money, percent, spaced
from irc_sim.simulation.model import Model


def check_document(model: Model, book: pd.DataFrame, by_rating: pd.DataFrame, columns: pd.DataFrame) -> Document:
    """The columns, the exposure by rating, and the first positions."""
    by_rating = by_rating.rename(columns=spaced)
    amount = money(by_rating["pnl in default"].abs().max())
    headline = [
        (
            "Book",
            f"{counted(model.portfolio.count, 'position')} on {counted(len(model.portfolio.issuers), 'issuer')}",
        ),
        ("Expected loss", amount(model.expected_loss)),
    ]
    first = (
        book.head(8)
        .assign(correlation=book["stated_correlation"].to_numpy()[:8])
        .drop(
            columns=[
                "matrix",
                "stated_correlation",
                "curves",
                "index",
                *["pd"] * (not model.law.own_pds),
                *book.columns[-len(model.law.states) : -1],
            ]
        )
        .rename(columns={"liquidity_horizon": "horizon"})
    )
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

"""Warnings about columns that were not recognised, where ignoring them may change the figure."""

import re

import pandas as pd

from irc_sim.io.cells.headers import Schema, core_key, words
from irc_sim.io.cells.numbers import CURRENCY_CODES
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.issuers import AGENCIES
from irc_sim.io.inputs.positions import CASH, INSTRUMENTS, PNL, POSITION_COLUMNS, SIDES
from irc_sim.ratings import is_missing, is_withdrawn, notch

_MATTER = (
    "sector",
    "correlation",
    "legal_group",
    *(name for name in POSITION_COLUMNS if name not in ("notional", "lgd", "desk", "spread")),
)
_TELLTALE = {
    "side": set(SIDES),
    "currency": {code.lower() for code in CURRENCY_CODES},
    "instrument": set(INSTRUMENTS) | CASH,
}
_SAMPLE = 5000


def _holds(table: Table, place: int) -> str | None:
    """The column that some cells look like, where taking its default would be wrong."""
    texts = [text for cell in pd.unique(table.raw(place)[:_SAMPLE]) if not is_missing(text := str(cell))]
    keys = {"".join(words(text)) for text in texts}
    for name, vocabulary in _TELLTALE.items():
        if keys and keys <= vocabulary and (name != "currency" or len(keys) > 1) and keys != {"bond"}:
            return name
    return "rating" if texts and all(notch(text) is not None or is_withdrawn(text) for text in texts) else None


def warn_of_ignored(table: Table, schema: Schema, tables: list[Table]) -> None:
    """Look at each of a table's ignored columns, given all the tables that describe the book."""
    absent = [
        name for name in _MATTER if not any(name in one for one in tables) and table.options.column.get(name) != ""
    ]
    by_agency = "rating" not in table and any(name in table for name in AGENCIES)
    for place, header in enumerate(table.headers):
        if (
            header == ""
            or place in table.columns.values()
            or re.match(rf"({PNL}|loading)[ _:.-]", str(header), re.IGNORECASE)
        ):
            continue
        start, content = f"{table.source}: the column '{header}' is ignored", _holds(table, place)
        name = content if content in absent else schema.resembles(header, absent)
        if content == "rating" and by_agency:
            table.notes.warn(
                f"{start}, but holds ratings. If they are an agency's, name it as in --column 'rating_moodys={header}'."
            )
        elif name in POSITION_COLUMNS and table is not tables[0]:
            table.notes.warn(f"{start}. If it holds {name}, which belongs to a position, move it to the portfolio.")
        elif name is not None:
            meaning = "the correlation between two issuers, and not with an index," if name == "correlation" else "that"
            table.notes.warn(
                f"{start}, but resembles '{name}'. If {meaning} is what it holds, give --column '{name}={header}'."
            )
    if core_key(table.header("issuer")) == "counterparty" and "issuer" not in table.options.column:
        table.notes.warn(
            f"{table.source}: the counterparty is taken as the issuer. For a CDS it must be the reference entity: give"
            " --column issuer=HEADER."
        )

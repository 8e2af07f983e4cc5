"""Warnings about columns that were not recognised, where ignoring them may change the figure."""

import re

from irc_sim.io.cells.columns import is_rating, naming, sample
from irc_sim.io.cells.headers import Schema, core_key
from irc_sim.io.cells.numbers import CURRENCY_CODES
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.positions import PNL, POSITION_COLUMNS, SIDES
from irc_sim.io.inputs.vocabulary import AGENCIES, CASH, agency_in, is_short_term, joined
from irc_sim.portfolio.instruments import INSTRUMENTS

_MATTER = (
    "sector",
    "correlation",
    "legal_group",
    *(name for name in POSITION_COLUMNS if name not in ("notional", "lgd", "desk", "spread")),
)
_TELLTALE = {
    "side": set(SIDES),
    "currency": {code.lower() for code in CURRENCY_CODES},
    "instrument": {spelling for instrument in INSTRUMENTS for spelling in instrument.spellings.split()} | CASH,
}


def _holds(table: Table, place: int) -> str | None:
    """The column that some cells look like, where taking its default would be wrong."""
    cells = sample(table, place)
    for name, known in _TELLTALE.items():
        if cells and all(joined(cell) in known for cell in cells):
            keys = set(map(joined, cells))
            if (name != "currency" or len(keys) > 1) and keys != {"bond"}:
                return name
    return "rating" if cells and all(map(is_rating, cells)) else None


def _advice_on_ratings(table: Table, header: str) -> str:
    """Only a flag that leaves every other column as it is."""
    own, free = agency_in(header), [name for name in AGENCIES if name not in table]
    if is_short_term(header):
        return "Short-term ratings have no place in a matrix."
    if own is not None and own in table:
        return f"That agency's come from '{table.header(own)}'. To use these in their place, remove that column."
    if own is not None:
        return f"To count them too, give {naming(own, header)}."
    if not free:
        return "To use them alone, call the column rating."
    return f"If they are another agency's, name it: {' or '.join(naming(name, header) for name in free)}."


def warn_of_ignored(table: Table, schema: Schema, tables: list[Table], *, takes_own_pds: bool) -> None:
    """Look at each of a table's ignored columns, given all the tables that describe the book."""
    mattering = (*_MATTER, "pd") if takes_own_pds else _MATTER
    absent = [
        name
        for name in mattering
        if name in schema.columns and not any(name in one for one in tables) and table.options.column.get(name) != ""
    ]
    by_agency = "rating" not in table and any(name in table for name in AGENCIES)
    read = {*table.columns.values(), *map(table.find, table.options.where)}
    for place, header in enumerate(table.headers):
        if header == "" or place in read or re.match(rf"({PNL}|loading)[ _:.-]", str(header), re.IGNORECASE):
            continue
        start, content = f"{table.source}: the column '{header}' is ignored", _holds(table, place)
        name = content if content in absent else schema.resembles(header, absent)
        if content == "rating" and by_agency:
            table.notes.warn(f"{start}, but holds ratings. {_advice_on_ratings(table, table.header(place))}")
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

"""Finding a schema's columns in a table, and saying in one go what is missing."""

import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from irc_sim.arrays import Texts
from irc_sim.errors import InputError, counted, printable, some
from irc_sim.io.cells import dates, numbers
from irc_sim.io.cells.grid import EPOCH_1900
from irc_sim.io.cells.headers import Schema, words
from irc_sim.io.cells.sheet import UNCALCULATED
from irc_sim.io.cells.table import Table
from irc_sim.portfolio.selection import BookLabels, ColumnTexts, Selection
from irc_sim.ratings import identity, is_missing, is_withdrawn, notch

_FAILED = ("#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")
_SAMPLE = 2000


def recognised(table: Table, schema: Schema) -> dict[str, int]:
    """The place of each column found. An empty column yields to one with cells, and any other tie is refused."""
    named = table.options.column
    chosen = set(map(identity, named.values()))
    filled = [
        own if table.cells.filled(i).any() or identity(own) in chosen else "" for i, own in enumerate(table.headers)
    ]
    found, better = schema.candidates(table.headers, named), schema.candidates(filled, named)
    for name in set(found) & set(better) & set(schema.required):
        found[name] = better[name]
    for name, places in found.items():
        if len(places) > 1:
            table.problems.refuse(
                f"{table.source}: the columns {some(repr(table.headers[i]) for i in places)} could each be '{name}'. "
                f"Remove or rename one, or choose with --column {name}=HEADER.",
                name,
            )
    return {name: places[0] for name, places in found.items()}


def reject_failed_cells(table: Table, places: Iterable[int]) -> None:
    """A spreadsheet's error is no name, sector or number."""
    for place in places:
        if (suspect := table.cells.matching(place, "^#")).any():
            own = table.rows(suspect)
            remedy = "never calculated. Open the workbook in a spreadsheet program, recalculate it and save it"
            own.reject(own.raw(place) == UNCALCULATED, place, remedy)
            own.reject(pd.Index(own.raw(place)).isin(_FAILED), place, "a formula that failed. Mend it in the workbook")


def sample(table: Table, place: int) -> list[object]:
    """Some of a column's distinct cells, other than blanks."""
    cells = pd.unique(table.rows(slice(_SAMPLE)).raw(place))
    return [cell for cell in cells if not is_missing(str(cell))]


def is_rating(cell: object) -> bool:
    """Whether a cell is an agency's rating, or says that there is none."""
    return notch(str(cell)) is not None or is_withdrawn(str(cell))


def is_date(cell: object) -> bool:
    """Whether a cell is plainly a date, and not a number that might be one."""
    return not numbers.is_number(cell) and any(dates.readings(cell, 2100, EPOCH_1900))


def _is_name(cell: object) -> bool:
    return not (numbers.is_number(cell) or is_rating(cell) or is_date(cell))


_LOOKS: dict[str, tuple[Callable[[object], bool], str]] = {
    "issuer": (_is_name, "issuer name description security obligor entity ticker"),
    "rating": (is_rating, ""),
    "date": (is_date, ""),
    "maturity": (
        lambda cell: is_date(cell) or numbers.is_number(cell),
        "maturity mat mty redemption end expiry due life",
    ),
    "notional": (numbers.is_number, "notional nominal face par pos position quantity qty holding size units"),
}
"""What the cells of a column look like, and the words of which its header may have one."""


def _likely(table: Table, name: str) -> list[int]:
    """The unread columns that could be a missing one."""
    if name not in _LOOKS:
        return []
    looks, hints = _LOOKS[name]
    free = [i for i, header in enumerate(table.headers) if header != "" and i not in table.columns.values()]
    hinted = [i for i in free if not hints or set(words(table.headers[i])) & set(hints.split())]
    hinted = hinted or free * (name == "issuer")
    return [i for i in hinted[:50] if (cells := sample(table, i)) and np.mean(list(map(looks, cells))) > 0.9]


def naming(name: str, header: str) -> str:
    """The flag that reads a header as a column."""
    return f"--column {shlex.quote(f'{name}={header}')}"


def with_required(table: Table, kind: str, names: Sequence[str], otherwise: str = "") -> Table:
    """Refuse each missing column. The table goes on with a stand-in for it, so that its other faults are found too."""
    for name in (name for name in names if name not in table):
        likely = _likely(table, name)
        flags = " or ".join(naming(name, table.header(place)) for place in likely[:3])
        table.problems.refuse(
            f"{table.source}: the {kind} has no column for {name}. Its headers are"
            f" {some((repr(header) for header in table.headers if header != ''), 30)}. Name it with --column"
            f" {name}=HEADER{f', perhaps {flags}' if flags else ''}{otherwise}.",
            *[name] * (len(likely) != 1 or name == "issuer"),
        )
        if len(likely) == 1 and name != "issuer":
            table = replace(table, columns=table.columns | {name: likely[0]})
        elif name == "issuer":
            table = table.with_column(name, np.array([f"line {line}" for line in table.lines], dtype=object))
    return table


def _column_texts(table: Table, column: str) -> Texts:
    """The cells of a column that ``--where`` names."""
    place = table.find(column)
    if place is None:
        raise InputError(
            f"--where {printable(column)}: {table.source} has no such column. Its headers are"
            f" {some((header for header in table.headers if header != ''), 30)}."
        )
    return table.text(place)


def rows_where(table: Table, where: Mapping[str, Sequence[str]], labels: BookLabels | None = None) -> Table:
    """The rows that have, in each of some columns, one of its values. ``labels`` says what a book's cells stand for."""
    if not where:
        return table
    row = np.arange(len(table)) if labels is None else labels.row

    def cells_of(column: str) -> ColumnTexts:
        meant = None if labels is None else labels.meant(column)
        return meant or ColumnTexts(column, _column_texts(table, column)[row])

    kept = np.zeros(len(table), bool)
    kept[row[Selection("--where", where).rows(f"row of {table.source}", cells_of, table.notes, row)]] = True
    asked = " and ".join(f"{column} is {' or '.join(values)}" for column, values in where.items())
    table.notes.assume(
        f"{table.source}: --where keeps {counted(kept.sum(), 'row')} of {len(table):,}, in which {asked}."
    )
    return table.rows(kept)

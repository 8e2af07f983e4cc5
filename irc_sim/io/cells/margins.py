"""Rows under a header that are not data: repeated headers, totals and notes."""

import re

import numpy as np

from irc_sim.arrays import Mask
from irc_sim.errors import some
from irc_sim.io.cells import numbers
from irc_sim.io.cells.table import Table
from irc_sim.ratings import notch

_WORD = r"(?:sub-?)?(?:totals?|sum|summe|gesamt|totaal|totale)"
_TOTAL = re.compile(rf"(?:.*\s)?{_WORD}\b.*", re.IGNORECASE)
_PLAINLY_TOTAL = re.compile(rf"(?:.*\s)?{_WORD}\W*", re.IGNORECASE)
_STATISTIC = re.compile(r"mean|average|avg|median|max(imum)?|min(imum)?|st(an)?d(ard)?\.? ?(dev\w*)?\.?", re.IGNORECASE)
_NOTE = re.compile(
    r"[#*(\[©†`]|[-=_]{3}|(?:sources?|notes?|end of|generated|exported|disclaimer)\b|.*:|(?:\S+\s+){4}", re.IGNORECASE
)


def _notes_below(table: Table) -> Mask:
    """The last rows, if they hold only prose and are set apart by a blank line or read like a note."""
    end = len(table)
    while end:
        filled = [cell for cell in table.cells[end - 1] if cell != ""]
        if len(filled) > 3 or not all(isinstance(cell, str) for cell in filled[1:]):
            break
        if any(numbers.is_number(cell) or notch(str(cell)) is not None for cell in filled[len(filled) > 1 :]):
            break
        end -= 1
    for row in range(end, len(table)):
        first = next(str(cell) for cell in table.cells[row] if cell != "")
        single = sum(cell != "" for cell in table.cells[row]) == 1
        if _NOTE.match(first) or (single and row and table.lines[row] > table.lines[row - 1] + 1):
            return np.arange(len(table)) >= row
    return np.zeros(len(table), bool)


def _sums(table: Table, row: int, totals: list[int]) -> list[bool]:
    """For each non-zero number of a row, whether it is the sum of the rows above, all or since the last total."""

    def adds_up(place: int, start: int, mark: str) -> bool:
        cells = table.cells[np.setdiff1d(np.arange(start, row + 1), totals), place].tolist()
        values = np.nan_to_num(numbers.parse(cells, mark).values)
        return len(values) > 2 and bool(values[-1]) and bool(np.isclose(values[:-1].sum(), values[-1], rtol=1e-4))

    starts = {0, totals[-1] + 1 if totals else 0}
    places = [i for i, cell in enumerate(table.cells[row]) if numbers.is_number(cell) and re.search("[1-9]", str(cell))]
    return [any(adds_up(place, start, mark) for start in starts for mark in ("point", "comma")) for place in places]


def _totals(table: Table) -> list[int]:
    """Rows with a word like Total, or no label, that add up or are mostly empty.

    An issuer named Total has terms that are no sums, and so it stays. A doubtful row gets a warning.
    """
    filled = (table.cells != "") & (table.cells != "-")
    usual = filled.mean(axis=0) >= 0.5
    gaps, last = (~filled[:, usual]).sum(axis=1), len(table) - 1
    totals: list[int] = []
    for row in np.union1d(np.flatnonzero(gaps), [last]).tolist():
        texts = [str(cell) for cell in table.cells[row, filled[row]] if not numbers.is_number(cell)]
        labels = [text for text in texts if notch(text) is None]
        rated, named = len(labels) < len(texts), any(map(_TOTAL.fullmatch, labels))
        if len(labels) > 2 or (not named and (texts or row < last or not gaps[row])):
            continue
        sums, plain = _sums(table, row, totals), len(labels) == 1 and bool(_PLAINLY_TOTAL.fullmatch(labels[0]))
        if not rated and any(sums) and (gaps[row] or all(sums)):
            totals.append(row)
        elif plain and (any(sums) or (not rated and gaps[row] and 2 * gaps[row] >= usual.sum() - 1)):
            table.notes.warn(
                f"{table.source}, line {table.lines[row]}: '{labels[0]}' is taken as a totals row. If it is an issuer,"
                " give its full name."
            )
            totals.append(row)
    return totals


def _statistics_below(table: Table) -> Mask:
    """The last rows, if they say Mean, Max and the like in a first column of numbers such as years."""
    end = len(table)
    while end and _STATISTIC.fullmatch(str(table.cells[end - 1, 0])):
        end -= 1
    below = np.arange(len(table)) >= end
    return below & (below.any() and all(map(numbers.is_number, table.cells[:end, 0])))


def without_margins(table: Table) -> Table:
    """The table's data rows. Every row left out is reported."""

    def leave_out(table: Table, mask: Mask, what: str) -> Table:
        if not mask.any():
            return table
        table.notes.assume(f"{table.source}: left out as {what}: line {some(table.lines[mask])}.")
        return table.rows(~mask)

    repeated = np.ones(len(table), bool)
    for place, header in enumerate(table.headers):
        repeated[repeated] = table.cells[repeated, place] == header
    table = leave_out(table, repeated, "a repeated header")
    table = leave_out(table, _notes_below(table), "notes below the table")
    table = leave_out(table, _statistics_below(table), "summary statistics")
    if not len(table):
        return table
    return leave_out(table, np.isin(np.arange(len(table)), _totals(table)), "a totals row")

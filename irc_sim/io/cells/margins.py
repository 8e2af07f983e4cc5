"""Rows under a header that are not data: repeated headers, totals and notes."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Mask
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
_LAST_ROWS = 500
_MOST_SUMS = 30
"""Of a row's numbers, those that are tested."""


def _rows_to_look_at(table: Table) -> int:
    """Fewer of a very wide table."""
    return min(_LAST_ROWS, max(100_000 // table.cells.width, 20))


def _notes_below(table: Table) -> Mask:
    """The last rows, if they hold only prose and are set apart by a blank line or read like a note."""
    start = max(len(table) - _rows_to_look_at(table), 0)
    rows = [[cell for cell in row if cell != ""] for row in table.cells.rows(slice(start, None)).block()]
    end, most = len(rows), min(3, max(sum(header != "" for header in table.headers) - 1, 1))
    while end:
        filled = rows[end - 1]
        if len(filled) > most or not all(isinstance(cell, str) for cell in filled[1:]):
            break
        if any(numbers.is_number(cell) or notch(str(cell)) is not None for cell in filled[len(filled) > 1 :]):
            break
        end -= 1
    for row, filled in enumerate(rows[end:], start + end):
        if _NOTE.match(str(filled[0])) or (len(filled) == 1 and row and table.lines[row] > table.lines[row - 1] + 1):
            return np.arange(len(table)) >= row
    return np.zeros(len(table), bool)


class _Sums:
    """Tells whether a row adds up those above it, in a time that does not grow with their number."""

    def __init__(self, table: Table) -> None:
        self.table, self.totals = table, list[int]()
        self._columns: dict[int, tuple[Floats, Floats]] = {}
        self._in_totals: dict[int, tuple[int, Floats]] = {}

    def _column(self, place: int) -> tuple[Floats, Floats]:
        """[row, decimal mark]: a column's numbers, and the sums of those above each."""
        if place not in self._columns:
            codes, distinct = pd.factorize(self.table.raw(place))
            parsed = [numbers.parse(distinct.tolist(), mark).values for mark in ("point", "comma")]
            values = np.nan_to_num(np.column_stack(parsed)).clip(-1e200, 1e200)[codes]
            self._columns[place] = values, np.vstack([[0.0, 0.0], np.cumsum(values, axis=0)])
        return self._columns[place]

    def adds_up(self, row: int, place: int) -> bool:
        """Whether a cell is the sum of two or more rows: all above that are no totals, or all since the last."""
        values, above = self._column(place)
        counted, in_totals = self._in_totals.get(place, (0, np.zeros(2)))
        in_totals = in_totals + values[self.totals[counted:]].sum(axis=0)
        self._in_totals[place], start = (len(self.totals), in_totals), self.totals[-1] + 1 if self.totals else 0
        sums = ((row - len(self.totals), above[row] - in_totals), (row - start, above[row] - above[start]))
        return any(
            rows > 1 and bool(((abs(total - values[row]) <= 1e-4 * abs(values[row])) & (total != 0)).any())
            for rows, total in sums
        )


def _suspects(table: Table) -> Iterator[tuple[int, list[Any], int, int]]:
    """The last row, and those with gaps and a word like Total: each with its filled cells, its gaps, and the usual
    width.
    """
    filled, cells = table.cells.filled(), table.cells
    worded = np.zeros(len(table), bool)
    for place in range(cells.width):
        worded |= cells.matching(place, "tota|sum|gesamt")
    worded[-1] = True
    rows = np.flatnonzero(worded)
    sample = cells.rows(slice(None, None, len(table) // _rows_to_look_at(table) + 1)).block()
    usual = filled.mean(axis=0) - (sample == "-").mean(axis=0) >= 0.5
    for part in np.array_split(rows, len(rows) * cells.width // 1_000_000 + 1):
        block = cells.rows(part).block()
        gaps = ((block == "") | (block == "-"))[:, usual].sum(axis=1)
        for i in np.flatnonzero((gaps > 0) | (part == len(table) - 1)):
            yield int(part[i]), ["" if cell == "-" else cell for cell in block[i]], int(gaps[i]), int(usual.sum())


def _totals(table: Table) -> list[int]:
    """Rows with a word like Total, or no label, that add up or are mostly empty.

    An issuer named Total has terms that are no sums, and so it stays. A doubtful row gets a warning.
    """
    found, doubtful = _Sums(table), []
    for row, cells, gaps, usual in _suspects(table):
        texts = [str(cell) for cell in cells if cell != "" and not numbers.is_number(cell)]
        labels = [text for text in texts if notch(text) is None]
        rated, named = len(labels) < len(texts), any(map(_TOTAL.fullmatch, labels))
        if len(labels) > 2 or (not named and (texts or row < len(table) - 1 or not gaps)):
            continue
        places = [i for i, cell in enumerate(cells) if numbers.is_number(cell) and re.search("[1-9]", str(cell))]
        sums = [found.adds_up(row, place) for place in places[:_MOST_SUMS]]
        plain = len(labels) == 1 and bool(_PLAINLY_TOTAL.fullmatch(labels[0]))
        if not rated and any(sums) and (gaps or all(sums)):
            found.totals.append(row)
        elif plain and (any(sums) or (not rated and gaps and 2 * gaps >= usual - 1)):
            found.totals.append(row)
            doubtful.append((table.lines[row], labels[0]))
    if doubtful:
        table.notes.warn(
            f"{table.source}, line {some(line for line, _ in doubtful)}: '{doubtful[0][1]}' is taken as a totals row."
            f" If"
            " it is an issuer, give its full name."
        )
    return found.totals


def _statistics_below(table: Table) -> Mask:
    """The last rows, if they say Mean, Max and the like in a first column of numbers such as years."""
    end, first = len(table), table.raw(0)
    while end and _STATISTIC.fullmatch(str(first[end - 1])):
        end -= 1
    below = np.arange(len(table)) >= end
    return below & (below.any() and all(map(numbers.is_number, first[:end])))


def without_margins(table: Table) -> Table:
    """The table's data rows. Every row left out is reported."""

    def leave_out(table: Table, mask: Mask, what: str) -> Table:
        if not mask.any():
            return table
        table.notes.assume(f"{table.source}: left out as {what}: line {some(table.lines[mask])}.")
        return table.rows(~mask)

    repeated = np.ones(len(table), bool)
    if isinstance(first := table.headers[0], str) and first.isascii() and first.replace(" ", "").isalnum():
        repeated = table.cells.matching(0, f"^{first}$")  # so that a long column need not be read for this
    for place, header in enumerate(table.headers):
        if repeated.any():
            repeated[repeated] = table.cells.rows(repeated).column(place) == header
    table = leave_out(table, repeated, "a repeated header")
    table = leave_out(table, _notes_below(table), "notes below the table")
    table = leave_out(table, _statistics_below(table), "summary statistics")
    if not len(table):
        return table
    totals = np.zeros(len(table), bool)
    totals[_totals(table)] = True
    return leave_out(table, totals, "a totals row")

"""What every kind of workbook has beside its values: formats, merged cells and hidden rows."""

import datetime as dt
import re
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from irc_sim import limits
from irc_sim.arrays import Texts
from irc_sim.errors import InputError, some
from irc_sim.io.cells.grid import EPOCH_1900, Cells, Grid, tidied

UNCALCULATED = "#UNCALCULATED formula"
_LITERAL = r'"([^"]*)"|\\(.)'


def check_cells(source: str, cells: int) -> None:
    """Refuse a workbook whose sheets, as rectangles, would not fit in memory."""
    if cells > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{source} spans more than {limits.WORKBOOK_CELLS:,} cells, the limit for a workbook. Clear any stray cell"
            " far from the table, or save the sheet as CSV."
        )


class NumberFormat(NamedTuple):
    """The part of a number format that changes what a cell says."""

    sign: str = ""
    """``%`` or ``bp``."""
    shift: int = 0
    digits: int = 0
    """Those that a whole number is padded to with zeros."""

    def shown(self, value: float, mark: str) -> Any:
        """A number as it reads, with all its digits."""
        if not self.sign:
            return f"{int(value):0{self.digits}d}" if self.digits and value == int(value) and value >= 0 else value
        text = f"{Decimal(repr(value)).scaleb(self.shift):f}"
        text += "0" * bool(re.search(r"\.[0-9]{3}$", text))  # so that the mark cannot pass for one of thousands
        return text.replace(".", mark) + self.sign


@lru_cache(maxsize=1024)
def number_format(code: str) -> NumberFormat:
    """A % scales the number only where it stands bare. In quotes it is a label, and after _ or * it is padding."""
    labels = "".join(quoted or escaped for quoted, escaped in re.findall(rf"[_*].|{_LITERAL}", code.split(";")[0]))
    bare = re.sub(rf"[_*].|{_LITERAL}|\[[^]]*\]", "", code).split(";")[0]
    if "%" in bare:
        return NumberFormat("%", 2)
    if label := re.fullmatch(r"\W*?(%|bp)s?\W*", labels, re.IGNORECASE):
        return NumberFormat(label[1].lower())
    return NumberFormat(digits=len(bare) if re.fullmatch("00+", bare) else 0)


@dataclass(eq=False)
class Sheet:
    """Rows and columns count from 0."""

    title: str
    hidden: bool
    values: Texts
    epoch: dt.date = EPOCH_1900
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The first row, the last row and the first column of each merged range."""
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: list[int] = field(default_factory=list)
    stale: bool = False
    """Whether it has formulas that are calculated only on request."""

    def _fill_merged(self) -> list[tuple[int, bool]]:
        """A cell merged down several rows stands in each that has other cells.

        Returns those lines, and if it is a number.
        """
        filled, (height, width), room = [], self.values.shape, self.values.size
        used = np.zeros(height, bool)
        for column in self.values.T if self.merged else ():
            used |= column != ""
        for first, last, column in self.merged:
            if first < min(last, height) and column < width and self.values[first, column] != "" and room > 0:
                rows = first + 1 + np.flatnonzero(used[first + 1 : last + 1])
                self.values[rows, column], room = self.values[first, column], room - min(last, height) + first
                filled += [(first + 1, isinstance(self.values[first, column], float))] * bool(rows.size)
        return filled

    def grid(self, source: str) -> Grid:
        """Hidden rows and columns are read, and named."""
        filled, remarks, doubts = self._fill_merged(), [], []
        cells = Cells([tidied(column) for column in self.values.T])
        if texts := [line for line, number in filled if not number]:
            remarks.append(f"{source}, line {some(texts)}: a merged cell stands for each of its rows.")
        if numbers := [line for line, number in filled if number]:
            doubts.append(
                f"{source}, line {some(numbers)}: a merged number is taken for each of its rows. If it is their total,"
                " unmerge it and give each its own."
            )
        used = cells.filled()
        for what, places, has in (
            ("line", self.hidden_rows, used.sum(axis=1)),
            ("column", self.hidden_columns, used.sum(axis=0)),
        ):
            if held := [place + 1 for place in places if place < len(has) and has[place]]:
                remarks.append(
                    f"{source}: hidden {'rows' if what == 'line' else 'columns'} are read like the others: {what}"
                    f" {some(held)}." + " To leave rows out, delete them or give --where." * (what == "line")
                )
        if self.stale:
            doubts.append(
                f"{source} calculates its formulas only on request. Recalculate it and save it, in case they are stale."
            )
        return Grid.of(
            source, cells, epoch=self.epoch, hidden=self.hidden, remarks=tuple(remarks), doubts=tuple(doubts)
        )

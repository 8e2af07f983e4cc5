"""Tables as CSV, in which a user's text can never act as a formula."""

import io
import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from irc_sim.errors import inert
from irc_sim.report import cells

_NEEDS_QUOTES = re.compile('[,"\r\n]')


def _field(cell: Any) -> str:
    text = inert(cell) if isinstance(cell, str) else str(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _fields(column: pd.Series) -> pa.Array:
    if cells.holds_numbers(column):
        return cells.numbers(column)
    if column.dtype.kind == "M":
        column = column.astype(str).where(column.notna())  # which leaves out the time if all are at midnight
    return cells.each(column, _field)


def _lines(columns: list[pa.Array]) -> bytes:
    if len(columns) == 1:  # a reader would skip an empty line
        fields = columns[0].fill_null("")
        columns = [pc.if_else(pc.equal(fields, ""), '""', fields)]
    return cells.lines(columns, between=",", end="\n")


def csv(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would evaluate gets a leading apostrophe."""
    table = cells.labelled(table)
    header = ",".join(_field(str(name)) for name in table.columns)
    file = io.BytesIO()
    file.write(f"{header}\n".encode())
    for columns in cells.batches(table):
        file.write(_lines([_fields(column) for column in columns]))
    return file.getvalue()

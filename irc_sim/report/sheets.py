"""Tables as CSV and Excel, in which a user's text can never act as a formula."""

import io
from collections.abc import Mapping
from typing import Any

import pandas as pd

from irc_sim.errors import inert, printable

EXCEL_ROWS = 100_000
"""Longer tables go to CSV alone, since a workbook of them takes minutes to write or open."""


def _with_text(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    """The table with its labels as columns, and a function applied to all its text."""
    table = table.reset_index(allow_duplicates=True) if any(table.index.names) else table.copy()
    for place, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            table.isetitem(
                place, table.iloc[:, place].map(lambda cell: change(cell) if isinstance(cell, str) else cell)
            )
    return table.set_axis([change(str(name)) for name in table.columns], axis=1)


def csv(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would evaluate gets a leading apostrophe."""
    file = io.BytesIO()
    _with_text(table, inert).to_csv(file, index=False, lineterminator="\n")
    return file.getvalue()


def excel(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A workbook with a sheet for each table."""
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for i, (name, table) in enumerate(tables.items()):
            short = name.replace("contributions_by", "by")
            sheet = book.add_worksheet(short if len(short) <= 31 else f"{short[:27]} {i}")
            if len(table) > EXCEL_ROWS:
                table = pd.DataFrame(
                    {"note": [f"This table has {len(table):,} rows. It is in {name}.csv, which --out writes."]}
                )
            table = _with_text(table, printable)
            for row, cells in enumerate([table.columns, *table.astype(object).itertuples(index=False)]):
                for column, cell in enumerate(cells):
                    if isinstance(cell, int | float) and not pd.isna(cell):
                        sheet.write(row, column, cell)
                    elif not pd.isna(cell):
                        sheet.write_string(row, column, str(cell), None if row else bold)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(table.columns), 18)
    return file.getvalue()

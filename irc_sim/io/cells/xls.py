"""Excel's older, binary workbooks."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import xlrd

from irc_sim.errors import InputError
from irc_sim.io.cells.grid import EPOCH_1900, EPOCH_1904
from irc_sim.io.cells.sheet import Sheet, check_cells, number_format


def _value(book: Any, cell: Any, mark: str) -> Any:
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        return number_format(code or "").shown(cell.value, mark)
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_000_000:
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value


def xls_sheets(source: str, data: bytes, mark: str) -> Iterator[Sheet]:
    """Every worksheet. A percentage is written with this decimal mark."""
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise InputError(f"{source} is encrypted. Save a copy without its password.")
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
    )
    room = 0
    for page in map(book.sheet_by_index, range(book.nsheets)):
        check_cells(source, room := room + page.nrows * page.ncols)
        values = np.full((page.nrows, page.ncols), "", dtype=object)
        for row in range(page.nrows):
            values[row, : page.row_len(row)] = [_value(book, cell, mark) for cell in page.row(row)]
        yield Sheet(
            page.name,
            bool(page.visibility),
            values,
            EPOCH_1904 if book.datemode else EPOCH_1900,
            [(first, end - 1, column) for first, end, column, _ in page.merged_cells],
            sorted(row for row, own in page.rowinfo_map.items() if own.hidden),
            sorted(column for column, own in page.colinfo_map.items() if own.hidden),
        )

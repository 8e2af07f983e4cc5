"""OpenDocument spreadsheets. Each cell states its own type and text, and libraries drop the percentages among them."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from irc_sim.io.cells.grid import EPOCH_1900, Extent, check_size
from irc_sim.io.cells.sheet import UNCALCULATED, NumberFormat, Sheet, check_cells

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text", "style")
)


def _text(element: Any) -> str:
    parts = (" " if part.tag in (_TEXT + "s", _TEXT + "tab", _TEXT + "line-break") else _text(part) for part in element)
    return (element.text or "") + "".join(text + (part.tail or "") for text, part in zip(parts, element, strict=True))


def _value(cell: Any, mark: str) -> Any:
    kind, text = cell.get(_OFFICE + "value-type"), "\n".join(map(_text, cell.findall(_TEXT + "p")))
    if cell.get(_TABLE + "formula") and kind is None and cell.find(_TEXT + "p") is None:
        return UNCALCULATED
    if re.fullmatch(r"Err:[0-9]+", text):
        return "#VALUE!"
    if kind == "date":
        return dt.date.fromisoformat(cell.get(_OFFICE + "date-value")[:10])
    if kind not in ("float", "percentage", "currency") or re.match("#[A-Z]", text):
        return text or cell.get(_OFFICE + "string-value", "")
    value = float(cell.get(_OFFICE + "value"))
    if kind == "percentage":
        return NumberFormat("%", 2).shown(value, mark)
    return text if re.fullmatch("0[0-9]+", text) else value


def _count(element: Any, name: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{name}", 1)), 1)


class _Page:
    """A sheet as its rows come in. Runs of like cells are stored once, and can be a million long."""

    def __init__(self, source: str, mark: str, most: Extent, room: int) -> None:
        self.source, self.mark, self.most, self.room = source, mark, most, room
        self.runs: list[tuple[slice, slice, Any]] = []
        self.sheet = Sheet("", False, np.empty((0, 0), object))
        self.row = self.column = self.height = self.width = 0

    def add_column(self, element: Any) -> None:
        first, self.column = self.column, self.column + _count(element, "columns-repeated")
        if element.get(_TABLE + "visibility", "visible") != "visible":
            self.sheet.hidden_columns += range(first, min(self.column, self.most.columns))

    def add_row(self, element: Any) -> None:
        rows, column = slice(self.row, self.row + _count(element, "rows-repeated")), 0
        for cell in element:
            columns, value = slice(column, column + _count(cell, "columns-repeated")), _value(cell, self.mark)
            if value != "" and cell.tag == _TABLE + "table-cell":
                self.runs.append((rows, columns, value))
                self.height, self.width = rows.stop, max(self.width, columns.stop)
                if (spanned := _count(cell, "rows-spanned")) > 1:
                    self.sheet.merged.append((self.row, self.row + spanned - 1, column))
            column = columns.stop
        check_size(self.source, self.height, self.width, self.most)
        check_cells(self.source, self.room + self.height * self.width)
        if element.get(_TABLE + "visibility", "visible") != "visible":
            self.sheet.hidden_rows += range(rows.start, self.height)
        self.row = rows.stop

    def finished(self, title: str, hidden: bool, epoch: dt.date) -> Sheet:
        values = np.full((self.height, self.width), "", dtype=object)
        for rows, columns, value in self.runs:
            values[rows, columns] = value
        return replace(self.sheet, title=title, hidden=hidden, values=values, epoch=epoch)


def ods_sheets(source: str, data: bytes, mark: str, most: Extent) -> Iterator[Sheet]:
    """Every sheet. A percentage is written with this decimal mark."""
    page, hidden, epoch = _Page(source, mark, most, 0), set(), EPOCH_1900
    for _, element in ElementTree.iterparse(io.BytesIO(zipfile.ZipFile(io.BytesIO(data)).read("content.xml"))):
        if element.tag == _TABLE + "table-row":
            page.add_row(element)
            element.clear()
        elif element.tag == _TABLE + "table-column":
            page.add_column(element)
        elif element.tag == _TABLE + "table":
            yield page.finished(element.get(_TABLE + "name", ""), element.get(_TABLE + "style-name") in hidden, epoch)
            page = _Page(source, mark, most, page.room + page.height * page.width)
        elif element.tag == _TABLE + "null-date":
            epoch = dt.date.fromisoformat(element.get(_TABLE + "date-value", str(epoch))[:10])
        elif element.tag == _STYLE + "style" and any(part.get(_TABLE + "display") == "false" for part in element):
            hidden.add(element.get(_STYLE + "name"))

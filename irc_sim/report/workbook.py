"""Tables as an Excel workbook, in which a user's text can never act as a formula.

A workbook is a zip archive of XML *parts* (ECMA-376, SpreadsheetML). They are written here a column at a time, since a
library that takes each cell in turn needs longer for a bank's book than the simulation does.
"""

import html
import io
import math
import re
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from irc_sim.errors import printable
from irc_sim.report import cells

EXCEL_ROWS = 100_000
"""Longer tables go to CSV alone, since a workbook of them takes minutes to open."""
_MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767
_LONGEST_NAME = 31
"""Excel's limits on a sheet's columns, a cell's characters and a sheet's name."""
_COLUMN_WIDTH = 18.7109375
"""Eighteen digits of the font, with Excel's padding."""
_ESCAPE_LIKE = re.compile("_(?=x[0-9a-fA-F]{4}_)")
"""Excel reads ``_x0041_`` as the letter A, unless its first underscore is itself written in that way."""

_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SPREADSHEET = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_CONTENT = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_FONT = '<sz val="11"/><name val="Calibri"/><family val="2"/>'
_STYLES = (
    f'<styleSheet xmlns="{_SPREADSHEET}">'
    f'<fonts count="2"><font>{_FONT}</font><font><b/>{_FONT}</font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    '<cellXfs count="2"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>'
    '<xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" applyFont="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)
"""Style 0 is plain, and style 1 is bold."""
_FROZEN_HEADER = (
    '<sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/><selection pane="bottomLeft"/>'
    "</sheetView></sheetViews>"
)


def _letters(place: int) -> str:
    """The name of a column, counted from 0: A to Z, and then AA."""
    before, last = divmod(place, 26)
    return (_letters(before - 1) if before else "") + chr(ord("A") + last)


def _content(cell: Any) -> str:
    """A cell's XML after its address. Whatever is neither a finite number nor true or false is text."""
    if isinstance(cell, bool | np.bool_):
        return f' t="b"><v>{int(cell)}</v></c>'
    if isinstance(cell, int | float | np.integer | np.floating) and math.isfinite(cell):
        return f"><v>{cell}</v></c>"
    text = _ESCAPE_LIKE.sub("_x005F_", printable(cell)[:_LONGEST_TEXT])
    return f' t="inlineStr"><is><t xml:space="preserve">{html.escape(text, quote=False)}</t></is></c>'


def _column(column: pd.Series, place: int, rows: pa.Array) -> pa.Array:
    """The XML of each cell, and null for a missing one. ``rows`` holds their rows' numbers as text."""
    start = f'<c r="{_letters(place)}'
    if cells.holds_numbers(column) and not np.isinf(column.to_numpy()).any():
        return cells.joined(start, rows, '"><v>', cells.numbers(column), "</v></c>")
    return cells.joined(start, rows, '"', cells.each(column, _content))


def _sheet(name: str, table: pd.DataFrame) -> bytes:
    """A table under a bold header that stays in view."""
    if len(table) > EXCEL_ROWS:
        table = pd.DataFrame(
            {"note": [f"This table has {len(table):,} rows. It is in {name}.csv, which --out writes."]}
        )
    table = cells.labelled(table).iloc[:, :_MOST_COLUMNS]
    width = max(len(table.columns), 1)
    header = "".join(f'<c r="{_letters(place)}1" s="1"{_content(str(title))}' for place, title in enumerate(table))
    opening = (
        f'{_DECLARATION}<worksheet xmlns="{_SPREADSHEET}">'
        f'<dimension ref="A1:{_letters(width - 1)}{len(table) + 1}"/>{_FROZEN_HEADER}'
        f'<cols><col min="1" max="{width}" width="{_COLUMN_WIDTH}" customWidth="1"/></cols>'
        f'<sheetData><row r="1">{header}</row>'
    )
    file = io.BytesIO()
    file.write(opening.encode())
    first_row = 2
    for columns in cells.batches(table):
        rows = pa.array(first_row + np.arange(len(columns[0]))).cast(pa.string())
        written = [_column(column, place, rows) for place, column in enumerate(columns)]
        file.write(cells.lines([cells.joined('<row r="', rows, '">'), *written], between="", end="</row>"))
        first_row += len(rows)
    file.write(b"</sheetData></worksheet>")
    return file.getvalue()


def _sheet_name(name: str, place: int) -> str:
    """A table's name, cut to Excel's limit. One that is cut ends with its place, which keeps it distinct."""
    short = name.replace("contributions_by", "by")
    return short if len(short) <= _LONGEST_NAME else f"{short[: _LONGEST_NAME - 4]} {place}"


def _sheet_list(names: list[str]) -> str:
    listed = "".join(
        f'<sheet name="{html.escape(_sheet_name(name, place))}" sheetId="{place + 1}" r:id="rId{place + 1}"/>'
        for place, name in enumerate(names)
    )
    return (
        f'<workbook xmlns="{_SPREADSHEET}" xmlns:r="{_RELATIONS}">'
        f"<bookViews><workbookView/></bookViews><sheets>{listed}</sheets></workbook>"
    )


def _relationships(kinds: Mapping[str, str]) -> str:
    """Links to some parts, given the kind of each by its path. They are numbered from 1."""
    links = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
        for number, (path, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{_PACKAGE}/relationships">{links}</Relationships>'


def _content_types(kinds: Mapping[str, str]) -> str:
    listed = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_CONTENT}.{kind}+xml"/>' for path, kind in kinds.items()
    )
    return (
        f'<Types xmlns="{_PACKAGE}/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{listed}</Types>'
    )


def parts(tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """The parts of a workbook with a sheet for each table, by their paths in its archive."""
    paths = {name: f"worksheets/sheet{number}.xml" for number, name in enumerate(tables, 1)}
    kinds = dict.fromkeys(paths.values(), "worksheet") | {"styles.xml": "styles"}
    frame = {
        "[Content_Types].xml": _content_types({"workbook.xml": "sheet.main"} | kinds),
        "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
        "xl/workbook.xml": _sheet_list(list(tables)),
        "xl/_rels/workbook.xml.rels": _relationships(kinds),
        "xl/styles.xml": _STYLES,
    }
    sheets = {f"xl/{paths[name]}": _sheet(name, table) for name, table in tables.items()}
    return {path: (_DECLARATION + xml).encode() for path, xml in frame.items()} | sheets


def zipped(contents: Mapping[str, bytes]) -> bytes:
    """The workbook that some `parts` make. Compressing releases the GIL, so another thread can work meanwhile."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for path, data in contents.items():
            archive.writestr(zipfile.ZipInfo(path), data, zipfile.ZIP_DEFLATED, compresslevel=1)
    return file.getvalue()

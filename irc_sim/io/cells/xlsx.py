"""Excel's XML workbooks. Calamine reads the values, and a scan of the XML finds what it does not report."""

import io
import itertools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree

import numpy as np

from irc_sim.arrays import Texts
from irc_sim.errors import InputError
from irc_sim.io.cells.grid import EPOCH_1900, EPOCH_1904, Extent, check_size
from irc_sim.io.cells.sheet import UNCALCULATED, NumberFormat, Sheet, check_cells, number_format

_PERCENT = {"9": "0%", "10": "0.00%"}
"""The built-in formats that scale."""
_TRUE = ("1", "true")


def _elements(archive: zipfile.ZipFile, name: str) -> list[tuple[str, dict[str, str], Any]]:
    """Each one's tag and attributes, without the namespaces, which differ in Strict files."""
    return [
        (one.tag.rpartition("}")[2], {key.rpartition("}")[2]: value for key, value in one.attrib.items()}, one)
        for one in (ElementTree.fromstring(archive.read(name)).iter() if name in archive.namelist() else ())
    ]


def _formats(archive: zipfile.ZipFile) -> dict[int, NumberFormat]:
    """By style, those that change what a cell says."""
    elements = _elements(archive, "xl/styles.xml")
    own = [one.attrib for tag, _, parent in elements if tag == "numFmts" for one in parent]
    codes = _PERCENT | {one["numFmtId"]: one["formatCode"] for one in own}
    styles = [one.get("numFmtId", "") for tag, _, parent in elements if tag == "cellXfs" for one in parent]
    formats = {style: number_format(codes.get(code, "")) for style, code in enumerate(styles)}
    return {style: one for style, one in formats.items() if one != NumberFormat()}


@lru_cache(maxsize=1 << 15)
def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters[:4]))) - 1


def _letters(column: int) -> bytes:
    return (_letters(column // 26 - 1) if column >= 26 else b"") + bytes([65 + column % 26])


def _regular(xml: bytes) -> bytes:
    """A sheet with no prefixes, double quotes, and a place on every cell. The standard leaves all three open."""
    if prefix := re.search(rb"<(\w+:)sheetData", xml):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    if re.search(rb"<(?:c|row)[\t\r\n]", xml) or b"='" in xml:
        xml = re.sub(
            rb"<(?:c|row|col|mergeCell)\s[^>]*>", lambda tag: b" ".join(tag[0].replace(b"'", b'"').split()), xml
        )
    if xml.count(b"<c ") + xml.count(b"<c>") + xml.count(b"<c/>") == xml.count(b'<c r="') and xml.count(
        b"<row "
    ) == xml.count(b'<row r="'):
        return xml
    row = column = 0

    def placed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = re.search(rb' r="([A-Z]*)([0-9]+)"', tag[2])
        if tag[1] == b"row":
            row, column = int(given[2]) if given else row + 1, -1
        else:
            column = _column(given[1]) if given else column + 1
        place = b"%s%d" % (_letters(column) if tag[1] == b"c" else b"", row)
        return b'<%s r="%s"%s>' % (tag[1], place, tag[2].replace(given[0], b"") if given else tag[2])

    return re.sub(rb"<(row|c)\b([^>]*)>", placed, xml)


def _cells(xml: bytes, rest: bytes) -> Iterator[tuple[Any, ...]]:
    """The row, the column and any other groups of the cells that go on as a pattern says."""
    for letters, line, *more in re.findall(rb'<c r="([A-Z]+)([0-9]+)"' + rest, xml):
        yield int(line) - 1, _column(letters), *more


def _extent(xml: bytes) -> tuple[int, int]:
    """Of the cells with content. Calamine holds them as a rectangle, and cannot recover if that is too large."""
    content = rb"[^>]*(?<!/)>(?!</c>)"
    height = max(map(int, re.findall(rb'<c r="[A-Z]+([0-9]+)"' + content, xml)), default=0)
    return height, max(map(_column, set(re.findall(rb'<c r="([A-Z]+)[0-9]+"' + content, xml))), default=-1) + 1


def _annotate(values: Texts, xml: bytes, formats: dict[int, NumberFormat], mark: str, *, pending: bool) -> None:
    """Apply formats, and put back the errors and the formulas with no result that calamine reads as blanks or zeros."""
    if formats:
        styles = b"|".join(b"%d" % style for style in formats)
        styled = _cells(xml, rb'[^>]* s="(' + styles + rb')"[^>]*(?<!/)>(?!</c>)')
        plain = _cells(xml, rb'(?![^>]* s=")[^>]*(?<!/)>(?!</c>)()') if 0 in formats else ()
        for row, column, style in itertools.chain(styled, plain):
            if type(values[row, column]) in (int, float):
                values[row, column] = formats[int(style or 0)].shown(values[row, column], mark)
    if b't="e"' in xml:
        for row, column, error in _cells(xml, rb'[^>]* t="e"[^>]*(?<!/)>(?:(?!</c>).)*?<v>([^<]*)'):
            values[row, column] = error.decode(errors="replace")
    if re.search(rb"<f[ >/]", xml):
        formula = rb"([^>]*)>\s*<f\b(?:[^>]*/>|[^>]*>[^<]*</f>)\s*(?:<v[^>/]*>([^<]*))?"
        for row, column, attributes, result in _cells(xml, formula):
            # Libraries that cannot calculate store a zero, and ask Excel to calculate when it opens the file.
            if (result == b"0" and pending) or (not result and (pending or b't="str"' not in attributes)):
                values[row, column] = UNCALCULATED


def _layout(sheet: Sheet, xml: bytes) -> Sheet:
    hidden = rb'(?=[^>]* hidden="(?:1|true)")'
    merged = re.findall(rb'<mergeCell [^>]*?ref="([A-Z]+)([0-9]+):[A-Z]+([0-9]+)"', xml)
    sheet.merged = [(int(first) - 1, int(last) - 1, _column(letters)) for letters, first, last in merged]
    sheet.hidden_rows = [int(line) - 1 for line in re.findall(rb"<row" + hidden + rb' r="([0-9]+)"', xml)]
    spans = re.findall(rb"<col" + hidden + rb'(?=[^>]* min="([0-9]+)")(?=[^>]* max="([0-9]+)")', xml)
    sheet.hidden_columns = sorted(
        {i for low, high in spans for i in range(sheet.values.shape[1])[int(low) - 1 : int(high)]}
    )
    return sheet


def xlsx_sheets(source: str, data: bytes, mark: str, most: Extent) -> Iterator[Sheet]:
    """Every worksheet. A percentage is written with this decimal mark."""
    from python_calamine import CalamineWorkbook

    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{source} is a kind of workbook that cannot be read. Save it as .xlsx, .ods or CSV.")
    elements, formats, room = _elements(archive, "xl/workbook.xml"), _formats(archive), 0
    settings = {key: value for tag, own, _ in elements if tag in ("workbookPr", "calcPr") for key, value in own.items()}
    links = {own.get("Id"): own for _, own, _ in _elements(archive, "xl/_rels/workbook.xml.rels")}
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for own in (own for tag, own, _ in elements if tag == "sheet" and links[own["id"]]["Type"].endswith("/worksheet")):
        xml = _regular(archive.read(posixpath.normpath(posixpath.join("/xl", links[own["id"]]["Target"]))[1:]))
        height, width = _extent(xml)
        check_size(source, height, width, most)
        check_cells(source, room := room + height * width)
        values = np.full((height, width), "", dtype=object)
        for i, row in enumerate(book.get_sheet_by_name(own["name"]).to_python(skip_empty_area=False)):
            values[i : i + 1, : len(row)] = [row[:width]]
        _annotate(values, xml, formats, mark, pending=settings.get("fullCalcOnLoad") in _TRUE)
        epoch = EPOCH_1904 if settings.get("date1904") in _TRUE else EPOCH_1900
        stale = settings.get("calcMode") == "manual" and bool(re.search(rb"<f[ >/]", xml))
        yield _layout(Sheet(own["name"], own.get("state", "visible") != "visible", values, epoch, stale=stale), xml)

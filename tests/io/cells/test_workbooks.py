"""Every kind of workbook gives what its cells show."""

import datetime as dt
import re
import zipfile

import openpyxl
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text

import irc_sim
from irc_sim import InputError
from irc_sim.io.cells.sheet import number_format

HEADER = ["issuer", "rating", "instrument", "notional", "maturity", "coupon"]
DUE = dt.date(2031, 3, 31)
ROWS = [HEADER, ["Alder", "A", "cds", 1000, DUE, 0.05125], ["Birch", "BB", None, 2000.5, DUE, 0.01]]
"""The instrument is merged down both rows, the last row is hidden, and the coupons are percent cells."""


def as_xlsx(path, **options):
    with xlsxwriter.Workbook(path, options) as book:
        sheet, formats = (
            book.add_worksheet(),
            {4: book.add_format({"num_format": "d mmm yy"}), 5: book.add_format({"num_format": 10})},
        )
        sheet.merge_range(1, 2, 2, 2, "")
        for row, cells in enumerate(ROWS):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell, formats.get(column))
        sheet.set_row(2, options={"hidden": True})


def rewritten(change):
    def write(path):
        as_xlsx(path)
        with zipfile.ZipFile(path) as old:
            parts = {name: old.read(name).decode() for name in old.namelist()}
        with zipfile.ZipFile(path, "w") as new:
            for name, xml in parts.items():
                new.writestr(name, change(xml, "worksheets/" in name))

    return write


def strict(xml, _):
    xml = xml.replace("schemas.openxmlformats.org/spreadsheetml/2006/main", "purl.oclc.org/ooxml/spreadsheetml/main")
    xml = xml.replace(
        "schemas.openxmlformats.org/officeDocument/2006/relationships",
        "purl.oclc.org/ooxml/officeDocument/relationships",
    )
    return xml.replace("><v>47938</v>", ' t="d"><v>2031-03-31</v>')


def prefixed_and_unplaced(xml, is_sheet):
    xml = re.sub(r'<(c|row) r="[A-Z]?[12]"', r"<\1", xml)
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=") if is_sheet else xml


def as_xls(path):
    book = xlwt.Workbook()
    sheet, formats = book.add_sheet("book"), {4: "d mmm yy", 5: "0.00%"}
    for row, cells in enumerate(ROWS):
        for column, cell in enumerate(cells):
            if cell is not None:
                style = xlwt.easyxf(num_format_str=formats.get(column, "General"))
                sheet.write_merge(row, row + (cell == "cds"), column, column, cell, style)
    sheet.row(2).hidden = True
    book.save(path)


def as_ods(path):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="book")
    for number, cells in enumerate(ROWS):
        row = table.TableRow(visibility="collapse" if number == 2 else "visible")
        for column, value in enumerate(cells):
            if isinstance(value, str):
                cell = table.TableCell(valuetype="string", numberrowsspanned=1 + (value == "cds"))
                cell.addElement(text.P(text=value))
            elif value == DUE:
                cell = table.TableCell(valuetype="date", datevalue=value)
            else:
                kind = "percentage" if column == 5 else "float"
                cell = table.CoveredTableCell() if value is None else table.TableCell(valuetype=kind, value=value)
            row.addElement(cell)
        row.addElement(table.TableCell(numbercolumnsrepeated=16_000))
        sheet.addElement(row)
    sheet.addElement(table.TableRow(numberrowsrepeated=1_048_000))
    book.spreadsheet.addElement(sheet)
    book.save(path)


WRITERS = {
    "xlsx": as_xlsx,
    "1904": lambda path: as_xlsx(path, date_1904=True),
    "strict": rewritten(strict),
    "prefixed and unplaced": rewritten(prefixed_and_unplaced),
    "xls": as_xls,
    "ods": as_ods,
}


@pytest.mark.parametrize("options", [{}, {"decimal": "comma"}, {"unit": "coupon=percent"}])
@pytest.mark.parametrize("kind", WRITERS)
def test_percentages_dates_merged_cells_and_hidden_rows(tmp_path, kind, options):
    WRITERS[kind](tmp_path / "book")
    result = irc_sim.check(tmp_path / "book", as_of="2026-03-31", **options)
    assert result.book[HEADER[2:]].to_numpy().tolist() == [["cds", 1000, 5, 0.05125], ["cds", 2000.5, 5, 0.01]]
    assert any("hidden rows are read like the others: line 3" in note for note in result.assumptions)


@pytest.mark.parametrize(
    ("code", "shown"),
    [
        ("0.00%", "87.5%"),
        ("[Red]0.0%;(0.0%)", "87.5%"),
        ("0.000_%", 0.875),
        ("0.0*%", 0.875),
        ('0.00"%"', "0.8750%"),
        ("0.00\\%", "0.8750%"),
        ('0" bp"', "0.8750bp"),
        ('0.0" of 100%"', 0.875),
        ("000", 0.875),
    ],
)
def test_number_formats(code, shown):
    assert number_format(code).shown(0.875, ".") == shown


def changed(tmp_path, change):
    book = openpyxl.Workbook()
    for row in (["issuer", "rating", "notional", "maturity", "sector"], *(["Alder", "A", 5, 5, "Banks"],) * 2):
        book.active.append(row)
    change(book.active)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("A3", "=A2", "line 3, issuer.*never calculated"),
        ("E2", "#REF!", "line 2, sector '#REF!'"),
        ("ALL900000", 1, "limit"),
    ],
)
def test_a_failed_formula_is_no_name_and_a_far_cell_is_refused(tmp_path, place, value, message):
    with pytest.raises(InputError, match=message):
        irc_sim.check(changed(tmp_path, lambda sheet: sheet.__setitem__(place, value)))


def test_a_merged_amount_gets_a_warning(tmp_path):
    assert "a merged number" in irc_sim.check(changed(tmp_path, lambda sheet: sheet.merge_cells("C2:C3"))).warnings[0]


def test_sheets_that_other_options_read_are_not_called_unread(tmp_path):
    def add(sheet):
        rates = sheet.parent.create_sheet("fx")
        for row in (["currency", "rate"], ["EUR", 1]):
            rates.append(row)

    path = changed(tmp_path, add)
    assert "are not read: fx" in " ".join(irc_sim.check(path).warnings)
    assert "sheets hold" not in irc_sim.check(path, fx=path, currency="EUR").summary()

"""CSV files against pandas' own, and workbooks as two other libraries read them."""

import datetime as dt
import io
import zipfile
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from irc_sim.report import cells, sheets, workbook


def doubles():
    """Every size, with those at which either Python or Arrow turns to an exponent."""
    random = np.random.default_rng(0)
    powers = 10.0 ** np.arange(-30, 31)
    edges = [0.0, np.nan, np.inf, 5e-324, 1.7976931348623157e308, 2.0**53, 123456789012345.6]
    ordinary = random.normal(size=3000) * random.choice(powers, 3000)
    values = np.concatenate([edges, powers, np.nextafter(powers, 0), ordinary, ordinary.round()])
    return np.append(values, -values)


TABLES = {
    "doubles": pd.DataFrame({"x": doubles(), "y": 1.0}),
    "kinds": pd.DataFrame(
        {
            "whole": [-1, 0, 2**62],
            "flag": [True, False, True],
            "nullable": pd.array([1, None, -3], "Int64"),
            "text": ['a "b"', None, "c,日本"],
            "mixed": [1, 1.0, True],
            "more": [np.float64(-0.1), "x", (1, 2)],
            "category": pd.Categorical(["a", None, "a"]),
            "date": [dt.date(2026, 3, 31), None, dt.date(2026, 4, 1)],
            "midnight": pd.to_datetime(["2026-03-31", None, "2026-04-01"]),
            "month": pd.period_range("2026-01", periods=3, freq="M"),
            "nothing": None,
            "no number": np.nan,
        }
    ),
    "labels": pd.DataFrame(
        [[1.5, 2]], pd.MultiIndex.from_tuples([("a", 3)], names=["x", "y"]), columns=["twice, too", "twice, too"]
    ),
    "one column": pd.DataFrame({"x": ["a", "", None]}),
    "no rows": pd.DataFrame({"x": [], "y": []}),
    "nothing": pd.DataFrame(),
}


def excel(**tables):
    return io.BytesIO(workbook.zipped(workbook.parts(tables)))


def rows_of(table):
    return list(openpyxl.load_workbook(excel(table=table))["table"].values)


@pytest.mark.parametrize("name", TABLES)
def test_a_csv_file_is_what_pandas_writes(name, monkeypatch):
    monkeypatch.setattr(cells, "_BATCH_ROWS", 1000)
    table = TABLES[name]
    assert sheets.csv(table).decode() == table.to_csv(index=any(table.index.names), lineterminator="\n")


def test_a_csv_file_disarms_text_and_leaves_numbers_alone():
    table = pd.DataFrame({"=a": ["-1", " @b,c", "d\n\ud800"], "e": [-1, "+f", -2.5]}, dtype=object)
    assert sheets.csv(table).decode().splitlines() == ["'=a,e", "'-1,-1", "\"' @b,c\",'+f", "d\\n\\ud800,-2.5"]


def test_every_part_of_a_workbook_is_xml_and_is_declared():
    archive = zipfile.ZipFile(excel(**TABLES))
    parts = {name: ElementTree.fromstring(archive.read(name)) for name in archive.namelist()}
    declared = {entry.get("PartName") for entry in parts["[Content_Types].xml"]} - {None}
    assert declared == {f"/{name}" for name in parts if name.startswith("xl/") and name.endswith(".xml")}
    linked = {f"/xl/{link.get('Target')}" for link in parts["xl/_rels/workbook.xml.rels"]}
    assert linked == declared - {"/xl/workbook.xml"}
    assert CalamineWorkbook.from_filelike(excel(**TABLES)).sheet_names == list(TABLES)


def test_a_workbook_keeps_every_digit_across_batches(monkeypatch):
    monkeypatch.setattr(cells, "_BATCH_ROWS", 1000)
    values = doubles()[np.isfinite(doubles())]
    book = CalamineWorkbook.from_filelike(excel(table=pd.DataFrame({"x": values})))
    assert book.get_sheet_by_name("table").to_python() == [["x"], *([value] for value in values)]


def test_each_kind_of_cell_in_a_workbook():
    table = pd.DataFrame(
        {
            "gap": [np.nan, -1.5, 2.0],
            "endless": [np.inf, -np.inf, 1.0],
            "flag": [True, False, True],
            "mixed": [np.int64(3), None, dt.date(2026, 3, 31)],
        }
    )
    rows = rows_of(table)[1:]
    assert rows == [(None, "inf", True, 3), (-1.5, "-inf", False, None), (2, 1, True, "2026-03-31")]
    assert all(isinstance(row[2], bool) for row in rows)


def test_text_stays_text_in_a_workbook():
    same = ["=1+1", "{=A1}", "</t></is><f>A1</f>", "&amp;", " spaced ", "12", "日本", "_x0041_", "_x0041_x0042_"]
    table = pd.DataFrame({"=<b>": [*same, "a\x00\n\ud800\uffff", "&" * 40_000]}, dtype=object)
    read = CalamineWorkbook.from_filelike(excel(table=table)).get_sheet_by_name("table").to_python()
    assert [text for (text,) in read] == ["=<b>", *same, "a\\x00\\n\\ud800\\uffff", "&" * 32_767]
    assert {cell.data_type for (cell,) in openpyxl.load_workbook(excel(table=table))["table"]} == {"s"}


def test_a_sheet_has_a_bold_frozen_header_and_wide_columns():
    table = pd.DataFrame([range(800)]).rename_axis("label")
    sheet = openpyxl.load_workbook(excel(table=table))["table"]
    assert [cell.value for cell in sheet[2]] == [0, *range(800)]
    assert all(cell.font.bold for cell in sheet[1])
    assert not any(cell.font.bold for cell in sheet[2])
    assert sheet.freeze_panes == "A2"
    columns = sheet.column_dimensions["A"]
    assert (columns.max, int(columns.width)) == (801, 18)


def test_long_names_and_long_tables(monkeypatch):
    monkeypatch.setattr(workbook, "EXCEL_ROWS", 2)
    names = ["contributions_by_desk", "x" * 40, "x" * 41]
    book = openpyxl.load_workbook(excel(**dict.fromkeys(names, TABLES["kinds"])))
    assert book.sheetnames == ["by_desk", "x" * 27 + " 1", "x" * 27 + " 2"]
    assert book["by_desk"]["A2"].value.startswith("This table has 3 rows. It is in contributions_by_desk.csv")

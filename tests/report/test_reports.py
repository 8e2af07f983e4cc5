import atexit
import csv
import functools
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest

import irc_sim
from tests import books
from tests.charts import undrawn
from tests.prices import market

NASTY = [
    "<script>alert(1)</script>",
    "=1+1",
    "@SUM(A1)",
    "$\\broken{$",
    "red\x1b[31m",
    '"><img src=x onerror=alert(2)>',
    "日本",
]


def nasty_book():
    return books.bonds(
        7, 7, issuer=NASTY, rating="BB", sector=NASTY, desk=NASTY, instrument="bond", notional=1e6, maturity=5
    )


def yearly():
    random = np.random.default_rng(0)
    rows = [
        (year, rating, *random.multinomial(300, chances))
        for year in range(2000, 2016)
        for rating, chances in (("A", [0.9, 0.09, 0.01]), ("B", [0.1, 0.8, 0.1]))
    ]
    return pd.DataFrame(rows, columns=["year", "from", "A", "B", "D"])


@functools.cache
@mock.patch("irc_sim.report.charts.draw", undrawn)
def weeks():
    """Two stored runs, in folders with awkward names."""
    folders = [Path(tempfile.mkdtemp(name)) for name in (" <b>old", " =new")]
    for week, folder in enumerate(folders):
        atexit.register(shutil.rmtree, folder)
        irc_sim.run(nasty_book()[week:], paths=3000, as_of=f"2026-01-{week + 1}0").write(folder)
    return folders


RESULTS = {
    "attribute": lambda: irc_sim.attribute(*weeks()),
    "capital": lambda: irc_sim.capital(weeks()),
    "run": lambda: irc_sim.run(nasty_book(), paths=20_000, explain="worst", by="desk", standalone="desk"),
    "compare": lambda: irc_sim.compare(nasty_book(), paths=2000),
    "stress": lambda: irc_sim.stress(
        nasty_book(), paths=2000, as_of=books.AS_OF, stresses=[{"name": name, "pd_scale": 2} for name in NASTY]
    ),
    "standardised": lambda: irc_sim.standardised(nasty_book(), by="desk"),
    "tpm": lambda: irc_sim.transition_matrix(
        books.matrix(np.eye(8) * 0.92 + 0.01, [*NASTY, "D"])[:-1], all_methods=True
    ),
    "calibrate": lambda: irc_sim.calibrate(
        market(7)[0].set_axis(NASTY, axis=1),
        issuers=pd.DataFrame({"issuer": NASTY, "region": (NASTY[:2] * 4)[:7], "industry": "all"}),
    ),
    "backtest": lambda: irc_sim.backtest(yearly()),
}


@pytest.mark.charts
@pytest.mark.parametrize("command", RESULTS)
def test_the_report_in_a_browser(browser, tmp_path, command):
    result, path = RESULTS[command](), tmp_path / "report.html"
    result.to_html(path)
    page, faults, requests = browser.new_page(offline=True), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.locator("script").count() == 0
    assert page.evaluate("document.images.length > 0 && [...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    text = page.inner_text("body")
    assert (NASTY[0] in text) == (command not in ("backtest", "capital"))
    assert page.locator("b").count() == 0
    for link in page.locator("nav a").all():
        assert page.locator(link.get_attribute("href")).inner_text() == link.inner_text()
    if command == "run":
        for title in ("The largest contributors", "Contributions by desk"):
            box = page.locator("section", has=page.get_by_role("heading", name=title, exact=True)).bounding_box()
            assert box["y"] + box["height"] < 2 * page.viewport_size["height"]
        convergence = page.get_by_alt_text("Convergence")
        assert not convergence.is_visible()
        page.get_by_role("heading", name="Convergence").click()
        assert convergence.is_visible()
    if command == "stress":
        assert "as of 2026-03-31" in page.inner_text("h1")
    assert all(" ".join(note.split()) in text for note in result.warnings + result.assumptions)
    assert page.inner_text(".lead strong").split()[0] in result.summary().splitlines()[2]
    page.close()


@pytest.mark.parametrize("command", ["attribute", "stress", "calibrate", "standardised"])
def test_no_table_holds_a_formula_or_a_control_character(command):
    result = RESULTS[command]()
    text = "".join(irc_sim.report.sheets.csv(table).decode() for table in result.tables().values())
    assert NASTY[0] in text
    assert not any(cell.startswith(("=", "@")) for row in csv.reader(text.splitlines()) for cell in row)
    assert "\x1b" not in text + result.summary()


@pytest.mark.charts
def test_users_text_stays_text_in_files_the_terminal_and_notebooks(tmp_path):
    result = RESULTS["run"]()
    result.write(tmp_path)
    cells = [
        cell for path in tmp_path.glob("*.csv") for row in csv.reader(path.read_text().splitlines()) for cell in row
    ]
    assert "'=1+1" in cells
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    sheets = [
        cell for sheet in openpyxl.load_workbook(tmp_path / "tables.xlsx") for row in sheet.iter_rows() for cell in row
    ]
    assert {cell.data_type for cell in sheets if cell.value == "=1+1"} == {"s"}
    assert any(cell.value == pytest.approx(result.irc) for cell in sheets if cell.data_type == "n")
    assert "\x1b" not in result.summary()
    assert "red\\x1b[31m" in result.summary()
    assert "<script" not in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()


def test_a_runs_files(tmp_path):
    result = irc_sim.run(books.bonds(), paths=20_000)
    result.write(tmp_path)
    distribution = pd.read_csv(tmp_path / "loss_distribution.csv")
    assert distribution["loss"][distribution["exceedance_probability"] <= 0.001].min() == pytest.approx(
        result.irc, rel=1e-14
    )
    for by in ("position", "issuer", "sector", "rating", "desk"):
        assert pd.read_csv(tmp_path / f"contributions_by_{by}.csv")["irc"].sum() == pytest.approx(result.irc)


def test_the_workbook_gives_the_cautions_straight_after_the_headline(tmp_path):
    result = irc_sim.run(books.EXAMPLE, as_of=books.AS_OF, paths=2000)
    result.to_excel(tmp_path / "report.xlsx")
    items = pd.read_excel(tmp_path / "report.xlsx", "summary")["item"].tolist()
    assert items.index("caution") + len(result.cautions) == items.index("irc")


@pytest.mark.parametrize("basis", ["step", "annual"])
def test_the_report_suggests_the_annual_basis_only_where_it_is_not_in_use(tmp_path, basis):
    irc_sim.run(books.bonds(), paths=2000, correlation_basis=basis).to_html(tmp_path / "report.html")
    assert ("come from annual data" in (tmp_path / "report.html").read_text()) == (basis == "step")

"""The week's page, in a real browser."""

import json
import re
from unittest import mock
from urllib.parse import unquote

import openpyxl
import pandas as pd
import pytest

import irc_sim
from irc_sim.commands.weekly import breakdown
from irc_sim.report.plain import rounded, without_flags
from tests import books
from tests.charts import undrawn
from tests.report.test_reports import NASTY

NAMES = [*NASTY, "</script><b>", *(f"Issuer {i}" for i in range(32))]
BOOK = books.bonds(40, 100, seniority="senior", desk=["credit", "rates", NASTY[0], "=1+1"] * 25)
BOOK["issuer"] = BOOK["issuer"].map(dict(zip(BOOK["issuer"][:40], NAMES, strict=True)))


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    options = {"history": tmp_path_factory.mktemp("history") / "a b#c", "paths": 4096, "currency": "USD"}
    limits = pd.DataFrame({"charge": ["irc", "standardised"], "desk": ["", NASTY[0]], "limit": [1e12, 0]})
    with mock.patch("irc_sim.report.charts.draw", undrawn):
        irc_sim.weekly(BOOK[5:], as_of="2026-03-17", **options)
        return irc_sim.weekly(BOOK, as_of="2026-03-31", limits=limits, **options)


@pytest.fixture
def page(browser, week):
    """It fails the test on any console message, dialog or request."""
    page, faults, requests = browser.new_page(offline=True, viewport={"width": 1280, "height": 720}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(week.page.as_uri())
    yield page
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [week.page.as_uri()]
    page.close()


def column(page, place):
    return page.locator(f"#desks tbody tr > :nth-child({place})").all_inner_texts()


def test_the_first_screen_answers_the_four_questions_and_quotes_no_flag(page, week):
    for part in (".verdict", ".cards", ".cautions"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] <= 720
    assert "1 of 2 limits is breached" in page.inner_text(".verdict")
    assert "week of 23 March 2026" in page.inner_text(".cautions")
    for card, found in zip(page.locator(".card").all(), week.charges.values(), strict=True):
        assert card.locator(".figure").inner_text().startswith(rounded(found["charge"], currency="USD"))
        assert rounded(found["capital"], currency="USD") in card.inner_text()
        assert card.locator("circle").count() == 2
    assert re.fullmatch(r"USD [0-9.]+m ± [0-9.]+m", page.locator(".figure").first.inner_text())
    assert any("--" in text for text in week.warnings + week.cautions)
    assert "--" not in page.inner_text("body")


def test_every_link_leads_to_a_report_from_the_history_and_from_a_copy(week, tmp_path):
    week.to_html(tmp_path / "copy.html")
    for path in (week.page, tmp_path / "copy.html"):
        links = set(re.findall(r'<a [^>]*href="([^"#][^"]*)"', path.read_text()))
        assert len(links) == 12
        assert all((path.parent / unquote(link)).is_file() for link in links)


def test_a_desk_opens_to_its_ratings_issuers_and_positions(page, week):
    desks = week.tables()["desks"]
    assert dict(zip(column(page, 1), column(page, 3), strict=True)) == desks["irc"].map(rounded).to_dict()
    page.get_by_role("button", name="credit").click()
    held = BOOK[BOOK["desk"] == "credit"]
    assert set(column(page, 1)) - set(desks.index) == set(held["rating"])
    page.get_by_role("button", name="BBB", exact=True).click()
    issuer = held[(held["rating"] == "BBB") & held["issuer"].str.startswith("Issuer")]["issuer"].iloc[0]
    page.get_by_role("button", name=issuer, exact=True).click()
    lines = {int(text.split()[1]) for text in column(page, 1) if text.startswith("line ")}
    assert len(lines) == (held["issuer"] == issuer).sum()
    page.get_by_role("button", name="credit").click()
    assert len(column(page, 1)) == 4


def test_sorting_and_filtering(page, week):
    desks = week.tables()["desks"]
    heading = page.locator("#desks").get_by_role("columnheader", name="Standardised DRC")
    for order in ("descending", "ascending"):
        heading.click()
        assert column(page, 1) == list(desks.sort_values("standardised", ascending=order == "ascending").index)
        assert heading.get_attribute("aria-sort") == order
    page.get_by_label("Filter by name").fill("ISSUER 17")
    held = BOOK[BOOK["issuer"] == "Issuer 17"]
    assert set(column(page, 1)) == {*held["desk"], *held["rating"], "Issuer 17"}
    page.get_by_label("Filter by name").fill("no such name")
    assert column(page, 1) == []
    assert page.get_by_role("status").inner_text().startswith("0 rows match")
    page.get_by_label("Filter by name").fill("")
    assert len(column(page, 1)) == 4


def test_the_keyboard_alone_will_do(page):
    page.get_by_label("Filter by name").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.locator("#desks th").first.get_attribute("aria-sort") == "ascending"
    for _ in range(5):
        page.keyboard.press("Tab")
    for key, expanded in (("Enter", "true"), ("Space", "false"), ("ArrowRight", "true"), ("ArrowLeft", "false")):
        page.keyboard.press(key)
        assert page.evaluate("document.activeElement.getAttribute('aria-expanded')") == expanded
        assert (len(column(page, 1)) > 4) == (expanded == "true")


def test_a_narrow_screen_and_paper(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_label("Filter by name").fill("line")
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    page.get_by_label("Filter by name").fill("")
    page.emulate_media(media="print")
    assert not page.get_by_label("Filter by name").is_visible()
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 3


def test_names_stay_text_on_the_page_and_in_the_workbook(page, week):
    for name in (NASTY[0], NASTY[5], "</script><b>", "=1+1"):
        page.get_by_label("Filter by name").fill(name)
        assert name in column(page, 1)
    assert page.locator("b, img").count() == 0
    assert page.locator("script").count() == 2
    workbook = openpyxl.load_workbook(week.page.parent / "tables.xlsx")
    cells = [cell for sheet in workbook for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in ("=1+1", NASTY[0])} == {"s"}


def test_a_large_book_is_summarised_and_every_level_still_adds_up(week, tmp_path, monkeypatch):
    monkeypatch.setattr(breakdown, "MOST_SHOWN", {"desk": 3, "issuer": 10, "position": 5})
    week.to_html(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    assert "summarises the book&#39;s 100 positions. It shows the 3 largest desks, and under those the 10" in text
    desks = json.loads(re.search(r'id="tree">(.*?)</script>', text)[1])

    def leaves(rows, holdings, amounts):
        assert sum(row[2] for row in rows) == holdings
        assert [sum(row[3][i] for row in rows) for i in range(3)] == pytest.approx(
            amounts, abs=1e-5 * week.charges["irc"]["charge"]
        )
        return [leaf for row in rows for leaf in (leaves(row[5], row[2], row[3]) if row[5] else [row[0]])]

    found = leaves(desks, 100, [one["charge"] for one in week.charges.values()])
    assert sum(name.startswith("line ") for name in found) == 5


@pytest.mark.parametrize(
    ("figures", "text"),
    [
        ((142_504_896, 1_411_741, "USD"), "USD 142.5m ± 1.4m"),
        ((142_504_896, 14_000), "142.5m ± 0.01m"),
        ((-2_345_000_000,), "−2.35bn"),
        ((999_999,), "1.00m"),
        ((12_340,), "12.3k"),
        ((0.004,), "0.004"),
        ((0,), "0"),
    ],
)
def test_amounts(figures, text):
    assert rounded(*figures) == text


def test_advice_on_flags_is_left_to_the_full_report():
    assert without_flags("the curves are illustrative (--curves)") == "the curves are illustrative"
    assert without_flags("It is low. Give --paths. It may move.") == "It is low. It may move."
    assert without_flags("--path-pnl is in no group.") == "the option 'path pnl' is in no group."

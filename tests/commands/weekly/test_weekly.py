"""The week's job gives the figures of the commands that it is made of, and keeps its history safe."""

import datetime as dt
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from irc_sim.commands.result import record_files
from irc_sim.io.cells import reader
from irc_sim.io.records import folder
from irc_sim.report.plain import rounded
from irc_sim.simulation import engine
from tests import books

FIRST = dt.date(2026, 1, 2)
QUICK = {"paths": 2048, "sampling": "plain"}
BOOK = books.bonds(12, 30, seniority="senior", desk=["credit", "rates", "High Yield"] * 10)
CHARGES = ("irc", "drc", "standardised")


def day(week):
    return FIRST + dt.timedelta(weeks=week)


def contents(place):
    return {path: path.is_file() and path.read_bytes() for path in Path(place).rglob("*")}


@pytest.fixture
def weekly(tmp_path):
    def do(week, book=BOOK, **options):
        return irc_sim.weekly(book, history=tmp_path / "history", as_of=day(week), **QUICK | options)

    return do


@pytest.fixture
def no_simulation(monkeypatch):
    return lambda: monkeypatch.setattr(engine, "run", lambda *_: pytest.fail("it simulated before it refused"))


def book_of(week):
    """Trades every week, a downgrade in the fifth and a default in the ninth."""
    book = BOOK[BOOK.index % 13 != week].copy()
    book.loc[book.index % 5 == week % 5, "notional"] *= 1.5
    for start, issuer, rating in ((4, "Issuer 1", "CCC"), (8, "Issuer 2", "D")):
        if week >= start:
            book.loc[book["issuer"] == issuer, "rating"] = rating
    return book


def test_thirteen_weeks_give_the_figures_of_the_commands_called_one_by_one(weekly, tmp_path):
    last = dict.fromkeys(CHARGES)
    for week in (week for week in range(14) if week != 6):
        result = weekly(week, book_of(week))
        for name, found in result.to_dict()["charges"].items():
            if name == "standardised":
                alone = irc_sim.standardised(book_of(week), as_of=day(week))
            else:
                alone = irc_sim.run(book_of(week), as_of=day(week), charge=name, **QUICK)
            place = tmp_path / name / str(week)
            folder.write_folder(place, record_files(alone).items(), overwrite=False)
            assert found["charge"] == (alone.charge if name == "standardised" else alone.irc)
            assert found["capital"] == irc_sim.capital(tmp_path / name).capital
            if last[name] is None:
                assert (found["previous"], found["change"]) == (None, None)
            else:
                change = irc_sim.attribute(last[name], place)
                assert (found["previous"], found["change"]) == (change.old_irc, change.change)
                assert found["causes"] == change.causes["change"].to_dict()
                assert sum(found["change_by_desk"].values()) == pytest.approx(change.change, abs=1e-6)
            last[name] = place
        assert result.missed_weeks == ([dt.date(2026, 2, 9)] if week > 6 else [])
    assert "9 February 2026" in result.page.read_text()
    for name in CHARGES:
        assert irc_sim.capital(tmp_path / "history", charge=name).capital == result.charges[name]["capital"]
        assert irc_sim.rerun(result.charges[name]["record"]).rerun.matches


def test_a_history_that_the_second_release_started_is_continued(tmp_path):
    stored = books.ROOT / "tests/io/records/stored/0.2.0-history"
    history = shutil.copytree(stored / "history", tmp_path / "history")
    before = contents(history)
    result = irc_sim.weekly(stored / "book.csv", history=history, as_of="2026-03-31", **QUICK)
    for name, found in result.charges.items():
        old = [irc_sim.load(path).results for path in sorted(history.glob(f"{name}-*"))]
        figures = [one["charge" if name == "standardised" else "irc"] for one in old]
        assert found["previous"] == figures[-1]
        assert found["average"] == pytest.approx((sum(figures) + found["charge"]) / 3)
    assert before.items() <= contents(history).items()
    with pytest.raises(InputError, match="already holds 2026-03-24"):
        irc_sim.weekly(stored / "book.csv", history=history, as_of="2026-03-24")


def test_each_file_is_read_and_parsed_once(weekly, write, monkeypatch):
    path = write(BOOK.to_csv(index=False))
    seen = []
    for name in ("read_bytes", "from_bytes"):
        work = getattr(reader, name)
        monkeypatch.setattr(reader, name, lambda *given, work=work: seen.append(str(given[0])) or work(*given))
    weekly(0, path)
    assert seen.count(str(path)) == 2


def test_each_charge_takes_its_own_tables_of_a_config_and_flags_prevail(weekly, write, tmp_path):
    config = write(
        'pd-floor = "1%"\nseed = 1\n[run]\nseed = 2\ncorrelation = 0.3\n[standardised]\nrules = "eu"\n'
        "[weekly]\nseed = 3\n[weekly.drc]\nseed = 4\nrandom-recovery = true\npaths = 99\n",
        "config.toml",
    )
    result = weekly(0, config=config)
    irc, drc, standardised = (irc_sim.load(found["record"]).options for found in result.charges.values())
    assert (irc["seed"], irc["correlation"], irc["random_recovery"], irc["pd_floor"]) == (3, 0.3, False, {})
    assert (drc["seed"], drc["paths"], drc["random_recovery"], drc["pd_floor"]) == (4, 2048, True, {"*": 0.01})
    assert standardised["rules"] == "eu"


def test_a_date_is_replaced_only_on_request_and_whole(weekly, tmp_path, no_simulation):
    first = weekly(0)
    (first.page.parent / "notes.txt").write_text("mine")
    doubled = weekly(0, BOOK.assign(notional=2 * BOOK["notional"]), overwrite=True)
    assert doubled.charges["irc"]["capital"] == pytest.approx(2 * first.charges["irc"]["capital"])
    assert (first.page.parent / "notes.txt").read_text() == "mine"
    assert irc_sim.rerun(doubled.charges["drc"]["record"]).irc == doubled.charges["drc"]["charge"]
    no_simulation()
    with pytest.raises(InputError, match="already holds 2026-01-02"):
        weekly(0)
    with pytest.raises(InputError, match="also holds the DRC, Standardised DRC"):
        weekly(0, charges="irc", overwrite=True)


def test_a_corrected_or_a_late_week_marks_the_later_ones_as_stale_until_they_are_run_again(weekly):
    def is_stale(result):
        marks = [
            b'id="stale"' in (result.page.parent / place / "report.html").read_bytes()
            for place in ("", "standardised-capital")
        ]
        assert marks == [bool(irc_sim.load(result.page.parent).results["stale"])] * 2
        return marks[0]

    only = {"charges": "standardised"}
    first, third, fourth = (weekly(week, **only) for week in (0, 2, 3))
    assert weekly(0, overwrite=True, **only).stale_weeks == []
    assert weekly(1, **only).stale_weeks == [day(2), day(3)]
    assert weekly(2, overwrite=True, **only).stale_weeks == [day(3)]
    assert [is_stale(one) for one in (first, third, fourth)] == [False, False, True]
    weekly(3, overwrite=True, **only)
    corrected = weekly(2, BOOK[1:], overwrite=True, **only)
    assert "2026-01-23" in corrected.warnings[-1]
    assert is_stale(fourth)
    weekly(2, overwrite=True, **only)
    assert not is_stale(fourth)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    ("name", "calls", "error"),
    [("_save", 0, OSError), ("_save", 9, KeyboardInterrupt), ("_move", 1, KeyboardInterrupt)],
)
def test_a_failure_leaves_the_history_as_it_was(weekly, tmp_path, monkeypatch, overwrite, name, calls, error):
    only = {"charges": "standardised"}
    weekly(0, **only)
    (tmp_path / "history" / str(day(1))).mkdir()
    if overwrite:
        weekly(1, **only)
    before = {path: data for path, data in contents(tmp_path).items() if data}
    work, made = getattr(folder, name), []

    def failing(*given):
        made.append(given)
        if len(made) == calls + 1:
            raise error
        return work(*given)

    monkeypatch.setattr(folder, name, failing)
    with pytest.raises((InputError, KeyboardInterrupt)):
        weekly(1, BOOK[1:], overwrite=overwrite, **only)
    assert {path: data for path, data in contents(tmp_path).items() if data} == before


def test_an_interruption_after_the_week_has_entered_leaves_it_whole(weekly, tmp_path, monkeypatch):
    page = weekly(0, charges="standardised").page
    files = set(contents(tmp_path))
    move = folder._move

    def interrupted_once(source, target):
        if target == page:
            monkeypatch.undo()
            raise KeyboardInterrupt
        move(source, target)

    monkeypatch.setattr(folder, "_move", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        weekly(0, charges="standardised", rules="eu", overwrite=True)
    assert set(contents(tmp_path)) == files
    assert irc_sim.load(page.parent / "standardised").results["rules"] == "eu"


def test_an_interrupted_first_week_makes_no_history(weekly, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("irc_sim.commands.weekly.command.capital_of", interrupt)
    with pytest.raises(KeyboardInterrupt):
        weekly(0)
    assert not contents(tmp_path)


def test_limits_are_on_the_book_or_on_a_desk_alone_and_a_breach_has_its_own_status(cli, write):
    book = write(BOOK.to_csv(index=False), "book.csv")
    alone = irc_sim.run(BOOK, where="desk=High Yield", **QUICK).irc
    charge = irc_sim.standardised(BOOK).charge
    arguments = ["weekly", book, "--history", "history", "--as-of", FIRST, "--paths", 2048, "--sampling", "plain"]
    limits = f"Charge,Desk,Limit\nIRC,high yield,{{}}\nstandardised,,{charge + 1}\n"
    found = json.loads(cli(*arguments, "--limits", write(limits.format(alone - 1)), "--json", status=3).stdout)
    (breach,) = found["breaches"]
    assert (breach["charge"], breach["desk"], breach["amount"]) == ("irc", "High Yield", pytest.approx(alone))
    assert "1 of 2 limits is breached" in Path(found["page"]).read_text()
    printed = cli(*arguments, "--limits", write(limits.format(alone + 1)), "--overwrite").stdout
    assert printed.endswith("The week's page is history/2026-01-02/report.html\n")
    cli(*arguments, status=2)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ("irc,swaps,5", "line 2, desk 'swaps': not a desk of the book. Its desks are High Yield, credit, rates"),
        ("var,,5", "line 2, charge 'var': not a charge"),
        ("irc,,lots", "line 2, limit 'lots'"),
        ("irc,,-5", "line 2, limit '-5'"),
        ("irc,credit,5\nIRC,Credit,6", "line 3, limit '6': a second one"),
    ],
)
def test_bad_limits_are_refused_before_any_simulation(weekly, write, tmp_path, no_simulation, limits, message):
    no_simulation()
    with pytest.raises(InputError, match=message):
        weekly(0, limits=write(f"charge,desk,limit\n{limits}\n"))
    assert not (tmp_path / "history").exists()


def test_the_limits_have_reading_options_of_their_own(weekly, write):
    result = weekly(
        0, charges="standardised", limits=write("charge,most\nstandardised,1\nirc,1\n"), column="limits.limit=most"
    )
    assert len(result.breaches) == 1
    assert "limits on irc are not checked" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("book", "options", "message"),
    [
        (BOOK, {"currency": "EUR"}, "this week is in EUR, and .* is in no stated currency"),
        (BOOK, {"where": "desk=rates"}, "this week is of --where desk=rates, and .* is of the whole book"),
        (BOOK.assign(issuer="Other " + BOOK["issuer"]), {}, "is of another book: only 0 of its 12 issuers"),
        (BOOK.assign(issuer="Other " + BOOK["issuer"]), {"charges": "irc"}, "is of another book"),
        (BOOK.assign(seniority="mezzanine", recovery=0.4), {}, "for the Standardised DRC, 30 problems"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_book_or_a_bad_one_is_refused_before_any_simulation(
    weekly, tmp_path, no_simulation, book, options, message
):
    weekly(0, charges="standardised")
    before = contents(tmp_path)
    no_simulation()
    with pytest.raises(InputError, match=message):
        weekly(1, book, **options)
    assert contents(tmp_path) == before


def test_securitisations_and_their_desks_are_in_the_week(weekly):
    book = pd.read_csv(books.ROOT / "examples/securitised.csv").assign(
        rating=lambda own: own["rating"].replace(["AAA", "BBB"], "A")
    )
    limits = pd.DataFrame({"charge": ["irc", "standardised"], "desk": "ABS", "limit": 1})
    result = weekly(0, book, limits=limits)
    desks = result.tables()["desks"]
    assert desks.sum().to_dict() == pytest.approx({name: found["charge"] for name, found in result.charges.items()})
    assert desks["irc"].isna().to_dict() == {"Credit": False, "ABS": True, "Correlation": True}
    assert [limit["breached"] for limit in result.limits] == [False, True]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ('[run]\nwhere = { desk = "rates" }', "the DRC is of --where desk=rates, the Standardised DRC is of the whole"),
        (
            '[run]\ncurrency = "USD"\n[standardised]\ncurrency = "EUR"',
            "the DRC is in USD, the Standardised DRC is in EUR",
        ),
        ('[standardised]\nreplace = { desk = { credit = "flow" } }', "has a limit on credit, but its options give it"),
    ],
)
def test_charges_of_different_books_cannot_pass_a_limit(weekly, write, no_simulation, config, message):
    no_simulation()
    with pytest.raises(InputError, match=message):
        weekly(0, config=write(config, "config.toml"), limits=write("charge,desk,limit\nstandardised,credit,1\n"))


def test_desks_add_up_though_the_charges_name_issuers_differently(weekly, write):
    result = weekly(0, irc={"issuer_map": write("name,issuer\nIssuer 1,Issuer 2b\n")}, charges="irc,standardised")
    desks = result.tables()["desks"]["standardised"]
    assert "Issuer 2b" in result.page.read_text()
    assert desks.to_dict() == pytest.approx(irc_sim.standardised(BOOK).contributions("desk")["charge"].to_dict())


@pytest.mark.parametrize(
    ("limits", "currency", "is_refused"),
    [
        ("Limit (USD)\nstandardised,1", "EUR", True),
        ("Limit (€)\nstandardised,1", "USD", True),
        ("limit\nstandardised,$1", "EUR", True),
        ("limit\nstandardised,GBP 1", "EUR", True),
        ("Limit (EUR)\nstandardised,€1", "EUR", False),
        ("limit\nstandardised,$1", "CAD", False),
    ],
)
def test_limits_are_in_the_books_currency(weekly, write, limits, currency, is_refused):
    options = {"charges": "standardised", "currency": currency, "limits": write(f"charge,{limits}\n")}
    if is_refused:
        with pytest.raises(InputError, match=f"Give them in the book's {currency}"):
            weekly(0, **options)
    else:
        assert len(weekly(0, **options).breaches) == 1


def test_the_desks_of_limits_may_be_headed_book_and_any_other_header_is_named(weekly, write):
    rows = "standardised,,1\nstandardised,rates,1\n"
    with pytest.raises(InputError, match=r"unread columns \(Unit\), give --column limits.desk=HEADER"):
        weekly(0, charges="standardised", limits=write(f"charge,Unit,limit\n{rows}"))
    result = weekly(0, charges="standardised", limits=write(f"charge,Book,limit\n{rows}"))
    assert [limit["desk"] for limit in result.limits] == [None, "rates"]
    assert "Standardised DRC of rates alone is" in result.summary()


def test_a_limit_that_is_near_or_within_the_simulations_error_is_named(weekly):
    run = irc_sim.run(BOOK, as_of=day(0), **QUICK)
    low, high = run.irc_ci95
    exact = irc_sim.standardised(BOOK).charge
    limits = pd.DataFrame({"charge": ["irc", "standardised"], "limit": [(run.irc + high) / 2, exact / 0.95]})
    page = weekly(0, limits=limits, charges="irc,standardised").page.read_text()
    assert "error of its limit: IRC. Over 90% of its limit: Standardised DRC." in page
    assert rounded(run.irc, (high - low) / 2) in page


def test_a_forgotten_date_neither_replaces_a_week_nor_adds_an_old_one(weekly, write, tmp_path):
    weekly(1, charges="standardised")
    before = contents(tmp_path / "history")
    for week in (0, 1):
        config = write(f"as-of = {day(week)}", "config.toml")
        with pytest.raises(InputError, match=f"the date {day(week)} is the config's"):
            irc_sim.weekly(BOOK, history=tmp_path / "history", config=config, overwrite=True)
    assert contents(tmp_path / "history") == before


def test_a_part_of_a_book_is_named_and_a_lone_week_can_be_given_another(weekly):
    part = weekly(0, charges="standardised", where="desk=rates")
    assert "only where desk is rates" in part.summary()
    assert "only where desk is rates" in part.page.read_text()
    assert "replaces the week of 2026-01-02" in weekly(0, charges="standardised", overwrite=True).warnings[0]
    with pytest.raises(InputError, match="Name one of its charges' folders: standardised"):
        irc_sim.rerun(part.page.parent)


def test_removing_a_week_makes_later_ones_stale_unless_it_was_the_oldest(weekly):
    first, _, third, _ = (weekly(week, charges="standardised") for week in range(4))
    shutil.rmtree(first.page.parent)
    assert weekly(4, charges="standardised").stale_weeks == []
    shutil.rmtree(third.page.parent)
    assert weekly(5, charges="standardised").stale_weeks == [day(3), day(4)]


@pytest.mark.parametrize(("limit", "status"), [(1, 3), (1e12, 4)])
def test_a_copy_is_kept_out_of_the_history_and_its_failure_is_no_refusal(cli, write, tmp_path, limit, status):
    book = write(BOOK.to_csv(index=False), "book.csv")
    arguments = ["weekly", book, "--history", "history", "--as-of", FIRST, "--charges", "standardised"]
    assert "lies within the history" in cli(*arguments, "--out", "history/2025-12-26", status=2).stderr
    assert not (tmp_path / "history").exists()
    (tmp_path / "copy/report.html").mkdir(parents=True)
    limits = write(f"charge,limit\nstandardised,{limit}\n")
    assert "the week is stored in" in cli(*arguments, "--limits", limits, "--out", "copy", status=status).stderr

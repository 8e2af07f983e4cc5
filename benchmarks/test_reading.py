"""Reading: ten times the input should cost about ten times the time."""

import pandas as pd
import pytest

import irc_sim
from benchmarks import books
from benchmarks.measure import seconds
from benchmarks.processes import ROOT, seconds_within_check, unpack
from benchmarks.targets import TimeRatio
from tests.io.cells.test_wide import CAP_GIB, CELLS, write_wide
from tests.test_limits import capped

pytestmark = pytest.mark.long


def rows(count):
    return books.positions(count // 10)


def subtotals(count):
    table = rows(count).reset_index(drop=True)
    sums = table.groupby(table.index // 5)["notional"].sum().to_frame().assign(issuer="Subtotal")
    return pd.concat([table, sums.set_axis(5 * sums.index + 4.5)]).sort_index()


def columns(count):
    table = rows(5000).reset_index(drop=True)
    return pd.concat([table, pd.DataFrame({f"x{i}": table["notional"] + i for i in range(count)})], axis=1)


def reading(path):
    return seconds(lambda: irc_sim.check(path, as_of="2026-03-31", matrix=books.MATRIX))


@pytest.mark.parametrize(("table", "count"), [(rows, 20_000), (subtotals, 5000), (columns, 99)])
def test_growth(report, tmp_path, table, count):
    times = []
    for size in (count, 10 * count):
        table(size).to_csv(tmp_path / "book.csv", index=False)
        times.append(min(reading(tmp_path / "book.csv") for _ in range(2)))
    detail = f"{times[0]:.2f} s for {count:,}, then {times[1]:.2f} s"
    report(f"reading, ten times the {table.__name__}", TimeRatio(times[1] / times[0]), 12, detail, most=True)


@pytest.mark.parametrize("unread", [False, True], ids=["plain", "with unread columns"])
def test_a_million_rows_against_the_second_release(report, tmp_path, unread):
    release = unpack("11ee106", tmp_path / "release")
    table = rows(1_000_000)
    if unread:
        number = pd.RangeIndex(len(table))
        table = table.assign(trade=number, hedged=number % 2, colour=number % 7, size=table["notional"] / 3)
    table.to_csv(tmp_path / "book.csv", index=False)
    trees = ((ROOT, "irc_sim.commands.run.command"), (release, "irc_sim.api.portfolios"))
    turns = [
        [seconds_within_check(tree, caller, "read_inputs", tmp_path / "book.csv") for tree, caller in trees]
        for _ in range(5)
    ]
    ours, earlier = pd.DataFrame(turns).median()
    name = f"reading 1,000,000 rows{', with four unread columns' if unread else ''}, over 0.2.0"
    report(name, TimeRatio(ours / earlier), 1.1, f"{ours:.1f} s against {earlier:.1f} s", most=True)


def test_a_workbook(report, tmp_path):
    table = rows(200_000)
    table.to_csv(tmp_path / "book.csv", index=False)
    table.to_excel(tmp_path / "book.xlsx", index=False, engine="xlsxwriter")
    ours, text = reading(tmp_path / "book.xlsx"), reading(tmp_path / "book.csv")
    other = seconds(lambda: pd.read_excel(tmp_path / "book.xlsx", engine="openpyxl"))
    report(
        "200,000 rows of a workbook, openpyxl's time over ours",
        TimeRatio(other / ours),
        None,
        f"{ours:.1f} s with valuing; {text:.1f} s as CSV",
    )


def test_sixty_million_cells_fit(tmp_path):
    write_wide(tmp_path / "book.csv", CELLS, columns=1000)
    status, errors = capped("check", tmp_path / "book.csv", gigabytes=CAP_GIB)
    (tmp_path / "book.csv").unlink()
    assert status == 0, errors

"""Which twelve weeks the average is over."""

import datetime as dt
import json

import pytest

import irc_sim
from tests import books

FRIDAYS = [dt.date(2026, 1, 2) + dt.timedelta(weeks=week) for week in range(14)]
TUESDAY = dt.date(2026, 4, 7)


@pytest.fixture(scope="module")
def record():
    result = irc_sim.run(books.pool([1]), matrix=books.default_only(0.5), as_of=FRIDAYS[0], paths=100, sampling="plain")
    return result._call.stored(result.to_dict())[0]


@pytest.fixture
def capital(record, tmp_path):
    """Of runs on some days, each with its day of the year as its charge."""

    def of_runs(days, as_of):
        for day in days:
            results = record["results"] | {"as_of": str(day), "irc": float(day.timetuple().tm_yday)}
            (tmp_path / str(day)).mkdir()
            (tmp_path / str(day) / "result.json").write_text(json.dumps(record | {"results": results}))
        return irc_sim.capital(tmp_path, as_of=as_of)

    return of_runs


@pytest.mark.parametrize("days_later", range(7))
def test_on_any_weekday_the_average_is_over_the_friday_runs_of_the_last_84_days(capital, days_later):
    result = capital(FRIDAYS, FRIDAYS[-1] + dt.timedelta(days_later))
    assert list(result.weeks["date"]) == FRIDAYS[2:]
    assert (result.average, result.latest) == ((16 + 93) / 2, 93)
    assert (result.missing_weeks, result.warnings) == ([], [])


@pytest.mark.parametrize("skipped", [2, 7, 13])
def test_a_week_that_truly_has_no_run_is_the_only_one_missing(capital, skipped):
    result = capital([day for day in FRIDAYS if day != FRIDAYS[skipped]], TUESDAY)
    assert result.missing_weeks == [FRIDAYS[skipped] - dt.timedelta(4)]
    assert result.weeks["irc"].count() == 11


def test_a_run_that_is_due_on_the_reporting_date_is_missing(capital):
    assert capital(FRIDAYS, dt.date(2026, 4, 10)).missing_weeks == [dt.date(2026, 4, 6)]


def test_a_run_before_a_holiday_does_not_move_the_day_that_runs_are_due(capital):
    days = [*FRIDAYS[:-1], dt.date(2026, 4, 2)]
    result = capital(days, dt.date(2026, 4, 9))
    assert (list(result.weeks["date"]), result.missing_weeks) == (days[2:], [])


def test_a_run_earlier_in_the_reporting_week_counts_for_it(capital):
    assert list(capital([*FRIDAYS, TUESDAY], TUESDAY).weeks["date"]) == [*FRIDAYS[3:], TUESDAY]

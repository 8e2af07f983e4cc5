"""The capital requirement: the higher of the latest charge and its 12-week average (CRR article 364(2))."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from irc_sim.errors import InputError, Notes, some

WEEKS = 12
RISK_WEIGHT = 12.5
"""From capital to a risk-weighted amount."""


@dataclass(frozen=True)
class Dated:
    """One run's charge."""

    source: str
    date: dt.date
    irc: float


def weekly(charges: Sequence[Dated], as_of: dt.date | None, notes: Notes) -> pd.DataFrame:
    """The last run of each of the twelve calendar weeks up to a date. A missing week has no figure."""
    by_date: dict[dt.date, Dated] = {}
    for one in charges:
        if by_date.setdefault(one.date, one).irc != one.irc:
            raise InputError(
                f"{by_date[one.date].source} and {one.source} give different figures for {one.date}. Leave one out."
            )
    as_of = as_of or max(by_date)
    mondays = [as_of - dt.timedelta(as_of.weekday() + 7 * back) for back in reversed(range(WEEKS))]
    inside = [by_date[date] for date in sorted(by_date) if mondays[0] <= date <= as_of]
    if not inside:
        raise InputError(
            f"no record falls in the {WEEKS} weeks to {as_of}. They run from {min(by_date)} to {max(by_date)}."
        )
    last = {one.date - dt.timedelta(one.date.weekday()): one for one in inside}
    if len(last) < len(inside):
        notes.assume("Where a week has several runs, its last one counts.")
    if missing := [monday for monday in mondays if monday not in last]:
        notes.warn(
            f"No run in the weeks of {some(missing, WEEKS)}. The average is over the other {len(last)}; the rule asks"
            " for a run every week."
        )
    rows = [
        (monday, *((run.date, run.irc, run.source) if (run := last.get(monday)) else (None, None, "")))
        for monday in mondays
    ]
    return pd.DataFrame(rows, columns=["week", "date", "irc", "record"]).astype({"irc": float})


def period(charges: Sequence[Dated], start: dt.date | None, as_of: dt.date | None) -> pd.DataFrame:
    """Every date's charge in the disclosure period (Regulation 2021/637, template MR3)."""
    inside = {one.date: one.irc for one in charges if (start or dt.date.min) <= one.date <= (as_of or dt.date.max)}
    if not inside:
        raise InputError(f"no record is dated from --start, {start}, to the reporting date. Give an earlier --start.")
    return pd.DataFrame(sorted(inside.items()), columns=["date", "irc"])

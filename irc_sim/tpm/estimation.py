"""Matrices from rating events, by the cohort, the duration and the Aalen-Johansen method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.tpm.matrix import Matrix, with_default_row
from irc_sim.tpm.roots import exponential

WITHDRAWN = -1
MANY_WITHDRAWN = 0.10
_DAYS = 1 << 22  # more days than any calendar that pandas holds


@dataclass(frozen=True, eq=False)
class Events:
    """Rating actions, sorted by issuer and day, with one at most for an issuer on a day."""

    states: tuple[str, ...]
    issuer: Ints
    day: Ints
    """Days since 1970."""
    state: Ints

    @classmethod
    def from_rows(cls, states: tuple[str, ...], issuer: Ints, day: Ints, state: Ints, notes: Notes) -> "Events":
        """Sort raw rows. Of several on one day the worst stands, and a withdrawal yields to a rating."""
        order = np.lexsort((state, day, issuer))
        issuer, day, state = np.unique(issuer[order], return_inverse=True)[1], day[order], state[order]
        last = np.append((np.diff(issuer) != 0) | (np.diff(day) != 0), True)
        if not last.all():
            notes.assume(
                f"{counted(int((~last).sum()), 'event')} repeat an issuer and date: the worst rating of the day "
                "stands, and a withdrawal yields to a rating."
            )
        issuer, day, state = issuer[last], day[last], state[last]
        again = (np.diff(issuer) == 0) & (state[:-1] == len(states) - 1) & (state[1:] != state[:-1]) & (state[1:] >= 0)
        if again.any():
            notes.assume(
                f"{counted(int(again.sum()), 'rating')} follow a default: the default counts, and the issuer "
                "starts again as a new one."
            )
        return cls(states, issuer, day, state)


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimated annual matrix, and the evidence for it."""

    matrix: Matrix
    yearly: dict[int, Floats]
    """Counts [rating, end state] of the cohort that starts in each year, withdrawals removed."""
    withdrawn: Floats
    """The share of each rating withdrawn in a year."""
    generator: Floats | None
    start: pd.Timestamp
    end: pd.Timestamp
    censored_pds: Floats | None = None
    """For cohorts: the PDs if a withdrawn issuer counts until it leaves, and not after."""


def _day(date: pd.Timestamp) -> int:
    return int(date.to_datetime64().astype("datetime64[D]").astype(np.int64))


def _followed(events: Events, date: pd.Timestamp) -> tuple[Ints, Ints]:
    """For each issuer rated on a date, its event in force then, and its last event up to a year later."""
    keys, issuers = events.issuer * _DAYS + events.day, np.arange(events.issuer[-1] + 1)
    first = np.searchsorted(keys, issuers * _DAYS + _day(date), side="right") - 1
    first = first[(first >= 0) & (events.issuer[first] == issuers)]
    first = first[(events.state[first] >= 0) & (events.state[first] < len(events.states) - 1)]
    year_end = _day(date + pd.DateOffset(years=1))
    return first, np.searchsorted(keys, events.issuer[first] * _DAYS + year_end, side="right") - 1


def _cohorts(events: Events, dates: list[pd.Timestamp]) -> Floats:
    """Counts [cohort, rating, end state], with withdrawals in one more column."""
    size = len(events.states)
    defaults = np.cumsum(events.state == size - 1)
    counts = np.zeros((len(dates), size - 1, size + 1))
    for i, date in enumerate(dates):
        first, last = _followed(events, date)
        end = np.where(defaults[last] > defaults[first], size - 1, events.state[last] % (size + 1))
        cells = np.bincount(events.state[first] * (size + 1) + end, minlength=counts[i].size)
        counts[i] = cells.reshape(size - 1, size + 1)
    return counts


def _censored_pds(events: Events, dates: list[pd.Timestamp]) -> Floats:
    """Kaplan and Meier's PD of each rating over the pooled cohorts, with an issuer at risk until it is withdrawn."""
    ratings, outlasted = len(events.states) - 1, 367
    ends = np.append(np.flatnonzero((events.state == ratings) | (events.state == WITHDRAWN)), len(events.state))
    left, defaulted = np.zeros((2, ratings, outlasted + 1))
    for date in dates:
        first, last = _followed(events, date)
        end = ends[np.searchsorted(ends, first)]
        ended, end = end <= last, np.minimum(end, last)
        cell = events.state[first], np.where(ended, events.day[end] - _day(date), outlasted)
        np.add.at(left, cell, 1)
        np.add.at(defaulted, cell, events.state[end] == ratings)
    at_risk = np.cumsum(left[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(1 - np.prod(1 - defaulted / np.maximum(at_risk, 1), axis=1))


def _aalen_johansen(events: Events, dates: list[pd.Timestamp]) -> tuple[Floats, Floats]:
    """The product of each day's observed moves over the year from each date, averaged by the issuers at its start.

    Also each rating's issuer-years. An issuer counts from its first rating, and until it is withdrawn.
    """
    size = len(events.states)
    rated = np.flatnonzero((events.state >= 0) & (events.state < size - 1))
    followed = np.append(np.diff(events.issuer) == 0, False)[rated]
    old, new, since = events.state[rated], np.roll(events.state, -1)[rated], events.day[rated]
    until, moved = np.where(followed, np.roll(events.day, -1)[rated], _DAYS), followed & (new >= 0) & (new != old)
    total, weight, years = np.zeros((size - 1, size)), np.zeros(size - 1), np.zeros(size - 1)
    for date in dates:
        opens, days = _day(date), _day(date + pd.DateOffset(years=1)) - _day(date)
        enters, leaves = (np.clip(one - opens, 0, days) * size + old for one in (since, until))
        change = np.bincount(enters, minlength=(days + 1) * size) - np.bincount(leaves, minlength=(days + 1) * size)
        at_risk, moves = np.cumsum(change.reshape(-1, size), axis=0)[:days], np.zeros((days, size, size))
        inside = moved & (until > opens) & (until <= opens + days)
        np.add.at(moves, (until[inside] - opens - 1, old[inside], new[inside]), 1)
        year = np.eye(size)
        for day in np.flatnonzero(moves.any(axis=(1, 2))):
            shares = moves[day] / np.maximum(at_risk[day], 1)[:, None]
            year = year @ (np.diag(np.maximum(1 - shares.sum(axis=1), 0.0)) + shares)
        held = at_risk[0, :-1] + 1e-9 * at_risk.mean(axis=0)[:-1]  # a rating that no year starts in still gets a row
        total, weight, years = total + held[:, None] * year[:-1], weight + held, years + at_risk.mean(axis=0)[:-1]
    return np.where(weight[:, None] > 0, total / np.maximum(weight, 1e-300)[:, None], np.eye(size)[:-1]), years


def _spells(events: Events, start: int, end: int) -> tuple[Floats, Floats]:
    """Moves [rating, new state or withdrawn] inside a window, and the years spent in each rating."""
    size = len(events.states)
    followed = np.append(np.diff(events.issuer) == 0, False)
    until = np.where(followed, np.roll(events.day, -1), end + 1)
    rated = (events.state >= 0) & (events.state < size - 1)
    days = np.clip(until, start, end) - np.clip(events.day, start, end)
    years = np.bincount(events.state[rated], days[rated] / 365.25, minlength=size - 1)
    moved = rated & (until > start) & (until <= end)
    moves = np.zeros((size - 1, size + 1))
    np.add.at(moves, (events.state[moved], np.roll(events.state, -1)[moved]), 1)
    np.fill_diagonal(moves, 0)
    return moves, np.asarray(years, dtype=float)


def _note_bias(states: tuple[str, ...], pds: Floats, censored: Floats, notes: Notes) -> None:
    """Removing a withdrawn issuer whole forgets the time that it survived, and keeps any later default."""
    if (high := np.flatnonzero((pds > 1.005 * censored) & (censored > 0))).size:
        excess = some((f"{states[i]} {pds[i] / censored[i] - 1:.1%}" for i in high), 30)
        notes.assume(
            f"A cohort leaves out the time that the withdrawn survived, and counts any default of theirs in the year."
            f" That puts these PDs above the ones that count an issuer only until it leaves: {excess}. For those,"
            " estimate with --method aalen-johansen."
        )


def estimate(
    events: Events,
    notes: Notes,
    *,
    method: str = "cohort",
    spacing: str = "yearly",
    start: pd.Timestamp | None = None,
    end: pd.Timestamp | None = None,
) -> Estimate:
    """Estimate the one-year matrix.

    ``cohort`` follows the issuers rated on each cohort date for a year, averages the cohorts by
    their sizes, and removes withdrawals pro rata. ``duration`` divides moves by the time spent in
    each rating (Lando and Skodeberg 2002), and censors an issuer when it is withdrawn. ``aalen-johansen``
    censors too, and lets the rates change from day to day.
    """
    opens = start or pd.Timestamp(np.datetime64(int(events.day.min()), "D"))
    closes = end or pd.Timestamp(np.datetime64(int(events.day.max()), "D"))
    if end is None:
        notes.assume(f"The history is taken to end with its last event, on {closes:%Y-%m-%d}; see --end.")
    first = start or pd.offsets.YearBegin().rollforward(opens)
    monthly = [first + pd.DateOffset(months=k) for k in range(12 * max(closes.year - first.year + 1, 0))]
    monthly = [date for date in monthly if date + pd.DateOffset(years=1) <= closes + pd.Timedelta(days=1)]
    if closes <= opens or (method != "duration" and not monthly):
        raise InputError(
            f"the window from {first:%Y-%m-%d} to {closes:%Y-%m-%d} holds no whole year. "
            "Widen it with --start and --end, or use --method duration."
        )
    yearly = _cohorts(events, monthly[::12])
    generator, censored, starts = None, None, monthly if spacing == "monthly" else monthly[::12]
    if method == "cohort":
        # Monthly cohorts overlap, so they hold about as much evidence as the yearly ones.
        counts = (
            _cohorts(events, monthly).sum(axis=0) * len(yearly) / len(monthly)
            if spacing == "monthly"
            else yearly.sum(axis=0)
        )
        seen = counts[:, :-1].sum(axis=1)
        withdrawn = counts[:, -1] / np.maximum(counts.sum(axis=1), 1e-300)
        rows = np.where(
            seen[:, None] > 0, counts[:, :-1] / np.maximum(seen, 1e-300)[:, None], np.eye(*counts[:, :-1].shape)
        )
        values, censored = with_default_row(rows), _censored_pds(events, starts)
        _note_bias(events.states, rows[:, -1], censored, notes)
    elif method == "aalen-johansen":
        rows, seen = _aalen_johansen(events, starts)
        values, seen = with_default_row(rows), seen * len(yearly) / len(starts)
        withdrawn = yearly[..., -1].sum(axis=0) / np.maximum(yearly.sum(axis=(0, 2)), 1)
    else:
        moves, seen = _spells(events, _day(opens), _day(closes))
        rates = np.divide(moves, seen[:, None], out=np.zeros_like(moves), where=seen[:, None] > 0)
        withdrawn = -np.expm1(-rates[:, -1])
        generator = np.vstack([rates[:, :-1], np.zeros(len(events.states))])
        generator -= np.diag(generator.sum(axis=1))
        values = exponential(generator, 1.0)
    late = (
        (np.diff(events.issuer) == 0) & (events.state[:-1] == WITHDRAWN) & (events.state[1:] == len(events.states) - 1)
    )
    if method != "cohort" and (
        count := int((late & (events.day[1:] > _day(opens)) & (events.day[1:] <= _day(closes))).sum())
    ):
        notes.assume(
            f"{counted(count, 'default')} after a withdrawal are left out, with the rest of the withdrawn's time."
        )
    ratings = np.array(events.states[:-1])
    if not seen.any():
        raise InputError("no issuer holds a rating inside the window. Check --start and --end.")
    if (seen == 0).any():
        notes.warn(f"No issuer was observed in {some(ratings[seen == 0])}: those rows never move. Widen the window.")
    warn_of_withdrawals(events.states, withdrawn, "censored" if method != "cohort" else "removed pro rata", notes)
    by_year = {date.year: cohort[:, :-1] for date, cohort in zip(monthly[::12], yearly, strict=True)}
    matrix = Matrix(events.states, values, f"{method} estimate", seen)
    return Estimate(matrix, by_year, withdrawn, generator, opens if method == "duration" else first, closes, censored)


def warn_of_withdrawals(states: tuple[str, ...], shares: Floats, treatment: str, notes: Notes) -> None:
    """Say how withdrawn ratings were treated, and warn where they are a large part of a row."""
    if shares.any():
        notes.assume(f"Withdrawn ratings are {treatment}.")
    many = [f"{states[i]} {shares[i]:.1%}" for i in np.flatnonzero(shares > MANY_WITHDRAWN)]
    if many:
        notes.warn(f"Many ratings are withdrawn in a year ({some(many)}). Defaults hide among them, so PDs may be low.")

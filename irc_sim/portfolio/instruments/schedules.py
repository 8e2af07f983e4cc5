"""Payment dates, counted back from maturity, for many instruments at once."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Dates, Floats, Mask

PERPETUAL_YEARS = 200
"""A perpetual is valued as if repaid this long after its call."""
ACTUAL_360 = 365 / 360
"""A swap's premium accrues by ACT/360, while its curves run on ACT/365."""
_FIRST_MONTH = np.datetime64("1500-01")
_MONTH_STARTS = (_FIRST_MONTH + np.arange(12 * 1200)).astype("datetime64[D]").astype(np.int64)
_MONTH_LENGTHS = np.diff(_MONTH_STARTS)


class Term(NamedTuple):
    """When some instruments end, and how often they pay."""

    years: Floats
    date: Dates
    """NaT where the maturity is given in years."""
    frequency: Floats


def total(values: Floats) -> Floats:
    """Sums over payments, in their order, so that an instrument's bits owe nothing to its neighbours."""
    return np.asarray(values.sum(axis=0) if values.shape[1] > 1 else values.cumsum(axis=0)[-1])


def _calendar_days(term: Term, back: Floats, today: dt.date, *, actual: bool) -> tuple[Floats, Mask]:
    """Days to each date of the schedules, actual or by 30E/360, and which are today or earlier.

    A maturity at a month's end puts every date at one.
    """
    now = np.datetime64(today, "D")
    end = np.where(np.isnat(term.date), now, term.date)
    last, this = ((date.astype("datetime64[M]") - _FIRST_MONTH).astype(np.int64) for date in (end, now))
    day = end.astype(np.int64) - _MONTH_STARTS[last] + 1
    month = np.maximum(last - back.astype(np.int64) * (12 // term.frequency).astype(np.int64), 0)
    day = np.minimum(np.where(day == _MONTH_LENGTHS[last], 31, day), _MONTH_LENGTHS[month])
    days = _MONTH_STARTS[month] + day - 1 - now.astype(np.int64)
    return (days if actual else 30 * (month - this) + np.minimum(day, 30) - min(today.day, 30)) + 0.0, days <= 0


def _edges(term: Term, today: dt.date | None, *, actual: bool) -> tuple[Floats, Mask]:
    """[date, instrument]: the years to the bounds of the periods, and which bounds are past.

    Neighbours with the same terms, of which a large book has many, are worked out once.
    """
    opens = np.append(True, np.any([np.diff(one.view(np.int64)) != 0 for one in term], axis=0))
    term, repeats = Term(*(one[opens] for one in term)), np.diff(np.append(np.flatnonzero(opens), len(opens)))
    back = np.arange(np.ceil((term.years * term.frequency).max()) + 1, -1, -1)[:, None]
    edges, dated = term.years - back / term.frequency, ~np.isnat(term.date)
    past = edges < 1e-9
    if today is not None and dated.any():
        days, gone = _calendar_days(term, back, today, actual=actual)
        edges, past = np.where(dated, days / (365 if actual else 360), edges), np.where(dated, gone, past)
    past[-1] = False
    return np.repeat(edges, repeats, axis=1), np.repeat(past, repeats, axis=1)


@dataclass(frozen=True, eq=False)
class Schedule:
    """[payment, instrument], the last payment last. Shorter schedules begin with periods of no length."""

    time: Floats
    length: Floats
    """The years for which a period's coupon accrues, those before today included."""
    accrued: Floats
    """For each instrument, the years accrued today."""

    @classmethod
    def _between(cls, edges: Floats, past: Mask, accrual: float) -> "Schedule":
        accrued = -np.where(past, edges, -np.inf).max(axis=0)
        return cls(edges[1:] * ~past[1:], np.diff(edges, axis=0) * ~past[1:] * accrual, accrued * accrual)

    @classmethod
    def of_bonds(cls, term: Term, today: dt.date | None) -> "Schedule":
        """By 30E/360. Today's coupon is paid already."""
        edges, past = _edges(term, today, actual=False)
        schedule = cls._between(edges, past, 1.0)
        schedule.time[-1] = np.where(edges[-1] > 0, edges[-1], 1 / 360)  # 30E/360 puts the 31st on the 30th
        return schedule

    @classmethod
    def of_swaps(cls, term: Term, today: dt.date | None) -> "Schedule":
        """As in the ISDA standard model: protection steps in tomorrow, and includes the day of maturity."""
        edges, past = _edges(term, today and today + dt.timedelta(1), actual=True)
        edges[-1] += ~np.isnat(term.date) / 365
        return cls._between(edges, past, ACTUAL_360)

    @cached_property
    def span(self) -> Floats:
        """The years of each period that lie ahead."""
        return np.diff(self.time, axis=0, prepend=0.0)

    def until(self, call: Floats) -> "Schedule":
        """A bond's schedule cut short by a call. One that is callable already ends at its next payment."""
        end = np.where(call > 0, call, np.where(self.length > 0, self.time, np.inf).min(axis=0).clip(1 / 360))
        time = np.fmin(self.time, np.where(np.isnan(call), np.nan, end))
        return replace(self, time=time, length=np.maximum(self.length - (self.time - time), 0.0))

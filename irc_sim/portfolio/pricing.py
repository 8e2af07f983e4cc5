"""Bonds and credit default swaps, valued for a face of 1 on every rating's curve at once."""

from dataclasses import dataclass

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.portfolio.curves import Curves


@dataclass(frozen=True, eq=False)
class Schedule:
    """The remaining payment dates of many instruments, end to end, counted back from maturity."""

    owner: Ints
    first: Ints
    """Each instrument's first payment."""
    time: Floats
    period: Floats
    """Each instrument's years between payments."""

    @classmethod
    def of(cls, maturity: Floats, frequency: Floats) -> "Schedule":
        """The regular schedule of each instrument."""
        count = np.maximum(np.ceil(maturity * frequency - 1e-9), 1).astype(np.int64)
        owner = np.repeat(np.arange(len(count)), count)
        ends = np.cumsum(count)
        to_go = ends[owner] - 1 - np.arange(len(owner))
        return cls(owner, ends - count, maturity[owner] - to_go / frequency[owner], 1 / frequency)

    @property
    def last(self) -> Ints:
        """Each instrument's last payment."""
        return np.asarray(np.append(self.first[1:], len(self.owner)) - 1)

    def total(self, flows: Floats) -> Floats:
        """Sums over each instrument's payments."""
        return np.add.reduceat(flows, self.first, axis=-1)

    def before(self, values: Floats, at_start: float) -> Floats:
        """For each payment, the value at the one before it."""
        earlier = np.roll(values, 1)
        earlier[self.first] = at_start
        return earlier


def _spread_to_match(schedule: Schedule, present: Floats, dirty: Floats) -> Floats:
    """The constant spread at which discounted flows sum to a price; zero where there is no price."""
    spread = np.zeros(len(dirty))
    active = ~np.isnan(dirty)
    # Newton's method on the log of the price, which is convex and nearly linear in the spread.
    # An instrument stops on its own, so that its value does not depend on its neighbours.
    for _ in range(50):
        if not active.any():
            break
        flows = present * np.exp(-spread[schedule.owner] * schedule.time)
        value = schedule.total(flows)
        miss = np.log(value / dirty)
        spread[active] += (miss * value / schedule.total(flows * schedule.time))[active]
        active &= np.abs(miss) > 1e-9
    return spread


def bond_values(curves: Curves, schedule: Schedule, state: Ints, coupon: Floats, price: Floats) -> Floats:
    """Dirty values [bond, rating].

    A missing coupon is the one that prices the bond at par on today's rating. Given a clean price,
    a constant spread is solved to match it and kept on every curve.
    """
    time, owner = schedule.time, schedule.owner
    discount = np.exp(
        -np.array([np.interp(time, curves.tenors, curves.risk_free + row) for row in curves.spreads]) * time
    )
    today = discount[state[owner], np.arange(len(owner))]
    accrued = schedule.period - time[schedule.first]
    par = (1 - today[schedule.last]) / (schedule.total(today) * schedule.period - accrued)
    coupon = np.where(np.isnan(coupon), np.maximum(par, 0.0), coupon)
    flows = (coupon * schedule.period)[owner]
    flows[schedule.last] += 1
    spread = _spread_to_match(schedule, flows * today, price / 100 + coupon * accrued)
    return schedule.total(discount * (flows * np.exp(-spread[owner] * time))).T


def cds_values(curves: Curves, schedule: Schedule, state: Ints, premium: Floats, recovery: Floats) -> Floats:
    """Values [swap, rating] of bought protection, with premium accruing from today.

    Survival to t is ``exp(-spread(t) t / (1 - recovery))``. Default falls in the middle of a period
    and pays the premium accrued. A missing premium is the one that is fair on today's rating.
    """
    time = schedule.time
    start = schedule.before(time, 0.0)
    middle = (start + time) / 2
    at_end, at_middle = (np.exp(-np.interp(t, curves.tenors, curves.risk_free) * t) for t in (time, middle))
    severity = np.maximum(1 - recovery, 1e-6)[schedule.owner]
    protection, annuity = (np.empty((len(state), len(curves.spreads))) for _ in range(2))
    for rating, spreads in enumerate(curves.spreads):
        survival = np.exp(-np.maximum(np.interp(time, curves.tenors, spreads), 0.0) * time / severity)
        paid = (schedule.before(survival, 1.0) - survival) * at_middle
        protection[:, rating] = (1 - recovery) * schedule.total(paid)
        annuity[:, rating] = schedule.total((time - start) * (survival * at_end + paid / 2))
    today = np.arange(len(state)), state
    premium = np.where(np.isnan(premium), protection[today] / annuity[today], premium)
    return protection - premium[:, None] * annuity

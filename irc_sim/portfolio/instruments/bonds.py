"""Fixed-rate, floating, callable and perpetual bonds, valued for a face of 1 on every rating's curve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.portfolio.curves import CurveGrid, Interpolator
from irc_sim.portfolio.instruments.quotes import Quotes, solve
from irc_sim.portfolio.instruments.schedules import Schedule, total

_WIDEST_BASIS = 1e4
_CALL_PREMIUM = 0.01
"""A call that explains a price only at this much less spread than the curve's is probably not at par."""


class Bonds(NamedTuple):
    """The terms of some bonds, other than their dates."""

    table: Ints
    state: Ints
    coupon: Floats
    """A floater's margin. If NaN, the one that is at par on today's rating."""
    floating: Mask
    call: Floats
    """In years, or NaN."""


class BondValues(NamedTuple):
    """Accrued interest is included."""

    by_rating: Floats
    """[rating, bond]"""
    unmatched: Mask
    above_call: Mask
    """Priced too high for a call at par."""


@dataclass(frozen=True, eq=False)
class _Redemption:
    """One way for the bonds to end: at maturity, or at the call."""

    schedule: Schedule
    at: Interpolator
    floating_rate: Floats | float
    """[payment, bond]: the risk-free forward rate, and zero for a fixed coupon."""
    today: Floats
    """[payment, bond]: the discount factors of today's rating."""

    @classmethod
    def of(cls, grid: CurveGrid, bonds: Bonds, schedule: Schedule) -> "_Redemption":
        at = Interpolator(grid.knots, bonds.table, schedule.time)
        rate: Floats | float = 0.0
        if bonds.floating.any():
            zero, span = at(grid.risk_free), schedule.span
            growth = np.expm1(np.diff(zero * schedule.time, axis=0, prepend=0.0))
            rate = np.where(span > 0, growth / np.where(span > 0, span, 1.0), zero) * bonds.floating
        return cls(schedule, at, rate, np.exp(-at(grid.yields, bonds.state) * schedule.time))

    def flows(self, coupon: Floats | float) -> Floats:
        flows = (coupon + self.floating_rate) * self.schedule.length
        flows[-1] += 1
        return flows

    def accrued(self, coupon: Floats | float) -> Floats:
        """A floater's current coupon is taken as fixed at today's rate."""
        behind = np.where(self.schedule.length > 0, self.schedule.length - self.schedule.span, 0.0)
        floating = total(self.floating_rate * behind) if np.ndim(self.floating_rate) else 0.0
        return coupon * self.schedule.accrued + floating

    def par_coupon(self) -> Floats:
        annuity = total(self.today * self.schedule.length) - self.schedule.accrued
        return np.asarray((1 + self.accrued(0.0) - total(self.flows(0.0) * self.today)) / annuity)


def _basis(ends: list[_Redemption], coupon: Floats, quotes: Quotes, target: Floats) -> tuple[Floats, Mask]:
    """The constant spread at which each group, on its worse redemption, is worth its target."""
    present = [(end.flows(coupon) * end.today, end.schedule.time) for end in ends]

    def miss(basis: Floats) -> Floats:  # in logs, where it is nearly linear
        worth = np.min([total(flows * np.exp(-basis[quotes.group] * time)) for flows, time in present], axis=0)
        return np.asarray(np.log(target / quotes.total(worth)))

    flows, time = present[0]
    duration = quotes.total(total(flows * time)) / quotes.total(total(flows))
    basis, unmatched = solve(miss, np.zeros(len(target)), duration, -_WIDEST_BASIS, _WIDEST_BASIS)
    return basis[quotes.group], unmatched[quotes.group]


def bond_values(grid: CurveGrid, schedule: Schedule, bonds: Bonds, quotes: Quotes) -> BondValues:
    """Discount the flows on each rating's curve plus the bond's own basis, to the worse of call and maturity."""
    schedules = [schedule] if np.isnan(bonds.call).all() else [schedule, schedule.until(bonds.call)]
    ends, coupon = [_Redemption.of(grid, bonds, one) for one in schedules], bonds.coupon
    if np.isnan(coupon).any():
        par = np.max([end.par_coupon() for end in ends], axis=0)
        coupon = np.where(np.isnan(coupon), np.where(bonds.floating, par, np.maximum(par, 0.0)), coupon)
    target = quotes.target(quotes.quote + ends[0].accrued(coupon))
    basis, unmatched = np.zeros(len(coupon)), np.zeros(len(coupon), bool)
    if not np.isnan(target).all():
        basis, unmatched = _basis(ends, coupon, quotes, target)
    values = []
    for end in ends:
        ahead = -end.schedule.time
        flows = end.flows(coupon) * np.exp(basis * ahead)
        values.append([total(flows * np.exp(end.at(yields) * ahead)) for yields in grid.yields])
    above_call = np.zeros(len(coupon), bool)
    if len(ends) > 1:
        above_call = basis < np.minimum(_basis(ends[:1], coupon, quotes, target)[0], 0.0) - _CALL_PREMIUM
    return BondValues(np.min(values, axis=0), unmatched, above_call)

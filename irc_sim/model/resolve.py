"""A portfolio, a market and options, resolved into a model that can be simulated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.errors import InputError, Notes, counted
from irc_sim.kernels.layout import MONTHS, PositionLosses
from irc_sim.model import packing
from irc_sim.model.chains import column_odds
from irc_sim.model.factors import FactorLoadings
from irc_sim.model.law import Law, choose_law
from irc_sim.model.market import DRC_PD_FLOOR, Market
from irc_sim.model.packing import LegOrder, PackedBook, RandomRecovery
from irc_sim.model.stress import aimed_at
from irc_sim.options.models import BookOptions, Stress
from irc_sim.portfolio.holdings import BONDS, ON_CURVES, Kind, Portfolio
from irc_sim.portfolio.recovery import RecoveryTable, recoveries
from irc_sim.portfolio.valuation import Valuation, value
from irc_sim.ratings import Scale

_SLACK = 1e-9  # months: a maturity of 0.25 years is three months, however it rounds
NO_STRESS = Stress(name="base")
_LEGS_AT_ONCE = 1 << 16
_SIXTY_DAYS = 60 / 360


def periods(portfolio: Portfolio, steps: int, options: BookOptions, notes: Notes) -> Ints:
    """Each position's liquidity horizon in steps."""
    horizon, months = portfolio.positions.horizon, MONTHS // steps
    if steps == 1 or options.charge == "drc":
        if (horizon < MONTHS).any():
            notes.assume(
                "Positions are constant for the year: liquidity horizons do not apply to a direct jump or to the DRC."
            )
        return np.full(len(horizon), steps)
    if (uneven := horizon % months != 0).any():
        raise InputError(
            f"{portfolio.lines(uneven)}: the liquidity horizon is"
            f" not a whole number of {months}-month steps. Use --step-months 1, or round the horizon up."
        )
    return horizon // months


def migration_bits(maturity: Floats, period: Ints, steps: int) -> Ints:
    """`PositionLosses.migrates`: whether a position outlives a full period, and a short last one."""
    life, full, short = maturity * MONTHS, period * (MONTHS // steps), steps % period * (MONTHS // steps)
    return (life > full - _SLACK) + 2 * ((life > short - _SLACK) & (short > 0))


def default_bits(maturity: Floats, period: Ints, steps: int, columns: int) -> Ints:
    """`PositionLosses.months`: the times of default, from its period's start, that begin before a position ends."""
    months = np.zeros(len(maturity), np.int64)
    for column in range(columns):
        begins = column * (MONTHS // columns) % (period * (MONTHS // steps))
        months |= ((begins == 0) | (begins < maturity * MONTHS - _SLACK)).astype(np.int64) << column
    return months


@dataclass(frozen=True, eq=False)
class Model:
    """A packed book, with what is needed to explain its results."""

    portfolio: Portfolio
    law: Law
    valuation: Valuation
    at_risk: Ints
    """The positions that still carry risk, which `position_losses` describes."""
    position_losses: PositionLosses
    leg_issuer: Ints
    book: PackedBook
    recoveries: RecoveryTable

    @cached_property
    def _kinds(self) -> tuple[Floats, Ints]:
        """The odds of each kind of leg, and each leg's kind."""
        names, legs, ratings = self.book.names, self.book.legs, self.book.chains.ratings
        shape = (len(self.book.chains.thresholds), MONTHS + 1)
        kinds, kind = np.unique(
            np.ravel_multi_index(((names.first_row + names.rating)[self.book.owner], legs.period), shape),
            return_inverse=True,
        )
        (rows, periods), table = np.unravel_index(kinds, shape), np.zeros((len(kinds), legs.loss.shape[1]))
        for period in np.unique(periods).tolist():
            for part in np.array_split(np.flatnonzero(periods == period), len(kinds) // 2048 + 1):
                table[part] = column_odds(
                    self.law.rows, rows[part] // ratings, self.law.steps, rows[part] % ratings, period
                )
        return table, kind

    def odds(self, legs: slice) -> Floats:
        """[leg, column]: the expected number of periods that end there."""
        table, kind = self._kinds
        return table[kind[legs]]

    def groups(self, by: str) -> tuple[Ints, pd.Index]:
        """`Portfolio.groups`, with ratings as the states of the matrix."""
        if by != "rating":
            return self.portfolio.groups(by)
        state = np.where(self.portfolio.issuers.rating == "", -1, self.law.state) % (len(self.law.states) + 1)
        held, groups = np.unique(state[self.portfolio.positions.issuer], return_inverse=True)
        return groups, pd.Index(np.array([*self.law.states, "(unrated)"], dtype=object)[held], name=by)

    def parts(self) -> list[slice]:
        """Runs of legs, so that a table of floats for each leg and column need not be held whole."""
        return [slice(start, start + _LEGS_AT_ONCE) for start in range(0, len(self.leg_issuer), _LEGS_AT_ONCE)]

    @cached_property
    def expected_loss(self) -> float:
        """Exact, from the matrices."""
        return float(sum((self.odds(legs) * self.book.legs.loss[legs]).sum() for legs in self.parts()) * self.book.tick)


def _note_model(
    market: Market, portfolio: Portfolio, exposure: FactorLoadings, options: BookOptions, notes: Notes
) -> None:
    positions = portfolio.positions
    on_curves = np.isin(positions.kind, ON_CURVES) & (~positions.marked() | (options.charge == "irc"))
    if "curves" in market.stand_ins and on_curves.any():
        notes.assume(
            "Curves are the bundled ones, which are illustrative and not market data; see --curves.",
            caution="the curves are illustrative (--curves)",
        )
    if options.random_recovery:
        notes.assume(
            f"Random recovery takes its spread from {market.recoveries.source}, and {options.recovery_correlation:.0%}"
            " of its variance is systematic."
        )
    if options.charge == "drc":
        if "*" not in options.pd_floor:
            notes.assume(
                f"PDs are floored at {DRC_PD_FLOOR:.2%}{' in the other sectors' if options.pd_floor else ''}; see"
                " --pd-floor."
            )
        if options.equity_horizon == "60d":
            notes.assume(
                f"{counted((positions.kind == Kind.EQUITY).sum(), 'equity position')} are exposed to default for 60"
                f" days,"
                " rounded up to whole steps, with the year's correlation."
            )
        if exposure.kinds < 2:
            notes.warn(
                "The DRC needs two types of systematic factor (CRR article 325bp), and some issuers have only one. Give"
                " --factors, with region and industry.",
                caution="the DRC lacks its two types of factor (--factors)",
            )
        if not (options.random_recovery and options.recovery_correlation > 0):
            notes.warn(
                "The DRC needs recovery tied to the systematic factors (CRR article 325bp). Give --random-recovery.",
                caution="the DRC lacks its random recovery (--random-recovery)",
            )


def _value(
    market: Market, portfolio: Portfolio, law: Law, options: BookOptions, stress: Stress, aimed: Mask, notes: Notes
) -> Valuation:
    positions, recovery = portfolio.positions, recoveries(portfolio, market.recoveries, notes)
    mark = np.where(np.isnan(positions.price), positions.unit_value, positions.price / 100)
    traded = ~law.live[positions.issuer] & np.isin(positions.kind, BONDS) & (positions.index == "") & ~np.isnan(mark)
    today = np.where(traded, mark, recovery).clip(0.0, 1.0)
    recovery = np.clip(today + stress.recovery_shift * aimed, 0.0, 1.0)
    curves = [table.scaled(stress.spread_scale) for table in market.curves]
    valuation = value(portfolio, Scale(law.states), law.state, recovery, curves, options, notes)
    if stress.spread_scale != 1 and not aimed.all():
        rest = value(portfolio, Scale(law.states), law.state, recovery, market.curves, options, Notes())
        for name in ("pnl", "value", "recovery_exposure"):
            getattr(valuation, name)[~aimed] = getattr(rest, name)[~aimed]
    fallen = ~law.live[positions.issuer]  # they keep today's value too, so a shift in their recovery is P&L
    valuation.pnl[fallen, -1] += ((recovery - today) * valuation.recovery_exposure)[fallen]
    if (own := portfolio.held_by(options.own_issuer)).any():
        valuation.pnl[own, -1], valuation.recovery_exposure[own] = 0.0, 0.0
        risk = "their migration counts, and their default does not" if options.charge == "irc" else "they carry no risk"
        notes.assume(f"{counted(own.sum(), 'position')} are in the bank itself: {risk}.")
    return valuation


def _terms(
    portfolio: Portfolio,
    valuation: Valuation,
    live: Ints,
    period: Ints,
    order: LegOrder,
    law: Law,
    options: BookOptions,
) -> PositionLosses:
    """What each live position books, and when."""
    maturity = portfolio.positions.maturity[live] if options.maturing == "expire" else np.full(len(live), np.inf)
    if options.equity_horizon == "60d":
        maturity = np.where(portfolio.positions.kind[live] == Kind.EQUITY, np.minimum(maturity, _SIXTY_DAYS), maturity)
    return PositionLosses(
        leg=order.of_position,
        loss=-valuation.pnl[live],
        migrates=migration_bits(maturity, period, law.steps) * (options.charge == "irc"),
        months=default_bits(maturity, period, law.steps, law.default_columns),
        claim=np.full(len(live), -1),
        exposure=valuation.recovery_exposure[live] * options.random_recovery,
    )


def _packed(
    portfolio: Portfolio,
    law: Law,
    valuation: Valuation,
    live: Ints,
    period: Ints,
    table: RecoveryTable,
    options: BookOptions,
) -> Model:
    order = packing.order_legs(law, portfolio.issuers, portfolio.positions.issuer[live], period)
    terms = _terms(portfolio, valuation, live, period, order, law, options)
    recovery = RandomRecovery(table, valuation.recovery[live], options.recovery_correlation, options.random_recovery)
    book, terms = packing.pack(law, order, terms, recovery)
    return Model(portfolio, law, valuation, live, terms, order.issuer, book, table)


def resolve(
    market: Market, portfolio: Portfolio, options: BookOptions, notes: Notes, stress: Stress = NO_STRESS
) -> Model:
    """Choose each issuer's law, value the positions, and pack both for the kernels."""
    issuer, aimed = portfolio.positions.issuer, aimed_at(portfolio, stress)
    law = choose_law(market, portfolio, options, stress, aimed, notes)
    _note_model(market, portfolio, law.loadings, options, notes)
    valuation = _value(market, portfolio, law, options, stress, aimed[issuer], notes)
    live = np.flatnonzero(law.walked[issuer])
    constant = ~law.live[issuer] | (aimed[issuer] & stress.constant_positions)
    period = np.where(constant, law.steps, periods(portfolio, law.steps, options, notes))[live]
    return _packed(portfolio, law, valuation, live, period, market.recoveries, options)


def part_of(model: Model, positions: Mask, options: BookOptions) -> Model:
    """A model of some of the positions alone, on the same law and values."""
    kept, period = positions[model.at_risk], model.book.legs.period[model.position_losses.leg]
    return _packed(
        model.portfolio, model.law, model.valuation, model.at_risk[kept], period[kept], model.recoveries, options
    )


def without_migration(model: Model) -> Model:
    """The same moves, with P&L for defaults alone."""
    loss, of_legs = model.position_losses.loss.copy(), model.book.legs.loss.copy()
    loss[:, :-1], of_legs[:, : 2 * model.law.ratings] = 0.0, 0
    book = replace(model.book, legs=model.book.legs._replace(loss=of_legs))
    return replace(model, position_losses=model.position_losses._replace(loss=loss), book=book)

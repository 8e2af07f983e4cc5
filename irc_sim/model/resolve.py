"""Parameters resolved into a model that can be simulated: the issuers' law, and what each position loses."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.errors import InputError, Notes, counted
from irc_sim.kernels.layout import MONTHS, PositionLosses
from irc_sim.model import packing
from irc_sim.model.chains import column_odds
from irc_sim.model.law import Law, law_of
from irc_sim.model.market import Market
from irc_sim.model.packing import PackedBook, RandomRecovery
from irc_sim.model.parameters import Parameters, choose_parameters
from irc_sim.options.models import BookOptions
from irc_sim.portfolio import instruments, selection
from irc_sim.portfolio.holdings import Portfolio, Positions
from irc_sim.portfolio.valuation import Valuation, value
from irc_sim.ratings import Scale

_SLACK = 1e-9  # months: a maturity of 0.25 years is three months, however it rounds
_LEGS_AT_ONCE = 1 << 16
_SIXTY_DAYS = 60 / 360


def _periods(parameters: Parameters, steps: int, notes: Notes) -> Ints:
    """Each position's liquidity horizon in steps. One that is already in default is held for the year."""
    portfolio = parameters.portfolio
    horizon = parameters.horizon
    step_months = MONTHS // steps
    if steps == 1 or not parameters.options.chosen_charge.migrates:
        if (horizon < MONTHS).any():
            notes.assume(
                "Positions are constant for the year: liquidity horizons do not apply to a direct jump or to the DRC."
            )
        return np.full(len(horizon), steps)
    if (uneven := horizon % step_months != 0).any():
        raise InputError(
            f"{portfolio.lines(uneven)}: the liquidity horizon is not a whole number of {step_months}-month steps. Use"
            " --step-months 1, or round the horizon up."
        )
    return np.where(parameters.live[portfolio.positions.issuer], horizon // step_months, steps)


def _migration_bits(maturity: Floats, period: Ints, steps: int) -> Ints:
    """`PositionLosses.migrates`: whether a position outlives a full period, and a short last one."""
    life = maturity * MONTHS
    full = period * (MONTHS // steps)
    short = steps % period * (MONTHS // steps)
    return (life > full - _SLACK) + 2 * ((life > short - _SLACK) & (short > 0))


def _default_bits(maturity: Floats, period: Ints, steps: int, columns: int) -> Ints:
    """`PositionLosses.months`: the times of default, from its period's start, that begin before a position ends."""
    months = np.zeros(len(maturity), np.int64)
    for column in range(columns):
        begins = column * (MONTHS // columns) % (period * (MONTHS // steps))
        months |= ((begins == 0) | (begins < maturity * MONTHS - _SLACK)).astype(np.int64) << column
    return months


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A packed book, with what is needed to explain its results."""

    parameters: Parameters
    law: Law
    valuation: Valuation
    at_risk: Ints
    """The positions that still carry risk, which `position_losses` describes."""
    position_losses: PositionLosses
    leg_issuer: Ints
    book: PackedBook

    @property
    def portfolio(self) -> Portfolio:
        """The positions and issuers."""
        return self.parameters.portfolio

    @cached_property
    def _kinds(self) -> tuple[Floats, Ints]:
        """The odds of each kind of leg, and each leg's kind."""
        names = self.book.names
        legs = self.book.legs
        ratings = self.book.chains.ratings
        shape = (len(self.book.chains.thresholds), MONTHS + 1)
        kinds, kind = np.unique(
            np.ravel_multi_index(((names.first_row + names.rating)[self.book.owner], legs.period), shape),
            return_inverse=True,
        )
        rows, periods = np.unravel_index(kinds, shape)
        table = np.zeros((len(kinds), legs.loss.shape[1]))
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
        """`selection.groups`, with ratings as the states of the matrix."""
        if by != "rating":
            return selection.groups(self.portfolio, by, by_text=self.parameters.options.as_release is not None)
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


def _value(parameters: Parameters, law: Law, notes: Notes) -> Valuation:
    portfolio = parameters.portfolio
    options = parameters.options

    def on_curves(curve_set: int, notes: Notes) -> Valuation:
        curves = parameters.curve_sets[curve_set]
        return value(portfolio, Scale(law.states), law.state, parameters.recovery, curves, options, notes)

    first, *others = np.flatnonzero(np.bincount(parameters.curve_set)).tolist()
    valuation = on_curves(first, notes)
    for curve_set in others:
        rows = parameters.curve_set == curve_set
        other = on_curves(curve_set, Notes())
        valuation.pnl[rows] = other.pnl[rows]
        valuation.value[rows] = other.value[rows]
        valuation.recovery_exposure[rows] = other.recovery_exposure[rows]
    fallen = ~law.live[portfolio.positions.issuer]
    gain = (parameters.recovery - parameters.carried_recovery) * valuation.recovery_exposure
    valuation.pnl[fallen, -1] += gain[fallen]
    if (in_the_bank := portfolio.held_by(options.own_issuer)).any():
        valuation.pnl[in_the_bank, -1] = 0.0
        valuation.recovery_exposure[in_the_bank] = 0.0
        migrates = options.chosen_charge.migrates
        risk = "their migration counts, and their default does not" if migrates else "they carry no risk"
        notes.assume(f"{counted(in_the_bank.sum(), 'position')} are in the bank itself: {risk}.")
    return valuation


def _lives(positions: Positions, options: BookOptions) -> Floats:
    """The years for which each position is exposed."""
    life = positions.maturity if options.maturing == "expire" else np.full(len(positions), np.inf)
    if options.equity_horizon == "60d":
        return np.where(instruments.is_equity(positions.kind), np.minimum(life, _SIXTY_DAYS), life)
    return life


def _packed(parameters: Parameters, law: Law, valuation: Valuation, at_risk: Ints, period: Ints) -> Model:
    """The model of some positions, whose horizons are ``period`` steps."""
    portfolio = parameters.portfolio
    options = parameters.options
    order = packing.order_legs(law, portfolio.issuers, portfolio.positions.issuer[at_risk], period)
    life = _lives(portfolio.positions, options)[at_risk]
    migrates = _migration_bits(life, period, law.steps)
    losses = PositionLosses(
        leg=order.of_position,
        pnl=valuation.pnl if len(at_risk) == len(valuation.pnl) else valuation.pnl[at_risk],
        migrates=migrates if options.chosen_charge.migrates else np.zeros_like(migrates),
        months=_default_bits(life, period, law.steps, law.default_columns),
        claim=np.full(len(at_risk), -1),
        exposure=valuation.recovery_exposure[at_risk] * options.random_recovery,
    )
    recovery = RandomRecovery(
        parameters.recoveries, valuation.recovery[at_risk], options.recovery_correlation, options.random_recovery
    )
    book, losses = packing.pack(law, order, losses, recovery)
    return Model(
        parameters=parameters,
        law=law,
        valuation=valuation,
        at_risk=at_risk,
        position_losses=losses,
        leg_issuer=order.issuer,
        book=book,
    )


def model_of(parameters: Parameters, notes: Notes) -> Model:
    """Work out the issuers' law, value the positions, and pack both for the kernels."""
    law = law_of(parameters, notes)
    valuation = _value(parameters, law, notes)
    at_risk = np.flatnonzero(parameters.held & law.walked[parameters.portfolio.positions.issuer])
    return _packed(parameters, law, valuation, at_risk, _periods(parameters, law.steps, notes)[at_risk])


def resolve(market: Market, portfolio: Portfolio, options: BookOptions, notes: Notes) -> Model:
    """The model of a portfolio, on the parameters that its inputs give."""
    return model_of(choose_parameters(market, portfolio, options, notes), notes)


def fingerprint(model: Model) -> bytes:
    """Equal for two models that simulate alike."""
    book = model.book
    digest = hashlib.sha256(repr((book.tick, book.dof, book.factors, book.claims.loading)).encode())
    for part in (model.law.rows, *book.names, *book.legs, *book.loadings, *book.claims[:-1]):
        digest.update(part.tobytes())
    return digest.digest()


def part_of(model: Model, positions: Mask) -> Model:
    """A model of some of the positions alone, on the same law and values."""
    chosen = positions[model.at_risk]
    period = model.book.legs.period[model.position_losses.leg]
    return _packed(model.parameters, model.law, model.valuation, model.at_risk[chosen], period[chosen])


def without_migration(model: Model) -> Model:
    """The same moves, with P&L for defaults alone."""
    of_positions = model.position_losses.pnl.copy()
    of_positions[:, :-1] = 0.0
    of_legs = model.book.legs.loss.copy()
    of_legs[:, : 2 * model.law.ratings] = 0
    book = replace(model.book, legs=model.book.legs._replace(loss=of_legs))
    return replace(model, position_losses=model.position_losses._replace(pnl=of_positions), book=book)

"""A portfolio, a market and options, resolved into a model that can be simulated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.kernels.layout import MONTHS, SCORE_LIMIT, Legs, Terms
from irc_sim.options.models import BookOptions, Stress, steps_in_year
from irc_sim.portfolio.holdings import Kind, Portfolio
from irc_sim.portfolio.recovery import RecoveryLaws
from irc_sim.portfolio.valuation import Valuation, recoveries, value
from irc_sim.ratings import Scale
from irc_sim.simulation import dilution, packing
from irc_sim.simulation.chains import column_odds, pack_chains
from irc_sim.simulation.factors import ONE_FACTOR, Exposure, basel_correlation, expose
from irc_sim.simulation.inputs import DRC_PD_FLOOR, Market, SectorMatrices, choose_matrices
from irc_sim.simulation.packing import Book
from irc_sim.tpm.matrix import with_default_row

NO_STRESS = Stress(name="base")
_SLACK = 1e-9  # months: a maturity of 0.25 years is three months, however it rounds


@dataclass(frozen=True, eq=False)
class Model:
    """A packed book, with what is needed to explain its results."""

    portfolio: Portfolio
    states: tuple[str, ...]
    matrices: SectorMatrices
    rows: Floats
    """[matrix, rating, end state]: the probabilities of one step."""
    state: Ints
    correlation: Floats
    """Each issuer's, for one step."""
    valuation: Valuation
    live: Ints
    """The positions that are not already in default, which `terms` describes."""
    terms: Terms
    leg_issuer: Ints
    book: Book

    @cached_property
    def odds(self) -> Floats:
        """[leg, column]: the expected number of periods that end there."""
        legs, ratings = self.book.legs, self.book.chains.ratings
        kinds, kind = np.unique((legs.first_row + legs.rating) * 16 + legs.period, return_inverse=True)
        table = [
            column_odds(self.rows[row // ratings], self.book.chains.steps, row % ratings, period)
            for row, period in zip(*divmod(kinds, 16), strict=True)
        ]
        return np.array(table).reshape(len(kinds), legs.loss.shape[1])[kind]

    @cached_property
    def expected_loss(self) -> float:
        """Exact, from the matrices."""
        return float((self.odds * self.book.legs.loss).sum() * self.book.tick)

    @cached_property
    def dilution(self) -> pd.DataFrame:
        """For each matrix and rating held: the mean step correlation, and its effective annual one."""
        live = self.state < len(self.states) - 1
        held = pd.DataFrame({"matrix": self.matrices.of_issuer, "rating": self.state, "correlation": self.correlation})[
            live
        ]
        table = (
            held.sort_values("correlation")
            .groupby(["matrix", "rating"])["correlation"]
            .agg(issuers="size", correlation="mean")
            .reset_index()
        )
        steps, dof = self.book.chains.steps, self.book.dof
        table["effective_annual_correlation"] = [
            (
                mean
                if steps == 1
                else dilution.effective_correlation(with_default_row(self.rows[matrix]), steps, mean, dof, [rating])[0]
            )
            for matrix, rating, mean in zip(table["matrix"], table["rating"], table["correlation"], strict=True)
        ]
        return table.assign(
            matrix=[self.matrices.names[i] for i in table["matrix"]], rating=[self.states[i] for i in table["rating"]]
        )


def _step_rows(matrices: SectorMatrices, options: BookOptions) -> tuple[Floats, int]:
    """Step probabilities, and steps in a year. The DRC's chain defaults at a constant rate and never migrates."""
    if options.charge == "irc":
        return np.array([built.step[:-1] for built in matrices.built]), matrices.built[0].steps
    survival = 1 - np.array([built.annual[:-1, -1] for built in matrices.built])[..., None]
    steps = steps_in_year(options)
    alive = survival ** (np.linspace(1, 0, MONTHS + 1) if steps == 1 else np.array([1 / steps, 0.0]))
    return np.concatenate([np.eye(survival.shape[1]) * alive[..., :1], np.diff(alive)], axis=2), steps


def _issuer_states(portfolio: Portfolio, matrices: SectorMatrices, stress: Stress, notes: Notes) -> Ints:
    default, names = len(matrices.built[0].states) - 1, portfolio.issuers.name
    state = np.minimum(portfolio.issuers.states(matrices.scale), default)
    if (state == default).any():
        notes.warn(
            "Already in default, or folded into it, and so carrying no further risk:"
            f" {some(sorted(names[state == default]), 20)}."
        )
    return np.where(state == default, default, np.clip(state + stress.downgrade, 0, default - 1))


def _correlations(portfolio: Portfolio, pds: Floats, exposure: Exposure, options: BookOptions, notes: Notes) -> Floats:
    correlation = portfolio.issuers.correlation
    absent = np.isnan(correlation)
    if options.correlation is not None:
        if absent.any():
            notes.assume(
                f"Correlation is {options.correlation:.4g}, from --correlation, for {counted(absent.sum(), 'issuer')}"
                " with none of their own."
            )
        return np.where(absent, options.correlation, correlation)
    loaded = absent & ~np.isnan(exposure.variance)
    if (excess := loaded & (exposure.variance > 1 + 1e-9)).any():
        raise InputError(
            f"the loadings of {some(portfolio.issuers.name[excess])} explain more than all of their variance. "
            "Scale them down, or give a correlation, so that they serve only as weights."
        )
    if loaded.any():
        notes.assume(
            f"Correlation is the variance that the loadings explain, for {counted(loaded.sum(), 'issuer')} with none of"
            " their own."
        )
    if (absent & ~loaded).any():
        notes.assume(
            "Correlation is the Basel IRB corporate formula of the PD, for"
            f" {counted((absent & ~loaded).sum(), 'issuer')} with none of their own."
        )
    return np.where(absent, np.where(loaded, np.minimum(exposure.variance, 1.0), basel_correlation(pds)), correlation)


def _periods(portfolio: Portfolio, steps: int, options: BookOptions, stress: Stress, notes: Notes) -> Ints:
    """Each position's liquidity horizon in steps."""
    horizon, months = portfolio.positions.horizon, MONTHS // steps
    if steps == 1 or options.charge == "drc" or stress.constant_positions:
        if (horizon < MONTHS).any() and not stress.constant_positions:
            notes.assume(
                "Positions are constant for the year: liquidity horizons do not apply to a direct jump or to the DRC."
            )
        return np.full(len(horizon), steps)
    if (uneven := horizon % months != 0).any():
        raise InputError(
            f"{portfolio.source}, line {some(np.sort(portfolio.positions.line[uneven]), 20)}: the liquidity horizon is"
            f" not a whole number of {months}-month steps. Use --step-months 1, or round the horizon up."
        )
    return horizon // months


def _maturity_bits(maturity: Floats, period: Ints, steps: int, columns: int) -> tuple[Ints, Ints]:
    """`Terms.migrates` and `Terms.months`: what a position that matures early still books."""
    life = maturity * MONTHS
    full, short = period * (MONTHS // steps), steps % period * (MONTHS // steps)
    migrates = (life > full - _SLACK) + 2 * ((life > short - _SLACK) & (short > 0))
    months = np.zeros(len(life), np.int64)
    for column in range(columns):
        begins = column * (MONTHS // columns) % full
        months |= ((begins == 0) | (begins < life - _SLACK)).astype(np.int64) << column
    return migrates, months


def _note_model(market: Market, portfolio: Portfolio, exposure: Exposure, options: BookOptions, notes: Notes) -> None:
    if "curves" in market.stand_ins and np.isin(portfolio.positions.kind, (Kind.BOND, Kind.CDS)).any():
        notes.assume("Curves are the bundled ones, which are illustrative and not market data; see --curves.")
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
        if exposure.kinds < 2:
            notes.warn(
                "The DRC needs two types of systematic factor (CRR article 325bp), and some issuers have only one. Give"
                " --factors, with region and industry."
            )
        if not (options.random_recovery and options.recovery_correlation > 0):
            notes.warn(
                "The DRC needs recovery tied to the systematic factors (CRR article 325bp). Give --random-recovery."
            )


def resolve(
    market: Market, portfolio: Portfolio, options: BookOptions, notes: Notes, stress: Stress = NO_STRESS
) -> Model:
    """Build the matrices, value the positions, and pack both for the kernels."""
    issuers, positions = portfolio.issuers, portfolio.positions
    matrices = choose_matrices(market, portfolio, options, stress, notes)
    states = matrices.built[0].states
    ratings = len(states) - 1
    rows, steps = _step_rows(matrices, options)
    state = _issuer_states(portfolio, matrices, stress, notes)
    rating = np.minimum(state, ratings - 1)

    exposure = expose(issuers, market.factors, notes)
    correlation = _correlations(portfolio, matrices.pds[matrices.of_issuer, rating], exposure, options, notes)
    correlation = np.clip(correlation * stress.correlation_scale + stress.correlation_shift, 0.0, 1.0)
    if options.correlation_basis == "annual" and steps > 1:
        for matrix, step in enumerate(rows):
            own = matrices.of_issuer == matrix
            correlation[own] = dilution.calibrate(
                with_default_row(step), steps, options.dof, rating[own], correlation[own]
            )
    _note_model(market, portfolio, exposure, options, notes)

    recovery = np.clip(recoveries(portfolio, market.recoveries, notes) + stress.recovery_shift, 0.0, 1.0)
    curves = replace(market.curves, spreads=market.curves.spreads * stress.spread_scale)
    valuation = value(portfolio, Scale(states), state, recovery, curves, notes)

    live = np.flatnonzero(state[positions.issuer] < ratings)
    period = _periods(portfolio, steps, options, stress, notes)[live]
    pairs, position_leg = np.unique(positions.issuer[live] * 16 + period, return_inverse=True)
    own_name, grouped = packing.hash_names(issuers.name, b"issuer"), issuers.legal_group != ""
    name = own_name.copy()
    name[grouped] = packing.hash_names(issuers.legal_group[grouped], b"issuer")
    beta, first_row = np.sqrt(correlation), matrices.of_issuer * ratings
    # An order that owes nothing to the file's, and that puts the legs of a band together.
    keys = (own_name, beta, first_row + rating, exposure.direction)
    order = np.lexsort((pairs % 16, *(key[pairs // 16] for key in keys)))
    issuer, leg_period = divmod(pairs[order], 16)

    migrates, months = _maturity_bits(positions.maturity[live], period, steps, max(steps, rows.shape[2] - ratings))
    terms = Terms(
        leg=np.argsort(order)[position_leg],
        loss=-valuation.pnl[live],
        migrates=migrates * (options.charge == "irc"),
        months=months,
        claim=np.full(len(live), -1),
        exposure=valuation.recovery_exposure[live] * options.random_recovery,
    )
    tick, claims = packing.tick_size(terms), packing.NO_CLAIMS
    if terms.exposure.any():
        laws = RecoveryLaws(market.recoveries, SCORE_LIMIT)
        claims, claim = packing.pack_claims(
            terms, recovery[live], len(issuer), tick, laws, options.recovery_correlation**0.5
        )
        terms = terms._replace(claim=claim)
    banding = packing.bands(beta[issuer], (first_row + rating)[issuer], exposure.direction[issuer])
    loss = packing.loss_table(terms, len(issuer), tick)
    legs = Legs(
        name[issuer], beta[issuer], first_row[issuer], rating[issuer], leg_period, loss, *banding, exposure.directions
    )
    book = Book(
        pack_chains(rows, steps, options.dof), legs, claims, tick, (market.factors or ONE_FACTOR).names, options.dof
    )
    return Model(portfolio, states, matrices, rows, state, correlation, valuation, live, terms, issuer, book)

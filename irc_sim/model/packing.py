"""Valued positions as the sorted legs, bands and claims that the kernels read."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.kernels.layout import (
    MONTHS,
    NO_CLOCK,
    SCORE_LIMIT,
    Chains,
    Claims,
    Endings,
    Legs,
    Loadings,
    Names,
    PackedOptions,
    PositionLosses,
    Words,
)
from irc_sim.kernels.screen import LEAST_SIGMA
from irc_sim.model.chains import pack_chains
from irc_sim.model.law import Law
from irc_sim.model.lives import Exposure, late_steps, month_cuts
from irc_sim.portfolio.holdings import Issuers
from irc_sim.portfolio.recovery import RecoveryLaws
from irc_sim.ratings import identity

_BAND_COST = 3.0
"""A band's table costs about as much as the false hits of this much width for one issuer."""
_T_SCORE_NODES = 2**13 + 1
"""Of `Claims.t_scores`, which is then right to 1e-6."""
_NO_INTS = np.zeros(0, np.int64)
_NO_FLOATS = np.zeros(0)
NO_CLAIMS = Claims(
    start=_NO_INTS,
    exposure=_NO_FLOATS,
    mean=_NO_FLOATS,
    lowest=_NO_FLOATS,
    highest=_NO_FLOATS,
    curve=_NO_FLOATS,
    months=_NO_INTS,
    ending=_NO_INTS,
    curves=np.zeros((0, 0)),
    t_scores=_NO_FLOATS,
    dof=0.0,
    loading=0.0,
)


def no_endings(legs: int) -> Endings:
    """For a book whose defaults need no time."""
    return Endings(
        clock=NO_CLOCK,
        dated=np.zeros(0, np.uint8),
        month_cuts=np.zeros((0, MONTHS - 1)),
        start=np.zeros(legs + 1, np.int64),
        months=_NO_INTS,
        cut=_NO_FLOATS,
        share=_NO_FLOATS,
        loss=_NO_INTS,
    )


@dataclass(frozen=True, eq=False)
class PackedBook:
    """All that a worker needs to simulate a portfolio."""

    chains: Chains
    names: Names
    legs: Legs
    loadings: Loadings
    endings: Endings
    claims: Claims
    tick: float
    factors: tuple[str, ...]
    dof: float | None
    """Of the t copula."""
    factors_dof: float | None = None
    """Of a t law on the factors alone. The copula is then Gaussian, and the last factor is the score of their scale."""
    options: PackedOptions | None = None
    """Its options on indices, if it has any. The legs hold only what those lose name by name."""

    @cached_property
    def owner(self) -> Ints:
        """Each leg's place in `names`."""
        return np.repeat(np.arange(len(self.names.name)), np.diff(self.names.first_leg))

    @cached_property
    def repeats(self) -> Mask:
        """The legs that make the same moves as the one before, since they differ only in when they settle."""
        return np.asarray((np.diff(self.owner, prepend=-1) == 0) & (np.diff(self.legs.period, prepend=0) == 0))

    @cached_property
    def most_legs(self) -> int:
        """Of any one issuer."""
        return int((self.names.end_leg - self.names.first_leg[: len(self.names.name)]).max(initial=0))

    def _with_endings(self, legs: slice, losses: Ints) -> Ints:
        """Some rows of `Legs.loss`, with a loss for each ending added to its columns."""
        first, last, _ = legs.indices(len(self.legs.period))
        start = self.endings.start[first : last + 1]
        if start[0] == start[-1]:
            return self.legs.loss[legs]
        table = self.legs.loss[legs].copy()
        leg = np.repeat(np.arange(last - first), np.diff(start))
        held = slice(start[0], start[-1])
        for month in range(MONTHS):
            np.add.at(table[:, month - MONTHS], leg, losses[held] * (self.endings.months[held] >> month & 1))
        return table

    def mean_losses(self, legs: slice = slice(None)) -> Ints:
        """Rows of `Legs.loss`, in which a contract that ends inside a column counts for its share of the defaults."""
        return self._with_endings(legs, np.rint(self.endings.loss * self.endings.share).astype(np.int64))

    def worst_losses(self, legs: slice = slice(None)) -> Ints:
        """The same, but such a contract counts in full if it loses, and not at all if it gains."""
        return self._with_endings(legs, np.maximum(self.endings.loss, 0))


def hash_names(names: Iterable[str], kind: bytes) -> Words:
    """Non-zero 64-bit hashes. ``kind`` keeps an issuer apart from a factor of the same name."""
    digests = b"".join(
        hashlib.blake2b(identity(name).encode(errors="replace"), digest_size=8, person=kind).digest() for name in names
    )
    return np.asarray(np.maximum(np.frombuffer(digests, "<u8"), 1).astype(np.uint64))


class LegOrder(NamedTuple):
    """A book's legs, in the order in which the kernel walks them."""

    issuer: Ints
    period: Ints
    settles: Ints
    """After how many steps of a period. See `lives.settling_steps`."""
    name: Words
    """The hash that keys its draws: its legal group's, if it has one."""
    of_position: Ints
    """Each position's leg."""


class RandomRecovery(NamedTuple):
    """What the positions' recoveries are drawn from."""

    laws: RecoveryLaws
    mean: Floats
    bounds: Floats
    """`Valuation.recovery_bounds`"""
    correlation: float
    drawn: bool
    dof: float | None
    """Of the t copula, if they share it."""
    jointly: Ints
    """The positions whose recovery matters beside other defaults, even if it does not alone."""

    @property
    def bounded(self) -> Ints:
        """The positions whose P&L is not linear in a recovery that is drawn."""
        return np.flatnonzero(self.drawn & (self.bounds != (0.0, 1.0)).any(axis=1))

    def mean_within_bounds(self) -> Floats:
        """Each position's mean recovery, as far as its P&L follows it."""
        mean = self.mean.copy()
        if (rows := self.bounded).size:
            mean[rows] = self.laws.mean_within(mean[rows], self.bounds[rows])
        return mean


def with_mean_payoffs(losses: PositionLosses, recovery: RandomRecovery) -> PositionLosses:
    """With an option's mean P&L in default, in place of its P&L at the mean recovery. The draws then average zero."""
    if not recovery.bounded.size:
        return losses
    pnl = losses.pnl.copy()
    pnl[:, -1] += losses.exposure * (recovery.mean_within_bounds() - np.clip(recovery.mean, *recovery.bounds.T))
    return losses._replace(pnl=pnl)


def order_legs(law: Law, issuers: Issuers, issuer: Ints, period: Ints, settles: Ints, last: Mask) -> LegOrder:
    """The legs that positions form, in an order that owes nothing to the file's and puts a band's legs together.

    The issuers that are marked ``last`` come after all the others.
    """
    shape = (len(issuers), MONTHS + 1, MONTHS + 1)
    kinds, leg = np.unique(np.ravel_multi_index((issuer, period, settles), shape), return_inverse=True)
    issuer, period, settles = np.unravel_index(kinds, shape)
    issuer_name = hash_names(issuers.name, b"issuer")
    grouped = issuers.legal_group != ""
    name = issuer_name.copy()
    name[grouped] = hash_names(issuers.legal_group[grouped], b"issuer")
    keys = (issuer_name, np.sqrt(law.correlation), law.slot, law.chain, law.loadings.direction, last)
    order = np.lexsort((settles, period, *(key[issuer] for key in keys)))
    return LegOrder(
        issuer=issuer[order],
        period=period[order],
        settles=settles[order],
        name=name[issuer[order]],
        of_position=np.argsort(order)[leg],
    )


def tick_size(losses: PositionLosses, convexity: float) -> float:
    """The smallest power of two in which no path's loss can overflow 63 bits, given a bound on a period's convexity."""
    largest = np.maximum(losses.pnl.max(axis=1), -losses.pnl.min(axis=1)) + np.abs(losses.exposure)
    worst = 2 * MONTHS * (float(np.sort(largest).sum()) + convexity)  # sorted, so that the rows' order cannot matter
    return math.ldexp(1.0, max(math.frexp(worst)[1], -900) - 62)


def _ticks(amounts: Floats, tick: float) -> Ints:
    return np.rint(amounts / tick).astype(np.int64)


def loss_table(losses: PositionLosses, legs: int, tick: float) -> Ints:
    """`Legs.loss`. Each position is rounded to ticks first, so the order of rows cannot matter."""
    ratings = losses.pnl.shape[1] - 1
    table = np.zeros((legs, 2 * ratings + MONTHS), np.int64)

    def by_leg(loss: Ints, bits: Ints, bit: int) -> Ints:
        """Each leg's sum of the losses of its positions that have one bit set."""
        sums = np.zeros(legs, np.int64)
        np.add.at(sums, losses.leg, loss * ((bits >> bit) & 1))
        return sums

    for rating in range(ratings):
        migration_loss = _ticks(-losses.pnl[:, rating], tick)
        table[:, rating] = by_leg(migration_loss, losses.migrates, 0)  # at the end of a full period
        table[:, ratings + rating] = by_leg(migration_loss, losses.migrates, 1)  # of one that the year cuts short
    default_loss = _ticks(-losses.pnl[:, ratings], tick)
    for month in range(MONTHS):
        table[:, 2 * ratings + month] = by_leg(default_loss, losses.months, month)
    return table


def pack_endings(
    law: Law, clock: int, losses: PositionLosses, exposed: Exposure, first_leg: Ints, tick: float
) -> tuple[Endings, Ints]:
    """The endings, and each position's ending or -1. A leg's positions net if they end together."""
    legs = first_leg[-1]
    rows = np.flatnonzero(exposed.last_months)
    keys = np.column_stack([losses.leg[rows], exposed.last_months[rows], exposed.cut[rows]])
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    loss = np.zeros(len(first), np.int64)
    np.add.at(loss, inverse, _ticks(-losses.pnl[rows, -1], tick))
    ending = np.full(len(losses.leg), -1)
    ending[rows] = inverse
    ends_early = exposed.months != (1 << law.default_columns) - 1
    dated = np.zeros(len(first_leg) - 1, np.uint8)
    dated[np.searchsorted(first_leg, losses.leg[ends_early], side="right") - 1] = 1
    chosen = rows[first]
    endings = Endings(
        clock=clock,
        dated=dated,
        month_cuts=month_cuts(law),
        start=np.searchsorted(losses.leg[chosen], np.arange(legs + 1)),
        months=exposed.last_months[chosen],
        cut=exposed.cut[chosen],
        share=exposed.share[chosen],
        loss=loss,
    )
    return endings, ending


def _t_scores(dof: float | None) -> Floats:
    """`Claims.t_scores`, for a t with one more degree of freedom than the copula's."""
    if dof is None:
        return _NO_FLOATS
    student = np.sinh(np.linspace(-SCORE_LIMIT, SCORE_LIMIT, _T_SCORE_NODES))
    return np.asarray(-np.sign(student) * special.ndtri(special.stdtr(dof + 1, -np.abs(student))))


def pack_claims(losses: PositionLosses, random: RandomRecovery, legs: int, tick: float) -> tuple[Claims, Ints]:
    """The claims, and each position's claim or -1. Positions net if they share a leg, a law of recovery and a life."""
    recovery = random.mean
    laws = random.laws
    exposed = losses.exposure != 0
    exposed[random.jointly] = True
    rows = np.flatnonzero(exposed)
    terms = np.column_stack([recovery, random.bounds]) if random.bounded.size else recovery
    means, mean = np.unique(terms[rows], axis=0, return_inverse=True)
    # A position's ending implies its months, so one number stands for its life.
    life = np.where(losses.ending[rows] < 0, losses.months[rows], losses.ending[rows] + (1 << MONTHS))
    pair = np.unique(losses.leg[rows] * len(means) + mean, return_inverse=True)[1]
    keys = pair * (life.max(initial=0) + 1) + life
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    exposure = np.zeros(len(first), np.int64)
    np.add.at(exposure, inverse, _ticks(losses.exposure[rows], tick))
    claim = np.full(len(recovery), -1)
    claim[rows] = inverse
    chosen = rows[first]
    claims = Claims(
        start=np.searchsorted(losses.leg[chosen], np.arange(legs + 1)),
        exposure=exposure.astype(float),
        mean=random.mean_within_bounds()[chosen],
        lowest=random.bounds[chosen, 0],
        highest=random.bounds[chosen, 1],
        curve=laws.place(recovery[chosen]),
        months=losses.months[chosen],
        ending=losses.ending[chosen],
        curves=laws.curves,
        t_scores=_t_scores(random.dof),
        dof=float(random.dof or 0.0),
        loading=random.correlation**0.5,
    )
    return claims, claim


def bands(beta: Floats, row: Ints, direction: Ints) -> tuple[Ints, Floats]:
    """Each sorted issuer's band, and each band's range of beta.

    A wider band makes a looser screen and a narrower one needs more tables, so a run of n issuers
    whose ``beta / sigma`` spans r is cut into about ``sqrt(n r / _BAND_COST)`` equal widths.
    """
    if not len(beta):
        return np.zeros(0, np.int64), np.zeros((0, 2))
    sigma = np.sqrt(1 - beta * beta)
    ratio = beta / np.maximum(sigma, LEAST_SIGMA)
    # Octaves of the ratio, above 1, keep a few extreme issuers from widening everyone's bands.
    kind = np.column_stack([direction, row, sigma < LEAST_SIGMA, np.log2(np.maximum(2 * ratio, 1)) // 1])
    opens = np.append(True, np.diff(kind, axis=0).any(axis=1) | (np.diff(beta) < 0))
    run = np.cumsum(opens) - 1
    first = np.flatnonzero(opens)
    size = np.diff(np.append(first, len(beta)))
    span = ratio[first + size - 1] - ratio[first]
    cuts = np.ceil(np.sqrt(size * span / _BAND_COST))
    place = np.floor((ratio - ratio[first][run]) * (cuts / (span * (1 + 1e-9) + 1e-300))[run])
    opens[1:] |= np.diff(place) != 0
    first = np.flatnonzero(opens)
    last = np.append(first[1:], len(beta)) - 1
    return np.cumsum(opens) - 1, np.column_stack([beta[first], beta[last]])


def pack(
    law: Law,
    clock: int,
    order: LegOrder,
    losses: PositionLosses,
    exposed: Exposure,
    recovery: RandomRecovery,
    tick: float,
) -> tuple[PackedBook, PositionLosses]:
    """The kernel's arrays, and the positions' losses with each position's ending and claim filled in."""
    issuer = order.issuer
    first_leg = np.flatnonzero(np.diff(issuer, prepend=-1))
    sorted_issuers = issuer[first_leg]
    names = pack_names(
        name=order.name[first_leg],
        beta=np.sqrt(law.correlation[sorted_issuers]),
        first_row=law.chain[sorted_issuers] * law.ratings,
        rating=law.slot[sorted_issuers],
        direction=law.loadings.direction[sorted_issuers],
        first_leg=np.append(first_leg, len(issuer)),
    )
    endings, ending = pack_endings(law, clock, losses, exposed, names.first_leg, tick)
    losses = losses._replace(ending=ending)
    claims = NO_CLAIMS
    if recovery.drawn and len(issuer):
        claims, claim = pack_claims(losses, recovery, len(issuer), tick)
        losses = losses._replace(claim=claim)
    book = PackedBook(
        chains=pack_chains(law.rows, law.steps, law.dof, law.t_shares),
        names=names,
        legs=pack_legs(order.period, law.steps, loss_table(losses, len(issuer), tick), order.settles),
        loadings=law.loadings.loadings,
        endings=endings,
        claims=claims,
        tick=tick,
        factors=law.loadings.factors,
        dof=None if law.t_factors_alone else law.dof,
        factors_dof=law.dof if law.t_factors_alone else None,
    )
    return book, losses


def pack_names(name: Words, beta: Floats, first_row: Ints, rating: Ints, direction: Ints, first_leg: Ints) -> Names:
    """Sorted issuers, with their bands."""
    band, band_beta = bands(beta, first_row + rating, direction)
    return Names(
        name=name,
        beta=beta,
        first_row=first_row,
        rating=rating,
        direction=direction,
        first_leg=first_leg,
        end_leg=first_leg[1:],
        band=band,
        band_beta=band_beta,
    )


@cache
def _steps_by_period(steps: int) -> tuple[Ints, Ints]:
    """`Legs.resets` by the length of a period, and `Legs.late` by that and by when it settles."""
    lengths = range(1, MONTHS + 1)
    resets = [sum(1 << step for step in (*range(0, steps, length), steps)) for length in lengths]
    late = [[late_steps(steps, length, settled) for settled in lengths] for length in lengths]
    return np.array(resets), np.array(late)


def pack_legs(period: Ints, steps: int, loss: Ints, settles: Ints | None = None) -> Legs:
    """Legs, with the steps in which their periods begin. They settle at each period's end, unless it is said when."""
    resets, late = _steps_by_period(steps)
    return Legs(
        period=period,
        resets=resets[period - 1],
        late=late[period - 1, (period if settles is None else settles) - 1],
        loss=loss,
        logged=np.full(len(period), -1),
    )

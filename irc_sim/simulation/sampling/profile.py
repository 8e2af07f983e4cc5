"""What fitting a sampler needs to know of a book: what each issuer can lose, and how likely that is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import DRAWN_CLOCK, MONTHS
from irc_sim.model.chains import pack_chains, t_stretch
from irc_sim.model.factors import dense, sparse
from irc_sim.model.packing import PackedBook
from irc_sim.model.resolve import Model
from irc_sim.simulation.sampling.index_options import with_convexity_in_legs
from irc_sim.simulation.sampling.sampler import FAR_THRESHOLD, Name

TINY = 1e-300
"""The least divisor, so that zero over zero is zero."""
_RAREST_OUTCOME = 1e-7
"""In a year. An outcome rarer than this is under a ten-thousandth of the 0.1% tail, and is not considered."""
_MOST_LISTED = 10_000
"""Only so many outcomes are considered, those that lose most. It is a round number that bounds the memory."""
_COSTLY = 0.5
"""The days on which a default loses this share of its most are what makes it an outcome to force."""
_RESOLUTION = 2.0**-24
"""Of losses, relative to the largest. Rounding in a book's values then cannot change its sampler."""
_SCALE_SCORES = np.linspace(-6.0, 0.0, 61)
"""Where `_gaussian_likeness` looks for the scale of the likeliest default. A tenth is near enough to aim by."""


class OutcomeTable(NamedTuple):
    """Legs ending a period in a state."""

    leg: Ints
    state: Ints
    rate: Floats
    """The number expected in a year."""
    loss: Floats

    def largest(self) -> "OutcomeTable":
        """Those that lose most, if there are too many."""
        if len(self.leg) <= _MOST_LISTED:
            return self
        large = self.loss >= np.partition(self.loss, -_MOST_LISTED)[-_MOST_LISTED]
        return OutcomeTable(self.leg[large], self.state[large], self.rate[large], self.loss[large])


@dataclass(frozen=True, eq=False)
class Profile:
    """A model's losses and chances, by issuer in the book's order. Losses are in `unit`s."""

    model: Model
    linear: bool = True
    """Whether returns must be linear in the draws, as a forced outcome and the search for directions need."""

    @cached_property
    def book(self) -> PackedBook:
        """The model's packed book as a sum over names, or its likeness if that is needed to make its returns linear."""
        book = with_convexity_in_legs(self.model)
        return _gaussian_likeness(self.model, book, book.factors_dof) if self.linear and book.factors_dof else book

    def as_simulated(self) -> "Profile":
        """Of the model's own book. A forced downgrade comes after the factors are drawn, and so can follow any law."""
        return replace(self, linear=False) if self.linear and self.model.book.factors_dof else self

    @cached_property
    def unit(self) -> float:
        """The largest amount that a leg can lose or gain, in money. It is zero if the book has no risk."""
        book = self.book
        amounts = book.legs.loss, book.endings.loss, book.claims.exposure
        return float(max(max(ticks.max(initial=0), -ticks.min(initial=0)) for ticks in amounts) * book.tick)

    def scaled(self, money: Floats) -> Floats:
        """Amounts in the unit, and rounded."""
        return np.rint(money / self.unit / _RESOLUTION) * _RESOLUTION

    @cached_property
    def cuts(self) -> Floats:
        """[issuer, threshold]: those between the states of its first step."""
        names = self.book.names
        cuts = np.clip(self.book.chains.thresholds[:, 1:-1], -FAR_THRESHOLD, FAR_THRESHOLD)
        return np.asarray(cuts[names.first_row + names.rating])

    @cached_property
    def losses(self) -> Floats:
        """[issuer, state]: the loss of all its legs, if it moves there in the first step.

        Where a default's month is drawn apart from the return, each state of default has the mean over the months.
        """
        book = self.book
        ratings = book.chains.ratings
        columns = [*range(ratings), *range(ratings + self.cuts.shape[1], 2 * ratings - 1, -1)]
        losses = np.add.reduceat(book.mean_losses()[:, columns], book.names.first_leg[:-1]) * book.tick
        if book.endings.clock == DRAWN_CLOCK:
            dated = book.endings.dated != 0
            losses[dated, ratings:] = losses[dated, ratings:].mean(axis=1, keepdims=True)
        return self.scaled(losses)

    def below(self, cuts: Floats) -> Floats:
        """The chance of a return under each threshold."""
        return np.asarray(special.ndtr(cuts) if self.book.dof is None else special.stdtr(self.book.dof, cuts))

    def directions(self, issuers: Ints) -> Floats:
        """[issuer, independent draw]: unit loadings."""
        loadings = self.book.loadings
        return np.asarray(np.einsum("df,fg->dg", dense(loadings, self.book.names.direction[issuers]), loadings.root))

    def along(self, directions: Floats) -> Floats:
        """[issuer, direction]: how far each one's factor moves, as the draws move by 1 along a direction."""
        loadings = self.book.loadings
        of_factors = np.einsum("fg,dg->fd", loadings.root, directions[:, : len(loadings.root)])
        of_terms = loadings.weight[:, None] * of_factors[loadings.factor]
        return np.asarray(np.add.reduceat(of_terms, loadings.start[:-1])[self.book.names.direction])

    def names(self, issuers: Ints) -> list[Name]:
        """Some issuers, as a sampler describes them."""
        names = self.book.names
        loadings = self.book.loadings
        first = loadings.start[names.direction[issuers]]
        counts = loadings.start[names.direction[issuers] + 1] - first
        ends = np.cumsum(counts)
        terms = np.repeat(first + counts - ends, counts) + np.arange(counts.sum())
        factors = tuple(loadings.factor[terms].tolist())
        weights = tuple(loadings.weight[terms].tolist())
        spans = map(slice, (ends - counts).tolist(), ends.tolist())
        traits = zip(names.name[issuers].tolist(), names.beta[issuers].tolist(), spans, strict=True)
        return [Name(name, beta, factors[span], weights[span]) for name, beta, span in traits]

    @cached_property
    def outcomes(self) -> OutcomeTable:
        """The outcomes that could be forced, and the loss that comes with each.

        That loss is the leg's own, or if more that of its issuer, or in default that of its legal group. Where a
        leg's loss depends on the day of default, the days that cost most stand for all.
        """
        book = self.book
        ratings = book.chains.ratings
        is_longest = np.diff(book.owner, append=-1) != 0  # of its issuer's legs
        in_default = self._group_default()

        def by_state(columns: Floats) -> Floats:
            return np.column_stack(
                [columns[:, :ratings] + columns[:, ratings : 2 * ratings], columns[:, 2 * ratings :].sum(axis=1)]
            )

        tables = []
        for legs in self.model.parts():
            odds = self.model.odds(legs)
            owner = book.owner[legs]
            losses = book.worst_losses(legs)
            if self.model.parameters.options.as_release is None:
                odds = _on_costly_days(odds, losses)
            count = by_state(odds)
            of_leg = self.scaled(by_state(odds * losses) * book.tick / np.maximum(count, TINY))
            of_issuer = np.column_stack([self.losses[owner, :ratings], in_default[owner]])
            loss = np.where(is_longest[legs, None], np.maximum(of_leg, of_issuer), of_leg)
            leg, state = np.nonzero((count > _RAREST_OUTCOME) & (loss > 0))
            tables.append(OutcomeTable(leg + legs.start, state, count[leg, state], loss[leg, state]).largest())
        return OutcomeTable._make(np.concatenate(column) for column in zip(*tables, strict=True)).largest()

    def _group_default(self) -> Floats:
        """Each issuer's loss in default, with that of the members of its legal group that default no less easily."""
        name = self.book.names.name
        loss = self.losses[:, -1]
        order = np.lexsort((-self.cuts[:, self.book.chains.ratings - 1], name))
        result = np.empty(len(loss))
        result[order] = running_sums(loss[order], name[order])
        return result


def _gaussian_likeness(model: Model, book: PackedBook, dof: float) -> PackedBook:
    """A book to aim by where the factors alone have a t law, with the same PDs and with Gaussian returns.

    A return is then beta x stretch x factor + sigma x own, which is not linear in the draws. Each issuer takes its
    tangent at its likeliest default, and so comes to load on the stretch's score. A poor likeness costs only variance.
    """
    names = book.names
    cut = np.clip(book.chains.thresholds[names.first_row + names.rating, book.chains.ratings], -FAR_THRESHOLD, 0.0)
    stretch = t_stretch(_SCALE_SCORES, dof)
    own_variance = 1 - names.beta**2
    variance = np.outer(names.beta, stretch) ** 2 + own_variance[:, None]
    likeliest = np.argmin(_SCALE_SCORES**2 + cut[:, None] ** 2 / variance, axis=1)
    on_factor = names.beta * stretch[likeliest]
    factor = cut * on_factor / (on_factor**2 + own_variance)
    on_scale = names.beta * np.gradient(stretch, _SCALE_SCORES)[likeliest] * factor
    angle = np.arctan2(on_scale, on_factor)
    weights = dense(book.loadings, names.direction) * np.cos(angle)[:, None]
    weights[:, -1] = np.sin(angle)
    systematic = on_factor**2 + on_scale**2
    return replace(
        book,
        chains=pack_chains(model.law.rows, model.law.steps, None, None),
        names=names._replace(beta=np.sqrt(systematic / (systematic + own_variance)), direction=np.arange(len(cut))),
        loadings=sparse(weights, book.loadings.root),
        factors_dof=None,
    )


def _on_costly_days(odds: Floats, losses: Ints) -> Floats:
    """Legs' odds [leg, column], without the defaults that lose far less than the leg's worst."""
    worst = losses[:, -MONTHS:].max(axis=1, keepdims=True)
    cheap = (losses[:, -MONTHS:] < _COSTLY * worst) & (worst > 0)
    return np.hstack([odds[:, :-MONTHS], np.where(cheap, 0.0, odds[:, -MONTHS:])])


def running_sums(values: Floats, groups: NDArray[Any]) -> Floats:
    """Cumulative sums that start anew with each run of a group."""
    sums = np.cumsum(values)
    opens = np.append(True, groups[1:] != groups[:-1])
    return np.asarray(sums - (sums - values)[opens][np.cumsum(opens) - 1])

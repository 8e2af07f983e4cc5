"""What a sampler's designer needs to know of a book: what each issuer can lose, and how likely that is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.model.factors import dense
from irc_sim.model.packing import PackedBook
from irc_sim.model.resolve import Model
from irc_sim.simulation.sampling.packing import RAREST_OUTCOME
from irc_sim.simulation.sampling.sampler import Name

_MOST_OUTCOMES = 10_000
_RESOLUTION = 2.0**-24
"""Of losses, relative to the largest. Rounding in a book's values then cannot change its sampler."""


class OutcomeTable(NamedTuple):
    """Legs ending a period in a state."""

    leg: Ints
    state: Ints
    rate: Floats
    """The number expected in a year."""
    loss: Floats

    def largest(self) -> "OutcomeTable":
        """Those worth a look."""
        if len(self.leg) <= _MOST_OUTCOMES:
            return self
        large = self.loss >= np.partition(self.loss, -_MOST_OUTCOMES)[-_MOST_OUTCOMES]
        return OutcomeTable(self.leg[large], self.state[large], self.rate[large], self.loss[large])


@dataclass(frozen=True, eq=False)
class Profile:
    """Losses are in units of the largest that a leg can have, and issuers are in the book's order."""

    model: Model

    @property
    def book(self) -> PackedBook:
        """The model's."""
        return self.model.book

    @cached_property
    def unit(self) -> float:
        """In money."""
        loss, exposure = self.book.legs.loss, self.book.claims.exposure
        return float(max(loss.max(initial=0), -loss.min(initial=0), np.abs(exposure).max(initial=0)) * self.book.tick)

    def scaled(self, money: Floats) -> Floats:
        """Amounts in the unit, and rounded."""
        return np.rint(money / self.unit / _RESOLUTION) * _RESOLUTION

    @cached_property
    def cuts(self) -> Floats:
        """[issuer, threshold]: those between the states of its first step."""
        names = self.book.names
        return np.asarray(np.clip(self.book.chains.thresholds[:, 1:-1], -1e6, 1e6)[names.first_row + names.rating])

    @cached_property
    def losses(self) -> Floats:
        """[issuer, state]: the loss of all its legs, if it moves there in the first step."""
        book, ratings = self.book, self.book.chains.ratings
        columns = [*range(ratings), *range(ratings + self.cuts.shape[1], 2 * ratings - 1, -1)]
        return self.scaled(np.add.reduceat(book.legs.loss[:, columns], book.names.first_leg[:-1]) * book.tick)

    def below(self, cuts: Floats) -> Floats:
        """The chance of a return under each threshold."""
        return np.asarray(special.ndtr(cuts) if self.book.dof is None else special.stdtr(self.book.dof, cuts))

    def directions(self, issuers: Ints) -> Floats:
        """[issuer, independent draw]: unit loadings."""
        loadings = self.book.loadings
        return np.asarray(np.einsum("df,fg->dg", dense(loadings, self.book.names.direction[issuers]), loadings.root))

    def name(self, issuer: int) -> Name:
        """An issuer, for a sampler."""
        names, loadings = self.book.names, self.book.loadings
        terms = slice(*loadings.start[names.direction[issuer] :][:2])
        factors, weights = tuple(loadings.factor[terms].tolist()), tuple(loadings.weight[terms].tolist())
        return Name(int(names.name[issuer]), float(names.beta[issuer]), factors, weights)

    @cached_property
    def outcomes(self) -> OutcomeTable:
        """The outcomes that could be forced, and the loss that comes with each.

        That loss is the leg's own, or if more that of its issuer, or in default that of its legal group.
        """
        book, ratings, found = self.book, self.book.chains.ratings, []
        longest, in_default = np.diff(book.owner, append=-1) != 0, self._group_default()

        def by_state(columns: Floats) -> Floats:
            return np.column_stack(
                [columns[:, :ratings] + columns[:, ratings : 2 * ratings], columns[:, 2 * ratings :].sum(axis=1)]
            )

        for legs in self.model.parts():
            odds, owner = self.model.odds(legs), book.owner[legs]
            count = by_state(odds)
            own = self.scaled(by_state(odds * book.legs.loss[legs]) * book.tick / np.maximum(count, 1e-300))
            whole = np.column_stack([self.losses[owner, :ratings], in_default[owner]])
            loss = np.where(longest[legs, None], np.maximum(own, whole), own)
            leg, state = np.nonzero((count > RAREST_OUTCOME) & (loss > 0))
            found.append(OutcomeTable(leg + legs.start, state, count[leg, state], loss[leg, state]).largest())
        return OutcomeTable(*map(np.concatenate, zip(*found, strict=True))).largest()

    def _group_default(self) -> Floats:
        """Each issuer's loss in default, with that of the members of its legal group that default no less easily."""
        name, loss = self.book.names.name, self.losses[:, -1]
        order = np.lexsort((-self.cuts[:, self.book.chains.ratings - 1], name))
        result = np.empty(len(loss))
        result[order] = running_sums(loss[order], name[order])
        return result


def running_sums(values: Floats, groups: NDArray[Any]) -> Floats:
    """Cumulative sums that start anew with each run of a group."""
    sums, opens = np.cumsum(values), np.append(True, groups[1:] != groups[:-1])
    return np.asarray(sums - (sums - values)[opens][np.cumsum(opens) - 1])

"""Importance sampling from a mixture, of which plain sampling is the simplest case.

A path's weight is the model's density over the mixture's. The model's own law always has a share
of the mixture, so no weight exceeds one over that share.

A sampler carries its own copy of the legs whose events it forces. It therefore fixes the draws
and their weights whatever book is run on them, and two books that share it share their draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import MONTHS, SCORE_LIMIT, Chains, Legs, Plan
from irc_sim.simulation.chains import chi_scale
from irc_sim.simulation.packing import Book, hash_names, some_legs

RATIO_TICK = 2.0**-32
"""The unit in which the event legs' "losses" hold the events' part of the mixture's density."""
RAREST_EVENT = 1e-7


class Shock(NamedTuple):
    """See `Plan`."""

    direction: tuple[float, ...]
    bad_steps: int
    centre: float
    drift: float


class Event(NamedTuple):
    """A leg of the book ending a period in a rating, or in default."""

    leg: int
    state: int


@dataclass(frozen=True, eq=False)
class Sampler:
    """A sampler fitted to a book. Pass it to another run to share its draws."""

    plan: Plan
    chains: Chains
    legs: Legs
    event_state: Ints
    event_count: Floats
    """The expected number of each event in a year."""
    factors: tuple[str, ...]
    dof: float | None

    @property
    def weighted(self) -> bool:
        """Whether paths have weights other than 1."""
        return len(self.plan.shares) > 1

    def serves(self, book: Book) -> bool:
        """Whether a book has the same steps, factors and copula, and so can run on these draws."""
        return (self.chains.steps, self.factors, self.dof) == (book.chains.steps, book.factors, book.dof)


@lru_cache(maxsize=8)
def _t_tables(dof: float | None) -> Floats:
    if dof is None:
        return np.zeros((3, 0))
    scores = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, 2**14 + 1)
    student = -np.sign(scores) * special.stdtrit(dof, special.ndtr(-np.abs(scores)))
    return np.array([np.log(chi_scale(scores, dof, dof)), np.log(chi_scale(scores, dof + 1, dof)), np.arcsinh(student)])


def _event_odds(rows: Floats, state: int) -> Floats:
    """[steps left, state now]: the chance of ending in a state. Every default state counts as default."""
    ratings, states = rows.shape
    odds = np.zeros((MONTHS + 1, states))
    odds[0] = np.minimum(np.arange(states), ratings) == state
    for left in range(1, MONTHS + 1):
        odds[left] = np.append((rows * odds[left - 1]).sum(axis=1), odds[0, ratings:])
    return odds


def mixture(
    book: Book, shocks: Sequence[Shock] = (), events: Sequence[Event] = (), shares: Floats | None = None
) -> Sampler:
    """A sampler with these parts. ``shares`` lists the plain law, the shocks and the events, and sums to 1."""
    chains, ratings = book.chains, book.chains.ratings
    shares = np.ones(1) if shares is None else shares
    below = special.ndtr(chains.thresholds) if book.dof is None else special.stdtr(book.dof, chains.thresholds)
    chosen, event_leg = np.unique(np.array([event.leg for event in events], np.int64), return_inverse=True)
    legs = some_legs(book.legs, chosen, np.zeros((len(chosen), 2 * ratings + MONTHS), np.int64))
    odds, counts = np.zeros((len(events), MONTHS + 1, below.shape[1] - 1)), np.zeros(len(events))
    known: dict[tuple[int, int], Floats] = {}
    for i, (leg, event) in enumerate(zip(event_leg, events, strict=True)):
        row, period = legs.first_row[leg], legs.period[leg]
        if (row, event.state) not in known:
            known[row, event.state] = _event_odds(-np.diff(below[row : row + ratings]), event.state)
        odds[i] = known[row, event.state]
        chances = odds[i, :, legs.rating[leg]]
        counts[i] = chains.steps // period * chances[period] + chances[chains.steps % period]
        columns = slice(2 * ratings, None) if event.state == ratings else [event.state, ratings + event.state]
        legs.loss[leg, columns] = round(shares[1 + len(shocks) + i] / counts[i] / RATIO_TICK)
    scale = [] if book.dof is None else ["t scale"]
    plan = Plan(
        shares=shares,
        cumulative=np.cumsum(shares),
        stream=np.concatenate([hash_names(book.factors, b"factor"), hash_names([*scale, "mixture"], b"sampler")]),
        directions=np.array([shock.direction for shock in shocks]).reshape(len(shocks), len(book.factors) + len(scale)),
        bad_steps=np.array([shock.bad_steps for shock in shocks], np.int64),
        centre=np.array([shock.centre for shock in shocks], float),
        drift=np.array([shock.drift for shock in shocks], float),
        event_leg=event_leg,
        event_odds=odds,
        below=below,
        dof=float(book.dof or 0.0),
        t_tables=_t_tables(book.dof),
    )
    states = np.array([event.state for event in events], np.int64)
    return Sampler(plan, chains, legs, states, counts, book.factors, book.dof)

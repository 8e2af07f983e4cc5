"""Whether a sampler fitted to one book would overlook a large name of another.

A sample cannot tell: the paths that it lacks leave no trace in it. So this is worked out from the
exact chance of each name's events, and from how often the rest of the book comes near the tail.
"""

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.simulation.model import Model
from irc_sim.simulation.profile import Profile
from irc_sim.simulation.sampler import Sampler
from irc_sim.simulation.tail import LEVEL, Tail

_TOLERATED = 0.25
"""Of the tail's variance."""


def _unforced_variance(model: Model, sampler: Sampler, tail: Tail) -> Floats:
    """What each event that a sampler leaves to chance adds to the variance of a tail, as a share of it."""
    profile, names = Profile(model), model.book.names
    if not profile.unit:
        return np.zeros(0)
    events = profile.events
    forced = {(event.name.hash, event.state) for mixture in sampler.mixtures for event in mixture.events}
    name = names.name[model.book.owner[events.leg]]
    left = np.array([pair not in forced for pair in zip(name.tolist(), events.state.tolist(), strict=True)], bool)
    squares, row = np.append(np.cumsum(tail.square[::-1])[::-1], 0.0), tail.row()
    reached = np.searchsorted(tail.loss, tail.quantile() - events.loss[left] * profile.unit, side="right")
    own = tail.allowed(LEVEL) ** 2 / tail.effective_tail_size()
    return np.asarray(events.rate[left] * np.maximum(squares[reached] - squares[row + 1], 0.0) / own)


def overlooks(sampler: Sampler, tail: Tail, model: Model, fitted_to: Model | None = None) -> bool:
    """Whether a model has events that matter to a tail, and that the sampler finds only by luck.

    Every book has a mass of small ones, so those of the book that the sampler was ``fitted_to`` are allowed for.
    """
    if not sampler.weighted:
        return False
    usual = 0.0 if fitted_to is None else _unforced_variance(fitted_to, sampler, tail).sum()
    return bool(_unforced_variance(model, sampler, tail).sum() > _TOLERATED + 1.5 * usual)


def misses_a_name(sampler: Sampler, tail: Tail, model: Model) -> bool:
    """Whether one such event alone should add more variance than the whole sample shows."""
    return sampler.weighted and bool((_unforced_variance(model, sampler, tail) > 2).any())

"""Whether a sample of the tail can be believed: what the sample shows of itself, and what its sampler overlooks.

The thresholds here are judgements, and no record of trials was kept. They decide when a run warns and when
``--precision`` may stop it. They change no path and no weight.
"""

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.errors import Notes
from irc_sim.model.resolve import Model
from irc_sim.simulation.sampling.profile import Profile
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.tail import LEVEL, Tail

ENOUGH_TAIL = 50
"""Effective tail paths from which conclusions are drawn. They give the tail's chance to a standard error of 14%."""
_WEIGHTED_MARGIN = 3
"""A weighted run needs this multiple to stop, since it understates its variance until it has met its heavy paths."""
_FEWEST_TAIL = 10
"""With fewer effective tail paths a run warns. The standard error of the tail's chance is then a third or more."""
_HEAVIEST_SHARE = 0.1
"""A run warns if one path has more of the tail's weight: as much as each has when there are only ten."""
_MISSED_NAME = 2
"""A sampler misses a name if one outcome that it leaves to chance should add this many times the sample's variance.

The true interval is then at least 1.7 times as wide as the stated one.
"""


def is_enough(tail: Tail) -> bool:
    """Whether an interval rests on enough effective tail paths to stop a run.

    Plain sampling's interval is exact. A weighted one also needs to have seen the rarer, heavier paths.
    """
    needed = ENOUGH_TAIL * _WEIGHTED_MARGIN if tail.weighted else ENOUGH_TAIL
    return tail.effective_tail_size() >= needed


def _heaviest_share(tail: Tail) -> float:
    """The largest share of the tail's weight that one path has."""
    beyond = slice(tail.row() + 1, None)
    return float(np.max(tail.square[beyond] / tail.mass[beyond], initial=0.0)) / tail.allowed(LEVEL)


def warn(tail: Tail, notes: Notes) -> None:
    """Say so if the tail rests on too few paths."""
    if tail.effective_tail_size() < _FEWEST_TAIL:
        notes.warn(
            f"Only about {tail.effective_tail_size():.0f} paths reach the tail, too few to trust the figure or its"
            " interval. Raise --paths.",
            caution="too few paths reach the tail (--paths)",
        )
    elif tail.weighted and _heaviest_share(tail) > _HEAVIEST_SHARE:
        notes.warn(
            f"One path carries {_heaviest_share(tail):.0%} of the tail's weight. It came by a way that the sampler"
            " seldom takes, so the interval cannot be trusted. Raise --paths, or give --precision.",
            caution="one path carries much of the tail (--paths)",
        )


def unforced_variance(model: Model, sampler: Sampler, tail: Tail) -> Floats:
    """What each outcome that a sampler leaves to chance adds to the variance of a tail, as a share of it.

    A sample cannot tell, since the paths that it lacks leave no trace in it. So this is worked out from the exact
    chance of each name's outcomes, and from how often the rest of the book comes near the tail.
    """
    profile = Profile(model)
    if not profile.unit:
        return np.zeros(0)
    outcomes = profile.outcomes
    forced = {(outcome.name.hash, outcome.state) for mixture in sampler.mixtures for outcome in mixture.outcomes}
    name = model.book.names.name[model.book.owner[outcomes.leg]]
    unforced = np.array([pair not in forced for pair in zip(name.tolist(), outcomes.state.tolist(), strict=True)], bool)
    # An outcome lifts into the tail the paths from this row up to the quantile's, each with the weight that it has.
    first_lifted = np.searchsorted(tail.loss, tail.quantile() - outcomes.loss[unforced] * profile.unit, side="right")
    squares_from = np.append(np.cumsum(tail.square[::-1])[::-1], 0.0)
    lifted_squares = np.maximum(squares_from[first_lifted] - squares_from[tail.row() + 1], 0.0)
    tail_squares = tail.allowed(LEVEL) ** 2 / tail.effective_tail_size()
    return np.asarray(outcomes.rate[unforced] * lifted_squares / tail_squares)


def warn_of_misfit(model: Model, sampler: Sampler, tail: Tail, notes: Notes) -> None:
    """Say so if a sampler that was passed in is blind to a part of this book's tail."""
    if sampler.weighted and (unforced_variance(model, sampler, tail) > _MISSED_NAME).any():
        notes.warn(
            "The sampler does not look for the fall of a name that matters to this book's tail, so the charge and its"
            " interval may be too low. Leave the sampler out, to fit one to this book.",
            caution="the sampler was fitted to another book",
        )

"""Whether a sample of the tail can be believed."""

import numpy as np

from irc_sim.errors import Notes
from irc_sim.simulation.blind_spots import misses_a_name
from irc_sim.simulation.model import Model
from irc_sim.simulation.sampler import Sampler
from irc_sim.simulation.tail import LEVEL, Tail

ENOUGH_TAIL = 50
"""Effective paths."""
_FEWEST = 10
_HEAVIEST = 0.1


def is_enough(tail: Tail) -> bool:
    """Whether an interval rests on enough effective tail paths to stop a run.

    Plain sampling's interval is exact. A weighted one also needs to have seen the rarer, heavier paths.
    """
    return tail.effective_tail_size() >= ENOUGH_TAIL * (3 if tail.weighted else 1)


def _heaviest_share(tail: Tail) -> float:
    """Of the tail's weight, on one path."""
    beyond = slice(tail.row() + 1, None)
    return float(np.max(tail.square[beyond] / tail.mass[beyond], initial=0.0)) / tail.allowed(LEVEL)


def warn(tail: Tail, notes: Notes) -> None:
    """Say so if the tail rests on too few paths."""
    if tail.effective_tail_size() < _FEWEST:
        notes.warn(
            f"Only about {tail.effective_tail_size():.0f} paths reach the tail, too few to trust the figure or its"
            " interval. Raise --paths.",
            caution="too few paths reach the tail (--paths)",
        )
    elif tail.weighted and _heaviest_share(tail) > _HEAVIEST:
        notes.warn(
            f"One path carries {_heaviest_share(tail):.0%} of the tail's weight. It came by a way that the sampler"
            " seldom takes, so the interval cannot be trusted. Raise --paths, or give --precision.",
            caution="one path carries much of the tail (--paths)",
        )


def warn_of_misfit(model: Model, sampler: Sampler, tail: Tail, notes: Notes) -> None:
    """Say so if a sampler that was passed in is blind to a part of this book's tail."""
    if misses_a_name(sampler, tail, model):
        notes.warn(
            "The sampler does not look for the fall of a name that matters to this book's tail, so the charge and its"
            " interval may be too low. Leave the sampler out, to fit one to this book.",
            caution="the sampler was fitted to another book",
        )

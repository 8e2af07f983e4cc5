"""The names whose own luck matters to the tail, as candidates for forced outcomes.

The constants here were tuned, and no record of the trials was kept. Each says what it trades off.
A name that is left out costs variance, and cannot bias a run.
"""

from collections.abc import Callable

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.simulation.sampling.profile import TINY, Profile
from irc_sim.simulation.sampling.sampler import ForcedOutcome
from irc_sim.simulation.tail import TAIL_CHANCE, Tail

_MOST_OUTCOMES = 160
"""Each is a leg to walk on every path. A book with more that matter is better served by redraws."""
_LEAST_SCORE = 1e-3
"""An outcome with less than this share of the best score would get too few paths to pay for its leg."""
_LEAST_LIFT = 2
"""An outcome scores only if it raises the chance of the tail more than so many times."""
_LOSS_SLACK = 1e-6
"""In the profile's unit. It exceeds the rounding of losses, so an outcome that just reaches the quantile counts."""

_SCORE_DECIMALS = 6
"""Rounding, so that the last bits of a sum cannot change which outcomes are chosen."""
_InRoughUnits = Callable[[Floats], Ints]


def _best_outcomes(
    profile: Profile, score: Floats, in_rough_units: _InRoughUnits
) -> tuple[tuple[ForcedOutcome, ...], Floats]:
    """The outcomes that score highest, and their shares of the score."""
    book = profile.book
    relative = np.round(score / max(float(score.max(initial=0)), TINY), _SCORE_DECIMALS)
    places = np.flatnonzero(relative > _LEAST_SCORE)
    places = np.sort(places[np.argsort(-relative[places], kind="stable")[:_MOST_OUTCOMES]])
    legs = profile.outcomes.leg[places]
    issuers = book.owner[legs]
    states = profile.outcomes.state[places]
    losses = in_rough_units(profile.outcomes.loss[places])
    outcomes = tuple(
        ForcedOutcome(
            name=name,
            first_row=int(book.names.first_row[issuer]),
            rating=int(book.names.rating[issuer]),
            period=int(book.legs.period[leg]),
            state=int(state),
            rough_loss=int(loss),
        )
        for leg, issuer, name, state, loss in zip(legs, issuers, profile.names(issuers), states, losses, strict=True)
    )
    return outcomes, relative[places] / relative[places].sum()


def likely_outcomes(
    profile: Profile, tail: Tail | None, in_rough_units: _InRoughUnits
) -> tuple[tuple[ForcedOutcome, ...], Floats]:
    """Outcomes to force, and a guess at their shares.

    The guess is each one's chance, times the root of the chance that it reaches the tail. Before a tail is
    known, it favours the large and the rare.
    """
    rate = profile.outcomes.rate
    loss = profile.outcomes.loss
    if tail is None:
        return _best_outcomes(profile, np.sqrt(rate) * loss**2, in_rough_units)
    row_needed = np.searchsorted(tail.loss, tail.quantile() - loss - _LOSS_SLACK).clip(max=len(tail.loss) - 1)
    reaches = np.minimum((tail.above + tail.mass)[row_needed] / tail.paths, 1.0)
    if profile.model.parameters.options.as_release is None:
        # No outcome fills more than the whole tail. Beside an atom a common one would seem to, and crowd out the rare.
        reaches = np.minimum(reaches, TAIL_CHANCE / rate)
    return _best_outcomes(
        profile, rate * np.maximum(np.sqrt(reaches) - np.sqrt(_LEAST_LIFT * TAIL_CHANCE), 0.0), in_rough_units
    )

"""The bases that a book's mixture may have, and a guess at their shares before any path is seen.

The constants here were tuned, and no record of the trials was kept. Each says what it trades off.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import ANY, POOLED
from irc_sim.simulation.sampling.directions import bad_directions
from irc_sim.simulation.sampling.large_names import likely_outcomes
from irc_sim.simulation.sampling.profile import Profile
from irc_sim.simulation.sampling.sampler import FactorShift, Mixture, frozen
from irc_sim.simulation.sampling.shares import Shares
from irc_sim.simulation.tail import Tail

# The candidate factor shifts. Centres are in standard deviations. A chance of 0.1% lies at 3.1 for a single step,
# and at 3.8 for the worst of twelve, so the grids lie around those. Each candidate costs time on every path.
_FINE_CENTRES = (1.2, 2.0, 2.6, 3.0, 3.4, 3.8, 4.3)
"""Of one bad step along each direction. The low ones serve tails that the factors only partly cause."""
_COARSE_CENTRES = (2.6, 3.2, 3.8, 4.4)
"""The same, for a book with many directions."""
_FEW_DIRECTIONS = 4
"""Up to this many directions get the fine grid."""
_LONE_CENTRE = 3.8
"""Of a bad step that reaches the tail by itself, in an otherwise ordinary year."""
_MILD_CENTRES = (3.2, 2.6, 2.0)
"""Of bad steps that need help: from a second one, or from a poor year."""
_WIDE_CENTRES = ((3.0, 0.0), (4.5, 0.0), (3.0, 3.0))
"""Of one or two steps that are long in any direction, for the ways into the tail that no listed direction covers."""
_FEWEST_DRAWS_TO_WIDEN = 3
"""With fewer shared draws than this in a step, a few directions cover them all."""
# A drift is how far it moves the whole year, in standard deviations: each step moves by that over the root of steps.
_SLIGHT_DRIFT = 0.6
"""Beside bad steps that do most of the harm: a year in the tail is seldom good in its other months."""
_POOR_DRIFT = 1.3
"""A poor year, alone or around one mild bad step."""
_TAIL_DRIFT = 3.0
"""A year that reaches the 0.1% tail with no bad step at all."""

# The guess at the shares, before any path is seen. The fit multiplies them, so each must start well above zero.
_GUESS_FOR_MODEL = 0.1
_GUESS_FOR_SHIFTS = 0.65
_GUESS_FOR_OUTCOMES = 0.25
"""The three kinds of base. Shifts get most, since most books reach their tail through the factors."""
_GUESS_FOR_ONE_STEP = 4
_GUESS_FOR_TWO_STEPS = 2
_GUESS_FOR_DRIFTS = 1
_GUESS_FOR_WIDE_STEPS = 1
"""The four families of shifts, relative to each other. One terrible month is the usual way into the tail."""


def _candidate_shifts(directions: Floats, steps: int) -> dict[FactorShift, float]:
    """The factor shifts that a mixture may have, and their shares before anything is known."""
    count, draws = directions.shape
    per_step = 1 / math.sqrt(steps) if steps > 1 else 0.0
    slight = _SLIGHT_DRIFT * per_step
    poor = _POOR_DRIFT * per_step
    centres = _FINE_CENTRES if count <= _FEW_DIRECTIONS else _COARSE_CENTRES
    one_step = [FactorShift(direction, (centre, 0.0), slight) for direction in range(count) for centre in centres]
    families = [(one_step, _GUESS_FOR_ONE_STEP)]
    if steps > 1:
        drifts = [
            FactorShift(0, (0.0, 0.0), poor),
            FactorShift(0, (0.0, 0.0), _TAIL_DRIFT * per_step),
            FactorShift(POOLED, (_LONE_CENTRE, 0.0), 0.0),
            *(FactorShift(POOLED, (centre, 0.0), poor) for centre in sorted(_MILD_CENTRES)),
        ]
        families.append((drifts, _GUESS_FOR_DRIFTS))
        pairs = itertools.combinations_with_replacement(_MILD_CENTRES, 2)
        families.append(([FactorShift(POOLED, pair, slight) for pair in pairs], _GUESS_FOR_TWO_STEPS))
    if draws >= _FEWEST_DRAWS_TO_WIDEN:
        wide = [FactorShift(ANY, pair, 0.0) for pair in _WIDE_CENTRES if steps > 1 or not pair[1]]
        families.append((wide, _GUESS_FOR_WIDE_STEPS))
    shares = {shift: share / len(family) for family, share in families for shift in family}
    total = sum(shares.values())
    return {shift: share / total for shift, share in shares.items()}


class Candidates:
    """All the bases that a book's mixture may have."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.directions = bad_directions(profile)
        self._shifts = _candidate_shifts(self.directions, profile.book.chains.steps)

    def given(
        self, tail: Tail | None, by_luck: Floats, in_rough_units: Callable[[Floats], Ints] = np.zeros_like
    ) -> tuple[Mixture, Shares]:
        """The bases and a guess at the shares, with the outcomes that suit what is known of the tail.

        Each base's guess is split in proportion to ``by_luck``. The caller adds what the lucks stand for.
        """
        book = self._profile.book
        ratings = book.chains.ratings
        outcomes, outcome_shares = likely_outcomes(self._profile, tail, in_rough_units)
        by_shift = [_GUESS_FOR_SHIFTS * share for share in self._shifts.values()]
        parts = np.outer([_GUESS_FOR_MODEL, *by_shift, _GUESS_FOR_OUTCOMES if outcomes else 0.0], by_luck)
        # A book can have a matrix for every few issuers, so the mixture holds only those of its outcomes.
        first_rows = sorted({outcome.first_row for outcome in outcomes}) or [0]
        mixture = Mixture(
            root=frozen(book.loadings.root),
            ratings=ratings,
            thresholds=frozen(np.vstack([book.chains.thresholds[row : row + ratings] for row in first_rows])),
            directions=frozen(self.directions),
            shifts=tuple(self._shifts),
            outcomes=tuple(
                outcome._replace(first_row=first_rows.index(outcome.first_row) * ratings) for outcome in outcomes
            ),
            downgrades=(),
            shares=frozen(parts),
            outcome_shares=tuple(outcome_shares.tolist()),
        )
        return mixture, Shares(parts / parts.sum(), outcome_shares)

"""The shares of a mixture's parts that would have given a pilot's tail the least variance. It is a convex problem.

The constants here were tuned, and no record of the trials was kept. Each says what it trades off.
"""

import itertools
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.simulation.blocks import Ratios
from irc_sim.simulation.sampling.sampler import Mixture, Redraws, frozen
from irc_sim.simulation.tail import TAIL_CHANCE, Tail

PLAIN_SHARE = 0.1
"""The least share of the model's own law. No weight then exceeds 10, at the cost of a tenth of the paths."""
_TAIL_MARGIN = 1.1
"""Paths count in full up to this multiple of the tail's chance, since the pilot knows the quantile only roughly."""
_UPDATES = 16
"""Of the shares. More would cost time, and follow the noise of a small sample more closely."""
_UPDATE_POWER = 0.75
"""Each update multiplies a share by this power of its gradient. A higher one moves faster, and may overshoot."""
_SHARE_UNITS = 2**16
"""Shares are whole numbers of these parts, so that noise in their last bits cannot change the draws."""


class Shares(NamedTuple):
    """`Mixture.shares` and `Mixture.outcome_shares`, before the plain law is given its least."""

    parts: Floats
    outcomes: Floats

    def blended(self, guess: "Shares", share: float) -> "Shares":
        """These with a share of the guess. The pilot sees each outcome only a few times, so there it gets half."""
        return Shares(self.parts + share * (guess.parts - self.parts), (self.outcomes + guess.outcomes) / 2)

    def without_luck(self) -> "Shares":
        """With all of each base's paths left to the model's own luck."""
        return Shares(self.parts.sum(axis=1, keepdims=True), self.outcomes)

    def density(self, ratios: Ratios) -> Floats:
        """[path]: the density over the model's, once the plain law has its least share."""
        return PLAIN_SHARE + (1 - PLAIN_SHARE) * ratios.density(self.parts, self.outcomes)


def importance_of(tail: Tail, losses: Floats, fading_power: int) -> Floats:
    """[path]: how much each matters to the fit, which is 1 in the tail and fades below it by a power of its chance.

    The quantile is known only roughly, and the fading also serves the 99% level. An atom at the
    quantile counts for the part of it that lies in the tail.
    """
    row = np.searchsorted(tail.loss, losses)
    chance_at = tail.mass[row] / tail.paths
    chance_beyond = tail.above[row] / tail.paths
    fading = (_TAIL_MARGIN * TAIL_CHANCE / (chance_at + chance_beyond)) ** fading_power
    part_in_tail = (TAIL_CHANCE - chance_beyond) / chance_at
    return np.asarray(np.minimum(np.maximum(fading, part_in_tail), 1.0))


def least_variance(ratios: Ratios, importance: Floats, shares: Shares) -> tuple[Shares, float]:
    """The shares that minimise ``sum(importance / density)``, by multiplicative updates, and that sum."""
    for _ in range(_UPDATES):
        # The sum's gradient in a part's share is, but for a constant factor, the part's ratio summed with this pull.
        pull = importance / shares.density(ratios) ** 2
        pulled_outcomes = ratios.outcomes * pull[ratios.outcome_path, None]
        of_bases = np.einsum("pb,pj->bj", ratios.bases, ratios.lucks * pull[:, None])
        of_all_outcomes = np.einsum("ej,e->j", pulled_outcomes, shares.outcomes[ratios.outcome])
        of_each_outcome = np.bincount(
            ratios.outcome, np.einsum("ej,j->e", pulled_outcomes, shares.parts[-1]), len(shares.outcomes)
        )
        parts = shares.parts * np.vstack([of_bases, of_all_outcomes]) ** _UPDATE_POWER
        outcomes = shares.outcomes * np.sqrt(of_each_outcome)
        shares = Shares(parts / parts.sum(), outcomes / outcomes.sum() if outcomes.any() else shares.outcomes)
    return shares, float((importance / shares.density(ratios)).sum())


def _whole_units(shares: Floats) -> Floats:
    return np.asarray(np.rint(shares / (shares.sum() or 1.0) * _SHARE_UNITS))


def with_shares(mixture: Mixture, shares: Shares) -> Mixture:
    """The mixture with these shares and the plain law's least, and without the parts that then have none."""
    parts = _whole_units(shares.parts)
    parts *= (1 - PLAIN_SHARE) / parts.sum()
    parts[0, 0] += PLAIN_SHARE
    outcomes = _whole_units(shares.outcomes) if parts[-1].any() else np.zeros(len(shares.outcomes))
    row_stays = np.append(parts[:-1].any(axis=1), True)  # the outcomes' row is there even when it is empty
    return mixture._replace(
        shifts=tuple(itertools.compress(mixture.shifts, row_stays[1:])),
        outcomes=tuple(itertools.compress(mixture.outcomes, outcomes)),
        downgrades=mixture.downgrades if parts.shape[1] > 1 else (),
        redraws=mixture.redraws if parts.shape[1] > 1 else Redraws(),
        shares=frozen(parts[row_stays]),
        outcome_shares=tuple((outcomes[outcomes > 0] / outcomes.sum()).tolist()),
    )

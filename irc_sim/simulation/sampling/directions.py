"""The directions of factor space in which a book's bad months lie.

The constants here were tuned, and no record of the trials was kept. Each says what it trades off.
A poor direction costs variance, and cannot bias a run.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.model.chains import chi_scale
from irc_sim.simulation.sampling.profile import TINY, Profile

# The loss of one step, as a function of the factors.
_TERMS = 1500
"""The thresholds that stand for a book with over twice as many. It caps the search's time, and blurs small sectors."""
_BAD_FACTOR = 2.5
"""A threshold's stake is its loss times its chance, with the issuer's factor this many standard deviations out."""
_DEVIATIONS = 2.0
"""A month is judged by its mean loss plus so many standard deviations, so that a hedged book has bad months too."""
LEAST_OWN_VARIANCE = 0.05
"""Of an issuer's return. It keeps the loss smooth enough to climb where a correlation is near 1."""
_LEAST_LOSS_VARIANCE = 1e-30
"""It only keeps the gradient of the standard deviation finite."""
_SCALE_STEP = 1e-4
"""Of the finite difference that gives the slope of the t copula's scale."""

# Where the search starts.
_SAME_HOLDING = 0.6
"""Issuers whose factors are correlated above this give one start between them. A higher value makes more starts."""
_LEAST_STAKE = 1e-3
"""An issuer with less than this share of the largest stake gives no start."""
_TIE_BREAK = 1e-3
"""Of the largest holding, added to the sum of all in case they cancel."""
_START_OF_SCALE = -0.7
"""The t copula's score beside a unit start. A low score brings every threshold nearer, so it is bad for any book."""

# The climb.
_RADIUS = 3.6
"""Of the sphere that is searched: between the 0.1% points of a single step, 3.1, and of the worst of twelve, 3.8."""
_CLIMBS = 8
"""Each about halves the angle to the gradient. A shift needs its direction only roughly."""
_INERTIA = 1.05
"""The weight of the old direction against the gradient's 1. It is above 1 so that the two can never cancel."""
_SAME_CLIMB = 0.995
"""Two climbs with a cosine above this, about 6 degrees, end as one. At 18 degrees, some books lost a direction."""
_MILD_RADIUS = 0.3
"""About how far out the other months of a bad year lie. The gradient there is the direction of their drift."""

# The directions that are returned.
_MOST_DIRECTIONS = 48
"""Room for a few dozen countries and sectors. Each costs time on every path."""
_SAME_DIRECTION = 0.9
"""Peaks with a cosine above this, about 26 degrees, count as one: a shift along either reaches the other."""
_WORTH_A_SHIFT = 0.25
"""A further direction must lose at least this share of what the worst does."""
# Rounding, so that the last bits of a library's sums cannot change the draws.
_COSINE_DECIMALS = 9
_LOSS_DECIMALS = 6
_DIRECTION_DECIMALS = 3


def gaussian_cuts(cuts: Floats, dof: float | None) -> Floats:
    """Roughly, the thresholds that a normal return passes as often as a Student t passes these."""
    return cuts if dof is None else cuts / np.sqrt(1 + cuts**2 / dof / 2)


def evenly_drawn(stake: Floats, count: int) -> tuple[Ints, Floats]:
    """About so many places, drawn at even distances along the stakes, and how many places each stands for.

    If there are no more than twice as many with any stake, they are all kept.
    """
    if np.count_nonzero(stake) <= 2 * count:
        return np.flatnonzero(stake), np.ones(np.count_nonzero(stake))
    ends = np.cumsum(stake)
    drawn = np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])
    places, counts = np.unique(drawn, return_counts=True)
    return places, counts * ends[-1] / count / stake[places]


@dataclass(frozen=True, eq=False)
class _FirstStep:
    """A sample of a book's thresholds, weighted to stand for them all. Each is a *term* of the first step's loss."""

    cuts: Floats
    beta: Floats
    loadings: Floats  # [term, factor]
    jumps: Floats  # the loss of crossing downwards
    squares: Floats  # the change in the square of the issuer's loss
    dof: float | None

    @classmethod
    def of(cls, profile: Profile) -> "_FirstStep":
        """A book's terms, drawn evenly in proportion to what they add to the loss in a bad month."""
        cuts = profile.cuts
        beta = profile.book.names.beta
        dof = profile.book.dof
        jumps = np.diff(profile.losses)
        stake = np.abs(jumps) * special.ndtr(_BAD_FACTOR * beta[:, None] - np.abs(gaussian_cuts(cuts, dof)))
        places, weight = evenly_drawn(stake.ravel(), _TERMS)
        issuer = places // cuts.shape[1]
        return cls(
            cuts=cuts.ravel()[places],
            beta=beta[issuer],
            loadings=profile.directions(issuer),
            jumps=jumps.ravel()[places] * weight,
            squares=np.diff(profile.losses**2).ravel()[places] * weight,
            dof=dof,
        )

    def loss(self, points: Floats) -> tuple[Floats, Floats]:
        """At each of ``points[point, draw]``, the mean loss plus some standard deviations, and its gradient."""
        factors = self.loadings.shape[1]
        sigma = np.sqrt(np.maximum(1 - self.beta**2, LEAST_OWN_VARIANCE))
        scale = np.ones(len(points)) if self.dof is None else chi_scale(points[:, -1], self.dof, self.dof)
        z = (self.cuts * scale[:, None] - self.beta * (points[:, :factors] @ self.loadings.T)) / sigma
        crossed = special.ndtr(z) - (self.cuts > 0)
        deviation = np.sqrt(np.maximum(crossed @ self.squares, _LEAST_LOSS_VARIANCE))
        density = np.exp(-(z**2) / 2) / sigma * (self.jumps + _DEVIATIONS / 2 / deviation[:, None] * self.squares)
        gradient = -(density * self.beta) @ self.loadings
        if self.dof is not None:
            nearby = chi_scale(points[:, -1] + _SCALE_STEP, self.dof, self.dof)
            gradient = np.column_stack([gradient, density @ self.cuts * (nearby - scale) / _SCALE_STEP])
        return crossed @ self.jumps + _DEVIATIONS * deviation, gradient

    def climb(self, starts: Floats, *, merging: bool) -> tuple[Floats, Floats]:
        """Local maxima of `loss` on a sphere, and their directions. ``merging`` drops a start that has met another."""
        directions = _unit(starts)
        for _ in range(_CLIMBS if starts.shape[1] > 1 else 0):
            _, gradient = self.loss(_RADIUS * directions)
            directions = _unit(_INERTIA * directions + _unit(gradient))
            if merging:
                cosines = np.round(directions @ directions.T, _COSINE_DECIMALS)
                directions = directions[~np.tril(cosines > _SAME_CLIMB, -1).any(axis=1)]
        return self.loss(_RADIUS * directions)[0], directions

    def holdings(self) -> Floats:
        """[holding, factor]: unlike directions in which the issuers lie, those with the most at stake first."""
        stake = np.abs(self.jumps) * special.ndtr(_BAD_FACTOR * self.beta - np.abs(self.cuts))
        least = _LEAST_STAKE * stake.max()
        holdings: list[Floats] = []
        while len(holdings) < _MOST_DIRECTIONS and stake.max() > least:
            cosine = np.round(self.loadings @ self.loadings[np.argmax(stake)], _COSINE_DECIMALS)
            alike = cosine > _SAME_HOLDING
            holdings.append(np.where(alike, stake, 0.0) @ self.loadings)
            stake = np.where(alike, 0.0, stake)
        return np.array(holdings)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.sqrt((vectors**2).sum(axis=-1, keepdims=True)), TINY))


def _starts(step: _FirstStep) -> Floats:
    """[start, draw]: both ends of the whole book's direction, the fall of each holding, and the larger ones' rise."""
    holdings = _unit(step.holdings())
    overall = _unit(holdings.sum(axis=0) + _TIE_BREAK * holdings[0])
    starts = np.vstack([-overall, overall])
    if len(overall) > 1:
        starts = np.vstack([starts, -holdings, holdings[: 2 + len(holdings) // 2]])
    if step.dof is not None:
        starts = np.column_stack([starts, np.full(len(starts), _START_OF_SCALE)])
    return starts


def bad_directions(profile: Profile) -> Floats:
    """[direction, draw]: unit vectors over the factors and the t copula's scale, for the pilot to choose among.

    They are the local maxima of a month's loss, sought from both ends of the directions that the
    book holds. Its spread counts beside its mean, since even a hedged book's outcomes widen in a
    bad month. The first is the worst at a short distance, where the rest of a bad year lies.
    """
    if not np.diff(profile.losses).any():
        return -np.eye(1, len(profile.book.factors) + (profile.book.dof is not None))
    step = _FirstStep.of(profile)
    loss, peaks = step.climb(_starts(step), merging=profile.model.parameters.options.as_release is None)
    worst, *others = np.argsort(-np.round(loss / np.abs(loss).max(), _LOSS_DECIMALS), kind="stable")
    directions = [peaks[worst]]
    for other in others:
        is_new = max(peaks[other] @ direction for direction in directions) < _SAME_DIRECTION
        if is_new and loss[other] > _WORTH_A_SHIFT * loss.max():
            directions.append(peaks[other])
    _, gradient = step.loss(_MILD_RADIUS * _unit(np.sum(directions, axis=0))[None])
    mild = _unit(gradient[0])
    if mild.any() and mild @ directions[0] < _SAME_DIRECTION:
        directions.insert(0, mild)
    return _unit(np.round(directions[:_MOST_DIRECTIONS], _DIRECTION_DECIMALS))

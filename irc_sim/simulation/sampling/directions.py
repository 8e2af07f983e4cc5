"""The directions of factor space in which a book's bad months lie."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.model.chains import chi_scale
from irc_sim.simulation.sampling.profile import Profile

_RADIUS = 3.6
_MOST = 48
_ALIKE = 0.9
_TERMS = 1500
_WORTH_A_SHIFT = 0.25
"""A further direction must lose at least this share of what the worst does."""


@dataclass(frozen=True, eq=False)
class _FirstStep:
    """A sample of a book's thresholds, weighted to stand for them all."""

    cuts: Floats
    beta: Floats
    loadings: Floats  # [term, factor]
    jumps: Floats  # the loss of crossing downwards
    squares: Floats  # the change in the square of the issuer's loss
    dof: float | None

    @classmethod
    def of(cls, profile: Profile) -> "_FirstStep":
        """Terms are drawn evenly, in proportion to what they add to the loss in a bad month."""
        cuts, beta, loss = profile.cuts, profile.book.names.beta, profile.losses
        gaussian = cuts if profile.book.dof is None else cuts / np.sqrt(1 + cuts**2 / profile.book.dof / 2)
        size = np.abs(np.diff(loss)) * special.ndtr(2.5 * beta[:, None] - np.abs(gaussian))
        ends = np.cumsum(size)
        drawn = np.searchsorted(ends, (np.arange(_TERMS) + 0.5) / _TERMS * ends[-1])
        places, counts = (
            (np.flatnonzero(size), 0) if np.count_nonzero(size) <= 2 * _TERMS else np.unique(drawn, return_counts=True)
        )
        weight = counts * ends[-1] / _TERMS / size.ravel()[places] if np.ndim(counts) else 1.0
        issuer = places // cuts.shape[1]
        jumps, squares = (np.diff(one).ravel()[places] * weight for one in (loss, loss**2))
        return cls(cuts.ravel()[places], beta[issuer], profile.directions(issuer), jumps, squares, profile.book.dof)

    def loss(self, points: Floats, spread: float) -> tuple[Floats, Floats]:
        """At some points, the expected loss plus so many of its standard deviations, and the gradient of that."""
        factors, sigma = self.loadings.shape[1], np.sqrt(np.maximum(1 - self.beta**2, 0.05))
        scale, nearby = (
            np.ones((2, len(points)))
            if self.dof is None
            else chi_scale(points[:, -1] + np.array([[0.0], [1e-4]]), self.dof, self.dof)
        )
        z = (self.cuts * scale[:, None] - self.beta * (points[:, :factors] @ self.loadings.T)) / sigma
        crossed = special.ndtr(z) - (self.cuts > 0)
        deviation = np.sqrt(np.maximum(crossed @ self.squares, 1e-30))
        density = np.exp(-(z**2) / 2) / sigma * (self.jumps + spread / 2 / deviation[:, None] * self.squares)
        gradient = -(density * self.beta) @ self.loadings
        if self.dof is not None:
            gradient = np.column_stack([gradient, density @ self.cuts * (nearby - scale) / 1e-4])
        return crossed @ self.jumps + spread * deviation, gradient

    def climb(self, starts: Floats, spread: float) -> tuple[Floats, Floats]:
        """Local maxima of `loss` on a sphere, and their directions."""
        directions = _unit(starts)
        for _ in range(8 if starts.shape[1] > 1 else 0):
            directions = _unit(1.05 * directions + _unit(self.loss(_RADIUS * directions, spread)[1]))
        return self.loss(_RADIUS * directions, spread)[0], directions

    def held(self) -> Floats:
        """Unlike directions in which the issuers lie, those with the most at stake first."""
        stake = np.abs(self.jumps) * special.ndtr(2.5 * self.beta - np.abs(self.cuts))
        found: list[Floats] = []
        apart = np.ones(len(stake))
        while len(found) < _MOST and (score := stake * apart).max() > 1e-3 * stake.max():
            alike = np.round(self.loadings @ self.loadings[np.argmax(score)], 9)
            found.append((stake * apart * (alike > 0.6)) @ self.loadings)
            apart *= alike <= 0.6
        return np.array(found)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.sqrt((vectors**2).sum(axis=-1, keepdims=True)), 1e-300))


def bad_directions(profile: Profile) -> Floats:
    """Unit vectors over the factors and the t copula's scale, for the pilot to choose among.

    They are the local maxima of a month's loss, sought from both ends of every direction that the
    book holds. Its spread counts beside its mean, since even a hedged book's outcomes widen in a
    bad month. The first is the worst at a short distance, where the rest of a bad year lies.
    """
    factors, student = len(profile.book.factors), profile.book.dof is not None
    if not np.diff(profile.losses).any():
        return -np.eye(1, factors + student)
    step = _FirstStep.of(profile)
    held = _unit(step.held())
    overall = _unit(held.sum(axis=0) + 1e-3 * held[0])
    starts = np.vstack([-overall, overall, -held, held[: 2 + len(held) // 2]] if factors > 1 else [-overall, overall])
    starts = np.column_stack([starts, np.full((len(starts), int(student)), -0.7)])
    loss, peaks = step.climb(starts, 2.0)
    found: list[Floats] = []
    for i in np.argsort(-np.round(loss / np.abs(loss).max(), 6), kind="stable"):
        if not found or (loss[i] > _WORTH_A_SHIFT * loss.max() and max(peaks[i] @ one for one in found) < _ALIKE):
            found.append(peaks[i])
    mild = _unit(step.loss(0.3 * _unit(np.sum(found, axis=0))[None], 2.0)[1][0])
    if mild.any() and mild @ found[0] < _ALIKE:
        found.insert(0, mild)
    return _unit(
        np.round(found[:_MOST], 3)
    )  # rounded, so that the last bits of a library's sums cannot change the draws

"""The directions of factor space in which a book's bad months lie."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.simulation.chains import chi_scale
from irc_sim.simulation.packing import Book

_RADIUS = 3.6
_MOST = 4
_ALIKE = 0.95


@dataclass(frozen=True, eq=False)
class _FirstStep:
    """A book's bands, reduced to what their expected loss in one step needs."""

    cuts: Floats  # [band, inner threshold]
    beta: Floats  # [band, 1]
    loadings: Floats  # [band, factor]
    dof: float | None

    def slope(self, jumps: Floats, point: Floats) -> tuple[float, Floats]:
        """The expected loss at a point and its gradient, given the loss of crossing each threshold."""
        factors = self.loadings.shape[1]
        scale, nearby = (
            np.ones(2) if self.dof is None else chi_scale(point[-1] + np.array([0.0, 1e-4]), self.dof, self.dof)
        )
        sigma = np.sqrt(np.maximum(1 - self.beta**2, 0.05))
        z = (self.cuts * scale - self.beta * np.einsum("bf,f->b", self.loadings, point[:factors])[:, None]) / sigma
        density = jumps * np.exp(-(z**2) / 2) / sigma
        gradient = -np.einsum("b,bf->f", (density * self.beta).sum(axis=1), self.loadings)
        if self.dof is not None:
            gradient = np.append(gradient, (density * self.cuts).sum() * (nearby - scale) / 1e-4)
        return float((jumps * special.ndtr(z)).sum()), gradient

    def climb(self, jumps: Floats, start: Floats) -> tuple[float, Floats]:
        """A local maximum of the expected loss on a sphere, and its direction."""
        direction, loss = start / np.linalg.norm(start), 0.0
        for _ in range(12 if len(start) > 1 else 1):
            loss, gradient = self.slope(jumps, _RADIUS * direction)
            if len(start) > 1 and (length := np.linalg.norm(gradient)) > 0:
                direction = 1.1 * direction + gradient / length
                direction /= np.linalg.norm(direction)
        return loss, direction


def bad_directions(book: Book) -> list[tuple[float, ...]]:
    """A few unit vectors, over the factors and the t copula's scale, for the pilot to choose among.

    The first is where most defaults happen, long or short, since even a hedged book's spread of
    outcomes widens there; the second is its mirror, for short books. The others are local maxima
    of the net expected loss, sought from the directions that carry the most exposure.
    """
    legs, chains, ratings = book.legs, book.chains, book.chains.ratings
    first = np.flatnonzero(np.append(True, np.diff(legs.band)))
    by_state = np.column_stack([legs.loss[:, :ratings], legs.loss[:, 2 * ratings]]) * book.tick
    net = np.diff(np.add.reduceat(by_state, first))
    gross = np.add.reduceat(np.abs(np.diff(by_state)), first)
    size = max(float(gross.sum()), 1e-300)
    net, gross = net / size, gross / size
    cuts = np.clip(chains.thresholds[legs.first_row[first] + legs.rating[first], 1 : ratings + 1], -1e6, 1e6)
    step = _FirstStep(cuts, legs.band_beta.mean(axis=1, keepdims=True), legs.directions[legs.band_direction], book.dof)
    scale = [] if book.dof is None else [-0.7]
    mirror = np.append(-np.ones(len(book.factors)), np.ones(len(scale)))

    held = np.bincount(legs.band_direction, gross.sum(axis=1), len(legs.directions))
    largest = legs.directions[np.argsort(-held, kind="stable")[:3]]
    overall = np.einsum("d,df->f", held, legs.directions)
    overall = overall / np.linalg.norm(overall) if np.linalg.norm(overall) > 1e-9 else largest[0]
    down = step.climb(gross * (cuts < 0), np.append(-overall, scale))[1]
    found = [down, down * mirror]
    if len(down) > 1:
        starts = [*found, *(np.append(sign * one, scale) for one in largest for sign in (-1, 1))]
        for _, direction in sorted((step.climb(net, start) for start in starts), key=lambda peak: -peak[0]):
            if len(found) < _MOST and max(direction @ other for other in found) < _ALIKE:
                found.append(direction)
    # Rounded, so that the last bits of a book's values cannot change its draws.
    rounded = [np.round(direction, 3) for direction in found]
    return [tuple(direction / np.sqrt((direction**2).sum())) for direction in rounded]

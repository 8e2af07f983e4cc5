"""Importance sampling from mixtures, of which plain sampling is the simplest case.

A path's weight is the model's density over the sampler's. The model's own law always has a share,
so no weight exceeds one over that share.

A sampler is plain data, and describes the issuers whose draws it forces. It therefore fixes the
draws and their weights whatever book is run on them, and a record can store it.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from irc_sim import limits
from irc_sim.arrays import Floats
from irc_sim.errors import InputError
from irc_sim.kernels.downgrades import ORDERS
from irc_sim.kernels.layout import ANY, MONTHS
from irc_sim.model.packing import PackedBook

MOST_DOWNGRADES = 160
Vector = tuple[float, ...]
FrozenMatrix = tuple[Vector, ...]


class FactorShift(NamedTuple):
    """Sets one or two random steps far along a direction, and moves the others along the first direction."""

    direction: int
    """One of the mixture's; or `POOLED`, for any of them at random; or `ANY`, for a wider law in all directions."""
    centres: tuple[float, float]
    """Of the worst step and the next worst; zero where there is none."""
    drift: float


class Name(NamedTuple):
    """An issuer, as far as its returns go."""

    hash: int
    beta: float
    factors: tuple[int, ...]
    weights: Vector

    def is_sound(self, factors: int) -> bool:
        """See `Mixture.is_sound`."""
        loaded = 0 < len(self.factors) == len(self.weights) <= factors and any(self.weights)
        return loaded and set(self.factors) <= set(range(factors)) and 0 <= self.hash < 2**64 and 0 <= self.beta <= 1


class ForcedOutcome(NamedTuple):
    """A leg ending a period in a rating, or in default."""

    name: Name
    first_row: int
    rating: int
    period: int
    state: int

    def is_sound(self, steps: int, ratings: int, rows: int) -> bool:
        """See `Mixture.is_sound`."""
        placed = self.first_row in range(0, rows, ratings) and 0 <= self.rating < ratings and 0 <= self.state <= ratings
        return placed and self.state != self.rating and 0 < self.period <= steps


class ForcedDowngrade(NamedTuple):
    """A name that can be made to fall below either of two thresholds. See `kernels.downgrades`."""

    name: Name
    thresholds: tuple[float, float]
    weights: tuple[float, float]

    def is_sound(self) -> bool:
        """See `Mixture.is_sound`."""
        return self.name.beta < 1 and min(self.weights) >= 0 and 1e6 > self.thresholds[0] >= self.thresholds[1] > -1e6


class Mixture(NamedTuple):
    """The model's own law, some factor shifts and some forced outcomes, each followed by forced downgrades."""

    root: FrozenMatrix
    """Of the factors' correlation matrix."""
    ratings: int
    thresholds: FrozenMatrix
    """Of the outcomes' matrices: the rows of `Chains.thresholds`."""
    directions: FrozenMatrix
    shocks: tuple[FactorShift, ...]
    outcomes: tuple[ForcedOutcome, ...]
    downgrades: tuple[ForcedDowngrade, ...]
    shares: FrozenMatrix
    """[the model's law, each shift and last the outcomes together; number of downgrades]. They sum to 1."""
    outcome_shares: Vector
    """Within those of the outcomes together."""

    def is_sound(self, steps: int, factors: int, draws: int) -> bool:
        """Whether every size and index is one that the kernels can take, and the shares are shares."""
        root, cuts, directions, shares = map(np.array, (self.root, self.thresholds, self.directions, self.shares))
        if {one.ndim for one in (root, cuts, directions, shares)} != {2} or not 0 < self.ratings < cuts.shape[1] - 1:
            return False
        names = [outcome.name for outcome in self.outcomes] + [downgrade.name for downgrade in self.downgrades]
        vectors = [name.weights for name in names] + [downgrade.weights for downgrade in self.downgrades]
        numbers = [root, directions, *vectors, *((*one.centres, one.drift) for one in self.shocks)]
        return bool(
            (root.shape, directions.shape[1], len(shares)) == ((factors, factors), draws, len(self.shocks) + 2)
            and len(cuts) % self.ratings == 0
            and cuts.shape[1] - 1 - self.ratings in (1, MONTHS // steps if steps == 1 else 1)
            and self.ratings < limits.STATES
            and (cuts[:, 1:] <= cuts[:, :-1]).all()
            and (cuts[:, [0, -1]] == [np.inf, -np.inf]).all()
            and all((np.abs(np.asarray(one)) < 1e30).all() for one in numbers)
            and 0 < shares.shape[1] <= ORDERS
            and (shares.shape[1] > 1) == (0 < len(self.downgrades) <= MOST_DOWNGRADES)
            and _are_shares(shares)
            and shares[0, 0] > 0
            and len(self.outcome_shares) == len(self.outcomes)
            and (_are_shares(np.array(self.outcome_shares)) if self.outcomes else not shares[-1].any())
            and all(ANY <= one.direction < len(directions) and (steps > 1 or not one.centres[1]) for one in self.shocks)
            and all(name.is_sound(factors) for name in names)
            and all(one.is_sound(steps, self.ratings, len(cuts)) for one in self.outcomes)
            and all(one.is_sound() for one in self.downgrades)
        )


def _are_shares(values: Floats) -> bool:
    return bool((values >= 0).all() and abs(values.sum() - 1) < 1e-9)


@dataclass(frozen=True, eq=False)
class Sampler:
    """A sampler fitted to a book. Pass it to another run to share its draws."""

    steps: int
    factors: tuple[str, ...]
    dof: float | None
    mixtures: tuple[Mixture, ...] = ()
    """They share the paths equally. With none, sampling is plain."""

    @classmethod
    def of(cls, book: PackedBook, *mixtures: Mixture) -> "Sampler":
        """For the books like this one."""
        return cls(book.chains.steps, book.factors, book.dof, mixtures)

    @property
    def weighted(self) -> bool:
        """Whether paths have weights other than 1."""
        return bool(self.mixtures)

    def is_sound(self) -> bool:
        """For one that was read from a file. See `Mixture.is_sound`."""
        sizes = self.steps, len(self.factors), len(self.factors) + (self.dof is not None)
        return self.steps in (1, 4, MONTHS) and all(mixture.is_sound(*sizes) for mixture in self.mixtures)

    def joined(self, other: "Sampler") -> "Sampler":
        """One that reaches all the tail that either does."""
        return replace(self, mixtures=self.mixtures + other.mixtures)

    def can_draw_for(self, book: PackedBook) -> bool:
        """Whether a book has the same steps, factors and copula, and so can run on these draws."""
        return (self.steps, self.factors, self.dof) == (book.chains.steps, book.factors, book.dof)


def to_bytes(samplers: Mapping[str, Sampler]) -> bytes:
    """Every float keeps all its bits. An infinite threshold is written as ``Infinity``."""
    stored = {
        label: {one.name: getattr(sampler, one.name) for one in fields(sampler)} for label, sampler in samplers.items()
    }
    return json.dumps(stored, separators=(",", ":")).encode()


def from_bytes(data: bytes, source: str) -> dict[str, Sampler]:
    """Checked, since the kernels trust what they are given."""
    try:
        samplers = TypeAdapter(dict[str, Sampler]).validate_python(json.loads(data))
        if all(sampler.is_sound() for sampler in samplers.values()):
            return samplers
    except (ValidationError, ValueError, OverflowError, RecursionError):
        pass
    raise InputError(f"{source}: the stored sampler is damaged. Restore the record, or run its inputs again.")

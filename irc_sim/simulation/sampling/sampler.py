"""The importance sampler as plain data: its parts, their shares, and its stored form.

A sampler is one or more mixtures, of which plain sampling is the simplest case. A path's weight is
the model's density over the sampler's. The model's own law always has a share, so no weight exceeds
one over that share. `docs/sampler.md` derives each part's density.

A sampler describes the issuers whose draws it forces. It therefore fixes the draws and their weights
whatever book is run on them, and a record can store it. Each named tuple here is stored as a list,
so the order of its fields is a stored format. So are the names of the fields of `Sampler`.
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
"""The most names that a mixture can downgrade. Each costs time on every path. Lowering it refuses stored samplers."""
MOST_THRESHOLDS = 2048
"""The same for the thresholds of the names that it redraws."""
LARGEST_ROUGH_LOSS = 32767
FAR_THRESHOLD = 1e6
"""Stands for an infinite threshold where a sampler's arithmetic needs a finite one."""
_LARGEST_NUMBER = 1e30
"""A stored number beyond this is damage."""

Vector = tuple[float, ...]
FrozenMatrix = tuple[Vector, ...]
"""A matrix as a tuple of rows, which can be compared and stored."""


def frozen(matrix: Floats) -> FrozenMatrix:
    """An array's rows as tuples."""
    return tuple(map(tuple, matrix.tolist()))


class FactorShift(NamedTuple):
    """Sets one or two random steps far along a direction, and moves the others along the first direction."""

    direction: int
    """One of the mixture's; or `POOLED`, for any of them at random; or `ANY`, for a wider law in all directions."""
    centres: tuple[float, float]
    """Of the worst step and the next worst, in standard deviations; zero where there is none."""
    drift: float
    """How far each other step moves."""

    def is_sound(self, steps: int, directions: int) -> bool:
        """See `Mixture.is_sound`."""
        return ANY <= self.direction < directions and (steps > 1 or not self.centres[1])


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
    """Of its matrix in `Mixture.thresholds`."""
    rating: int
    """In which each period starts."""
    period: int
    """The liquidity horizon, in steps."""
    state: int
    """In which the period ends: a rating, or the number of ratings for default."""
    rough_loss: int = 0
    """What comes with it, in the units of `Redraws`."""

    def is_sound(self, steps: int, ratings: int, rows: int) -> bool:
        """See `Mixture.is_sound`."""
        placed = self.first_row in range(0, rows, ratings) and 0 <= self.rating < ratings and 0 <= self.state <= ratings
        sized = 0 <= self.rough_loss <= LARGEST_ROUGH_LOSS
        return placed and sized and self.state != self.rating and 0 < self.period <= steps


class ForcedDowngrade(NamedTuple):
    """A name whose return in a step can be made to fall below either of two thresholds. See `kernels.downgrades`."""

    name: Name
    thresholds: tuple[float, float]
    weights: tuple[float, float]
    """Each threshold is chosen in proportion to its weight times a rough chance of falling below it."""

    def is_sound(self) -> bool:
        """See `Mixture.is_sound`."""
        in_order = FAR_THRESHOLD > self.thresholds[0] >= self.thresholds[1] > -FAR_THRESHOLD
        return self.name.beta < 1 and min(self.weights) >= 0 and in_order


class Threshold(NamedTuple):
    """What a name loses in each step in which its return lies beyond a threshold, as seen from zero."""

    name: Name
    cut: float
    loss: int
    """In the whole units of a rough loss."""

    def is_sound(self, factors: int) -> bool:
        """See `Mixture.is_sound`."""
        return self.name.is_sound(factors) and abs(self.cut) < FAR_THRESHOLD and abs(self.loss) <= LARGEST_ROUGH_LOSS


class Aim(NamedTuple):
    """The odds of choosing a redraw: 1 for a rough loss from a level up, and halving at even distances below it."""

    level: int
    halving: int

    def is_sound(self) -> bool:
        """See `Mixture.is_sound`."""
        return abs(self.level) <= LARGEST_ROUGH_LOSS and 0 < self.halving <= LARGEST_ROUGH_LOSS


class Redraws(NamedTuple):
    """A rough likeness of a book, by which to choose among its large names' redraws. See `kernels.redraws`."""

    large: tuple[Threshold, ...] = ()
    """Of the names that are redrawn. The order in which they first appear decides their strides."""
    rest: tuple[Threshold, ...] = ()
    """Their mean loss given the factors stands for that of all else in the book."""
    aims: tuple[Aim, ...] = ()

    def is_sound(self, factors: int) -> bool:
        """See `Mixture.is_sound`."""
        return (
            bool(self.aims) == (0 < len(self.large) <= MOST_THRESHOLDS)
            and all(threshold.is_sound(factors) for threshold in self.large + self.rest)
            and all(aim.is_sound() for aim in self.aims)
        )


class Mixture(NamedTuple):
    """The model's own law, some factor shifts and some forced outcomes, each followed by the large names' *luck*.

    Luck 0 is the model's. Any other is an aim of the redraws, or in release 0.2 a number of forced downgrades.
    """

    root: FrozenMatrix
    """Of the factors' correlation matrix."""
    ratings: int
    thresholds: FrozenMatrix
    """Of the outcomes' matrices: the rows of `Chains.thresholds`."""
    directions: FrozenMatrix
    """[direction, independent draw]: unit vectors."""
    shifts: tuple[FactorShift, ...]
    outcomes: tuple[ForcedOutcome, ...]
    downgrades: tuple[ForcedDowngrade, ...]
    shares: FrozenMatrix
    """[the model's law, each shift and last the outcomes together; luck]. They sum to 1."""
    outcome_shares: Vector
    """Within those of the outcomes together."""
    redraws: Redraws = Redraws()

    def is_sound(self, steps: int, factors: int, draws: int) -> bool:
        """Whether every size and index is one that the kernels can take, and the shares are shares."""
        if any(np.ndim(matrix) != 2 for matrix in (self.root, self.thresholds, self.directions, self.shares)):
            return False
        names = [outcome.name for outcome in self.outcomes] + [downgrade.name for downgrade in self.downgrades]
        names += [threshold.name for threshold in self.redraws.large + self.redraws.rest]
        numbers = [
            self.root,
            self.directions,
            *(name.weights for name in names),
            *(downgrade.weights for downgrade in self.downgrades),
            *((*shift.centres, shift.drift) for shift in self.shifts),
        ]
        return (
            np.shape(self.root) == (factors, factors)
            and len(self.directions[0]) == draws
            and self._has_sound_thresholds(steps)
            and self._has_sound_shares()
            and all((np.abs(np.asarray(values)) < _LARGEST_NUMBER).all() for values in numbers)
            and all(name.is_sound(factors) for name in names)
            and all(shift.is_sound(steps, len(self.directions)) for shift in self.shifts)
            and all(outcome.is_sound(steps, self.ratings, len(self.thresholds)) for outcome in self.outcomes)
            and all(downgrade.is_sound() for downgrade in self.downgrades)
            and self.redraws.is_sound(factors)
        )

    def _has_sound_thresholds(self, steps: int) -> bool:
        cuts = np.array(self.thresholds)
        default_states = cuts.shape[1] - 1 - self.ratings
        return bool(
            0 < self.ratings < limits.STATES
            and len(cuts) % self.ratings == 0
            and (default_states == 1 or (default_states == MONTHS and steps == 1))
            and (cuts[:, 1:] <= cuts[:, :-1]).all()
            and (cuts[:, [0, -1]] == [np.inf, -np.inf]).all()
        )

    def _has_sound_shares(self) -> bool:
        shares = np.array(self.shares)
        lucks = ORDERS if self.downgrades else 1 + len(self.redraws.aims)
        return bool(
            len(shares) == len(self.shifts) + 2
            and shares.shape[1] == lucks
            and len(self.downgrades) <= (0 if self.redraws.aims else MOST_DOWNGRADES)
            and _are_shares(shares)
            and shares[0, 0] > 0
            and len(self.outcome_shares) == len(self.outcomes)
            and (_are_shares(np.array(self.outcome_shares)) if self.outcomes else not shares[-1].any())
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
    factors_dof: float | None = None
    """Of a t law on the factors alone. Its forced downgrades follow that law, and its forced outcomes are Gaussian."""

    @classmethod
    def of(cls, book: PackedBook, *mixtures: Mixture) -> "Sampler":
        """A sampler of these mixtures, for any book with this one's steps, factors and copula."""
        return cls(book.chains.steps, book.factors, book.dof, mixtures, book.factors_dof)

    @property
    def weighted(self) -> bool:
        """Whether paths have weights other than 1."""
        return bool(self.mixtures)

    def joined(self, other: "Sampler") -> "Sampler":
        """A sampler that reaches all the tail that either does."""
        return replace(self, mixtures=self.mixtures + other.mixtures)

    def can_draw_for(self, book: PackedBook) -> bool:
        """Whether a book has the same steps, factors and copula, and so can run on these draws."""
        same_law = (self.dof, self.factors_dof) == (book.dof, book.factors_dof)
        return same_law and (self.steps, self.factors) == (book.chains.steps, book.factors)

    def is_sound(self) -> bool:
        """Whether the kernels can take a sampler that was read from a file. See `Mixture.is_sound`."""
        if self.steps not in (1, 4, MONTHS):
            return False
        return all(mixture.is_sound(self.steps, len(self.factors), draws_per_step(self)) for mixture in self.mixtures)


def draws_per_step(sampler: Sampler) -> int:
    """The number of normals that all issuers share in a step: one for each factor, and one for a t copula's scale."""
    return len(sampler.factors) if sampler.dof is None else len(sampler.factors) + 1


def to_bytes(samplers: Mapping[str, Sampler]) -> bytes:
    """Samplers by label, as JSON. Every float keeps all its bits, and an infinite threshold is ``Infinity``."""
    stored = {
        label: {field.name: getattr(sampler, field.name) for field in fields(sampler)}
        for label, sampler in samplers.items()
    }
    return json.dumps(stored, separators=(",", ":")).encode()


def from_bytes(data: bytes, source: str) -> dict[str, Sampler]:
    """The samplers that `to_bytes` stored. They are checked, since the kernels trust what they are given."""
    try:
        samplers = TypeAdapter(dict[str, Sampler]).validate_python(json.loads(data))
        if all(sampler.is_sound() for sampler in samplers.values()):
            return samplers
    except (ValidationError, ValueError, OverflowError, RecursionError):
        pass
    raise InputError(f"{source}: the stored sampler is damaged. Restore the record, or run its inputs again.")

"""A rough likeness of a book: the thresholds that are worth redrawing, a sample of all the others, and the aims.

The constants here were tuned on the benchmarks' books. Each says what it trades off.
A poor likeness costs variance, and cannot bias a run.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.model.chains import chi_scale
from irc_sim.model.packing import PackedBook
from irc_sim.simulation.sampling.directions import LEAST_OWN_VARIANCE, evenly_drawn, gaussian_cuts
from irc_sim.simulation.sampling.profile import Profile, running_sums
from irc_sim.simulation.sampling.sampler import (
    FAR_THRESHOLD,
    LARGEST_ROUGH_LOSS,
    MOST_THRESHOLDS,
    Aim,
    Redraws,
    Threshold,
)
from irc_sim.simulation.tail import TAIL_CHANCE, Tail

# The units of a rough loss.
_UNITS = 4096
"""In a loss at the edge of the tail. Sixteen bits then hold eight times that loss, of either sign."""
_LARGEST_LOSS = 1.5
"""One name counts for no more than this multiple of it, which is in the tail whatever the others do."""
_HALVINGS = (0.04, 0.3)
"""Bounds on `Scale.halving`, as shares of it. A small pilot, or one that ends on an atom, can show any."""

# Which thresholds matter.
_BAD_FACTOR = 3.0
"""A bad year has one step this many standard deviations along a bad direction, and ordinary steps otherwise."""
_TWIST = 2.0
"""A fall is likelier in the tail than in a bad year, by e to this power for each loss the size of the charge."""
_MOST_TWISTED = 0.5
"""That holds up to a loss of this share of the charge. Larger ones are forced outcomes too."""
_ISSUERS_AT_ONCE = 16_384
_SHORTLIST = MOST_THRESHOLDS // 2
"""Only so many of the largest names are rated."""
_HIGHEST_BETA = 0.99
"""Above this a name has too little luck of its own to redraw, and the factor shifts must find its falls."""
_SPLITS = 3
"""The most thresholds that stand for one name's falls. More gained nothing, and one alone lost half of the gain."""
_NEXT_SPLIT = 0.999
"""A name's further threshold counts for at most this share of the gain of its last, so that it never comes first."""
_LEAST_MASS = 1e-10
"""A chance below this is lost in the rounding of the running sums."""
_GAIN_DECIMALS = 9
"""Rounding, so that the last bits of a sum cannot change which thresholds are chosen."""
_REST = (48, 384)
_COST_FOR_EACH_OF_REST = 35
"""The thresholds that are not redrawn get one to stand for them for so many nanoseconds of a path, within those bounds.

More follow the factors better, and cost time.
"""

# What pays. Times are rough nanoseconds on one path, and only their ratios matter.
_COST_OF_PATH = 1500
_COST_OF_CHOICE = 1000
_COST_OF_ISSUER = (0.5, 0.2)
_COST_OF_LEG = (0.15, 0.15)
_COST_OF_FACTOR = (0.0, 7.0)
_COST_OF_THRESHOLD = (4.0, 1.4)
"""Each is a fixed part, and a part for each step."""
_PRICE_OF_NOISE = 2.5
"""Noise that a rough loss does not see, of variance v, multiplies the tail's by about (1 + v / halving^2) to this."""
_OF_SECOND_MOVES = 0.1
"""With several steps this share of the noise is never seen, since it comes from names that have already moved."""

# The aims, in standard deviations of the gap between the true loss and the rough one.
_AIMS = ((-0.5, 0.3), (0.5, 0.3), (0.0, 0.6), (0.3, 1.5))
"""How far each one's level lies beyond the charge, and its halving. The pilot shares the paths among them."""
GUESS_BY_LUCK = np.array([2.0, 1.0, 1.0, 1.0, 2.0])
"""For no choice, and for each aim. The mild ones get more, since they reach the paths that a rough loss misjudges."""
_LEAST_GAP = 0.3
"""That deviation is taken as at least this share of `Scale.halving`, since the pilot knows the charge only roughly."""
_NEAR = 1.5
"""The gap is measured on the paths within so many halvings of the charge."""


class Scale(NamedTuple):
    """The size of a tail, in the profile's unit."""

    loss: float
    """The charge, or the mean loss beyond it where that says more."""
    halving: float
    """The further loss that halves the chance of the tail."""

    @classmethod
    def of(cls, tail: Tail, unit: float = 1.0) -> "Scale":
        """From a tail in which the profile's unit is so large. The halving is the mean of four around the charge."""
        charge = tail.quantile()
        loss = max(abs(charge), tail.shortfall()[0] - charge) or 1.0
        halving = (tail.exceeded(TAIL_CHANCE / 4) - tail.exceeded(4 * TAIL_CHANCE)) / 4
        return cls(loss / unit, loss / unit * float(np.clip(halving / loss, *_HALVINGS)))

    def units(self, losses: Floats | float) -> Floats:
        """Losses in the units of a rough loss."""
        return np.asarray(losses * (_UNITS / self.loss))

    def of_one_name(self, losses: Floats) -> Ints:
        """The same as whole numbers, within what one name can count for."""
        return np.rint(np.clip(self.units(losses), -_LARGEST_LOSS * _UNITS, _LARGEST_LOSS * _UNITS)).astype(np.int64)


def _twist(losses: Ints) -> Floats:
    """How much likelier a fall with each rough loss is in the tail than in a bad year."""
    return np.asarray(np.exp(_TWIST * np.clip(losses / _UNITS, -_MOST_TWISTED, _MOST_TWISTED)))


class _Thresholds(NamedTuple):
    """Thresholds at which an issuer's loss changes, in its first step. Each is *passed* by moving away from zero."""

    issuer: Ints
    cut: Floats
    jump: Floats
    """The loss of passing it."""
    chance: Floats
    """The number of steps in which it is passed, in a bad year."""

    @classmethod
    def of(cls, profile: Profile, directions: Floats) -> "_Thresholds":
        """All of a book's."""
        columns = [list(column) for column in zip(*cls.in_parts(profile, directions), strict=True)]
        # Each column's pieces are freed as it is joined.
        return cls._make(np.concatenate(columns.pop(0)) for _ in cls._fields)

    @classmethod
    def in_parts(cls, profile: Profile, directions: Floats) -> Iterator["_Thresholds"]:
        """Those of some issuers at a time, which bounds the memory."""
        along = profile.along(directions)
        for first in range(0, len(along), _ISSUERS_AT_ONCE):
            yield cls._of_some(profile, directions, along, slice(first, first + _ISSUERS_AT_ONCE))

    @classmethod
    def _of_some(cls, profile: Profile, directions: Floats, along: Floats, issuers: slice) -> "_Thresholds":
        book = profile.book
        jumps = np.diff(profile.losses[issuers])
        row, place = np.nonzero((jumps != 0) & (np.abs(profile.cuts[issuers]) < FAR_THRESHOLD))
        issuer = row + issuers.start
        cut = profile.cuts[issuer, place]
        rises = cut > 0
        towards = np.where(rises, along[issuers].max(axis=1)[row], -along[issuers].min(axis=1)[row])
        beta = book.names.beta[issuer]
        sigma = np.sqrt(np.maximum(1 - beta * beta, LEAST_OWN_VARIANCE))
        bad_scale = 1.0 if book.dof is None else chi_scale(_BAD_FACTOR * directions[:, -1], book.dof, book.dof).min()
        chance = special.ndtr((_BAD_FACTOR * beta * towards - np.abs(cut) * bad_scale) / sigma)
        if book.chains.steps > 1:
            chance += (book.chains.steps - 1) * special.ndtr(-np.abs(gaussian_cuts(cut, book.dof)))
        return cls(issuer=issuer, cut=cut, jump=np.where(rises, -1, 1) * jumps[row, place], chance=chance)

    def among(self, chosen: Mask | Ints) -> "_Thresholds":
        """Some of them."""
        return _Thresholds._make(column[chosen] for column in self)

    def stored(self, profile: Profile, losses: Ints) -> tuple[Threshold, ...]:
        """As a sampler describes them, with these losses."""
        return tuple(map(Threshold, profile.names(self.issuer), self.cut.tolist(), losses.tolist()))


class _Ladders:
    """The large names' losses as step functions of their returns, to be summed up by a few thresholds each.

    A *ladder* is one name's thresholds on one side of zero, in order outwards. A legal group is one name. A *rung* is
    the returns from one threshold to the next. Chosen thresholds cut a ladder into *flights* of rungs, each of which
    is then taken to lose its mean.
    """

    def __init__(self, thresholds: _Thresholds, ladder: Ints, scale: Scale) -> None:
        self.place = np.arange(len(ladder))
        self.opens = np.append(True, np.diff(ladder) != 0)
        closes = np.append(self.opens[1:], True)
        self.ladder = np.cumsum(self.opens) - 1
        self.first = np.flatnonzero(self.opens)[self.ladder]
        self.end = np.flatnonzero(closes)[self.ladder] + 1
        self.loss = scale.of_one_name(running_sums(thresholds.jump, ladder))
        mass = np.maximum(thresholds.chance - np.where(closes, 0.0, np.roll(thresholds.chance, -1)), 0.0)
        mass *= _twist(self.loss)
        self._masses = np.append(0.0, np.cumsum(mass))
        self._losses = np.append(0.0, np.cumsum(mass * self.loss))

    def _mean(self, first: Ints, end: Ints) -> Floats:
        mass = np.maximum(self._masses[end] - self._masses[first], _LEAST_MASS)
        return np.asarray((self._losses[end] - self._losses[first]) / mass)

    def _explained(self, first: Ints, end: Ints) -> Floats:
        """The variance that the mean loss of some rungs accounts for."""
        return np.asarray(self._mean(first, end) * (self._losses[end] - self._losses[first]))

    def flights(self, chosen: Mask) -> tuple[Ints, Ints, Mask]:
        """For each rung: the first of its flight, the end of that, and whether any chosen threshold leads to it."""
        first = np.maximum.accumulate(np.where(chosen, self.place, -1))
        later = np.append(np.where(chosen, self.place, len(chosen))[1:], len(chosen))
        return first, np.minimum(np.minimum.accumulate(later[::-1])[::-1], self.end), first >= self.first

    def gains(self) -> Floats:
        """The variance that each threshold explains, when each ladder takes its best ones in turn. Others have 0."""
        gains = np.zeros(len(self.place))
        ceiling = np.full(self.ladder[-1] + 1, np.inf)
        for _ in range(_SPLITS):
            first, end, is_reached = self.flights(gains > 0)
            gain = self._explained(self.place, end)
            gain += is_reached * (self._explained(first, self.place) - self._explained(first, end))
            gain = np.round(gain / _UNITS**2, _GAIN_DECIMALS) * _UNITS**2
            most = np.maximum.reduceat(gain, np.flatnonzero(self.opens))
            best = np.flatnonzero(gain == most[self.ladder])
            best = best[np.diff(self.ladder[best], prepend=-1) != 0]
            ceiling = np.minimum(_NEXT_SPLIT * ceiling, most)
            gains[best] = np.maximum(gains[best], ceiling)
        return gains

    def steps(self, chosen: Mask) -> Ints:
        """At each chosen threshold, the rise from the loss just before it to the mean of its flight."""
        first, end, is_reached = self.flights(chosen)
        level = np.where(is_reached, self._mean(first, end), self.loss)
        steps = level - np.where(self.opens, 0.0, np.roll(level, 1))
        return np.asarray(np.rint(steps), np.int64)


def path_cost(book: PackedBook) -> float:
    """The rough time of a sampled path with no redraws, in nanoseconds."""
    counts = len(book.names.name), len(book.legs.period), len(book.factors)
    costs = np.array([_COST_OF_ISSUER, _COST_OF_LEG, _COST_OF_FACTOR]) @ (1, book.chains.steps)
    return float(_COST_OF_PATH + costs @ counts)


def _redrawing_cost(book: PackedBook, thresholds: Ints | int) -> Floats:
    """The rough time of a path on which so many thresholds are redrawn, over that of one with none."""
    each = _COST_OF_THRESHOLD[0] + _COST_OF_THRESHOLD[1] * book.chains.steps
    return np.asarray(1 + (_COST_OF_CHOICE + each * thresholds) / path_cost(book))


def _count_that_pays(book: PackedBook, gains: Floats, scale: Scale) -> int:
    """How many thresholds to redraw, given their gains from the largest down, for the least time times variance."""
    unseen = np.append(np.cumsum(gains[::-1])[::-1], 0.0)
    if book.chains.steps > 1:
        unseen += _OF_SECOND_MOVES * unseen[0]
    variance = (1 + unseen / scale.units(scale.halving) ** 2) ** _PRICE_OF_NOISE
    return int(np.argmin(variance * _redrawing_cost(book, np.arange(len(unseen)))))


def pays(book: PackedBook, redraws: Redraws, saving: float) -> bool:
    """Whether redraws that divide the variance by ``saving`` are worth their time.

    The cost counts by its root, since contributions, what-ifs and memory also grow with the paths.
    Where the factors alone have a t law they always are, since a forced outcome then misses some of a name's defaults.
    """
    return book.factors_dof is not None or saving > math.sqrt(_redrawing_cost(book, len(redraws.large)))


def _sample_of(thresholds: _Thresholds, others: Mask, profile: Profile, scale: Scale) -> tuple[Threshold, ...]:
    """A few thresholds that stand for the others. Like ones lie together in the draw, so each kind gets its share."""
    order = np.argsort(thresholds.cut + FAR_THRESHOLD * np.sign(thresholds.jump), kind="stable")
    order = order[others[order]]
    count = int(np.clip(path_cost(profile.book) / _COST_FOR_EACH_OF_REST, *_REST))
    places, weight = evenly_drawn(np.abs(thresholds.jump * thresholds.chance)[order], count)
    places = order[places]
    losses = np.clip(np.rint(scale.units(thresholds.jump[places] * weight)), -LARGEST_ROUGH_LOSS, LARGEST_ROUGH_LOSS)
    return thresholds.among(places[losses != 0]).stored(profile, losses[losses != 0].astype(np.int64))


def likeness(profile: Profile, directions: Floats, scale: Scale) -> Redraws:
    """The thresholds of a book's rough loss, with no aims yet. There are none if no redraw would pay."""
    names = profile.book.names
    thresholds = _Thresholds.of(profile, directions)
    ladder = 2 * np.unique(names.name, return_inverse=True)[1][thresholds.issuer] + (thresholds.cut > 0)
    size = np.bincount(ladder, np.abs(thresholds.jump) * np.sqrt(thresholds.chance), minlength=1)
    is_large = size[ladder] >= np.sort(size)[-_SHORTLIST:][0]
    listed = np.flatnonzero(is_large & (names.beta[thresholds.issuer] < _HIGHEST_BETA))
    if not listed.size:
        return Redraws()
    listed = listed[np.lexsort((np.abs(thresholds.cut[listed]), ladder[listed]))]
    ladders = _Ladders(thresholds.among(listed), ladder[listed], scale)
    gains = ladders.gains()
    best = np.argsort(-gains, kind="stable")[:MOST_THRESHOLDS]
    best = best[: _count_that_pays(profile.book, gains[best], scale)]
    if not best.size:
        return Redraws()
    chosen = np.zeros(len(listed), bool)
    chosen[best] = True
    others = np.ones(len(ladder), bool)
    others[listed[ladders.flights(chosen)[2]]] = False
    large = thresholds.among(listed[best]).stored(profile, ladders.steps(chosen)[best])
    return Redraws(large, _sample_of(thresholds, others, profile, scale))


def likely_contributions(profile: Profile, directions: Floats, scale: Scale) -> Floats:
    """[issuer]: roughly its mean loss in the tail, in the units of a rough loss. No path is drawn for it."""
    in_default = scale.of_one_name(profile.losses[:, -1])
    means = np.zeros(len(in_default))
    for some in _Thresholds.in_parts(profile, directions):
        means += np.bincount(some.issuer, scale.of_one_name(some.jump) * some.chance, len(means))
    return np.asarray(means * _twist(in_default))


def aims_for(scale: Scale, charge: float, losses: Floats, rough_losses: Ints, weights: Floats) -> tuple[Aim, ...]:
    """Aims at a charge, from the true and the rough losses of some paths, of which one at least lies at the charge."""
    near = np.abs(losses - charge) <= _NEAR * scale.halving
    gaps = rough_losses[near] - scale.units(losses[near])
    mean = np.average(gaps, weights=weights[near])
    deviation = math.sqrt(np.average((gaps - mean) ** 2, weights=weights[near]))
    deviation = max(deviation, _LEAST_GAP * float(scale.units(scale.halving)))
    aims = np.array(_AIMS) * deviation + (scale.units(charge) + mean, 0.0)
    whole = np.clip(np.rint(aims), (-LARGEST_ROUGH_LOSS, 1), LARGEST_ROUGH_LOSS).astype(np.int64)
    return tuple(map(Aim._make, whole.tolist()))

"""Fitting a sampler to a book.

The pilot draws from a broad mixture, and then finds the shares that would have given its tail the
least variance, which is a convex problem. It does that twice. Its paths have numbers of their own
and are thrown away. See `docs/sampler.md`.

The constants here were tuned, and no record of the trials was kept. Each says what it trades off.
They change a run's draws, its variance and its time, and never what it estimates.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.downgrades import ORDERS
from irc_sim.kernels.layout import ANY, BLOCK, POOLED
from irc_sim.model.packing import PackedBook
from irc_sim.model.resolve import Model
from irc_sim.simulation.blocks import Driver, Job, Ratios, compile_kernels, simulate
from irc_sim.simulation.sampling.directions import bad_directions
from irc_sim.simulation.sampling.large_names import likely_downgrades, likely_outcomes
from irc_sim.simulation.sampling.packing import packed
from irc_sim.simulation.sampling.profile import Profile
from irc_sim.simulation.sampling.sampler import FactorShift, FrozenMatrix, Mixture, Sampler
from irc_sim.simulation.tail import TAIL_CHANCE, Tail
from irc_sim.simulation.workers import Workers, split

PLAIN_SHARE = 0.1
"""The least share of the model's own law. No weight then exceeds 10, at the cost of a tenth of the paths."""

# The pilot's paths.
_FIRST_PATH = 1 << 48
"""Stage k starts at k times this path, far beyond any that a run reaches."""
_FEWEST_PATHS = BLOCK // 2
"""Of the first stage; the second has twice as many. More paths give steadier shares, and delay every run."""
_AFFORDABLE_ISSUERS = 2000
"""A book that goes into this several times is cheap to walk, and gets that multiple of the fewest paths."""
_MOST_MULTIPLE = 4
"""The cap on that multiple, since the sampler's own cost does not shrink with the book."""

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
_GUESS_FOR_NO_DOWNGRADE = 2.0
"""Paths with no forced downgrade get this multiple of their place in the series below: many books need none."""
_GUESS_PER_DOWNGRADE = 0.8
"""Each further forced downgrade multiplies the guess by this, which leaves some paths for the largest number."""

# The fit.
_BROAD_SHARES = (0.25, 0.08)
"""After each stage, the share that stays with the guess. It covers the ways into the tail that the pilot missed."""
_TAIL_MARGIN = 1.1
"""Paths count in full up to this multiple of the tail's chance, since the pilot knows the quantile only roughly."""
_FADING_POWER = 3
"""Below that they fade by this power of their chance. A lower one serves the 99% level, at the cost of the 99.9%."""
_LEAST_IMPORTANCE = 5e-5
"""Paths that matter less are left out of the fit, to save time. They lie below about the 97% level."""
_UPDATES = 16
"""Of the shares. More would cost time, and follow the noise of a small sample more closely."""
_UPDATE_POWER = 0.75
"""Each update multiplies a share by this power of its gradient. A higher one moves faster, and may overshoot."""
_SHARE_UNITS = 2**16
"""Shares are whole numbers of these parts, so that noise in their last bits cannot change the draws."""

# The time of a path, in rough nanoseconds. Only the ratios matter, and only to whether downgrades are forced at all.
_COST_OF_PATH = 500
_COST_OF_LEG = 4
_COST_OF_FACTOR = 100
_COST_OF_ANY_DOWNGRADES = 1000
_COST_OF_DOWNGRADE_NAME = 25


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


class _Shares(NamedTuple):
    """`Mixture.shares` and `Mixture.outcome_shares`, before the plain law is given its least."""

    parts: Floats
    outcomes: Floats

    def blended(self, guess: "_Shares", share: float) -> "_Shares":
        """These with a share of the guess. The pilot sees each outcome only a few times, so there it gets half."""
        return _Shares(self.parts + share * (guess.parts - self.parts), (self.outcomes + guess.outcomes) / 2)

    def without_downgrades(self) -> "_Shares":
        return _Shares(self.parts.sum(axis=1, keepdims=True), self.outcomes)

    def density(self, ratios: Ratios) -> Floats:
        """[path]: the density over the model's, once the plain law has its least share."""
        return PLAIN_SHARE + (1 - PLAIN_SHARE) * ratios.density(self.parts, self.outcomes)


def _ratios(job: Job, candidate: Mixture, paths: Ints) -> Ratios:
    """The density ratios of each part of a candidate mixture, on paths drawn by a job."""
    driver = Driver(job)
    (mixture,) = packed(Sampler.of(job.book, candidate))
    by_block = []
    for part, block in driver.blocks(paths):
        ratios = driver.ratios(mixture, block)
        by_block.append(ratios._replace(outcome_path=ratios.outcome_path + part.start))
    return Ratios._make(np.concatenate(field) for field in zip(*by_block, strict=True))


def _importance(tail: Tail, losses: Floats) -> Floats:
    """[path]: how much each matters to the fit, which is 1 in the tail and fades below it.

    The quantile is known only roughly, and the fading also serves the 99% level. An atom at the
    quantile counts for the part of it that lies in the tail.
    """
    row = np.searchsorted(tail.loss, losses)
    chance_at = tail.mass[row] / tail.paths
    chance_beyond = tail.above[row] / tail.paths
    fading = (_TAIL_MARGIN * TAIL_CHANCE / (chance_at + chance_beyond)) ** _FADING_POWER
    part_in_tail = (TAIL_CHANCE - chance_beyond) / chance_at
    return np.asarray(np.minimum(np.maximum(fading, part_in_tail), 1.0))


def _least_variance(ratios: Ratios, importance: Floats, shares: _Shares) -> tuple[_Shares, float]:
    """The shares that minimise ``sum(importance / density)``, by multiplicative updates, and that sum."""
    for _ in range(_UPDATES):
        # The sum's gradient in a part's share is, but for a constant factor, the part's ratio summed with this pull.
        pull = importance / shares.density(ratios) ** 2
        pulled_outcomes = ratios.outcomes * pull[ratios.outcome_path, None]
        of_bases = np.einsum("pb,pj->bj", ratios.bases, ratios.downgrades * pull[:, None])
        of_all_outcomes = np.einsum("ej,e->j", pulled_outcomes, shares.outcomes[ratios.outcome])
        of_each_outcome = np.bincount(
            ratios.outcome, np.einsum("ej,j->e", pulled_outcomes, shares.parts[-1]), len(shares.outcomes)
        )
        parts = shares.parts * np.vstack([of_bases, of_all_outcomes]) ** _UPDATE_POWER
        outcomes = shares.outcomes * np.sqrt(of_each_outcome)
        shares = _Shares(parts / parts.sum(), outcomes / outcomes.sum() if outcomes.any() else shares.outcomes)
    return shares, float((importance / shares.density(ratios)).sum())


def _downgrades_pay(book: PackedBook, names: int, saving: float) -> bool:
    """Whether forced downgrades of so many names, which divide the variance by ``saving``, are worth their time.

    The cost counts by its root, since contributions, what-ifs and memory also grow with the paths.
    Where the factors alone have a t law they always are, since a forced outcome then misses some of a name's defaults.
    """
    if book.factors_dof is not None:
        return True
    without = _COST_OF_LEG * len(book.legs.period) + _COST_OF_FACTOR * len(book.factors) + _COST_OF_PATH
    extra = _COST_OF_DOWNGRADE_NAME * names + _COST_OF_ANY_DOWNGRADES
    return saving > math.sqrt(1 + extra / without)


def _whole_units(shares: Floats) -> Floats:
    return np.asarray(np.rint(shares / (shares.sum() or 1.0) * _SHARE_UNITS))


def _frozen(matrix: Floats) -> FrozenMatrix:
    return tuple(map(tuple, matrix.tolist()))


def _with_shares(mixture: Mixture, shares: _Shares) -> Mixture:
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
        shares=_frozen(parts[row_stays]),
        outcome_shares=tuple((outcomes[outcomes > 0] / outcomes.sum()).tolist()),
    )


class _Candidates:
    """All the parts that a book's mixture may have."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._directions = bad_directions(profile)
        self._downgrades = likely_downgrades(profile.as_simulated())
        self._shifts = _candidate_shifts(self._directions, profile.book.chains.steps)
        by_shift = [_GUESS_FOR_SHIFTS * share for share in self._shifts.values()]
        by_downgrades = _GUESS_PER_DOWNGRADE ** np.arange(ORDERS if self._downgrades else 1)
        by_downgrades[0] *= _GUESS_FOR_NO_DOWNGRADE
        self._guess = np.outer([_GUESS_FOR_MODEL, *by_shift, _GUESS_FOR_OUTCOMES], by_downgrades)

    def given(self, tail: Tail | None) -> tuple[Mixture, _Shares]:
        """The parts and a guess at their shares, with the outcomes that suit what is known of the tail."""
        book = self._profile.book
        ratings = book.chains.ratings
        outcomes, outcome_shares = likely_outcomes(self._profile, tail)
        parts = self._guess.copy()
        if not outcomes:
            parts[-1] = 0.0
        # A book can have a matrix for every few issuers, so the mixture holds only those of its outcomes.
        first_rows = sorted({outcome.first_row for outcome in outcomes}) or [0]
        mixture = Mixture(
            root=_frozen(book.loadings.root),
            ratings=ratings,
            thresholds=_frozen(np.vstack([book.chains.thresholds[row : row + ratings] for row in first_rows])),
            directions=_frozen(self._directions),
            shifts=tuple(self._shifts),
            outcomes=tuple(
                outcome._replace(first_row=first_rows.index(outcome.first_row) * ratings) for outcome in outcomes
            ),
            downgrades=self._downgrades,
            shares=_frozen(self._guess),
            outcome_shares=tuple(outcome_shares.tolist()),
        )
        return mixture, _Shares(parts / parts.sum(), outcome_shares)


def _pilot_paths(book: PackedBook, stage: int) -> range:
    """The numbers of the paths of a stage, counted from 1."""
    multiple = int(np.clip(_AFFORDABLE_ISSUERS // len(book.names.name), 1, _MOST_MULTIPLE))
    first = stage * _FIRST_PATH
    return range(first, first + stage * multiple * _FEWEST_PATHS)


def _simulate(job: Job, paths: range, workers: Workers) -> tuple[Floats, Floats]:
    """Each path's loss and weight."""
    compile_kernels(job)
    losses, weights = zip(*workers.map(simulate, job, split(paths, job, workers)), strict=True)
    return np.concatenate(losses), np.concatenate(weights)


def fit(model: Model, seed: int, workers: Workers) -> Sampler:
    """A sampler for this book's 99.9% tail; plain sampling if the book has no risk."""
    book = model.book
    profile = Profile(model)
    if not profile.unit:
        return Sampler.of(book)
    candidates = _Candidates(profile)
    sampler = Sampler.of(book, _with_shares(*candidates.given(None)))
    for stage, broad_share in enumerate(_BROAD_SHARES, 1):
        job = Job(book, sampler, seed)
        paths = _pilot_paths(book, stage)
        losses, weights = _simulate(job, paths, workers)
        losses = profile.scaled(losses)
        tail = Tail.of(losses, weights)

        importance = _importance(tail, losses)
        chosen = np.flatnonzero(importance > _LEAST_IMPORTANCE)
        importance = (weights * importance)[chosen]
        mixture, guess = candidates.given(tail)
        ratios = _ratios(job, mixture, paths.start + chosen)
        shares, variance = _least_variance(ratios, importance, guess)

        if stage == len(_BROAD_SHARES) and mixture.downgrades:
            ratios_without = ratios._replace(downgrades=ratios.downgrades[:, :1], outcomes=ratios.outcomes[:, :1])
            shares_without, variance_without = _least_variance(ratios_without, importance, guess.without_downgrades())
            if not _downgrades_pay(book, len(mixture.downgrades), variance_without / variance):
                shares = shares_without
                guess = guess.without_downgrades()
        sampler = Sampler.of(book, _with_shares(mixture, shares.blended(guess, broad_share)))
    return sampler

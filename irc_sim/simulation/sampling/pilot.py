"""Fitting a sampler to a book.

The pilot draws from a broad mixture, and then finds the shares that would have given its tail the
least variance, which is a convex problem. It does that twice. Its paths have numbers of their own
and are thrown away, so the fit cannot bias the run.
"""

import itertools
import math
from collections import Counter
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
from irc_sim.simulation.tail import LEVEL, Tail
from irc_sim.simulation.workers import Workers, split

PLAIN_SHARE = 0.1
"""The least share of the model's own law, so no weight exceeds 10."""
_BROAD_SHARES = (0.25, 0.08)
"""After each stage, what the first broad mixture keeps: it covers the ways into the tail that the pilot missed."""
_FIRST_PATH = 1 << 48
_TAIL = 1 - float(LEVEL)


def _shifts(directions: Floats, steps: int) -> dict[FactorShift, float]:
    """The candidates, and their shares before anything is known."""
    count, drift = len(directions), (steps > 1) / math.sqrt(steps)
    centres = (1.2, 2.0, 2.6, 3.0, 3.4, 3.8, 4.3) if count <= 4 else (2.6, 3.2, 3.8, 4.4)
    families = [([FactorShift(one, (centre, 0.0), 0.6 * drift) for one in range(count) for centre in centres], 4)]
    if steps > 1:
        slow = [
            FactorShift(0, (0.0, 0.0), 1.3 * drift),
            FactorShift(0, (0.0, 0.0), 3 * drift),
            FactorShift(POOLED, (3.8, 0.0), 0.0),
        ]
        families.append(([*slow, *(FactorShift(POOLED, (centre, 0.0), 1.3 * drift) for centre in (2.0, 2.6, 3.2))], 1))
        pairs = itertools.combinations_with_replacement((3.2, 2.6, 2.0), 2)
        families.append(([FactorShift(POOLED, pair, 0.6 * drift) for pair in pairs], 2))
    if directions.shape[1] > 2:
        families.append(
            ([FactorShift(ANY, pair, 0.0) for pair in ((3.0, 0.0), (4.5, 0.0), (3.0, 3.0))[: 2 + (steps > 1)]], 1)
        )
    shares = Counter({shift: share / len(family) for family, share in families for shift in family})
    return {shift: share / shares.total() for shift, share in shares.items()}


class _Shares(NamedTuple):
    """`Mixture.shares` and `Mixture.outcome_shares`, before the plain law is given its least."""

    parts: Floats
    outcomes: Floats

    def blended(self, guess: "_Shares", share: float) -> "_Shares":
        """The pilot sees each outcome only a few times, so there the guess counts for half."""
        return _Shares(self.parts + share * (guess.parts - self.parts), (self.outcomes + guess.outcomes) / 2)

    def without_downgrades(self) -> "_Shares":
        return _Shares(self.parts.sum(axis=1, keepdims=True), self.outcomes)

    def density(self, ratios: Ratios) -> Floats:
        return PLAIN_SHARE + (1 - PLAIN_SHARE) * ratios.density(*self)


def _ratios(job: Job, candidate: Mixture, paths: Ints) -> Ratios:
    """Of each part of a candidate mixture, on paths drawn by a job."""
    driver, (mixture,), found = Driver(job), packed(Sampler.of(job.book, candidate)), []
    for part, block in driver.blocks(paths):
        ratios = driver.ratios(mixture, block)
        found.append(ratios._replace(outcome_path=ratios.outcome_path + part.start))
    return Ratios(*map(np.concatenate, zip(*found, strict=True)))


def _importance(tail: Tail, losses: Floats) -> Floats:
    """How much each path matters to the fit: 1 in the tail, and fading below it.

    The quantile is known only roughly, and the fading also serves the 99% level. An atom at the
    quantile counts for the part of it that lies in the tail.
    """
    row = np.searchsorted(tail.loss, losses)
    own, beyond = tail.mass[row] / tail.paths, tail.above[row] / tail.paths
    return np.asarray(np.minimum(np.maximum((1.1 * _TAIL / (own + beyond)) ** 3, (_TAIL - beyond) / own), 1.0))


def _least_variance(ratios: Ratios, importance: Floats, shares: _Shares) -> tuple[_Shares, float]:
    """The shares that minimise ``sum(importance / density)``, by multiplicative updates, and that sum."""
    for _ in range(16):
        pull = importance / shares.density(ratios) ** 2
        forced = ratios.outcomes * pull[ratios.outcome_path, None]
        of_shifts = np.einsum("pb,pj->bj", ratios.bases, ratios.downgrades * pull[:, None])
        parts = (
            shares.parts * np.vstack([of_shifts, np.einsum("ej,e->j", forced, shares.outcomes[ratios.outcome])]) ** 0.75
        )
        of_outcomes = np.bincount(ratios.outcome, np.einsum("ej,j->e", forced, shares.parts[-1]), len(shares.outcomes))
        outcomes = shares.outcomes * np.sqrt(of_outcomes)
        shares = _Shares(parts / parts.sum(), outcomes / outcomes.sum() if outcomes.any() else shares.outcomes)
    return shares, float((importance / shares.density(ratios)).sum())


def _worth_picking(book: PackedBook, downgrades: int, saving: float) -> bool:
    """Whether downgrades save more variance than they cost time, in rough nanoseconds a path.

    The cost counts by its root, since contributions, what-ifs and memory also grow with the paths.
    """
    plain = 4 * len(book.legs.period) + 100 * len(book.factors) + 500
    return saving > math.sqrt(1 + (25 * downgrades + 1000) / plain)


def _whole_parts(shares: Floats) -> Floats:
    """Shares in 65,536ths, so that noise in their last bits cannot change the draws."""
    return np.asarray(np.rint(shares / (shares.sum() or 1.0) * 2**16))


def _rows(values: Floats) -> FrozenMatrix:
    return tuple(map(tuple, values.tolist()))


def _with_shares(mixture: Mixture, shares: _Shares) -> Mixture:
    """The mixture without the parts that have none."""
    parts, outcomes = _whole_parts(shares.parts), _whole_parts(shares.outcomes)
    parts *= (1 - PLAIN_SHARE) / parts.sum()
    parts[0, 0] += PLAIN_SHARE
    outcomes *= parts[-1].any()
    kept = np.append(parts[:-1].any(axis=1), True)
    return mixture._replace(
        shocks=tuple(itertools.compress(mixture.shocks, kept[1:])),
        outcomes=tuple(itertools.compress(mixture.outcomes, outcomes)),
        downgrades=mixture.downgrades if parts.shape[1] > 1 else (),
        shares=_rows(parts[kept]),
        outcome_shares=tuple((outcomes[outcomes > 0] / outcomes.sum()).tolist()),
    )


class _Candidates:
    """All the parts that a book's mixture may have."""

    def __init__(self, profile: Profile) -> None:
        book, directions, downgrades = profile.book, bad_directions(profile), likely_downgrades(profile)
        shifts, by_downgrades = (
            _shifts(directions, book.chains.steps),
            np.array([2.0, *[1.0] * (ORDERS - 1) * bool(downgrades)]),
        )
        self._profile, by_downgrades = profile, by_downgrades * 0.8 ** np.arange(len(by_downgrades))
        self._prior = np.outer([0.1, *(0.65 * share for share in shifts.values()), 0.25], by_downgrades)
        laws = _rows(book.loadings.root), book.chains.ratings, ()
        self._mixture = Mixture(*laws, _rows(directions), tuple(shifts), (), downgrades, _rows(self._prior), ())

    def given(self, tail: Tail | None) -> tuple[Mixture, _Shares]:
        """The parts and a guess at their shares, with the outcomes that suit what is known of the tail."""
        outcomes, guess = likely_outcomes(self._profile, tail)
        parts = np.vstack([self._prior[:-1], self._prior[-1] * bool(outcomes)])
        chains = self._profile.book.chains
        firsts = sorted({outcome.first_row for outcome in outcomes}) or [
            0
        ]  # a book can have a chain for every few issuers
        mixture = self._mixture._replace(
            thresholds=_rows(np.vstack([chains.thresholds[first : first + chains.ratings] for first in firsts])),
            outcomes=tuple(
                outcome._replace(first_row=firsts.index(outcome.first_row) * chains.ratings) for outcome in outcomes
            ),
            outcome_shares=tuple(guess.tolist()),
        )
        return mixture, _Shares(parts / parts.sum(), guess)


def fit(model: Model, seed: int, workers: Workers) -> Sampler:
    """A sampler for this book's 99.9% tail; plain sampling if the book has no risk."""
    book, profile = model.book, Profile(model)
    if not profile.unit:
        return Sampler.of(book)
    candidates = _Candidates(profile)
    size = BLOCK // 2 * int(np.clip(2000 // len(book.names.name), 1, 4))  # small books can afford more
    sampler = Sampler.of(book, _with_shares(*candidates.given(None)))
    for stage, broad in enumerate(_BROAD_SHARES, 1):
        job, paths = Job(book, sampler, seed), range(stage * _FIRST_PATH, stage * (_FIRST_PATH + size))
        compile_kernels(job)
        losses, weights = map(np.concatenate, zip(*workers.map(simulate, job, split(paths, job, workers)), strict=True))
        losses = profile.scaled(losses)
        tail = Tail.of(losses, weights)
        importance = _importance(tail, losses)
        chosen = np.flatnonzero(importance > 5e-5)
        (mixture, guess), importance = candidates.given(tail), (weights * importance)[chosen]
        ratios = _ratios(job, mixture, paths.start + chosen)
        shares, variance = _least_variance(ratios, importance, guess)
        if stage == len(_BROAD_SHARES) and mixture.downgrades:
            plainer = ratios._replace(downgrades=ratios.downgrades[:, :1], outcomes=ratios.outcomes[:, :1])
            fewer, without = _least_variance(plainer, importance, guess.without_downgrades())
            if not _worth_picking(book, len(mixture.downgrades), without / variance):
                shares, guess = fewer, guess.without_downgrades()
        sampler = Sampler.of(book, _with_shares(mixture, shares.blended(guess, broad)))
    return sampler

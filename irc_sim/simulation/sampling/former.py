"""The sampler that release 0.2 fitted, with forced downgrades in place of redraws. ``--as-release 0.2`` asks for it.

A record holds its sampler and needs none of this. A file of path P&L does not: it names the paths that it was priced
on, so it can be used again only if the same sampler is fitted. Nothing here may change.
"""

import math
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.downgrades import ORDERS
from irc_sim.kernels.layout import BLOCK, Words
from irc_sim.model.packing import PackedBook
from irc_sim.simulation.blocks import Job
from irc_sim.simulation.sampling.candidates import Candidates
from irc_sim.simulation.sampling.profile import Profile, running_sums
from irc_sim.simulation.sampling.sampler import FAR_THRESHOLD, MOST_DOWNGRADES, ForcedDowngrade, Sampler
from irc_sim.simulation.sampling.shares import least_variance, with_shares
from irc_sim.simulation.sampling.stages import Stage
from irc_sim.simulation.tail import TAIL_CHANCE
from irc_sim.simulation.workers import Workers

# Which names are downgraded.
_SHORTLIST = 4 * MOST_DOWNGRADES
"""Only so many of the largest names are rated. There are spares, since a large name may be too safe to matter."""
_HIGHEST_BETA = 0.99
"""Above this a name has too little luck of its own to force, and the factor shifts must find its falls."""
_HIGHEST_CUT = FAR_THRESHOLD / 10
"""A threshold beyond this is an infinite one that was clipped."""
_RARE_FALLS = TAIL_CHANCE / 3
"""The largest falls, up to this chance in a year, lie well inside the tail. They are capped, lest they take it all."""
_OWN_LUCK = 1.5
"""The part of a bad year's rarity, log(1000) or 6.9, that is put down to the names. More favours the largest."""
_HIGHEST_TWIST = 40.0
"""Per largest loss. It multiplies that fall's rate by 2e17, more than any needs."""
_BISECTIONS = 12
"""They find the twist to 0.01, and so each rate to 1%."""
_LEAST_RATE = 2e-4
"""A name with less than this share of all extra falls is not worth its time on every path."""
_DEPTH_QUANTILES = np.array([0.25, 0.72])
"""Where a name's two thresholds lie, as quantiles of its rate: each near the middle of the half that it stands for."""
_RATE_DECIMALS = 9
"""Rounding, so that the last bits of a sum cannot change which names are chosen."""

# The pilot.
_FEWEST_PATHS = BLOCK // 2
"""Of the first stage; the second has twice as many. More paths give steadier shares, and delay every run."""
_AFFORDABLE_ISSUERS = 2000
"""A book that goes into this several times is cheap to walk, and gets that multiple of the fewest paths."""
_MOST_MULTIPLE = 4
"""The cap on that multiple, since the sampler's own cost does not shrink with the book."""
_GUESS_FOR_NO_DOWNGRADE = 2.0
"""Paths with no forced downgrade get this multiple of their place in the series below: many books need none."""
_GUESS_PER_DOWNGRADE = 0.8
"""Each further forced downgrade multiplies the guess by this, which leaves some paths for the largest number."""
_BROAD_SHARES = (0.25, 0.08)
"""After each stage, the share that stays with the guess. It covers the ways into the tail that the pilot missed."""
_FADING_POWER = 3
"""See `shares.importance_of`."""

# The time of a path, in rough nanoseconds. Only the ratios matter, and only to whether downgrades are forced at all.
_COST_OF_PATH = 500
_COST_OF_LEG = 4
_COST_OF_FACTOR = 100
_COST_OF_ANY_DOWNGRADES = 1000
_COST_OF_DOWNGRADE_NAME = 25


def _running_maxima(values: Floats, groups: Words) -> Floats:
    """Cumulative maxima that start anew with each run of a group. No value may be negative."""
    run = np.cumsum(np.append(0, np.diff(groups) != 0))
    lift = run * 2.0 ** np.ceil(np.log2(values.max() + 1))  # puts each run above all before it
    return np.asarray(np.maximum.accumulate(values + lift) - lift)


class _Falls(NamedTuple):
    """The thresholds below today's ratings, by name and then from the highest. A legal group is one name."""

    name: Words
    issuer: Ints
    cut: Floats
    loss: Floats
    """The most that the name has lost, on its way below the threshold."""
    chance: Floats
    """Of a return below the threshold, in one step."""

    @classmethod
    def of(cls, profile: Profile) -> "_Falls":
        """The falls of a book's largest names."""
        names = profile.book.names
        jumps = np.diff(profile.losses)
        _, group = np.unique(names.name, return_inverse=True)
        size = np.bincount(group, np.abs(jumps).sum(axis=1))
        large = size[group] >= np.sort(size)[-_SHORTLIST:][0]
        downwards = (np.arange(jumps.shape[1]) >= names.rating[:, None]) & (np.abs(profile.cuts) < _HIGHEST_CUT)
        issuer, place = np.nonzero(downwards & (large & (names.beta < _HIGHEST_BETA))[:, None])
        order = np.lexsort((-profile.cuts[issuer, place], names.name[issuer]))
        issuer = issuer[order]
        place = place[order]
        name = names.name[issuer]
        cut = profile.cuts[issuer, place]
        if not len(name):
            return cls(name=name, issuer=issuer, cut=cut, loss=np.zeros(0), chance=np.zeros(0))
        loss = _running_maxima(np.maximum(running_sums(jumps[issuer, place], name), 0.0), name)
        distinct, which = np.unique(cut, return_inverse=True)
        return cls(name=name, issuer=issuer, cut=cut, loss=loss, chance=profile.below(distinct)[which])

    def increments(self, values: Floats) -> Floats:
        """What each threshold adds to a function of the name's loss that is zero at none."""
        return np.where(np.append(False, np.diff(self.name) == 0), np.diff(values, prepend=0.0), values)


def _twisted_rates(falls: _Falls, steps: int) -> Floats:
    """Each threshold's rate of extra falls, when losses are twisted exponentially so as to make a bad year likely."""
    order = np.argsort(-falls.loss, kind="stable")
    rare = int(np.searchsorted(np.cumsum(steps * falls.chance[order]), _RARE_FALLS))
    cap = falls.loss[order[min(rare, len(order) - 1)]] or falls.loss.max()
    loss = np.minimum(falls.loss, cap)
    loss /= loss.max()
    # The twist at which Chernoff's bound on a year of independent falls has the exponent `_OWN_LUCK`.
    low = 0.0
    high = _HIGHEST_TWIST
    for _ in range(_BISECTIONS):
        twist = (low + high) / 2
        exponent = steps * (falls.chance * falls.increments((twist * loss - 1) * np.exp(twist * loss) + 1)).sum()
        if exponent < _OWN_LUCK:
            low = twist
        else:
            high = twist
    return falls.chance * np.maximum(falls.increments(np.expm1(twist * loss)), 0.0)


def _likely_downgrades(profile: Profile) -> tuple[ForcedDowngrade, ...]:
    """The names with the highest rates of extra falls, each with the two thresholds that best stand for its own."""
    falls = _Falls.of(profile)
    if not falls.loss.any():
        return ()
    rate = _twisted_rates(falls, profile.book.chains.steps)
    edges = np.flatnonzero(np.concatenate([[True], np.diff(falls.name) != 0, [True]]))
    totals = np.add.reduceat(rate, edges[:-1])
    best = np.argsort(-np.round(totals / totals.max(), _RATE_DECIMALS), kind="stable")[:MOST_DOWNGRADES]
    downgrades = []
    for name in np.sort(best[totals[best] > _LEAST_RATE * totals.sum()]):
        rows = slice(edges[name], edges[name + 1])
        depths = edges[name] + np.searchsorted(np.cumsum(rate[rows]), _DEPTH_QUANTILES * totals[name])
        leader = falls.issuer[rows][np.argmax(rate[rows])]  # the member of a legal group whose loadings are used
        # Each depth gets half of the name's rate. Single precision drops the noise in the last bits.
        weights = (totals[name] / totals.max() / 2 / falls.chance[depths]).astype(np.float32)
        thresholds = tuple(falls.cut[depths].tolist())
        downgrades.append(ForcedDowngrade(profile.names(np.array([leader]))[0], thresholds, tuple(weights.tolist())))
    return tuple(downgrades)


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


def fit(profile: Profile, book: PackedBook, seed: int, workers: Workers) -> Sampler:
    """Release 0.2's sampler for a book that has some risk."""
    candidates = Candidates(profile)
    downgrades = _likely_downgrades(profile.as_simulated())
    by_luck = np.asarray(_GUESS_PER_DOWNGRADE ** np.arange(ORDERS if downgrades else 1), float)
    by_luck[0] *= _GUESS_FOR_NO_DOWNGRADE
    paths = int(np.clip(_AFFORDABLE_ISSUERS // len(book.names.name), 1, _MOST_MULTIPLE)) * _FEWEST_PATHS
    mixture, guess = candidates.given(None, by_luck)
    sampler = Sampler.of(book, with_shares(mixture._replace(downgrades=downgrades), guess))
    for number, broad_share in enumerate(_BROAD_SHARES, 1):
        stage = Stage.run(Job(book, sampler, seed), profile, number, number * paths, _FADING_POWER, workers)
        mixture, guess = candidates.given(stage.tail, by_luck)
        mixture = mixture._replace(downgrades=downgrades)
        ratios = stage.ratios(mixture)
        shares, variance = least_variance(ratios, stage.importance, guess)
        if number == len(_BROAD_SHARES) and downgrades:
            ratios = ratios.without_luck()
            shares_without, variance_without = least_variance(ratios, stage.importance, guess.without_luck())
            if not _downgrades_pay(book, len(downgrades), variance_without / variance):
                shares = shares_without
                guess = guess.without_luck()
        sampler = Sampler.of(book, with_shares(mixture, shares.blended(guess, broad_share)))
    return sampler

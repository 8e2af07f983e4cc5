"""The names whose own luck matters to the tail, as candidates for outcomes and for downgrades."""

from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import Words
from irc_sim.simulation.sampling.profile import Profile, running_sums
from irc_sim.simulation.sampling.sampler import MOST_DOWNGRADES, ForcedDowngrade, ForcedOutcome
from irc_sim.simulation.tail import LEVEL, Tail

_MOST_OUTCOMES = 160
_DEPTHS = np.array([0.25, 0.72])
"""Where a name's two thresholds lie, as quantiles of its rate."""
_TAIL = 1 - float(LEVEL)

_RATE = 1.5
"""The part of a bad year's rarity, as a logarithm, that is put down to the names' own luck."""


def _best_outcomes(profile: Profile, score: Floats) -> tuple[tuple[ForcedOutcome, ...], Floats]:
    """The outcomes that score highest, and their shares of the score."""
    flat, book = np.round(score / max(float(score.max(initial=0)), 1e-300), 6), profile.book
    places = np.flatnonzero(flat > 1e-3)
    places = np.sort(places[np.argsort(-flat[places], kind="stable")[:_MOST_OUTCOMES]])
    legs, states = profile.outcomes.leg[places], profile.outcomes.state[places]
    issuers = book.owner[legs]
    traits = np.column_stack(
        [book.names.first_row[issuers], book.names.rating[issuers], book.legs.period[legs], states]
    )
    outcomes = tuple(
        ForcedOutcome(profile.name(issuer), *own) for issuer, own in zip(issuers, traits.tolist(), strict=True)
    )
    return outcomes, flat[places] / flat[places].sum()


def likely_outcomes(profile: Profile, tail: Tail | None) -> tuple[tuple[ForcedOutcome, ...], Floats]:
    """Outcomes and a guess at their shares: each one's chance, times the root of its chance of reaching the tail."""
    count, loss = profile.outcomes.rate, profile.outcomes.loss
    if tail is None:
        return _best_outcomes(profile, np.sqrt(count) * loss**2)
    gap = np.searchsorted(tail.loss, tail.quantile() - loss - 1e-6).clip(max=len(tail.loss) - 1)
    reaches = np.minimum((tail.above + tail.mass)[gap] / tail.paths, 1.0)
    return _best_outcomes(profile, count * np.maximum(np.sqrt(reaches) - np.sqrt(2 * _TAIL), 0.0))


class _Falls(NamedTuple):
    """The thresholds below today's ratings, by name and then from the highest. A legal group is one name."""

    name: Words
    issuer: Ints
    cut: Floats
    loss: Floats
    """The most that the name has lost, on its way below the threshold."""
    chance: Floats

    @classmethod
    def of(cls, profile: Profile) -> "_Falls":
        names, jumps = profile.book.names, np.diff(profile.losses)
        group = np.unique(names.name, return_inverse=True)[1]
        size = np.bincount(group, np.abs(jumps).sum(axis=1))
        large = size[group] >= np.sort(size)[-4 * MOST_DOWNGRADES :][0]
        downwards = (np.arange(jumps.shape[1]) >= names.rating[:, None]) & (np.abs(profile.cuts) < 1e5)
        issuer, place = np.nonzero(downwards & (large & (names.beta < 0.99))[:, None])
        order = np.lexsort((-profile.cuts[issuer, place], names.name[issuer]))
        issuer, place = issuer[order], place[order]
        name, cut = names.name[issuer], profile.cuts[issuer, place]
        if not len(name):
            return cls(name, issuer, cut, cut, cut)
        loss, lift = (
            np.maximum(running_sums(jumps[issuer, place], name), 0.0),
            np.cumsum(np.append(0, np.diff(name) != 0)),
        )
        lift = lift * 2.0 ** np.ceil(np.log2(loss.max() + 1))
        distinct, which = np.unique(cut, return_inverse=True)
        return cls(name, issuer, cut, np.maximum.accumulate(loss + lift) - lift, profile.below(distinct)[which])

    def increments(self, values: Floats) -> Floats:
        """What each threshold adds to a function of the name's loss that is zero at none."""
        return np.where(np.append(False, np.diff(self.name) == 0), np.diff(values, prepend=0.0), values)


def _twisted(falls: _Falls, steps: int) -> Floats:
    """Each threshold's rate of extra falls, when losses are twisted exponentially so as to make a bad year likely."""
    order = np.argsort(-falls.loss, kind="stable")
    rare = int(np.searchsorted(np.cumsum(steps * falls.chance[order]), _TAIL / 3))
    loss = np.minimum(falls.loss, falls.loss[order[min(rare, len(order) - 1)]] or falls.loss.max())
    loss /= loss.max()
    low, high = 0.0, 40.0
    for _ in range(12):  # the twist at which Chernoff's bound on a year of independent falls has a given exponent
        twist = (low + high) / 2
        exponent = steps * (falls.chance * falls.increments((twist * loss - 1) * np.exp(twist * loss) + 1)).sum()
        low, high = (twist, high) if exponent < _RATE else (low, twist)
    return falls.chance * np.maximum(falls.increments(np.expm1(twist * loss)), 0.0)


def likely_downgrades(profile: Profile) -> tuple[ForcedDowngrade, ...]:
    """The names with the highest rates of extra falls, each with the two thresholds that best stand for its own."""
    falls = _Falls.of(profile)
    if not falls.loss.any():
        return ()
    rate = _twisted(falls, profile.book.chains.steps)
    edges = np.flatnonzero(np.concatenate([[True], np.diff(falls.name) != 0, [True]]))
    totals = np.add.reduceat(rate, edges[:-1])
    best = np.argsort(-np.round(totals / totals.max(), 9), kind="stable")[:MOST_DOWNGRADES]
    downgrades = []
    for one in np.sort(best[totals[best] > 2e-4 * totals.sum()]):
        own = slice(edges[one], edges[one + 1])
        depths = edges[one] + np.searchsorted(np.cumsum(rate[own]), _DEPTHS * totals[one])
        leader = falls.issuer[own][np.argmax(rate[own])]
        weights = (totals[one] / totals.max() / 2 / falls.chance[depths]).astype(np.float32)
        downgrades.append(
            ForcedDowngrade(profile.name(leader), tuple(falls.cut[depths].tolist()), tuple(weights.tolist()))
        )
    return tuple(downgrades)

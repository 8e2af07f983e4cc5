"""The names whose own luck matters to the tail, as candidates for forced outcomes and forced downgrades.

The constants here were tuned, and no record of the trials was kept. Each says what it trades off.
A name that is left out costs variance, and cannot bias a run.
"""

from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import Words
from irc_sim.simulation.sampling.profile import TINY, Profile, running_sums
from irc_sim.simulation.sampling.sampler import FAR_THRESHOLD, MOST_DOWNGRADES, ForcedDowngrade, ForcedOutcome
from irc_sim.simulation.tail import TAIL_CHANCE, Tail

# Forced outcomes.
_MOST_OUTCOMES = 160
"""Each is a leg to walk on every path. A book with more that matter is better served by forced downgrades."""
_LEAST_SCORE = 1e-3
"""An outcome with less than this share of the best score would get too few paths to pay for its leg."""
_LEAST_LIFT = 2
"""An outcome scores only if it raises the chance of the tail more than so many times."""
_LOSS_SLACK = 1e-6
"""In the profile's unit. It exceeds the rounding of losses, so an outcome that just reaches the quantile counts."""

# Forced downgrades.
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

# Rounding, so that the last bits of a sum cannot change which names are chosen.
_SCORE_DECIMALS = 6
_RATE_DECIMALS = 9


def _best_outcomes(profile: Profile, score: Floats) -> tuple[tuple[ForcedOutcome, ...], Floats]:
    """The outcomes that score highest, and their shares of the score."""
    book = profile.book
    relative = np.round(score / max(float(score.max(initial=0)), TINY), _SCORE_DECIMALS)
    places = np.flatnonzero(relative > _LEAST_SCORE)
    places = np.sort(places[np.argsort(-relative[places], kind="stable")[:_MOST_OUTCOMES]])
    legs = profile.outcomes.leg[places]
    outcomes = tuple(
        ForcedOutcome(
            name=profile.name(issuer),
            first_row=int(book.names.first_row[issuer]),
            rating=int(book.names.rating[issuer]),
            period=int(book.legs.period[leg]),
            state=int(state),
        )
        for leg, issuer, state in zip(legs, book.owner[legs], profile.outcomes.state[places], strict=True)
    )
    return outcomes, relative[places] / relative[places].sum()


def likely_outcomes(profile: Profile, tail: Tail | None) -> tuple[tuple[ForcedOutcome, ...], Floats]:
    """Outcomes to force, and a guess at their shares.

    The guess is each one's chance, times the root of the chance that it reaches the tail. Before a tail is
    known, it favours the large and the rare.
    """
    rate = profile.outcomes.rate
    loss = profile.outcomes.loss
    if tail is None:
        return _best_outcomes(profile, np.sqrt(rate) * loss**2)
    row_needed = np.searchsorted(tail.loss, tail.quantile() - loss - _LOSS_SLACK).clip(max=len(tail.loss) - 1)
    reaches = np.minimum((tail.above + tail.mass)[row_needed] / tail.paths, 1.0)
    if profile.model.parameters.options.as_release is None:
        # No outcome fills more than the whole tail. Beside an atom a common one would seem to, and crowd out the rare.
        reaches = np.minimum(reaches, TAIL_CHANCE / rate)
    return _best_outcomes(profile, rate * np.maximum(np.sqrt(reaches) - np.sqrt(_LEAST_LIFT * TAIL_CHANCE), 0.0))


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


def likely_downgrades(profile: Profile) -> tuple[ForcedDowngrade, ...]:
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
        downgrades.append(ForcedDowngrade(profile.name(leader), thresholds, tuple(weights.tolist())))
    return tuple(downgrades)

"""What a quantile hides: a jump in the loss just beside it, and a large name that defaults just beyond it."""

from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.errors import Notes, amount, some
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.measures import CHARGE, SHORTFALL, tail_shares
from irc_sim.simulation.replay import issuer_losses
from irc_sim.simulation.sampling.trust import ENOUGH_TAIL
from irc_sim.simulation.tail import TAIL_CHANCE, Tail

_NEAR = 1.25
"""A jump is beside the charge if its chance is within this factor of 0.1%."""
_LARGE = 0.2
"""Across a jump, the loss changes by this share of itself."""
_STEEP = 1.045
"""Meanwhile its chance changes by no more than this factor either way."""
_HIDDEN_SHARE = 0.15
"""A name hides beyond the charge if it has this share of the shortfall."""
_HIDDEN_RATIO = 3.0
"""That must also be this many times its share of the charge."""
_MOST_ISSUERS = 60
_MOST_PATHS = 4096
"""What is replayed to find the names behind either warning."""


class Jump(NamedTuple):
    """A gap in the distribution of loss."""

    below: float
    above: float
    chance: float
    """Of a loss above the gap."""


def _losses_around(tail: Tail, chance: float) -> tuple[float, float]:
    """The losses that are exceeded with a little more and a little less than this chance, floored at zero."""
    below = tail.exceeded(chance * _STEEP)
    above = tail.exceeded(chance * (1 / _STEEP))
    return max(below, 0.0), max(above, 0.0)


def nearest_jump(tail: Tail) -> Jump | None:
    """The jump beside the 99.9% level, if there is one. One that would raise the charge comes first."""
    jumps = []
    for chance in TAIL_CHANCE * _NEAR ** np.linspace(-1, 1, 21):
        below, above = _losses_around(tail, chance)
        if above - below > _LARGE * above:
            middle = np.searchsorted(tail.loss, (below + above) / 2, side="right") - 1
            beyond = float(tail.above[middle] / tail.paths)
            below, above = _losses_around(tail, beyond)
            jumps.append(Jump(below, above, beyond))
    return min(jumps, key=lambda jump: (jump.chance > TAIL_CHANCE, abs(jump.chance - TAIL_CHANCE)), default=None)


def _largest(run: Run, least: float) -> Ints:
    """The issuers that can lose at least so much in one period, the largest first."""
    model = run.model
    worst = np.bincount(model.leg_issuer, model.book.worst_losses().max(axis=1, initial=0) * model.book.tick)
    chosen = np.flatnonzero(worst >= least)
    return chosen[np.lexsort((model.portfolio.issuers.name[chosen], -worst[chosen]))][:_MOST_ISSUERS]


def mean_losses(run: Run, issuers: Ints, shares: Floats) -> Floats:
    """The mean loss of some issuers under weights on the run's paths, from an even sample of that weight."""
    ends = np.cumsum(shares)
    paths, counts = np.unique(
        np.searchsorted(ends, (np.arange(_MOST_PATHS) + 0.5) / _MOST_PATHS * ends[-1]), return_counts=True
    )
    return np.asarray((issuer_losses(run, issuers, paths) * counts).sum(axis=1) / _MOST_PATHS)


def _causes(run: Run, jump: Jump) -> list[str]:
    """The issuers that lose far more just above a jump than just below it."""
    size = jump.above - jump.below
    middle = (jump.above + jump.below) / 2
    issuers = _largest(run, size / 4)
    weights = np.ones(len(run.losses)) if run.weights is None else run.weights

    def mean_between(low: float, high: float) -> Floats:
        return mean_losses(run, issuers, weights * ((low <= run.losses) & (run.losses <= high)))

    above = mean_between(middle, run.tail.exceeded(jump.chance / 2))
    below = mean_between(run.tail.exceeded(jump.chance * 2), middle)
    order = np.argsort(below - above, kind="stable")
    return list(run.model.portfolio.issuers.name[issuers[order[(above - below)[order] > size / 10]]])


def _warn_of_jump(run: Run, notes: Notes) -> None:
    jump = nearest_jump(run.tail)
    if jump is None:
        return
    upwards = jump.chance <= TAIL_CHANCE
    other = amount(jump.above if upwards else jump.below)
    distance = 1e4 * abs(TAIL_CHANCE - jump.chance)
    change = abs(TAIL_CHANCE / jump.chance - 1)
    how_much = f"about {change:.0%}" if change >= 0.01 else "under 1%"
    which_way = "higher" if upwards else "lower"
    names = _causes(run, jump)
    cause = f"It comes from {some(names)}." if names else "It is one more default among names of like size."
    notes.warn(
        f"The charge of {amount(charge(run.tail)[0])} sits beside a jump, and on its other side is {other}. The larger"
        f" loss has a chance of {jump.chance:.4%}, {distance:.2g} bp from the 0.1% level, so PDs"
        f" and downgrade rates {how_much} {which_way} would cross it. {cause}",
        caution=f"the charge is beside a jump to {other}" if upwards else "",
    )


def _warn_of_hidden_names(run: Run, notes: Notes) -> None:
    irc = charge(run.tail)[0]
    shortfall = run.tail.shortfall()[0]
    issuers = _largest(run, 2 * _HIDDEN_SHARE * shortfall) if shortfall > irc > 0 else np.zeros(0, np.int64)
    if not issuers.size:
        return
    shares = tail_shares(run, len(run.losses))
    at = mean_losses(run, issuers, shares[:, CHARGE]) / irc
    beyond = mean_losses(run, issuers, shares[:, SHORTFALL]) / shortfall
    hidden = [
        f"{name} ({large:.0%} against {small:z.0%})"
        for name, large, small in zip(run.model.portfolio.issuers.name[issuers], beyond, at, strict=True)
        if large >= max(_HIDDEN_SHARE, _HIDDEN_RATIO * small)
    ]
    if hidden:
        notes.warn(
            f"These names have a far larger share of the expected shortfall than of the charge: {some(hidden)}. Their"
            " losses are too rare for the 99.9% level to see, so the charge says little about them."
        )


def warn_of_concentration(run: Run, notes: Notes) -> None:
    """Warn of a jump and of hidden names, where enough paths reach the tail to tell."""
    if run.tail.effective_tail_size() >= ENOUGH_TAIL:
        _warn_of_jump(run, notes)
        _warn_of_hidden_names(run, notes)

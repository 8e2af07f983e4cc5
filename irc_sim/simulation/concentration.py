"""What a quantile hides: a jump in the loss just beside it, and a large name that defaults just beyond it."""

from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.errors import Notes, amount, some
from irc_sim.simulation.contributions import tail_shares
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.replay import issuer_losses
from irc_sim.simulation.sampling.trust import ENOUGH_TAIL
from irc_sim.simulation.tail import LEVEL, Tail

_NEAR = 1.25
"""A jump is beside the charge if its chance is within this factor of 0.1%."""
_STEEP, _LARGE = 1.045, 0.2
"""Across a jump, the loss changes by this share of itself while its chance changes by this factor either way."""
_HIDDEN_SHARE, _HIDDEN_RATIO = 0.15, 3.0
"""A name hides beyond the charge if it has this share of the shortfall, and this many times its share of the charge."""
_MOST_ISSUERS, _MOST_PATHS = 60, 4096
_TAIL = 1 - float(LEVEL)


class Jump(NamedTuple):
    """A gap in the distribution of loss."""

    below: float
    above: float
    chance: float
    """Of a loss above the gap."""


def nearest_jump(tail: Tail) -> Jump | None:
    """The jump beside the 99.9% level, if there is one. One that would raise the charge comes first."""
    jumps = []
    for chance in _TAIL * _NEAR ** np.linspace(-1, 1, 21):
        below, above = (max(tail.exceeded(chance * factor), 0.0) for factor in (_STEEP, 1 / _STEEP))
        if above - below > _LARGE * above:
            middle = np.searchsorted(tail.loss, (below + above) / 2, side="right") - 1
            beyond = float(tail.above[middle] / tail.paths)
            below, above = (max(tail.exceeded(beyond * factor), 0.0) for factor in (_STEEP, 1 / _STEEP))
            jumps.append(Jump(below, above, beyond))
    return min(jumps, key=lambda jump: (jump.chance > _TAIL, abs(jump.chance - _TAIL)), default=None)


def _largest(run: Run, least: float) -> Ints:
    """The issuers that can lose at least so much in one period, the largest first."""
    model = run.model
    worst = np.bincount(model.leg_issuer, model.book.legs.loss.max(axis=1, initial=0) * model.book.tick)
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
    size, middle = jump.above - jump.below, (jump.above + jump.below) / 2
    issuers, weights = _largest(run, size / 4), np.ones(len(run.losses)) if run.weights is None else run.weights
    highest, lowest = run.tail.exceeded(jump.chance / 2), run.tail.exceeded(jump.chance * 2)
    above, below = (
        mean_losses(run, issuers, weights * ((low <= run.losses) & (run.losses <= high)))
        for low, high in ((middle, highest), (lowest, middle))
    )
    order = np.argsort(below - above, kind="stable")
    return list(run.model.portfolio.issuers.name[issuers[order[(above - below)[order] > size / 10]]])


def _warn_of_jump(run: Run, notes: Notes) -> None:
    jump = nearest_jump(run.tail)
    if jump is None:
        return
    upwards, change = jump.chance <= _TAIL, abs(_TAIL / jump.chance - 1)
    names, other = _causes(run, jump), amount(jump.above if upwards else jump.below)
    notes.warn(
        f"The charge of {amount(charge(run.tail)[0])} sits beside a jump, and on its other side is {other}. The larger"
        f" loss has a chance of {jump.chance:.4%}, {1e4 * abs(_TAIL - jump.chance):.2g} bp from the 0.1% level, so PDs"
        f" and downgrade rates {f'about {change:.0%}' if change >= 0.01 else 'under 1%'}"
        f" {'higher' if upwards else 'lower'} would cross it. "
        + (f"It comes from {some(names)}." if names else "It is one more default among names of like size."),
        caution=f"the charge is beside a jump to {other}" if upwards else "",
    )


def _warn_of_hidden_names(run: Run, notes: Notes) -> None:
    irc, shortfall = charge(run.tail)[0], run.tail.shortfall()[0]
    issuers = _largest(run, 2 * _HIDDEN_SHARE * shortfall) if shortfall > irc > 0 else np.zeros(0, np.int64)
    if not issuers.size:
        return
    shares = tail_shares(run, len(run.losses))
    at, beyond = (mean_losses(run, issuers, one) for one in shares.T)
    at, beyond = at / irc, beyond / shortfall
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
    """Say both, where enough paths reach the tail to tell."""
    if run.tail.effective_tail_size() >= ENOUGH_TAIL:
        _warn_of_jump(run, notes)
        _warn_of_hidden_names(run, notes)

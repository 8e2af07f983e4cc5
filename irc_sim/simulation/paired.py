"""The change in the charge between two runs on the same paths, with its own interval."""

from dataclasses import dataclass

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.tail import LEVEL

_GROUPS = 256
_RESAMPLES = 400


@dataclass(frozen=True)
class Change:
    """A charge, and how far it lies from the base's."""

    irc: float
    change: float
    low: float
    high: float

    def from_base(self, base: float) -> "Change":
        """The same charge, as a change from another estimate of the base's."""
        shift = self.irc - base - self.change
        return Change(self.irc, self.change + shift, min(self.low, self.low + shift), max(self.high, self.high + shift))


def _resampled(run: Run, paths: int, counts: Floats) -> Floats:
    """The charge when each group of paths is counted so many times, less the charge itself."""
    tail, losses = run.first(paths), run.losses[:paths]
    weights = np.ones(paths) if run.weights is None else run.weights[:paths]
    low, high = tail.window(LEVEL, 6.0)
    beyond, near = (
        np.flatnonzero(mask)
        for mask in (losses > tail.loss[high], (losses >= tail.loss[low]) & (losses <= tail.loss[high]))
    )
    row = np.searchsorted(tail.loss[low : high + 1], losses[near])
    # [row, group]: each group's weight above each loss of the window.
    by_row = np.bincount(row * _GROUPS + near % _GROUPS, weights[near], (high + 1 - low) * _GROUPS).reshape(-1, _GROUPS)
    below = np.cumsum(by_row, axis=0)
    total = np.bincount(beyond % _GROUPS, weights[beyond], _GROUPS) + below[-1]
    first, last = np.zeros(len(counts), np.int64), np.full(len(counts), high - low)
    while (first < last).any():  # every resample's quantile at once, by bisection
        middle = (first + last) // 2
        reached = (counts * (total - below[middle])).sum(axis=1) <= tail.allowed(LEVEL) * (1 + 1e-12)
        first, last = np.where(reached, first, np.minimum(middle + 1, last)), np.where(reached, middle, last)
    rows = low + first
    return np.asarray(np.maximum(tail.loss[rows], 0.0) - charge(tail)[0])


def change(base: Run, other: Run) -> Change:
    """The difference, with a 95% interval from resampling the same paths of both runs together."""
    paths = min(len(base.losses), len(other.losses))
    counts = np.random.default_rng(0).multinomial(_GROUPS, np.full(_GROUPS, 1 / _GROUPS), _RESAMPLES).astype(float)
    low, high = np.quantile(_resampled(other, paths, counts) - _resampled(base, paths, counts), [0.025, 0.975])
    # Runs longer than the paths that are kept have errors smaller by the root of the ratio.
    shrink = np.sqrt(paths / min(base.tail.paths, other.tail.paths))
    irc = charge(other.tail)[0]
    difference = irc - charge(base.first(min(base.tail.paths, other.tail.paths)))[0]
    return Change(
        irc, difference, float(difference + min(low, 0.0) * shrink), float(difference + max(high, 0.0) * shrink)
    )


def sampler_serves(base: Run, other: Run) -> bool:
    """Whether draws fitted to one book still reach the other's tail well."""
    if other.weights is None:
        return True
    fitted = base.tail.effective_tail_size() * other.tail.paths / base.tail.paths
    return other.tail.effective_tail_size() >= min(max(fitted / 5, other.tail.allowed(LEVEL)), fitted / 2)

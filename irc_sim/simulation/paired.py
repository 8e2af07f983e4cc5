"""Two runs on the same paths: when one sampler may serve both, and the change in the charge between them.

Stresses, comparisons, what-ifs, attribution and ``--path-pnl`` all share samplers by the one rule in `serves`.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.errors import Notes
from irc_sim.kernels.layout import BLOCK
from irc_sim.model.resolve import Model, part_of
from irc_sim.options.models import SimulationOptions
from irc_sim.simulation import engine
from irc_sim.simulation.blocks import Job
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.sampling.trust import unforced_variance
from irc_sim.simulation.tail import LEVEL, Z95, Tail
from irc_sim.simulation.workers import Workers

_GROUPS = 256
"""The paths are resampled in this many groups."""
_RESAMPLES = 400
_WINDOW_ERRORS = 6.0
"""No resample's charge lies further from the run's than this many standard errors."""
_AMPLE_TAIL = 1 / 2
"""A run with this share of the base's effective tail paths has an interval at most 1.4 times as wide, which serves."""
_LEAST_TAIL = 1 / 5
"""With this share it is 2.2 times as wide. That serves only if plain sampling would have done no better."""
_TOLERATED_VARIANCE = 0.25
"""The share of a tail's variance that may come from outcomes which the sampler finds only by luck."""
_USUAL_MARGIN = 1.5
"""Every book has a mass of small such outcomes, so this multiple of the first book's is allowed on top."""
_FEWEST_TO_PATCH = 1000
"""A book of fewer issuers is quick to simulate whole, and has losses that recur, which rounding would part."""
_MOST_PATCHED = 0.3
"""The share of a book's issuers up to which it pays to simulate them twice, in place of all the issuers once."""
_PATCH_ROUNDING = 1e-8
"""Relative. Each model counts its losses in ticks of its own size."""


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


@cache
def _group_counts() -> Floats:
    """[resample, group]: how often each group of paths is drawn. They are the same for every change."""
    return np.random.default_rng(0).multinomial(_GROUPS, np.full(_GROUPS, 1 / _GROUPS), _RESAMPLES).astype(float)


def _resampled(run: Run, paths: int, counts: Floats) -> Floats:
    """The charge when each group of paths is counted so many times, less the charge itself."""
    tail = run.first(paths)
    losses = run.losses[:paths]
    weights = np.ones(paths) if run.weights is None else run.weights[:paths]
    low, high = tail.window(LEVEL, _WINDOW_ERRORS)
    beyond = np.flatnonzero(losses > tail.loss[high])
    near = np.flatnonzero((losses >= tail.loss[low]) & (losses <= tail.loss[high]))
    row = np.searchsorted(tail.loss[low : high + 1], losses[near])
    # [row, group]: each group's weight above each loss of the window.
    by_row = np.bincount(row * _GROUPS + near % _GROUPS, weights[near], (high + 1 - low) * _GROUPS).reshape(-1, _GROUPS)
    below = np.cumsum(by_row, axis=0)
    total = np.bincount(beyond % _GROUPS, weights[beyond], _GROUPS) + below[-1]
    first = np.zeros(len(counts), np.int64)
    last = np.full(len(counts), high - low)
    while (first < last).any():  # every resample's quantile at once, by bisection
        middle = (first + last) // 2
        reached = (counts * (total - below[middle])).sum(axis=1) <= tail.allowed(LEVEL) * (1 + 1e-12)
        first = np.where(reached, first, np.minimum(middle + 1, last))
        last = np.where(reached, middle, last)
    rows = low + first
    return np.asarray(np.maximum(tail.loss[rows], 0.0) - charge(tail)[0])


def _in_tail(run: Run, paths: int) -> Floats:
    """[path]: its weight if it loses more than the charge, and otherwise 0."""
    weights = 1.0 if run.weights is None else run.weights[:paths]
    return np.asarray(weights * (run.losses[:paths] > run.first(paths).quantile()))


def _effect_of_a_crossing(base: Run, other: Run, paths: int, error_of_charge: float) -> float:
    """The variance of the change for each unit of it, through the paths that are in one run's tail alone.

    A path that joins the tail pushes out as much weight, and both add to the variance. The sample may show no such
    path, so their weight is taken to be at least that of the tail's own.
    """
    tail = other.first(paths)
    if not tail.error_of_chance():
        return 0.0
    crossing = np.abs(_in_tail(other, paths) - _in_tail(base, paths))
    weight = tail.allowed(LEVEL) / tail.effective_tail_size()
    if crossing.any():
        weight = max(weight, float((crossing**2).sum() / crossing.sum()))
    loss_per_weight = error_of_charge / (tail.error_of_chance() * tail.allowed(LEVEL))
    return 2 * loss_per_weight * weight


def _widened(reach: float, effect: float, room: float) -> float:
    """How far an end must lie, if the variance grows by ``effect`` for each unit. It stops where the room ends."""
    allowance = Z95**2 / 2 * effect
    return max(reach, min(allowance + math.hypot(reach, allowance), room))


def change(base: Run, other: Run) -> Change:
    """The difference, with a 95% interval from resampling the same paths of both runs together.

    A small change rests on a few paths, and a sample that has too few of them also shows too little variance. So the
    end that is further from zero allows for the variance that a change of that size would have, as Wilson's does.
    It goes no further than any one path's loss has changed, since a quantile cannot.
    """
    paths = min(len(base.losses), len(other.losses))
    counts = _group_counts()
    resampled = _resampled(other, paths, counts)
    low, high = np.quantile(resampled - _resampled(base, paths, counts), [0.025, 0.975])
    # Runs longer than the paths that are kept have errors smaller by the root of the ratio.
    shrink = np.sqrt(paths / min(base.tail.paths, other.tail.paths))
    below, above = -min(low, 0.0) * shrink, max(high, 0.0) * shrink
    irc = charge(other.tail)[0]
    difference = irc - charge(base.first(min(base.tail.paths, other.tail.paths)))[0]
    if other.model.parameters.options.as_release is None:
        effect = _effect_of_a_crossing(base, other, paths, float(resampled.std())) * shrink**2
        by_path = other.losses[:paths] - base.losses[:paths]
        if difference <= 0:
            below = _widened(below, effect, difference - by_path.min())
        if difference >= 0:
            above = _widened(above, effect, by_path.max() - difference)
    return Change(irc, difference, float(difference - below), float(difference + above))


def _keeps_enough_tail(base: Run, other: Run) -> bool:
    """Whether the other run has enough effective paths in its tail."""
    of_base = base.tail.effective_tail_size() * other.tail.paths / base.tail.paths
    of_plain_sampling = other.tail.allowed(LEVEL)
    enough = min(max(_LEAST_TAIL * of_base, of_plain_sampling), _AMPLE_TAIL * of_base)
    return other.tail.effective_tail_size() >= enough


def serves(base: Run, other: Run) -> bool:
    """Whether the base's sampler also shows the tail of another run that was made on it.

    It must keep enough paths in that tail, and must not leave to luck an outcome that matters there.
    """
    if other.weights is None:
        return True
    if not _keeps_enough_tail(base, other):
        return False

    def left_to_luck(model: Model) -> float:
        return float(unforced_variance(model, other.job.sampler, other.tail).sum())

    if any(left_to_luck(trade) > _TOLERATED_VARIANCE for trade in other.trades):
        return False
    if other.model is base.model:
        return True
    return left_to_luck(other.model) <= _TOLERATED_VARIANCE + _USUAL_MARGIN * left_to_luck(base.model)


def on_same_paths(
    base: Run,
    run_other: Callable[[Run, Notes], Run],
    wider_sampler: Callable[[], Sampler],
    options: SimulationOptions,
    workers: Workers,
    notes: Notes,
    *,
    doubt_base: bool = False,
) -> tuple[Run, Run]:
    """A base run and another, on paths that show both of their tails.

    ``run_other`` makes the other run on the paths of the run that it is given. The base's own paths are tried first.
    If its sampler does not serve, the base is run again under ``options`` on the ``wider_sampler``, and the other
    follows it. ``doubt_base`` is for a base whose sampler was not fitted to it either, and must pass the same test.
    """
    other = run_other(base, Notes())
    if serves(base, other) and (not doubt_base or serves(other, base)):
        return base, other
    base = engine.run(base.model, options, workers, notes, wider_sampler())
    return base, run_other(base, notes)


def with_issuers_changed(base: Run, model: Model, names: Collection[str], workers: Workers) -> Run | None:
    """A model's run on the base's paths, by simulating only the few issuers in which it differs from the base's.

    A path's loss is a sum over issuers, whose draws do not depend on the book. ``names`` are in lower case. The result
    is None if this would save little, or if other issuers differ too, as the members of an index or of a group may.
    """
    issuers = len(model.portfolio.issuers)
    paths = base.tail.paths
    additive = model.book.options is None and base.model.book.options is None and paths == len(base.losses)
    if not additive or issuers < _FEWEST_TO_PATCH or len(names) > _MOST_PATCHED * issuers:
        return None
    parts = [(sign, part_of(whole, whole.portfolio.held_by(names))) for sign, whole in ((-1, base.model), (1, model))]
    parts = [(sign, part) for sign, part in parts if len(part.at_risk)]
    tolerance = _PATCH_ROUNDING * float(np.abs(base.losses).max())
    expected_loss = base.model.expected_loss + sum(sign * part.expected_loss for sign, part in parts)
    if abs(expected_loss - model.expected_loss) > _PATCH_ROUNDING * abs(model.expected_loss):
        return None
    losses = base.losses + sum(sign * engine.losses_on(base, part, paths, workers) for sign, part in parts)
    sample = engine.losses_on(base, model, min(BLOCK, paths), workers)
    if np.abs(losses[: len(sample)] - sample).max() > tolerance:
        return None
    job = Job(model.book, base.job.sampler, base.job.seed)
    return Run(model, job, Tail.of(losses, base.weights), losses, base.weights, seconds=0.0)

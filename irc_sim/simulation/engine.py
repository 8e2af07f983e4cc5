"""A whole simulation: fit the sampler, run paths until enough are in, and keep what is needed."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from tqdm import tqdm

from irc_sim.arrays import Floats
from irc_sim.errors import InputError, Notes
from irc_sim.kernels.compile import stopwatch
from irc_sim.kernels.layout import BLOCK
from irc_sim.model.resolve import Model
from irc_sim.options.models import DEFAULT_PATHS, SimulationOptions
from irc_sim.simulation.blocks import KEPT_PATHS, Job, compile_kernels, simulate, simulate_convexity, simulate_losses
from irc_sim.simulation.sampling import pilot, trust
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.tail import Tail
from irc_sim.simulation.workers import Workers, split

OUTSIDE = "(path P&L)"
"""What the P&L that a user priced on the paths is called, among issuers and other groups."""
_CONVEXITY_SHARE = 8
_CONVEXITY_PATHS = (BLOCK, 32 * BLOCK)
"""The mean convexity is taken on one in so many of a run's paths, within these bounds: one thread walks them again."""
_MISFIT = "this sampler was fitted under other steps, factors or copula. Leave it out, to fit a new one."
_Checks = dict[int, tuple[float, float, float]]
"""The charge and its interval, by the number of paths."""

# The stopping rule of --precision. It was tuned, and no record of the trials was kept. It trades paths that are run
# needlessly against looks at the interval, each of which sorts the sample and is a chance to stop on a lucky one.
PRECISION_CAP = 20_000_000
"""The most paths, unless --paths says otherwise. It ends a run whose interval cannot narrow."""
_FIRST_CHECK = 4 * BLOCK
"""The paths before the first look: about as many as the pilot takes, so an earlier look would save little."""
_BLIND_GROWTH = 2.0
"""What the paths are multiplied by while the interval cannot yet say how many are needed."""
_UNDERSHOOT = 0.85
"""Otherwise a run goes to this share of the paths that the interval predicts, since that prediction is noisy."""
_LEAST_GROWTH = 1.08
"""Between two looks. It narrows the interval by 4%, so that looks do not crowd together near the end."""
_MOST_GROWTH = 4.0
"""Between two looks. It halves the interval, and keeps one wide early interval from causing a long run."""


def charge(tail: Tail) -> tuple[float, float, float]:
    """The 99.9% loss and its interval, floored at zero."""
    low, high = tail.interval()
    return max(tail.quantile(), 0.0), max(low, 0.0), max(high, 0.0)


@dataclass(frozen=True, eq=False)
class Run:
    """A finished simulation."""

    model: Model
    job: Job
    tail: Tail
    losses: Floats
    weights: Floats | None
    seconds: float
    checks: _Checks = field(default_factory=dict)
    outside: Floats | None = None
    """The part of each path's loss that the user priced."""
    book_alone: "Run | None" = None
    """If there is such a part, the same run without it."""
    trades: tuple[Model, ...] = ()
    """Models whose losses on the same paths are added to the book's."""

    @property
    def expected_loss(self) -> float:
        """Exact, but for the mean convexity of options on indices, and the mean of any P&L that the user priced."""
        of_book = self.model.expected_loss + self.convexity[0]
        if self.outside is None:
            return of_book
        weighted = self.outside if self.weights is None else self.outside * self.weights
        return of_book + float(np.mean(weighted))

    @cached_property
    def convexity(self) -> tuple[float, float]:
        """`mean_convexity` of the run's own book."""
        return self.mean_convexity(self.model)

    def mean_convexity(self, model: Model) -> tuple[float, float]:
        """What a model's options on indices add to its exact expected loss on these paths, and the standard error."""
        if model.book.options is None:
            return 0.0, 0.0
        kept = len(self.losses)
        paths = min(int(np.clip(kept // _CONVEXITY_SHARE, *_CONVEXITY_PATHS)), kept)
        weighted = simulate_convexity(Job(model.book, self.job.sampler, self.job.seed), range(paths))
        if self.weights is not None:
            weighted *= self.weights[:paths]
        return float(weighted.mean()), float(weighted.std() / math.sqrt(paths))

    def first(self, paths: int) -> Tail:
        """The tail of the first paths alone."""
        if paths == self.tail.paths:
            return self.tail
        return Tail.of(self.losses[:paths], None if self.weights is None else self.weights[:paths])

    @cached_property
    def trace(self) -> _Checks:
        """The charge and its interval as paths came in."""
        sizes = [2**power for power in range(11, 22) if 2**power < len(self.losses)]
        trace = {size: charge(self.first(size)) for size in sizes} | self.checks
        return dict(sorted(trace.items())) or {self.tail.paths: charge(self.tail)}


class _Collector:
    """Gathers paths in order, in memory that does not grow past `KEPT_PATHS`."""

    def __init__(self) -> None:
        self.paths = 0
        self.first_paths: tuple[Floats, Floats | None] = (np.zeros(0), None)
        self._pooled: Tail | None = None
        self._parts: list[tuple[Floats, Floats | None]] = []

    def add(self, losses: Floats, weights: Floats | None) -> None:
        self._parts.append((losses, weights))
        self.paths += len(losses)

    def tail(self) -> Tail:
        """The tail of all the paths so far."""
        losses = np.concatenate([part[0] for part in self._parts])
        weights = None if self._parts[0][1] is None else np.concatenate([part[1] for part in self._parts])
        self._parts = [(losses, weights)]
        if self._pooled is None:
            self.first_paths = losses, weights
        return Tail.of(losses, weights, self._pooled)

    def pool(self, tail: Tail) -> None:
        """Forget the paths so far, but for their tail."""
        self._pooled = tail.compacted()
        self._parts = []


def _paths_wanted(tail: Tail, precision: float) -> int:
    """The paths to have run before the next look: no more than now, if the precision is reached."""
    estimate, low, high = charge(tail)
    if not trust.is_enough(tail):
        growth = _BLIND_GROWTH
    elif high - low <= 2 * precision * estimate:
        return tail.paths
    elif estimate:
        growth = _UNDERSHOOT * ((high - low) / (2 * precision * estimate)) ** 2
    else:
        growth = _BLIND_GROWTH
    growth = min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
    return math.ceil(tail.paths * growth / BLOCK) * BLOCK


def _warn(tail: Tail, options: SimulationOptions, notes: Notes) -> None:
    _, low, high = charge(tail)
    trust.warn(tail, notes)
    if options.precision and _paths_wanted(tail, options.precision) > tail.paths:
        notes.warn(
            f"The cap of {tail.paths:,} paths came before the precision of {options.precision:.2%}: the charge lies"
            f" between {low:,.6g} and {high:,.6g}. Raise --paths. If the interval stays this wide, the 99.9% level"
            " falls on the step between two possible losses."
        )


def run(
    model: Model, options: SimulationOptions, workers: Workers, notes: Notes, sampler: Sampler | None = None
) -> Run:
    """A model's simulation, on a sampler of its own or on one that it is to share."""
    with stopwatch() as seconds:
        if sampler is None:
            plain = options.sampling == "plain"
            sampler = Sampler.of(model.book) if plain else pilot.fit(model, options.seed, workers)
        elif not sampler.can_draw_for(model.book):
            raise InputError(_MISFIT)
        job = Job(model.book, sampler, options.seed)
        collector = _Collector()
        tail, checks = _collect(job, options, workers, collector)
    _warn(tail, options, notes)
    losses, weights = collector.first_paths
    return Run(model=model, job=job, tail=tail, losses=losses, weights=weights, seconds=seconds(), checks=checks)


def losses_on(base: Run, model: Model, paths: int, workers: Workers) -> Floats:
    """Another model's losses on the first paths of a run."""
    job = Job(model.book, base.job.sampler, base.job.seed)
    compile_kernels(job)
    return np.concatenate(list(workers.map(simulate_losses, job, split(range(paths), job, workers))))


def with_trades(base: Run, trades: Sequence[Model], workers: Workers) -> Run:
    """The base run as it would have come out with the trades in the book."""
    losses = base.losses.copy()
    for model in trades:
        losses += losses_on(base, model, len(losses), workers)
    return Run(
        base.model, base.job, Tail.of(losses, base.weights), losses, base.weights, seconds=0.0, trades=tuple(trades)
    )


def _collect(job: Job, options: SimulationOptions, workers: Workers, collector: _Collector) -> tuple[Tail, _Checks]:
    """The tail once enough paths are in, and the charge at each look on the way."""
    compile_kernels(job)
    checks: _Checks = {}
    cap = options.paths or (PRECISION_CAP if options.precision else DEFAULT_PATHS)
    wanted = min(_FIRST_CHECK, cap) if options.precision else cap
    with tqdm(
        total=wanted, unit=" paths", unit_scale=True, delay=1.0, leave=False, disable=None, file=sys.stderr
    ) as bar:
        while True:
            next_pooling = (collector.paths // KEPT_PATHS + 1) * KEPT_PATHS
            paths = range(collector.paths, min(wanted, next_pooling))
            for losses, weights in workers.map(simulate, job, split(paths, job, workers)):
                collector.add(losses, weights)
                bar.update(len(losses))
            tail = collector.tail()
            checks[tail.paths] = charge(tail)
            if options.precision and tail.paths == wanted:
                wanted = min(_paths_wanted(tail, options.precision), cap)
                bar.total = wanted
            if tail.paths == wanted:
                return tail, checks
            if tail.paths % KEPT_PATHS == 0:
                collector.pool(tail)


@dataclass(frozen=True, eq=False)
class Simulator:
    """Runs the models of one call, and keeps each one's sampler under a label, for the record."""

    workers: Workers
    samplers: dict[str, Sampler]
    """Any that are here already are used, in place of fitting them."""

    def run(self, label: str, model: Model, options: SimulationOptions, notes: Notes) -> Run:
        """A model's simulation, on the sampler of this label."""
        finished = run(model, options, self.workers, notes, self.samplers.get(label))
        if label in self.samplers:
            trust.warn_of_misfit(model, finished.job.sampler, finished.tail, notes)
        self.samplers[label] = finished.job.sampler
        return finished

    def fit(self, label: str, model: Model, seed: int) -> Sampler:
        """A model's sampler alone."""
        if label not in self.samplers:
            self.samplers[label] = pilot.fit(model, seed, self.workers)
        if not self.samplers[label].can_draw_for(model.book):
            raise InputError(_MISFIT)
        return self.samplers[label]

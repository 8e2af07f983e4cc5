"""The block driver: the unit of work that threads, Dask workers and replays all run."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels import downgrades, scenarios
from irc_sim.kernels.beside import compiling_beside
from irc_sim.kernels.factors import correlate
from irc_sim.kernels.fields import unpack_moves
from irc_sim.kernels.layout import (
    BUCKETS,
    LEG_LOG,
    MONTHS,
    ROW,
    Chains,
    Claims,
    Forced,
    Legs,
    Loadings,
    Log,
    Names,
    Scenarios,
    Scratch,
    aligned,
    lanes_for,
    new_forced,
    new_log,
    new_scratch,
)
from irc_sim.kernels.walk import walk
from irc_sim.model.packing import PackedBook
from irc_sim.simulation.sampling.packing import PackedMixture, packed, streams
from irc_sim.simulation.sampling.sampler import Sampler

_ISSUERS_AT_ONCE = 8192
"""Kernels cannot be interrupted, so each call is kept to under a tenth of a second."""
_MOST_FORCED = max(lanes_for(steps) * (steps + downgrades.ORDERS) for steps in (1, 4, MONTHS))
"""On every path of a block, an outcome forces a draw in each step, and each downgrade forces one."""
_NO_LOG = new_log()
_Arrays = tuple[Chains, Names, Legs, Loadings, Claims, Scenarios, Forced, Scratch]
_PATHS = 32
_READY: set[tuple[bool, bool]] = set()


@dataclass(frozen=True, eq=False)
class Job:
    """A book on a particular set of draws."""

    book: PackedBook
    sampler: Sampler
    seed: int


class Ratios(NamedTuple):
    """The densities of a mixture's parts over the model's, on some paths."""

    bases: Floats
    """[path, base]: of the model's own law, which is 1, and of each shift."""
    downgrades: Floats
    """[path, number of downgrades]: what they multiply those by."""
    outcome_path: Ints
    outcome: Ints
    outcomes: Floats
    """[an outcome on a path, number of downgrades]. An outcome that a path does not hold has a density of zero."""

    def density(self, shares: Floats, outcome_shares: Floats) -> Floats:
        """Of the mixture with these shares."""
        forced = np.einsum("ej,j->e", self.outcomes, shares[-1]) * outcome_shares[self.outcome]
        shocked = (np.einsum("pb,bj->pj", self.bases, shares[:-1]) * self.downgrades).sum(axis=1)
        return np.asarray(shocked + np.bincount(self.outcome_path, forced, len(shocked)))


class _Buffers:
    """What a thread needs for one block. They take longer to make than a small book takes to walk, so it keeps them."""

    _own = threading.local()

    def __init__(self, factors: int, student: bool) -> None:
        self.shape = factors, student
        self.work, self.forced, self.log = (
            new_scratch(factors),
            new_forced(_MOST_FORCED),
            new_log((MONTHS + 1) * LEG_LOG),
        )
        self.normals = aligned((factors + student) * ROW, np.float64).reshape(-1, ROW)
        self.scale = np.ones(ROW * student)

    @classmethod
    def of_this_thread(cls, factors: int, student: bool) -> "_Buffers":
        kept: _Buffers | None = getattr(cls._own, "buffers", None)
        if kept is None or kept.shape != (factors, student):
            kept = cls._own.buffers = cls(factors, student)
        return kept


class Driver:
    """The kernels' calls on one block of paths at a time. A thread's block is valid until it draws another."""

    def __init__(self, job: Job, stop: threading.Event | None = None) -> None:
        self.job, self.stop, self.mixtures = job, stop or threading.Event(), packed(job.sampler)
        self._buffers = _Buffers.of_this_thread(len(job.book.factors), job.book.dof is not None)
        self._streams = streams(job.sampler)
        self._root: Floats | None = None
        self._rates: dict[PackedMixture, Floats] = {}

    def blocks(self, paths: Ints) -> Iterator[tuple[slice, Scenarios]]:
        """Draw each block of some paths in turn."""
        steps, own = self.job.sampler.steps, self._buffers
        for start in range(0, len(paths), lanes_for(steps)):
            part = slice(start, start + lanes_for(steps))
            block = Scenarios(np.uint64(self.job.seed), paths[part], steps, own.normals, own.scale)
            self._root, self._rates, own.forced.head[:], own.forced.head[BUCKETS] = None, {}, -1, 0
            scenarios.draw(self._streams, block, own.work)
            counts, edges = (
                np.zeros((len(self.mixtures), len(block.paths)), np.int64),
                np.linspace(0, 1, len(self.mixtures) + 1),
            )
            spared = np.zeros(counts.shape, np.uint64)
            for i, mixture in enumerate(self.mixtures):
                scenarios.tilt(
                    mixture.parts, mixture.outcomes, edges[i : i + 2], block, own.forced, counts[i], spared[i]
                )
            for mixture, count, names in zip(self.mixtures, counts, spared, strict=True):
                if count.any():
                    rates = self._downgrade_rates(mixture, block)
                    downgrades.force_downgrades(
                        mixture.downgrades,
                        mixture.downgrade_book.loadings,
                        block,
                        own.work,
                        rates,
                        count,
                        names,
                        own.forced,
                    )
            yield part, block

    def _correlate(self, book: PackedBook, block: Scenarios) -> None:
        if self._root is None or not np.array_equal(self._root, book.loadings.root):
            self._root = book.loadings.root
            correlate(self._root, block, self._buffers.work)

    def _downgrade_rates(self, mixture: PackedMixture, block: Scenarios) -> Floats:
        self._correlate(mixture.downgrade_book, block)
        if mixture not in self._rates:
            self._rates[mixture] = np.empty((-(-len(mixture.downgrades.name) // downgrades.GROUP), ROW))
            downgrades.sum_rates(
                mixture.downgrades, mixture.downgrade_book.loadings, block, self._buffers.work, self._rates[mixture]
            )
        return self._rates[mixture]

    def _arrays(self, book: PackedBook, block: Scenarios) -> _Arrays:
        own = self._buffers
        return book.chains, book.names, book.legs, book.loadings, book.claims, block, own.forced, own.work

    def _walk(self, book: PackedBook, block: Scenarios, losses: Ints, log: Log, issuers: range) -> Iterator[int]:
        first = issuers.start
        while first < issuers.stop:
            if self.stop.is_set():
                raise InterruptedError
            self._correlate(book, block)
            first, moves = walk(
                *self._arrays(book, block), log, first, min(first + _ISSUERS_AT_ONCE, issuers.stop), losses
            )
            yield moves

    def moves(self, book: PackedBook, block: Scenarios, issuers: range | None = None) -> Iterator[tuple[Log, int]]:
        """The moves of a book, or of some of its issuers, on a block: the log and its length, whenever it is full."""
        log, losses = self._buffers.log, np.zeros(len(block.paths), np.int64)
        issuers = range(len(book.names.name)) if issuers is None else issuers
        return ((log, count) for count in self._walk(book, block, losses, log, issuers))

    def losses(self, book: PackedBook, block: Scenarios, issuers: range | None = None) -> Ints:
        """The loss of a book, or of some of its issuers, on each path of a block, in ticks."""
        losses = np.zeros(len(block.paths), np.int64)
        for _ in self._walk(book, block, losses, _NO_LOG, range(len(book.names.name)) if issuers is None else issuers):
            pass
        return losses

    def whole_log(self, book: PackedBook, block: Scenarios) -> Log:
        """All of a book's moves on a block."""
        parts = [[one[:count].copy() for one in log] for log, count in self.moves(book, block)]
        return Log(*map(np.concatenate, zip(_NO_LOG, *parts, strict=True)))

    def ratios(self, mixture: PackedMixture, block: Scenarios) -> Ratios:
        """The density of each part of a mixture over the model's. It need not be the one that drew the block."""
        lanes, book, plan = len(block.paths), mixture.outcome_book, mixture.parts
        bases = np.ones((len(mixture.shares) - 1, lanes + 8))
        scenarios.shift_ratios(
            mixture.parts,
            block,
            np.zeros(((len(plan.directions) + 1) + len(plan.centre) + 2 * len(plan.drifts), MONTHS, 8)),
            bases[1:],
        )
        log = self.whole_log(book, block)
        (lane, _, old, new), state = unpack_moves(log.moves), mixture.outcome_state[log.legs]
        change = (np.minimum(new, book.chains.ratings) == state) * 1.0 - (old == state)
        outcomes = max(len(mixture.outcome_state), 1)
        found, which = np.unique((lane.astype(np.int64) * outcomes + log.legs)[change != 0], return_inverse=True)
        count = np.bincount(which, change[change != 0], len(found))
        (lane, outcome), count = np.divmod(found[count != 0], outcomes), count[count != 0]
        of_paths, of_outcomes = self._downgrade_ratios(mixture, block, lane, mixture.outcome_downgrade[outcome])
        return Ratios(
            bases[:, :lanes].T, of_paths, lane, outcome, of_outcomes * (count / mixture.outcome_count[outcome])[:, None]
        )

    def _downgrade_ratios(self, mixture: PackedMixture, block: Scenarios, lane: Ints, spared: Ints) -> list[Floats]:
        """What each number of downgrades multiplies the density by: on every path, and on some with a name spared."""
        lanes, book = len(block.paths), mixture.downgrade_book
        ratios = np.ones((lanes + len(lane), mixture.shares.shape[1]))
        if ratios.shape[1] > 1:
            rates, falls = self._downgrade_rates(mixture, block), self.whole_log(book, block)
            of_fall = unpack_moves(falls.moves)[0].astype(np.uint16)
            by_lane, rows = np.argsort(of_fall, kind="stable"), np.append(np.arange(lanes), lane)
            falls, order = (
                Log(falls.moves[by_lane], falls.legs[by_lane], _NO_LOG.scores),
                np.argsort(rows, kind="stable"),
            )
            room = np.zeros((2, np.bincount(of_fall, minlength=1).max() + 2, downgrades.ORDERS))
            spared = np.append(np.full(lanes, -1), spared)[order]
            downgrades.weigh(
                mixture.downgrades,
                book.loadings,
                block,
                self._buffers.work,
                rates,
                falls,
                rows[order],
                spared,
                room,
                ratios,
            )
            ratios[order] = ratios.copy()
        return np.split(ratios, [lanes])

    def weights(self, block: Scenarios) -> Floats:
        """The model's density over the sampler's."""
        densities = (self.ratios(one, block).density(one.shares, one.outcome_shares) for one in self.mixtures)
        return len(self.mixtures) / sum(densities, np.zeros(len(block.paths)))


def simulate(job: Job, paths: range, stop: threading.Event | None = None) -> tuple[Floats, Floats | None]:
    """Each path's loss in money, and its weight if the sampler has any."""
    driver, losses = Driver(job, stop), np.empty(len(paths))
    weights = np.empty(len(paths)) if job.sampler.weighted else None
    for part, block in driver.blocks(np.arange(paths.start, paths.stop)):
        losses[part] = driver.losses(job.book, block) * job.book.tick
        if weights is not None:
            weights[part] = driver.weights(block)
    return losses, weights


def simulate_losses(job: Job, paths: range, stop: threading.Event | None = None) -> Floats:
    """Each path's loss alone, for paths whose weights are already known."""
    driver = Driver(job, stop)
    blocks = driver.blocks(np.arange(paths.start, paths.stop))
    return np.concatenate([driver.losses(job.book, block) for _, block in blocks]) * job.book.tick


class _Rehearsal(Driver):
    """Calls every kernel but the walk, which takes as long to compile as all the others."""

    def _walk(self, book: PackedBook, block: Scenarios, losses: Ints, log: Log, issuers: range) -> Iterator[int]:
        self._correlate(book, block)
        return iter(())

    def rehearse(self) -> None:
        own, paths = self._buffers, np.arange(_PATHS)
        blank = Scenarios(np.uint64(0), paths, 1, own.normals, own.scale)
        with compiling_beside(walk, *self._arrays(self.job.book, blank), new_log(), 0, 0, paths):
            for _, block in self.blocks(paths):
                self._correlate(self.job.book, block)
                if self.mixtures:
                    self.weights(block)


def compile_kernels(job: Job) -> None:
    """It costs nothing the second time."""
    needs = job.sampler.weighted, any(mixture.downgrades for mixture in job.sampler.mixtures)
    if needs not in _READY:
        _Rehearsal(job).rehearse()
        simulate(job, range(1))
        _READY.add(needs)

"""Losses and weights of paths, a block at a time: the unit of work that threads, Dask workers and replays all run.

`Driver` makes every call to the path kernels. `simulate` is the task that a run gives to its workers, and
`compile_kernels` readies the kernels before the workers start. `docs/sampler.md` derives the weights.
"""

import math
import mmap
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels import downgrades, redraws, scenarios
from irc_sim.kernels.beside import compiling_beside
from irc_sim.kernels.factors import MIDDLE, correlate
from irc_sim.kernels.fields import unpack_moves
from irc_sim.kernels.layout import (
    BUCKETS,
    MONTHS,
    REDRAWS,
    ROW,
    Chains,
    Claims,
    Endings,
    Forced,
    Legs,
    Loadings,
    Log,
    Names,
    RoughLosses,
    Scenarios,
    Scratch,
    Shorts,
    lanes_for,
    new_log,
)
from irc_sim.kernels.walk import walk
from irc_sim.model.chains import t_stretch
from irc_sim.model.packing import PackedBook
from irc_sim.simulation import convexity
from irc_sim.simulation.buffers import this_threads_loan
from irc_sim.simulation.sampling.packing import PackedMixture, packed, streams, with_redraws
from irc_sim.simulation.sampling.sampler import Sampler, Threshold

KEPT_PATHS = 1 << 21
"""A run's first paths are kept one by one, for replays. Later ones survive only in its `Tail`."""
_ISSUERS_AT_ONCE = 8192
"""Kernels cannot be interrupted, so each call is kept to under a tenth of a second."""
_NO_LOG = new_log()
_NO_CELLS = np.zeros(0)
_NO_ROWS = np.zeros(0, np.int64)
_WalkArguments = tuple[Chains, Names, Legs, Loadings, Endings, Claims, Scenarios, Forced, Scratch]
_REHEARSED_PATHS = 32
"""Enough that some path is likely to have each kind of luck, and so to call its kernels."""
_COMPILED: set[tuple[bool, ...]] = set()
"""The jobs whose kernels are ready, by whether they have weights, redraws, downgrades and options on indices."""


@dataclass(frozen=True, eq=False)
class Job:
    """A book on a particular set of draws."""

    book: PackedBook
    sampler: Sampler
    seed: int


class Ratios(NamedTuple):
    """The densities of a mixture's parts over the model's, on some paths."""

    bases: Floats
    """[path, base]: of the model's own law, which is 1, and of each factor shift."""
    lucks: Floats
    """[path, luck]: what each multiplies those by."""
    outcome_path: Ints
    """The path of each row of `outcomes`."""
    outcome: Ints
    """And its outcome."""
    outcomes: Floats
    """[an outcome on a path, luck]. One that a path does not hold has a density of zero."""

    def without_luck(self) -> "Ratios":
        """Of the parts that leave the large names to the model's own luck."""
        return self._replace(lucks=self.lucks[:, :1], outcomes=self.outcomes[:, :1])

    def density(self, shares: Floats, outcome_shares: Floats) -> Floats:
        """[path]: the density of the mixture with these shares, over the model's."""
        of_outcomes = np.einsum("ej,j->e", self.outcomes, shares[-1]) * outcome_shares[self.outcome]
        of_bases = (np.einsum("pb,bj->pj", self.bases, shares[:-1]) * self.lucks).sum(axis=1)
        return np.asarray(of_bases + np.bincount(self.outcome_path, of_outcomes, len(of_bases)))


@lru_cache(maxsize=8)
def _choices(sampler: Sampler, seed: int) -> Shorts:
    """[mixture, path]: 1 more than the redraw that was chosen, or 0 until it is. Only the pages in use take memory."""
    pages = mmap.mmap(-1, len(sampler.mixtures) * KEPT_PATHS * np.dtype(np.uint16).itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, np.uint16).reshape(-1, KEPT_PATHS)


def _as_felt(book: PackedBook, block: Scenarios) -> Scenarios:
    """The block as a book feels it. A t law on the factors alone scales them, and keeps their variance at 1."""
    if book.factors_dof is None:
        return block
    return block._replace(stretch=t_stretch(block.normals[-1], book.factors_dof))


class Driver:
    """The kernels' calls on one block of paths at a time. A thread's block is valid until it draws another."""

    def __init__(self, job: Job, stop: threading.Event | None = None) -> None:
        self.job = job
        self.stop = stop or threading.Event()
        self.mixtures = packed(job.sampler)
        self._loan = this_threads_loan(len(job.book.factors), job.book.dof is not None)
        self._buffers = self._loan.buffers
        self._streams = streams(job.sampler)
        self._forced = with_redraws(self._buffers.forced, self.mixtures)
        # What has been worked out for the current block.
        self._correlated: PackedBook | None = None
        self._rates: dict[PackedMixture, Floats] = {}
        self._rough_of: tuple[Threshold, ...] | None = None

    # Drawing a block.

    def blocks(self, paths: Ints) -> Iterator[tuple[slice, Scenarios]]:
        """Each block of some paths in turn, with its place among them."""
        lanes = lanes_for(self.job.sampler.steps)
        for start in range(0, len(paths), lanes):
            part = slice(start, start + lanes)
            yield part, self._draw(paths[part])

    def _blank_block(self, paths: Ints) -> Scenarios:
        """A block on this thread's buffers, with nothing drawn or forced yet."""
        buffers = self._buffers
        self._correlated = None
        self._rates = {}
        self._rough_of = None
        self._forced.head[:] = -1
        self._forced.head[BUCKETS] = 0
        self._forced.lane_head[:] = -1
        self._forced.turn[:] = 0
        return Scenarios(
            seed=np.uint64(self.job.seed),
            paths=paths,
            steps=self.job.sampler.steps,
            normals=buffers.normals,
            scale=buffers.scale,
            stretch=_NO_CELLS,
        )

    def _draw(self, paths: Ints) -> Scenarios:
        """A block drawn from the model, tilted by each path's base, and then given its large names' luck."""
        work = self._buffers.work
        forced = self._forced
        block = self._blank_block(paths)
        scenarios.draw(self._streams, block, work)
        edges = np.linspace(0, 1, len(self.mixtures) + 1)
        lucks = np.zeros((len(self.mixtures), len(paths)), np.int64)
        outcomes = np.zeros_like(lucks)
        for i, mixture in enumerate(self.mixtures):
            scenarios.tilt(mixture.parts, mixture.outcomes, edges[i : i + 2], block, forced, lucks[i], outcomes[i])
        for i, (mixture, luck) in enumerate(zip(self.mixtures, lucks, strict=True)):
            if luck.any() and mixture.rough_book.name.size:
                self._choose_redraws(i, block, luck, outcomes[i])
            elif luck.any():
                rates = self._downgrade_rates(mixture, block)
                loadings = mixture.downgrade_book.loadings
                spared = mixture.outcome_spares[outcomes[i]]
                downgrades.force_downgrades(mixture.downgrades, loadings, block, work, rates, luck, spared, forced)
                self._rough_of = None
        return block

    def _choose_redraws(self, number: int, block: Scenarios, aims: Ints, outcomes: Ints) -> None:
        """For the mixture of some number. Its choices on a path are the same for any book, so they are made once."""
        mixture = self.mixtures[number]
        forced = self._forced
        cells = len(block.paths) * block.steps
        are_kept = block.paths.max() < KEPT_PATHS
        known = _choices(self.job.sampler, self.job.seed)[number] if are_kept else _NO_ROWS
        if are_kept and known[block.paths].all():
            forced.turn[number, :cells] = np.repeat(known[block.paths] - 1, block.steps)
            forced.unturned[number, :cells] = np.repeat(mixture.rough_book.outcome_name[outcomes], block.steps)
            self._rough_of = None
            return
        rough = self._rough_losses(mixture, block)
        redraws.choose_redraws(mixture.rough_book, block, forced, self._buffers.work, rough, aims, outcomes, number)
        if are_kept:
            known[block.paths] = forced.turn[number, : cells : block.steps] + 1

    def rough_loss(self, mixture: PackedMixture, block: Scenarios) -> Ints:
        """[path]: by a mixture's likeness of its book."""
        rough = self._rough_losses(mixture, block)
        lanes = len(block.paths)
        return np.asarray(rough.rest[:lanes] + rough.redrawn[::REDRAWS][:lanes] - MIDDLE)

    def _rough_losses(self, mixture: PackedMixture, block: Scenarios) -> RoughLosses:
        """Those of each redraw of a block's paths, valid until another mixture's are asked for."""
        buffers = self._buffers
        if self._rough_of is not mixture.large:
            self._rough_of = mixture.large
            self._correlate(mixture.downgrade_book, block)
            redraws.rough_losses(mixture.rough_book, block, self._forced, buffers.work, buffers.rough)
        return buffers.rough

    def _correlate(self, book: PackedBook, block: Scenarios) -> None:
        """Work out the factors that a book feels, unless they are those of the last book on this block."""
        last = self._correlated
        same_root = last is not None and np.array_equal(last.loadings.root, book.loadings.root)
        if last is None or not same_root or last.factors_dof != book.factors_dof:
            self._correlated = book
            correlate(book.loadings.root, _as_felt(book, block), self._buffers.work)

    def _downgrade_rates(self, mixture: PackedMixture, block: Scenarios) -> Floats:
        """[group of names, cell]: see `downgrades.sum_rates`."""
        book = mixture.downgrade_book
        self._correlate(book, block)
        if mixture not in self._rates:
            groups = math.ceil(len(mixture.downgrades.name) / downgrades.GROUP)
            self._rates[mixture] = np.empty((groups, ROW))
            downgrades.sum_rates(mixture.downgrades, book.loadings, block, self._buffers.work, self._rates[mixture])
        return self._rates[mixture]

    # Walking a book through it.

    def _walk_arguments(self, book: PackedBook, block: Scenarios) -> _WalkArguments:
        of_book = book.chains, book.names, book.legs, book.loadings, book.endings, book.claims
        return *of_book, _as_felt(book, block), self._forced, self._buffers.work

    def _walk(self, book: PackedBook, block: Scenarios, losses: Ints, log: Log, issuers: range | None) -> Iterator[int]:
        """The number of moves in the log after each call of the kernel, which also adds to ``losses``."""
        if issuers is None:
            issuers = range(len(book.names.name))
        first = issuers.start
        while first < issuers.stop:
            if self.stop.is_set():
                raise InterruptedError
            self._correlate(book, block)
            last = min(first + _ISSUERS_AT_ONCE, issuers.stop)
            first, moves = walk(*self._walk_arguments(book, block), log, first, last, _NO_ROWS, losses[None])
            yield moves

    def losses(self, book: PackedBook, block: Scenarios, issuers: range | None = None) -> Ints:
        """The loss of a book on each path of a block, in ticks. That of some issuers leaves out the convexity."""
        losses = np.zeros(len(block.paths), np.int64)
        if issuers is None and book.options is not None:
            issuers = range(book.options.first_issuer)
            log = self.member_moves(book, block, losses)
            losses += convexity.by_path(book, log, len(losses))
        for _ in self._walk(book, block, losses, _NO_LOG, issuers):
            pass
        return losses

    def member_moves(self, book: PackedBook, block: Scenarios, losses: Ints | None = None) -> Log:
        """The moves that matter to a book's options on indices, valid until the next walk with a log.

        Their issuers' losses name by name are added to ``losses``, so that they need to be walked only once.
        """
        assert book.options is not None
        losses = np.zeros(len(block.paths), np.int64) if losses is None else losses
        members = range(book.options.first_issuer, len(book.names.name))
        return self.kept_moves(book, block, members, losses[None], logged=book.options.logged)

    def kept_moves(
        self,
        book: PackedBook,
        block: Scenarios,
        issuers: range,
        losses: Ints,
        rows: Ints = _NO_ROWS,
        logged: Ints | None = None,
    ) -> Log:
        """The moves of some issuers, valid until the next walk with a log. `walk` tells of ``losses`` and ``rows``."""
        buffers = self._buffers
        self._correlate(book, block)
        whole = self._walk_arguments(book, block)
        arguments = whole if logged is None else (*whole[:2], book.legs._replace(logged=logged), *whole[3:])
        first = issuers.start
        kept = 0
        while first < issuers.stop:
            if self.stop.is_set():
                raise InterruptedError
            buffers.make_room(book, kept)
            room = Log._make(field[kept:] for field in buffers.log)
            last = min(first + _ISSUERS_AT_ONCE, issuers.stop)
            first, moves = walk(*arguments, room, first, last, rows, losses)
            kept += moves
        return Log._make(field[:kept] for field in buffers.log)

    def moves(self, book: PackedBook, block: Scenarios, issuers: range | None = None) -> Iterator[tuple[Log, int]]:
        """The moves of a book, or of some of its issuers, on a block: the log and its length, whenever it is full."""
        self._buffers.make_room(book)
        log = self._buffers.log
        losses = np.zeros(len(block.paths), np.int64)
        return ((log, count) for count in self._walk(book, block, losses, log, issuers))

    def whole_log(self, book: PackedBook, block: Scenarios) -> Log:
        """All of a book's moves on a block, valid until the next walk with a log."""
        return self.kept_moves(book, block, range(len(book.names.name)), np.zeros((1, len(block.paths)), np.int64))

    # Weighing its paths.

    def weights(self, block: Scenarios) -> Floats:
        """[path]: the model's density over the sampler's."""
        density = np.zeros(len(block.paths))
        for mixture in self.mixtures:
            density += self.ratios(mixture, block).density(mixture.shares, mixture.outcome_shares)
        return len(self.mixtures) / density

    def ratios(self, mixture: PackedMixture, block: Scenarios) -> Ratios:
        """The density of each part of a mixture over the model's. It need not be the one that drew the block."""
        bases = _base_ratios(mixture, block)
        lane, outcome, count = self._outcomes_held(mixture, block)
        lanes = len(block.paths)
        lane_of_row = np.append(np.arange(lanes), lane)
        outcome_of_row = np.append(np.full(lanes, -1), outcome)
        on_paths, on_outcomes = np.split(self._luck_ratios(mixture, block, lane_of_row, outcome_of_row), [lanes])
        return Ratios(
            bases=bases,
            lucks=on_paths,
            outcome_path=lane,
            outcome=outcome,
            outcomes=on_outcomes * (count / mixture.outcome_count[outcome])[:, None],
        )

    def _outcomes_held(self, mixture: PackedMixture, block: Scenarios) -> tuple[Ints, Ints, Floats]:
        """For each outcome that a path holds: the lane, the outcome, and the number of periods that ended in it."""
        book = mixture.outcome_book
        log = self.whole_log(book, block)
        lane, _, old, new = unpack_moves(log.moves)
        state = mixture.outcome_state[log.legs]
        # No period starts in the outcome's state, so the moves into it less those out of it count those that end there.
        change = (np.minimum(new, book.chains.ratings) == state).astype(float) - (old == state)
        outcomes = max(len(mixture.outcome_state), 1)
        pairs, pair = np.unique((lane.astype(np.int64) * outcomes + log.legs)[change != 0], return_inverse=True)
        count = np.bincount(pair, change[change != 0], len(pairs))
        lane, outcome = np.divmod(pairs[count != 0], outcomes)
        return lane, outcome, np.asarray(count[count != 0], float)

    def _luck_ratios(self, mixture: PackedMixture, block: Scenarios, lanes: Ints, outcomes: Ints) -> Floats:
        """[row, luck]: what each multiplies the density of a lane by, after a forced outcome or -1."""
        ratios = np.ones((len(lanes), mixture.shares.shape[1]))
        if mixture.rough_book.name.size:
            rough = self._rough_losses(mixture, block)
            work = self._buffers.work
            redraws.weigh_redraws(mixture.rough_book, block, self._forced, work, rough, lanes, outcomes, ratios)
        elif mixture.downgrades.name.size:
            self._weigh_downgrades(mixture, block, lanes, mixture.outcome_spares[outcomes], ratios)
        return ratios

    def _weigh_downgrades(
        self, mixture: PackedMixture, block: Scenarios, lanes: Ints, spared: Ints, ratios: Floats
    ) -> None:
        book = mixture.downgrade_book
        rates = self._downgrade_rates(mixture, block)
        log = self.whole_log(book, block)
        # The kernel takes both the falls and the rows in order of lane.
        lane_of_fall = unpack_moves(log.moves)[0].astype(np.uint16)
        by_lane = np.argsort(lane_of_fall, kind="stable")
        falls = _NO_LOG._replace(moves=log.moves[by_lane], legs=log.legs[by_lane])
        order = np.argsort(lanes, kind="stable")
        room = np.zeros((2, np.bincount(lane_of_fall, minlength=1).max() + 2, downgrades.ORDERS))
        downgrades.weigh(
            mixture.downgrades,
            book.loadings,
            block,
            self._buffers.work,
            rates,
            falls,
            lanes[order],
            spared[order],
            room,
            ratios,
        )
        ratios[order] = ratios.copy()


def _base_ratios(mixture: PackedMixture, block: Scenarios) -> Floats:
    """[path, base]: see `Ratios.bases`."""
    parts = mixture.parts
    lanes = len(block.paths)
    ratios = np.ones((len(mixture.shares) - 1, lanes + 8))  # the kernel writes eight paths at a time
    room = np.zeros((len(parts.directions) + 2 + len(parts.centre) + 2 * len(parts.drifts), MONTHS, 8))
    scenarios.shift_ratios(parts, block, room, ratios[1:])
    return ratios[:, :lanes].T


def simulate(job: Job, paths: range, stop: threading.Event | None = None) -> tuple[Floats, Floats | None]:
    """Each path's loss in money, and its weight if the sampler has any."""
    driver = Driver(job, stop)
    losses = np.empty(len(paths))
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


def simulate_convexity(job: Job, paths: range) -> Floats:
    """The convexity of a book's options on indices on each path, in money, at the cost of walking their members."""
    driver = Driver(job)
    book = job.book
    blocks = driver.blocks(np.arange(paths.start, paths.stop))
    ticks = [convexity.by_path(book, driver.member_moves(book, block), len(block.paths)) for _, block in blocks]
    return np.asarray(np.concatenate(ticks) * book.tick, float)


class _Rehearsal(Driver):
    """Calls every kernel but the walk, which takes as long to compile as all the others."""

    def whole_log(self, book: PackedBook, block: Scenarios) -> Log:
        self._correlate(book, block)
        return _NO_LOG

    def rehearse(self) -> None:
        """Compile those kernels here, while a second process compiles the walk."""
        paths = np.arange(_REHEARSED_PATHS)
        arguments = self._walk_arguments(self.job.book, self._blank_block(paths))
        with compiling_beside(walk, *arguments, new_log(), 0, 0, _NO_ROWS, paths[None]):
            for _, block in self.blocks(paths):
                self._correlate(self.job.book, block)
                self.weights(block)
                if self.job.sampler.weighted:
                    self._rehearse_redraws(block)

    def _rehearse_redraws(self, block: Scenarios) -> None:
        """A pilot's first sampler has none, and its next would wait for their kernels with one core idle."""
        mixture = self.mixtures[0]
        arguments = mixture.rough_book, block, self._forced, self._buffers.work, self._rough_losses(mixture, block)
        no_aims = np.zeros(len(block.paths), np.int64)
        redraws.choose_redraws(*arguments, no_aims, no_aims, 0)
        redraws.weigh_redraws(*arguments, _NO_ROWS, _NO_ROWS, np.ones((0, 1)))


def compile_kernels(job: Job) -> None:
    """Compile or load the kernels that a job needs, in this thread. It costs nothing the second time."""
    forces_downgrades = any(mixture.downgrades for mixture in job.sampler.mixtures)
    has_redraws = any(mixture.redraws.aims for mixture in job.sampler.mixtures)
    needs = job.sampler.weighted, has_redraws, forces_downgrades, job.book.options is not None
    if needs not in _COMPILED:
        _Rehearsal(job).rehearse()
        simulate(job, range(1))
        _COMPILED.add(needs)

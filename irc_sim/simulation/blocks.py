"""The block driver: the unit of work that threads, Dask workers and replays all run."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import BLOCK, SLOTS, Log, Scenarios, new_log, new_scratch
from irc_sim.kernels.scenarios import draw, shock_ratios
from irc_sim.kernels.walk import walk
from irc_sim.simulation.packing import NO_CLAIMS, Book
from irc_sim.simulation.sampler import RATIO_TICK, Sampler

_LEGS_AT_ONCE = 8192
"""Kernels cannot be interrupted, so each call is kept to a few hundredths of a second."""
_LOGGED_MOVES = 1 << 17


@dataclass(frozen=True, eq=False)
class Job:
    """A book on a particular set of draws."""

    book: Book
    sampler: Sampler
    seed: int


class Driver:
    """One thread's buffers, and the kernels' calls on one block of paths at a time."""

    def __init__(self, job: Job, stop: threading.Event | None = None) -> None:
        self.job, self.stop = job, stop or threading.Event()
        factors = len(job.book.factors)
        self.work, self.scratch_log = new_scratch(factors), new_log()
        self.normals = np.zeros((factors + (job.book.dof is not None), BLOCK * SLOTS))
        self._scale = np.ones(0 if job.book.dof is None else BLOCK * SLOTS)
        self._forced_name, self._forced_draws = np.zeros(BLOCK, np.uint64), np.zeros(BLOCK * SLOTS)

    def blocks(self, paths: Ints) -> Iterator[tuple[slice, Scenarios]]:
        """Draw each block of some paths in turn. A block is valid until the next is drawn."""
        sampler, factors = self.job.sampler, self.normals[: len(self.job.book.factors)]
        for start in range(0, len(paths), BLOCK):
            part = slice(start, start + BLOCK)
            lanes = len(paths[part])
            block = Scenarios(
                np.uint64(self.job.seed),
                paths[part],
                factors,
                self._scale,
                self._forced_name[:lanes],
                self._forced_draws,
            )
            draw(sampler.plan, sampler.chains, sampler.legs, block, self.normals)
            yield part, block

    def walk(self, book: Book, block: Scenarios, losses: Ints, log: Log, some: range | None = None) -> Iterator[int]:
        """Add a book's losses to ``losses``, yielding the number of moves in the log whenever it is full."""
        leg, legs = (0, len(book.legs.name)) if some is None else (some.start, some.stop)
        while leg < legs:
            if self.stop.is_set():
                raise InterruptedError
            leg, moves = walk(
                book.chains, book.legs, book.claims, block, self.work, log, leg, min(leg + _LEGS_AT_ONCE, legs), losses
            )
            yield moves

    def losses(self, book: Book, block: Scenarios, some: range | None = None) -> Ints:
        """The loss of a book, or of some of its legs, on each path of a block, in ticks."""
        losses = np.zeros(len(block.paths), np.int64)
        for _ in self.walk(book, block, losses, self.scratch_log, some):
            pass
        return losses

    def event_book(self) -> Book:
        """The sampler's own legs, whose loss is the events' part of the mixture's density."""
        sampler = self.job.sampler
        return Book(sampler.chains, sampler.legs, NO_CLAIMS, RATIO_TICK, sampler.factors, sampler.dof)

    def shock_ratios(self, block: Scenarios) -> tuple[Floats, Floats]:
        """Each shock's density over the model's, and the mixture's without its events."""
        plan, lanes = self.job.sampler.plan, len(block.paths)
        ratios, mixture = np.empty((lanes, len(plan.centre))), np.empty(lanes)
        shock_ratios(plan, self.job.sampler.chains.steps, self.normals, ratios, mixture)
        return ratios, mixture


def replay_log() -> Log:
    """A log that keeps its moves."""
    return new_log(_LOGGED_MOVES)


def simulate(job: Job, paths: range, stop: threading.Event | None = None) -> tuple[Floats, Floats | None]:
    """Each path's loss in money, and its weight if the sampler has any."""
    driver = Driver(job, stop)
    losses, events = np.empty(len(paths)), driver.event_book()
    weights = np.empty(len(paths)) if job.sampler.weighted else None
    for part, block in driver.blocks(np.arange(paths.start, paths.stop)):
        losses[part] = driver.losses(job.book, block) * job.book.tick
        if weights is not None:
            weights[part] = 1 / (driver.shock_ratios(block)[1] + driver.losses(events, block) * RATIO_TICK)
    return losses, weights


def simulate_losses(job: Job, paths: range, stop: threading.Event | None = None) -> Floats:
    """Each path's loss alone, for paths whose weights are already known."""
    driver = Driver(job, stop)
    return (
        np.concatenate(
            [driver.losses(job.book, block) for _, block in driver.blocks(np.arange(paths.start, paths.stop))]
        )
        * job.book.tick
    )

"""Compiling or loading a job's kernels before its threads start, so that Ctrl-C can stop it."""

from collections.abc import Iterator

import numpy as np

from irc_sim.arrays import Ints
from irc_sim.kernels.beside import compiling_beside
from irc_sim.kernels.layout import Log, Scenarios, new_log
from irc_sim.kernels.walk import walk
from irc_sim.simulation.blocks import Driver, Job, simulate
from irc_sim.simulation.packing import Book

_PATHS = 32
_READY: set[tuple[bool, bool]] = set()


class _Rehearsal(Driver):
    """Calls every kernel but the walk, which takes as long to compile as all the others."""

    def _walk(self, book: Book, block: Scenarios, losses: Ints, log: Log, issuers: range) -> Iterator[int]:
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
    needs = job.sampler.weighted, any(mixture.picks for mixture in job.sampler.mixtures)
    if needs not in _READY:
        _Rehearsal(job).rehearse()
        simulate(job, range(1))
        _READY.add(needs)

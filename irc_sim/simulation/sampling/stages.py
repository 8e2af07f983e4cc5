"""One stage of a pilot: some paths that no run will use, and what a candidate mixture would make of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import Scenarios, lanes_for
from irc_sim.simulation.blocks import Driver, Job, Ratios, compile_kernels, simulate
from irc_sim.simulation.sampling.packing import packed
from irc_sim.simulation.sampling.profile import Profile
from irc_sim.simulation.sampling.sampler import Mixture, Redraws, Sampler
from irc_sim.simulation.sampling.shares import importance_of
from irc_sim.simulation.tail import Tail
from irc_sim.simulation.workers import Workers, split

_FIRST_PATH = 1 << 48
"""Stage k starts at k times this path, far beyond any that a run reaches."""
_LEAST_IMPORTANCE = 5e-5
"""Paths that matter less are left out of the fit, to save time."""


@dataclass(frozen=True, eq=False)
class Stage:
    """The tail of a stage's paths, and those of them that matter to the fit. Losses are in the profile's unit."""

    job: Job
    tail: Tail
    paths: Ints
    losses: Floats
    weights: Floats
    importance: Floats
    """Of each to the fit, times its weight."""

    @classmethod
    def run(cls, job: Job, profile: Profile, number: int, count: int, fading_power: int, workers: Workers) -> "Stage":
        """The stage of some number, from 1, with so many paths."""
        paths = range(number * _FIRST_PATH, number * _FIRST_PATH + count)
        compile_kernels(job)
        parts = zip(*workers.map(simulate, job, split(paths, job, workers)), strict=True)
        losses, weights = map(np.concatenate, parts)
        losses = profile.scaled(losses)
        tail = Tail.of(losses, weights)
        importance = importance_of(tail, losses, fading_power)
        chosen = np.flatnonzero((importance > _LEAST_IMPORTANCE) | (losses == tail.quantile()))
        return cls(
            job=job,
            tail=tail,
            paths=paths.start + chosen,
            losses=losses[chosen],
            weights=weights[chosen],
            importance=(weights * importance)[chosen],
        )

    @cached_property
    def _driver(self) -> Driver:
        return Driver(self.job)

    @cached_property
    def _only_block(self) -> list[tuple[slice, Scenarios]]:
        return list(self._driver.blocks(self.paths))

    def _blocks(self) -> Iterable[tuple[slice, Scenarios]]:
        """Paths that fit in a block are drawn only once. So this thread must draw no others between two uses."""
        fits = len(self.paths) <= lanes_for(self.job.sampler.steps)
        return self._only_block if fits else self._driver.blocks(self.paths)

    def rough_losses(self, redraws: Redraws) -> Ints:
        """[path]: by a likeness of the book."""
        (mixture,) = self._driver.mixtures
        if mixture.large is not redraws.large:
            candidate = self.job.sampler.mixtures[0]._replace(outcomes=(), outcome_shares=(), redraws=redraws)
            (mixture,) = packed(Sampler.of(self.job.book, candidate))
        return np.concatenate([self._driver.rough_loss(mixture, block) for _, block in self._blocks()])

    def ratios(self, candidate: Mixture) -> Ratios:
        """The density ratios of each part of a candidate mixture."""
        (mixture,) = packed(Sampler.of(self.job.book, candidate))
        by_block = []
        for part, block in self._blocks():
            ratios = self._driver.ratios(mixture, block)
            by_block.append(ratios._replace(outcome_path=ratios.outcome_path + part.start))
        return Ratios._make(np.concatenate(field) for field in zip(*by_block, strict=True))

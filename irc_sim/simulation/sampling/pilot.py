"""Fitting a sampler to a book.

The pilot draws from a broad mixture. That shows how large the tail's losses are, and so which names are worth
redrawing. It finds the aims and the shares that would have served that tail best, draws from those, and finds them
again. Its paths have numbers of their own and are thrown away. See `docs/sampler.md`.

The constants here were tuned on the benchmarks' books. Each says what it trades off.
They change a run's draws, its variance and its time, and never what it estimates.
"""

import numpy as np

from irc_sim.kernels.layout import BLOCK
from irc_sim.model.resolve import Model
from irc_sim.simulation.blocks import Job
from irc_sim.simulation.sampling import former, rough
from irc_sim.simulation.sampling.candidates import Candidates
from irc_sim.simulation.sampling.profile import Profile
from irc_sim.simulation.sampling.sampler import Mixture, Redraws, Sampler
from irc_sim.simulation.sampling.shares import least_variance, with_shares
from irc_sim.simulation.sampling.stages import Stage
from irc_sim.simulation.workers import Workers

_STAGE_NANOSECONDS = 3e6
"""The first stage has about as many paths as take this long: more give steadier shares, and delay every run."""
_STAGE_PATHS = (BLOCK // 2, 2 * BLOCK)
"""The fewest and the most of those. The second stage has twice as many."""
_NO_LUCK = np.ones(1)
_BROAD_SHARES = (0.3, 0.15)
"""After each stage, the share that stays with the guess. It covers the ways into the tail that the pilot missed."""
_FADING_POWERS = (3, 6)
"""For `shares.importance_of`. A lower one serves the 99% level and other books, at the cost of the charge."""


def _fitted(candidates: Candidates, stage: Stage, scale: rough.Scale, redraws: Redraws, broad_share: float) -> Mixture:
    """The mixture that would have served a stage best. It has the redraws only if they would have paid."""
    by_luck = rough.GUESS_BY_LUCK if redraws.large else _NO_LUCK
    mixture, guess = candidates.given(stage.tail, by_luck, scale.of_one_name)
    if redraws.large:
        rough_losses = stage.rough_losses(redraws)
        aims = rough.aims_for(scale, stage.tail.quantile(), stage.losses, rough_losses, stage.weights)
        mixture = mixture._replace(redraws=redraws._replace(aims=aims))
    ratios = stage.ratios(mixture)
    shares, variance = least_variance(ratios, stage.importance, guess)
    if redraws.large and stage.job.sampler.mixtures[0].redraws.aims:
        variance_without = float((stage.importance / shares.without_luck().density(ratios.without_luck())).sum())
        if not rough.pays(stage.job.book, redraws, variance_without / variance):
            return with_shares(mixture, shares.blended(guess, broad_share).without_luck())
    return with_shares(mixture, shares.blended(guess, broad_share))


def fit(model: Model, seed: int, workers: Workers) -> Sampler:
    """A sampler for this book's 99.9% tail; plain sampling if the book has no risk."""
    book = model.book
    profile = Profile(model)
    if not profile.unit:
        return Sampler.of(book)
    if model.parameters.options.as_release is not None:
        return former.fit(profile, book, seed, workers)
    candidates = Candidates(profile)
    paths = int(np.clip(_STAGE_NANOSECONDS / rough.path_cost(book), *_STAGE_PATHS))

    def stage_on(mixture: Mixture, number: int) -> Stage:
        job = Job(book, Sampler.of(book, mixture), seed)
        return Stage.run(job, profile, number, number * paths, _FADING_POWERS[number - 1], workers)

    first = stage_on(with_shares(*candidates.given(None, _NO_LUCK)), 1)
    scale = rough.Scale.of(first.tail)
    redraws = rough.likeness(profile.as_simulated(), candidates.directions, scale)
    second = stage_on(_fitted(candidates, first, scale, redraws, _BROAD_SHARES[0]), 2)
    return Sampler.of(book, _fitted(candidates, second, scale, redraws, _BROAD_SHARES[1]))

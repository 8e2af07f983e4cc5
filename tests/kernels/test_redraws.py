"""The redraws' rough losses, choices and weights, against the manual's formulas in double precision."""

import numpy as np
import pytest
from scipy import stats

import irc_sim
from benchmarks import bank
from irc_sim.kernels.layout import REDRAWS
from irc_sim.simulation import blocks
from irc_sim.simulation.blocks import Driver, Job, simulate
from irc_sim.simulation.sampling.packing import strides
from irc_sim.simulation.sampling.sampler import Sampler
from tests import books, reference
from tests.books import Z

SEED = 3
PATHS = np.arange(70, 170)
BOOK, OPTIONS = bank.bank(count=40)
MODELS = {
    "monthly": {},
    "quarterly, t copula": {"step_months": 3, "copula": "t", "dof": 5},
    "one step": {"charge": "drc"},
}


def fitted(name, book=BOOK):
    run = irc_sim.run(book, paths=2000, seed=SEED, **OPTIONS, **MODELS[name])._run
    (mixture,) = run.job.sampler.mixtures
    assert mixture.redraws.aims
    return run.job, mixture


def chances(threshold, factors, scale):
    """[path, step]: of passing a threshold, given the correlated factors [factor, path, step]."""
    name = threshold.name
    felt = name.beta * np.tensordot(name.weights, factors[list(name.factors)], 1)
    below = stats.norm.cdf((threshold.cut * scale - felt) / np.sqrt(1 - name.beta**2))
    return 1 - below if threshold.cut > 0 else below


def own_uniforms(name, steps):
    stream = reference.mix(name ^ reference.word(SEED, 0))
    return reference.issuer_uniforms(stream, PATHS, steps)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("model", MODELS)
def test_rough_losses_lie_between_those_of_slightly_lower_and_higher_chances(model, side):
    job, mixture = fitted(model, BOOK.assign(notional=side * BOOK["notional"]))
    steps = job.sampler.steps
    driver = Driver(Job(job.book, Sampler.of(job.book), SEED))
    _, block = next(driver.blocks(PATHS))
    cells = len(PATHS) * steps
    factors = (np.array(mixture.root) @ block.normals[: len(mixture.root), :cells]).reshape(-1, len(PATHS), steps)
    scale = block.scale[:cells].reshape(-1, steps) if block.scale.size else 1.0
    rough = driver._rough_losses(blocks.packed(job.sampler)[0], block)
    ours = rough.redrawn[: len(PATHS) * REDRAWS].reshape(-1, REDRAWS).astype(int) - 32768

    names = list(dict.fromkeys(threshold.name.hash for threshold in mixture.redraws.large))
    least, most = np.zeros((2, len(PATHS), REDRAWS))
    for threshold in mixture.redraws.large:
        turns = strides(len(names))[names.index(threshold.name.hash)] * np.arange(REDRAWS) / REDRAWS
        uniform = (own_uniforms(threshold.name.hash, steps)[..., None] + turns) % 1
        uniform = 1 - uniform if threshold.cut > 0 else uniform
        chance = chances(threshold, factors, scale)[..., None]
        slack = 0.06 * np.minimum(chance, 1 - chance) + 5e-5
        losses = [threshold.loss * (uniform < chance + sign * slack).sum(axis=1) for sign in (-1, 1)]
        least += np.minimum(*losses)
        most += np.maximum(*losses)
    assert ((least <= ours) & (ours <= most)).all()
    assert np.mean((least == most) & (ours != 0)) > 0.1

    terms = np.array([one.loss * chances(one, factors, scale).sum(axis=1) for one in mixture.redraws.rest])
    sizes = sum(abs(one.loss) for one in mixture.redraws.rest)
    assert (
        np.abs(rough.rest[: len(PATHS)] - terms.sum(axis=0))
        <= 0.06 * np.abs(terms).sum(axis=0) + 3e-5 * steps * sizes + 1
    ).all()


@pytest.mark.parametrize("model", MODELS)
def test_a_choice_multiplies_the_density_by_its_aim_over_the_mean_of_that(model):
    job, mixture = fitted(model)
    blocks._choices.cache_clear()
    driver = Driver(job)
    _, block = next(driver.blocks(PATHS))
    (packed,) = driver.mixtures
    after_choosing = driver._rough_losses(packed, block).redrawn[: len(PATHS) * REDRAWS].copy()
    driver._rough_of = None
    rough = driver._rough_losses(packed, block)
    np.testing.assert_array_equal(rough.redrawn[: len(after_choosing)], after_choosing)

    losses = after_choosing.reshape(-1, REDRAWS).astype(int) - 32768 + rough.rest[: len(PATHS), None]
    ratios = driver.ratios(packed, block).lucks
    for number, aim in enumerate(mixture.redraws.aims, 1):
        whole, part = np.divmod(np.clip((aim.level - losses) / aim.halving, 0, 40), 1)
        odds = 0.5**whole * (1 - part / 2)
        np.testing.assert_allclose(ratios[:, number], odds[:, 0] / odds.mean(axis=1), rtol=0.005)
    assert ratios.max() > 5


@pytest.mark.parametrize("model", MODELS)
def test_paths_do_not_depend_on_their_block_or_on_whether_their_choices_are_known(model):
    job, _ = fitted(model)
    blocks._choices.cache_clear()
    in_parts = [simulate(job, range(first, last)) for first, last in ((0, 1), (1, 77), (77, 1500))]
    remembered = simulate(job, range(1500))
    blocks._choices.cache_clear()
    for whole in (remembered, simulate(job, range(1500))):
        np.testing.assert_array_equal(np.hstack(in_parts), whole)


@pytest.mark.parametrize("model", MODELS)
def test_each_part_has_a_density_that_averages_one(model):
    """It fails if a choice, with or without a forced outcome, is not drawn as it is weighed."""
    job, mixture = fitted(model)
    assert mixture.outcomes
    driver = Driver(job)
    (packed,) = driver.mixtures
    terms = []
    for _, block in driver.blocks(np.arange(60_000)):
        ratios = driver.ratios(packed, block)
        of_outcomes = np.zeros_like(ratios.lucks)
        np.add.at(of_outcomes, ratios.outcome_path, ratios.outcomes * packed.outcome_shares[ratios.outcome, None])
        terms.append(np.hstack([ratios.lucks, of_outcomes]) * driver.weights(block)[:, None])
    terms = np.vstack(terms)
    assert (np.abs(terms.mean(axis=0) - 1) < Z * stats.sem(terms)).all()


def test_the_largest_names_have_every_odd_stride_between_them():
    assert sorted(strides(128)) == list(range(1, 256, 2))


def test_a_book_of_alike_names_that_the_factor_alone_ruins_redraws_few_and_a_lumpy_one_many():
    def redrawn(sizes, correlation):
        book = books.pool(sizes, correlation=correlation)
        sampler = irc_sim.run(book, matrix=books.default_only(0.01), mode="direct-jump", paths=1).sampler
        return len(sampler.mixtures[0].redraws.large)

    assert redrawn(np.ones(3000), 0.3) == 0
    assert redrawn(np.random.default_rng(0).lognormal(0, 1.5, 3000), 0.05) > 50

"""The tuned kernel against the slow reference, path by path, on the same draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import irc_sim
from benchmarks.bank import notched_matrix
from irc_sim.kernels.layout import BLOCK
from irc_sim.simulation.blocks import Driver, Job, simulate
from irc_sim.simulation.sampling.sampler import Sampler
from tests import books, reference

SEED = 5


def as_sampled(name, paths, steps, forced):
    """A name's own draws, with the redraws that the sampler chose and then the draws that it forced."""
    hashed = reference.name_hash(name, b"issuer")
    turns = np.zeros(len(paths) * steps, int)
    for mixture, place, stride in forced.redrawn_as[forced.redrawn == hashed]:
        turns += stride * forced.turn[mixture, : turns.size] * (forced.unturned[mixture, : turns.size] != place)
    own = reference.issuer_normals(SEED, name, paths, steps, turns.reshape(-1, steps))
    for entry in np.flatnonzero(forced.name[: forced.head[-1]] == hashed):
        own.flat[forced.cell[entry]] = forced.draw[entry]
    return own


def expected(model, paths, factors, *, scale=None, weights=None, forced=None, horizons=None, recovery=None):
    """The reference's losses, given independent factor draws [factor, path, step]."""
    issuers, positions, steps = model.portfolio.issuers, model.portfolio.positions, factors.shape[2]
    law = stats.norm if scale is None else stats.t(model.book.dof)
    total = np.zeros(len(paths))
    for i, name in enumerate(issuers.name):
        name = issuers.legal_group[i] or name
        y = factors[0] if weights is None else np.tensordot(weights[i] / np.linalg.norm(weights[i]), factors, 1)
        own = reference.issuer_normals(SEED, name, paths, steps)
        if forced is not None:
            own = as_sampled(name, paths, steps, forced)
        beta, sigma = np.sqrt(model.law.correlation[i]), np.sqrt(1 - model.law.correlation[i])
        x = (beta * y + sigma * own) / (1 if scale is None else scale)
        step = model.law.built[model.law.matrices.of_issuer[i]].step
        clock = reference.clocks(SEED, name, paths, steps)
        if recovery:
            noise = reference.normals(reference.mix(reference.key(SEED, name, b"issuer")), paths, steps)
            score = 0.5 * (sigma * y - beta * own) + np.sqrt(0.75) * noise
        for p in np.flatnonzero(positions.issuer == i):
            gain = None if not recovery else lambda path, t, p=p, score=score: recovery(p, score[path, t])
            horizon = horizons or positions.horizon[p]
            total += reference.position_loss(
                x, clock, step, model.law.state[i], model.valuation.pnl[p], horizon, positions.maturity[p], law, gain
            )
    return total


def factor_draws(paths, steps=12, names=("systematic",)):
    return np.array([reference.normals(reference.key(SEED, name, b"factor"), paths, steps) for name in names])


def kernel_losses(model, paths):
    return simulate(Job(model.book, Sampler.of(model.book), SEED), paths)[0]


def agree(ours, theirs, tolerance=1e-11):
    assert len(np.unique(theirs)) > 10
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def model_of(book, **options):
    return irc_sim.check(book, **options)._model


def test_mixed_book_on_a_count_of_paths_that_is_no_multiple_of_the_block():
    model, paths = model_of(books.bonds(12, 24)), range(BLOCK + 37)
    agree(kernel_losses(model, paths), expected(model, paths, factor_draws(paths)))


def test_every_horizon_with_early_maturities():
    model, paths = (
        model_of(books.bonds(4, 48, liquidity_horizon=np.arange(48) % 12 + 1, rating="CCC")),
        range(10**9, 10**9 + 203),
    )
    agree(kernel_losses(model, paths), expected(model, paths, factor_draws(paths)))


@pytest.mark.parametrize(
    ("options", "steps", "horizons"), [({"step_months": 3}, 4, None), ({"mode": "direct-jump"}, 1, 12)]
)
def test_fewer_steps(options, steps, horizons):
    model, paths = model_of(books.bonds(30, 50), **options), range(501)
    agree(kernel_losses(model, paths), expected(model, paths, factor_draws(paths, steps), horizons=horizons))


def fed(model, factors, scale=None):
    """The kernel's losses on factor draws of the test's choosing."""
    driver = Driver(Job(model.book, Sampler.of(model.book), SEED))
    _, block = next(driver.blocks(np.arange(factors.shape[1])))
    block.normals[: len(factors), : factors[0].size] = factors.reshape(len(factors), -1)
    if scale is not None:
        block.scale[: scale.size] = scale.ravel()
    return driver.losses(model.book, block) * model.book.tick


@pytest.mark.parametrize("dof", [None, 2.5])
def test_correlations_from_0_to_1_with_factor_draws_out_to_8(dof):
    correlations = [0, 0, 1e-12, 0.01, 0.3, 0.31, 0.5, 0.9, 0.99, 0.9998, 0.99991, 0.999999, 1, 1] * 3
    book = books.bonds(
        42, 42, correlation=correlations, rating=np.repeat(["AAA", "BBB", "CCC"], 14), sector="corporate", maturity=5
    )
    model, random = model_of(book, **({"copula": "t", "dof": dof} if dof else {})), np.random.default_rng(0)
    factors = np.where(
        random.random((1, 300, 12)) < 0.2, random.uniform(-8, 8, (1, 300, 12)), random.normal(size=(1, 300, 12))
    )
    factors[0, :2, 0] = -8, 8
    scale = None if dof is None else np.exp(random.normal(0, 1.5, (300, 12)).clip(-8, 1.5))
    agree(fed(model, factors, scale), expected(model, range(300), factors, scale=scale))


def test_monthly_pds_of_1e_minus_7_and_of_zero():
    states = ["AAA", "AA", "A", "D"]
    annual = books.matrix([[1, 0, 0, 0], [0, 1 - 1.2e-6, 0, 1.2e-6], [0, 0.1, 0.9, 0]], states)
    ratings = states[:3] * 10
    pnl = {
        f"pnl_{state}": [0.0 if state == rating else -(2.0**j) - i / 64 for i, rating in enumerate(ratings)]
        for j, state in enumerate(states)
    }
    book = pd.DataFrame(
        {"issuer": [f"n{i}" for i in range(30)], "rating": ratings, "correlation": np.linspace(0.3, 1, 30), **pnl}
    )
    model = model_of(book, matrix=annual, root="qom")
    assert model.law.rows[0, :, -1] == pytest.approx([0, 1e-7, 0], rel=1e-3, abs=0)
    factors = np.random.default_rng(1).normal(size=(1, 400, 12))
    factors[0, :, 5] = np.linspace(-8, -4, 400)
    agree(fed(model, factors), expected(model, range(400), factors))
    never = model_of(book[book["rating"] == "AAA"], matrix=annual, root="qom")
    assert not fed(never, np.concatenate([factors, -factors], axis=1)).any()


def test_returns_a_hair_either_side_of_a_threshold():
    model = model_of(books.pool([1.0], correlation=0.3), matrix=books.default_only(0.05))
    threshold, own = stats.norm.ppf(model.law.rows[0, 0, 1]), reference.issuer_normals(SEED, "name 0", range(1000), 12)
    gaps = np.geomspace(1e-11, 1e-2, 1000) * np.tile([-1, 1], 500)
    factors = np.full((1, 1000, 12), 8.0)
    factors[0, :, 3] = (threshold + gaps - np.sqrt(0.7) * own[:, 3]) / np.sqrt(0.3)
    np.testing.assert_array_equal(fed(model, factors), gaps < 0)


def test_one_wide_band_of_correlations_loses_no_move():
    model = model_of(
        books.bonds(40, 40, rating="BB", sector="corporate", correlation=np.linspace(0, 0.9, 40), maturity=5)
    )
    names = model.book.names
    model.book.__dict__["names"] = names._replace(
        band=0 * names.band, band_beta=np.array([[names.beta.min(), names.beta.max()]])
    )
    factors = 1.5 * np.random.default_rng(2).normal(size=(1, 400, 12))
    agree(fed(model, factors), expected(model, range(400), factors))


def test_a_scale_of_64_states():
    random = np.random.default_rng(3)
    rates = random.random((64, 64)) * 0.03
    rates[-1] = 0
    states = [f"g{i}" for i in range(63)] + ["D"]
    annual = books.matrix(linalg.expm(rates - np.diag(rates.sum(axis=1)))[:-1], states)
    rating = np.array([0, 1, 20, 31, 32, 61, 62])
    pnl = random.normal(size=(7, 64))
    book = pd.DataFrame(pnl - pnl[np.arange(7), rating][:, None], columns=[f"pnl_{state}" for state in states])
    model = model_of(
        book.assign(issuer=list("abcdefg"), rating=np.array(states)[rating], correlation=0.3), matrix=annual
    )
    agree(kernel_losses(model, range(150)), expected(model, range(150), factor_draws(range(150))))


def test_factors_groups_a_t_copula_and_random_recovery_together():
    names, paths, random = ["a", "b", "c"], range(400), np.random.default_rng(4)
    book = books.bonds(12, 30, rating="B")
    issuer = book["issuer"].str.split().str[1].astype(int)
    loadings = random.normal(0.5, 0.5, (12, 3))
    book = book.assign(
        **{f"loading_{name}": loadings[issuer, i] for i, name in enumerate(names)},
        legal_group=np.where(issuer < 3, "Parent", ""),
    )
    factors = books.factor_matrix(names)
    checked = irc_sim.check(book, factors=factors, copula="t", dof=4, random_recovery=True)
    model = checked._model
    scores = reference.normals(reference.key(SEED, "t scale", b"sampler"), paths, 12)
    scale = np.sqrt(stats.chi2.ppf(stats.norm.cdf(scores), 4) / 4)
    curves, grid = model.book.claims.curves, np.linspace(-9, 9, model.book.claims.curves.shape[1])
    chances = stats.norm.pdf(fine := np.linspace(-9, 9, 36001))
    means = [np.interp(fine, grid, curve) @ chances / chances.sum() for curve in curves]

    def recovery(p, score):
        drawn = np.interp(book["recovery"][p], means, [np.interp(score, grid, curve) for curve in curves])
        return (drawn - book["recovery"][p]) * book["notional"][p] * (1 if book["instrument"][p] == "bond" else -1)

    theirs = expected(
        model,
        paths,
        factor_draws(paths, names=names),
        scale=scale,
        weights=loadings @ linalg.sqrtm(factors),
        recovery=recovery,
    )
    agree(kernel_losses(model, paths), theirs, 1e-7)


@pytest.mark.parametrize("options", [{}, {"copula": "t", "dof": 5}, {"as_release": "0.2"}])
def test_scattered_paths_with_the_samplers_forced_draws(options):
    run = irc_sim.run(books.bonds(10, 20, maturity=5), paths=5000, seed=SEED, **options)._run
    paths = np.sort(np.random.default_rng(0).choice(5000, 333, replace=False))
    driver = Driver(run.job)
    _, block = next(driver.blocks(paths))
    forced = driver._forced
    assert len(np.unique(forced.cell[: forced.head[-1]] // 12)) > 30
    assert forced.turn.any() == ("as_release" not in options)

    def by_path(cells):
        return cells[: 333 * 12].reshape(333, 12)

    scale = by_path(block.scale) if "dof" in options else None
    theirs = expected(run.model, paths.tolist(), by_path(block.normals[0])[None], scale=scale, forced=forced)
    agree(run.losses[paths], theirs)
    np.testing.assert_array_equal(driver.losses(run.job.book, block) * run.job.book.tick, run.losses[paths])


@pytest.mark.parametrize(
    ("options", "steps", "horizons"), [({}, 12, None), ({"step_months": 3}, 4, None), ({"mode": "direct-jump"}, 1, 12)]
)
@pytest.mark.parametrize("felt", [3, 20])
def test_notched_ratings_own_loadings_and_several_legs_for_each_issuer(felt, options, steps, horizons):
    random, names, paths = np.random.default_rng(6), [f"f{i:02}" for i in range(20)], range(7, 400)
    annual = notched_matrix()
    book = books.bonds(16, 80, liquidity_horizon=random.choice([3, 6, 9, 12], 80), sector="corporate")
    issuer = book["issuer"].str.split().str[1].astype(int)
    loadings = random.normal(0.3, 0.5, (16, 20)) * (random.random((16, 20)).argsort(axis=1) < felt)
    book = book.assign(
        rating=random.choice(annual.columns[5:-1], 16)[issuer],
        correlation=random.uniform(0.05, 0.7, 16)[issuer],
        **{f"loading_{name}": loadings[issuer, i] for i, name in enumerate(names)},
    )
    factors = books.factor_matrix(names)
    model = model_of(book, matrix=annual, factors=factors, **options)
    order = [int(name.split()[1]) for name in model.portfolio.issuers.name]
    weights = loadings[order] @ linalg.sqrtm(factors)
    theirs = expected(model, paths, factor_draws(paths, steps, names), weights=weights, horizons=horizons)
    agree(kernel_losses(model, paths), theirs)


@pytest.mark.parametrize(
    ("options", "steps"),
    [({"mode": "multi-step"}, 12), ({"step_months": 3}, 4), ({}, 1), ({"default_time": "return"}, 1)],
)
def test_default_risk_charge_with_contracts_that_end_on_any_day(options, steps):
    book = books.bonds(20, 80, maturity=np.random.default_rng(7).uniform(0.001, 1.2, 80))
    model, paths = model_of(book, charge="drc", pd_floor=0.3, **options), range(10**6, 10**6 + 300)
    factors, total = factor_draws(paths, steps), np.zeros(300)
    annual = np.maximum(model.law.matrices.pds, 0.3)
    for p, i in enumerate(model.portfolio.positions.issuer):
        chance = annual[model.law.matrices.of_issuer[i], model.law.state[i]]
        survival = (1 - chance) ** (1 / steps)
        name = model.portfolio.issuers.name[i]
        own = reference.issuer_normals(SEED, name, paths, steps)
        x = np.sqrt(model.law.correlation[i]) * factors[0] + np.sqrt(1 - model.law.correlation[i]) * own
        clock = reference.clocks(SEED, name, paths, steps)
        if "default_time" in options:
            clock = np.minimum(stats.norm.cdf(x) / chance, 1)
        pnl = [0, model.valuation.pnl[p, -1]]
        total += reference.position_loss(
            x, clock, [[survival, 1 - survival], [0, 1]], 0, pnl, 12, model.portfolio.positions.maturity[p]
        )
    agree(kernel_losses(model, paths), total)


def test_a_default_risk_charge_on_22_ratings_whose_months_of_default_make_34_states():
    states = [f"g{i}" for i in range(22)] + ["D"]
    pds = np.geomspace(0.001, 0.4, 22)
    annual = books.matrix(np.column_stack([np.diag(1 - pds), pds]), states)
    book = pd.DataFrame(
        {"issuer": [f"n{i}" for i in range(22)], "rating": states[:-1], "pnl_D": -(1.1 ** np.arange(22))}
    )
    model, paths = model_of(book, matrix=annual, charge="drc", correlation=0.3), range(700)
    own = np.array([reference.issuer_normals(SEED, name, paths, 1)[:, 0] for name in book["issuer"]])
    defaults = np.sqrt(0.3) * factor_draws(paths, 1)[0, :, 0] + np.sqrt(0.7) * own < stats.norm.ppf(pds)[:, None]
    agree(kernel_losses(model, paths), -book["pnl_D"].to_numpy() @ defaults)

"""The same bits, and the invariances that a user can check by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import irc_sim
from irc_sim.kernels import copies, redraws, scenarios, tally, walk
from irc_sim.simulation import engine
from tests import books
from tests.books import figures

NAMES = ["europe", "asia", "banks"]
MODELS = {
    "one factor": {},
    "plain": {"sampling": "plain"},
    "everything": {
        "factors": books.factor_matrix(NAMES),
        "copula": "t",
        "dof": 6,
        "random_recovery": True,
        "correlation_basis": "annual",
    },
}


def labelled_book():
    book = books.bonds(price=np.linspace(80, 110, 100))
    return book.assign(region=np.where(book["issuer"].str[-1] < "5", "Europe", "Asia"), industry="Banks")


@pytest.mark.parametrize("model", MODELS)
def test_same_bits_for_any_thread_count_and_row_order(model):
    book, options = labelled_book(), {"paths": 10_001, **MODELS[model]}
    base = irc_sim.run(book, threads=1, **options)
    if "factors" in options:
        options["factors"] = options["factors"].iloc[::-1, ::-1]
    for threads, table in ((2, book), (5, book.sample(frac=1, random_state=1)), (3, book[::-1])):
        other = irc_sim.run(table, threads=threads, **options)
        assert figures(other) == figures(base)
        np.testing.assert_array_equal(other._run.losses, base._run.losses)
        pd.testing.assert_frame_equal(other.contributions().sort_index(), base.contributions().sort_index(), rtol=1e-9)


def test_another_seed_gives_other_draws_and_more_paths_extend_the_same_ones():
    short, long, other = (
        irc_sim.run(books.bonds(), paths=paths, seed=seed)._run.losses
        for paths, seed in ((1500, 1), (4000, 1), (1500, 2))
    )
    np.testing.assert_array_equal(short, long[:1500])
    assert np.mean(short == other) < 0.05


def test_adding_an_issuer_leaves_every_other_draw_as_it_was():
    book = books.bonds()
    new = book["issuer"] == "Issuer 7"
    whole, rest, alone = (
        irc_sim.run(one, paths=3000, sampling="plain")._run.losses for one in (book, book[~new], book[new])
    )
    np.testing.assert_allclose(whole, rest + alone, atol=1e-6)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(1e-6, 1e9), st.sampled_from(["auto", "plain"]))
def test_scaling_every_position_scales_the_charge(seed, scale, sampling):
    book = books.bonds(8, 15, seed)
    base, scaled = (
        irc_sim.run(book.assign(notional=book["notional"] * by), paths=3000, sampling=sampling) for by in (1, scale)
    )
    assert scaled.irc == pytest.approx(scale * base.irc, rel=1e-9)
    assert scaled.expected_shortfall == pytest.approx(scale * base.expected_shortfall, rel=1e-9)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(0.01, 0.99), st.sampled_from(["auto", "plain"]))
def test_splitting_positions_changes_nothing(seed, share, sampling):
    book = books.bonds(8, 15, seed)
    halves = pd.concat([book.assign(notional=book["notional"] * part) for part in (share, 1 - share)])
    base, split = (irc_sim.run(one, paths=3000, sampling=sampling) for one in (book, halves))
    assert split.irc == pytest.approx(base.irc, rel=1e-9)
    assert split.expected_shortfall == pytest.approx(base.expected_shortfall, rel=1e-9)


@pytest.mark.parametrize("sampling", ["auto", "plain"])
def test_a_run_longer_than_the_kept_paths_gives_the_same_figures(monkeypatch, sampling):
    whole = irc_sim.run(books.bonds(), paths=200_000, sampling=sampling)
    monkeypatch.setattr(engine, "KEPT_PATHS", 1 << 16)
    pooled = irc_sim.run(books.bonds(), paths=200_000, sampling=sampling)
    assert len(pooled._run.losses) == 1 << 16
    assert (pooled.paths, pooled.quantiles, pooled.irc_ci95) == (whole.paths, whole.quantiles, whole.irc_ci95)
    assert pooled.expected_shortfall == pytest.approx(whole.expected_shortfall, rel=1e-10)
    assert pooled.contributions()["irc"].sum() == pytest.approx(whole.irc)


def test_every_model_runs_on_one_compiled_form_of_each_kernel():
    for options in (*MODELS.values(), {"charge": "drc", "mode": "direct-jump"}):
        irc_sim.run(labelled_book()[:9], paths=1, **options).tables()
    kernels = [walk.walk, scenarios.draw, scenarios.tilt, scenarios.shift_ratios, tally.tally, tally.attribute]
    kernels += [redraws.rough_losses, redraws.choose_redraws, redraws.weigh_redraws, copies.weigh_copies]
    assert [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)

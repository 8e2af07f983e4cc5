"""The ECB's rows 141(b) and (c), against quadrature and against a model in plain NumPy."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import irc_sim
from irc_sim.commands.studies import ecb
from irc_sim.commands.studies.study import Study
from irc_sim.kernels.layout import SCORE_LIMIT
from irc_sim.model.chains import quantile, t_stretch
from irc_sim.model.packing import _t_scores
from irc_sim.simulation.sampling import pilot
from tests import t_laws
from tests.books import Z
from tests.t_laws import DOF, FACTORS, RECOVERIES, Case

T_COPULA = "t copula, 8 degrees of freedom"
LAW_OF = {"factors": FACTORS, "returns and recoveries": RECOVERIES}


def only_rows(names):
    whole_list = ecb.variants
    return mock.patch.object(ecb, "variants", lambda *base: [row for row in whole_list(*base) if row.name in names])


def ecb_rows(names, **arguments):
    """Some rows of the list, and the first run that the study made under each of the two laws."""
    runs = {}
    measure = Study._measure

    def keep_run(study, model, notes):
        change, run = measure(study, model, notes)
        runs.setdefault(LAW_OF.get(model.parameters.t_law_of), run)
        return change, run

    with only_rows(names), mock.patch.object(Study, "_measure", keep_run):
        table = irc_sim.stress(set="ecb", threads=1, **arguments).variants
    return table.set_index("name"), runs


def errors_from(sample, run, levels):
    """How many standard errors lie between two estimates of the chance of exceeding each of some losses."""
    weights = 1.0 if run.weights is None else run.weights[:, None]
    ours = weights * (run.losses[:, None] > levels)
    theirs = (sample[:, None] > levels).mean(axis=0)
    return (ours.mean(axis=0) - theirs) / np.sqrt(ours.var(axis=0) / len(ours) + theirs * (1 - theirs) / len(sample))


def check_against_numpy(case, sampling, paths, numpy_paths):
    """The chances of a loss from 3% to 0.1%, and that of the row's own charge."""
    table, runs = ecb_rows([T_COPULA, FACTORS, RECOVERIES], sampling=sampling, paths=paths, **t_laws.inputs(case))
    assert table["mean_recovery"][RECOVERIES] == table["mean_recovery"][T_COPULA]
    for law in (FACTORS, RECOVERIES):
        run = runs[law]
        drawn = case._replace(random_recovery=True) if law == RECOVERIES else case
        sample = t_laws.losses(law, drawn, numpy_paths, seed=1)
        levels = np.append(np.quantile(sample, [0.97, 0.99, 0.997, 0.999]), table["irc"][law]) + 1e-6
        errors = np.abs(errors_from(sample, run, levels))
        assert errors.max() < Z, (law, errors)
        if run.weights is not None:
            assert abs(run.weights.mean() - 1) < Z * stats.sem(run.weights)
            assert run.tail.effective_tail_size() > 10 * 0.001 * paths
        if case.random_recovery and law == FACTORS:
            at_mean = table["mean_recovery"][law]
            assert at_mean != table["random_recovery"][law] == table["irc"][law]


@pytest.mark.parametrize(
    "case",
    [Case(own_pds=False, random_recovery=False, default_time="return"), Case(steps=12, joined=True, base_dof=DOF)],
    ids=["one jump", "monthly"],
)
def test_the_loss_has_the_law_of_a_plain_model(case):
    """The benchmarks take each feature apart, on more paths."""
    check_against_numpy(case, "auto", paths=12_000, numpy_paths=30_000 if case.steps > 1 else 200_000)


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_the_sampler_finds_the_defaults_of_a_concentrated_book_under_t_factors(share):
    """One that took the scale to act on the whole return kept no more of this tail than plain sampling does."""
    pds = np.array([0.0008, 0.0006, 0.0003])
    book = pd.DataFrame({"issuer": list("abc"), "pd": pds, "correlation": share, "pnl_D": [-1.0, -2.0, -4.0]})
    run = ecb_rows([FACTORS], portfolio=book, charge="drc", paths=10_000)[1][FACTORS]
    weighted = run.weights[:, None] * (run.losses.round().astype(int)[:, None] >> np.arange(3) & 1)
    errors = stats.sem(weighted)
    assert (np.abs(weighted.mean(axis=0) - pds) < Z * errors).all()
    assert (errors < np.sqrt(pds / 10_000) / 5).all()  # worth 25 times as many plain paths


def test_a_record_holds_the_sampler_of_t_factors(tmp_path):
    with only_rows([FACTORS]):
        irc_sim.stress(set="ecb", paths=1000, threads=1, **t_laws.inputs(Case())).write(tmp_path / "record")
        with mock.patch.object(pilot, "fit", side_effect=AssertionError):
            assert irc_sim.rerun(tmp_path / "record").rerun.matches


@pytest.mark.parametrize("share", [0.0, 0.003, 0.05, 0.0983, 0.31, 0.77, 0.999, 1.0])
def test_a_threshold_keeps_its_pd(share):
    for chance, error in ((0.6, 1e-5), (0.023, 1e-5), (2.5e-5, 1e-5), (1.2e-6, 1e-5), (2.5e-8, 1e-4)):
        cut = quantile(np.array(chance), DOF, np.array(share))
        assert t_laws.chance_below(cut, share) == pytest.approx(chance, rel=error)


def test_the_factors_stretch_is_right_between_its_nodes():
    scores = np.linspace(-8, 5, 10_001)
    exact = np.sqrt((DOF - 2) / stats.chi2.ppf(stats.norm.cdf(scores), DOF))
    assert t_stretch(scores, DOF) == pytest.approx(exact, rel=1e-6)


def test_the_table_of_recoveries_scores_is_right_between_its_nodes():
    table = _t_scores(DOF)
    nodes = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, len(table))
    midway = np.sinh((nodes[1:] + nodes[:-1]) / 2)
    exact = np.sign(midway) * stats.norm.isf(stats.t.sf(np.abs(midway), DOF + 1))
    assert np.abs((table[1:] + table[:-1]) / 2 - exact).max() < 1e-6


@pytest.mark.parametrize("steps", [{}, {"step_months": 1, "correlation_basis": "step"}], ids=["one jump", "monthly"])
def test_two_names_of_one_pd_keep_it_and_default_together_as_quadrature_says(steps):
    annual_pd, shares = 0.05, np.array([0.2, 0.7])
    book = pd.DataFrame({"issuer": ["a", "b"], "pd": annual_pd, "correlation": shares, "pnl_D": [-1.0, -2.0]})
    run = ecb_rows([FACTORS], portfolio=book, charge="drc", sampling="plain", paths=200_000, **steps)[1][FACTORS]
    count = 12 if steps else 1
    in_step = 1 - (1 - annual_pd) ** (1 / count)
    cuts = np.array([t_laws.threshold(FACTORS, in_step, share) for share in shares])
    factor = np.linspace(-9, 9, 721)[:, None]
    mass = stats.norm.pdf(factor[:, 0]) / 40

    def both_fall(deviation):
        return mass @ special.ndtr((cuts - np.sqrt(shares) * deviation * factor) / np.sqrt(1 - shares)).prod(axis=1)

    neither = (1 - 2 * in_step + t_laws.over_the_scale(both_fall)) ** count
    losses = run.losses.round()
    for seen, exact in (
        (losses % 2 == 1, annual_pd),
        (losses >= 2, annual_pd),
        (losses == 3, neither - 1 + 2 * annual_pd),
    ):
        assert abs(seen.mean() - exact) < Z * np.sqrt(exact * (1 - exact) / len(seen))


@pytest.mark.parametrize("default_time", ["independent", "return"])
def test_under_t_factors_a_hedge_covers_the_defaults_of_its_own_days(default_time):
    annual_pd, life = 0.2, 0.95 / 12
    book = pd.DataFrame({"issuer": "a", "pd": annual_pd, "correlation": 0.3, "maturity": [5, life], "pnl_D": [-1, 3]})
    options = {"charge": "drc", "default_time": default_time, "sampling": "plain", "paths": 100_000}
    gains = ecb_rows([FACTORS], portfolio=book, **options)[1][FACTORS].losses < 0
    assert abs(gains.mean() - (1 - (1 - annual_pd) ** life)) < Z * stats.sem(gains)


def recovery_runs(paths, sampling="plain", **columns):
    book = pd.DataFrame({"issuer": ["a"], "maturity": 5, "seniority": "senior", "correlation": 0.6, **columns})
    options = {"recovery_table": t_laws.RECOVERY_TABLE, "random_recovery": True, "recovery_correlation": 0.9}
    return ecb_rows([FACTORS, RECOVERIES], portfolio=book, charge="drc", sampling=sampling, paths=paths, **options)[1]


@pytest.mark.parametrize(
    "columns", [{"pd": 0.1, "price": 100}, {"rating": "D", "price": 45}], ids=["live", "defaulted"]
)
def test_recovery_keeps_its_stated_law(columns):
    runs = recovery_runs(200_000 if "pd" in columns else 40_000, notional=1.0, **columns)
    for law in (FACTORS, RECOVERIES):
        losses = runs[law].losses
        recoveries = columns["price"] / 100 - losses[losses != 0]
        assert stats.kstest(recoveries, t_laws.RECOVERY.cdf).pvalue > 2 * stats.norm.sf(Z), law


def test_it_keeps_its_mean_in_rare_defaults_which_come_with_an_extreme_scale():
    runs = recovery_runs(10_000, "auto", notional=1.0, pd=0.0005, price=100)
    for law in (FACTORS, RECOVERIES):
        run = runs[law]
        surplus = run.weights * (run.losses != 0) * (1 - run.losses - t_laws.MEAN)
        assert abs(surplus.mean()) < Z * stats.sem(surplus), law


def test_under_the_shared_scale_independent_recoveries_are_extreme_together():
    """Two claims in default and no factor in their recovery: only the scale can fatten the tail of their sum."""
    book = pd.DataFrame({"issuer": ["a", "b"], "rating": "D", "notional": 1.0, "maturity": 5, "seniority": "senior"})
    options = {"recovery_table": t_laws.RECOVERY_TABLE, "random_recovery": True, "recovery_correlation": 0}
    paths = 150_000
    runs = ecb_rows([RECOVERIES], portfolio=book, charge="drc", sampling="plain", paths=paths, **options)[1]
    random = np.random.default_rng(0)
    returns, scores = random.normal(size=(2, 2, paths)) / np.sqrt(random.chisquare(DOF, paths) / DOF)
    levels = stats.t.cdf(scores, DOF + 1, scale=np.sqrt((DOF + returns**2) / (DOF + 1)))
    sample = (t_laws.MEAN - t_laws.recovery_at(levels)).sum(axis=0)
    assert np.abs(errors_from(sample, runs[RECOVERIES], np.quantile(sample, [0.99, 0.997, 0.999]))).max() < Z


def test_with_annual_correlations_t_factors_take_the_gaussian_steps():
    arguments = t_laws.inputs(Case(base_dof=DOF)) | {"step_months": 1, "sampling": "plain", "paths": 100}
    law = ecb_rows([FACTORS], **arguments)[1][FACTORS].model.law
    gaussian = irc_sim.check(**arguments | {"copula": "gaussian", "dof": None})._model.law
    assert np.array_equal(law.correlation, gaussian.correlation)

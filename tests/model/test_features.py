"""Several factors, the t copula, random recovery, dilution and the DRC, each against an independent answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import irc_sim
from irc_sim.model.factors import nearest_correlation
from irc_sim.simulation.blocks import Driver
from tests import books, reference
from tests.books import STATES, Z, assert_law

JUMP = {"mode": "direct-jump", "sampling": "plain", "paths": 400_000}
SENIORITIES = {
    "senior secured": (0.5380, 0.2686),
    "senior unsecured": (0.5113, 0.2545),
    "senior subordinated": (0.3852, 0.2381),
    "subordinated": (0.3274, 0.2018),
    "junior subordinated": (0.1709, 0.1090),
}


def both_default(pd_, correlation, dof=None):
    def gaussian(c):
        return stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([c, c])

    if dof is None:
        return gaussian(stats.norm.ppf(pd_))
    return integrate.quad(
        lambda w: gaussian(stats.t.ppf(pd_, dof) * np.sqrt(w / dof)) * stats.chi2.pdf(w, dof), 0, np.inf
    )[0]


def assert_pair(result, pd_, joint):
    assert_law(result, [0, 1, 2, 3], [1 - 2 * pd_ + joint, pd_ - joint, pd_ - joint, joint])


@pytest.mark.parametrize("sampling", ["plain", "auto"])
@pytest.mark.parametrize("dof", [None, 3, 10])
def test_joint_default_follows_the_bivariate_law(dof, sampling):
    copula = {"copula": "t", "dof": dof} if dof else {}
    result = irc_sim.run(
        books.pool([1, 2]), matrix=books.default_only(0.02), correlation=0.3, **JUMP | {"sampling": sampling}, **copula
    )
    assert_pair(result, 0.02, both_default(0.02, 0.3, dof))


def test_labels_weigh_region_and_industry_equally():
    factors = books.factor_matrix(["Europe", "Asia", "Banks", "Mining"], 0.2)
    book = books.pool([1, 2], region=["Europe", "asia"], industry="Banks", correlation=[0.4, 0.9])
    result = irc_sim.run(book, matrix=books.default_only(0.05), factors=factors, **JUMP)
    assert_pair(result, 0.05, both_default(0.05, 0.6 * (1 + 3 * 0.2) / (2 + 2 * 0.2)))


def test_loadings_set_the_correlation_when_nothing_else_does():
    loadings, factors = np.array([[0.6, 0.3], [-0.2, 0.7]]), books.factor_matrix(["a", "b"], 0.5)
    book = books.pool([1, 2], loading_a=loadings[:, 0], loading_b=loadings[:, 1])
    result = irc_sim.run(book, matrix=books.default_only(0.05), factors=factors, **JUMP)
    assert_pair(result, 0.05, both_default(0.05, loadings[0] @ factors.to_numpy() @ loadings[1]))
    with pytest.raises(irc_sim.InputError, match="more than all of their variance"):
        irc_sim.check(book.assign(loading_a=0.9), matrix=books.default_only(0.05), factors=factors)


def test_a_legal_group_defaults_together():
    result = irc_sim.run(books.pool([1, 2], legal_group="Parent"), matrix=books.default_only(0.05), paths=20_000)
    assert set(result._run.losses) == {0, 3}
    with pytest.raises(irc_sim.InputError, match="ultimate parent"):
        irc_sim.check(books.pool([1, 2], parent=["Top", "Name 0"]), matrix=books.default_only(0.05))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"copula": "t", "dof": 2},
        {"copula": "t", "dof": 8, "step_months": 3},
        {"factors": books.factor_matrix(["x", "y"], -0.6)},
    ],
)
def test_an_issuer_alone_follows_its_matrix(options):
    book = pd.DataFrame(
        [
            {
                "issuer": "a",
                "rating": "BB",
                "region": "x",
                "industry": "y",
                **{f"pnl_{s}": 4 - i for i, s in enumerate(STATES)},
            }
        ]
    )
    result = irc_sim.run(book, matrix=books.CORPORATE, correlation=0.7, paths=500_000, sampling="plain", **options)
    annual = irc_sim.transition_matrix(books.CORPORATE, step_months=options.get("step_months", 1)).annual_from_step
    assert_law(result, np.arange(8) - 4, annual.loc["BB"])


def test_multi_factor_book_against_riskvalidation():
    from riskvalidation.portfolio import copula, portfolio

    random, names = np.random.default_rng(0), ["a", "b", "c"]
    sizes, loadings, correlation = (
        random.lognormal(0, 0.7, 80),
        random.uniform(0, 0.35, (80, 3)),
        books.factor_matrix(names, 0.3),
    )
    book = books.pool(sizes, **{f"loading_{name}": loadings[:, i] for i, name in enumerate(names)})
    ours = irc_sim.run(book, matrix=books.default_only(0.02), factors=correlation, mode="direct-jump")
    # It takes loadings on independent factors, so they are rotated for it.
    rotated = loadings @ np.linalg.cholesky(correlation)
    peer = portfolio.Portfolio(
        sizes, np.full(80, 0.02), np.ones(80), rotated, np.eye(3), np.zeros(80, int), ("all",), 0.0, "USD", "peer"
    )
    theirs = copula.simulate_gaussian(peer, 400_000, 1).losses
    for level, quantile in ours.quantiles.items():
        chance = 1 - float(level)
        assert abs(np.mean(theirs > quantile) - chance) < Z * np.sqrt(chance / 400_000 + chance / ours.paths)


def test_nearest_correlation_matches_highams_example():
    found = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    np.testing.assert_allclose(found[0], [1, 0.7607, 0.1573], atol=5e-5)


def test_an_indefinite_factor_matrix_is_refused_or_repaired():
    factors = pd.DataFrame([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], list("abc"), list("abc"))
    book = books.bonds(3, 3, region=list("abc"))
    with pytest.raises(irc_sim.InputError, match=r"least eigenvalue is -0\.8.*--repair-factors"):
        irc_sim.check(book, factors=factors)
    assert any(
        "0.9000 to" in text for text in irc_sim.run(book, factors=factors, repair_factors=True, paths=2000).warnings
    )


def recoveries(**columns):
    """A bond's recovery in each default, and the factor in the months of those defaults."""
    book = pd.DataFrame(
        [{"issuer": "a", "rating": "B", "notional": 1, "maturity": 5, "coupon": 0, "price": 150, **columns}]
    )
    run = irc_sim.run(
        book, matrix=books.default_only(0.3), correlation=0.3, random_recovery=True, **JUMP | {"paths": 200_000}
    )._run
    factor = np.concatenate(
        [block.normals[0, : len(block.paths)].copy() for _, block in Driver(run.job).blocks(np.arange(200_000))]
    )
    return 1.5 - run.losses[run.losses > 0], factor[run.losses > 0]


def test_recoveries_keep_their_published_law_and_their_order_and_fall_in_bad_years():
    drawn = []
    for seniority, (mean, sd) in SENIORITIES.items():
        recovery, factor = recoveries(seniority=seniority)
        error = sd / np.sqrt(len(recovery))
        assert abs(recovery.mean() - mean) < Z * error
        # Sorting the laws so that they never cross moves a standard deviation by up to half a point.
        assert abs(recovery.std() - sd) < 0.005 + Z * error
        assert np.corrcoef(recovery, factor)[0, 1] > 0.3
        drawn.append(recovery)
    assert (np.diff(drawn, axis=0) <= 1e-12).all()


def test_a_positions_own_recovery_is_the_mean_of_a_beta_law():
    recovery, _ = recoveries(recovery=0.75)
    size = 0.538 * 0.462 / 0.2686**2 - 1
    assert stats.kstest(recovery[:5000], stats.beta(0.75 * size, 0.25 * size).cdf).pvalue > 1e-3


def test_a_bond_and_its_cds_still_hedge_under_random_recovery():
    book = pd.DataFrame(
        {
            "issuer": "a",
            "rating": "B",
            "instrument": ["bond", "cds"],
            "notional": 100,
            "maturity": 5,
            "seniority": "subordinated",
        }
    )
    fixed, random = (
        irc_sim.run(book, random_recovery=on, paths=20_000, sampling="plain")._run.losses for on in (False, True)
    )
    np.testing.assert_allclose(random, fixed, atol=1e-12)
    assert irc_sim.run(book[:1], random_recovery=True, paths=20_000).irc > irc_sim.run(book[:1], paths=20_000).irc


def test_effective_annual_correlation_matches_the_exact_joint_chain():
    result = irc_sim.run(books.bonds(2, 2, rating="BB", correlation=0.4), matrix=books.CORPORATE, paths=1000).to_dict()
    step = irc_sim.transition_matrix(books.CORPORATE).step.to_numpy()
    joint = reference.joint_chain([step, step], [0.4, 0.4], [4, 4], 12)[7, 7]
    assert result["effective_annual_correlation"] < 0.3
    assert both_default(
        np.linalg.matrix_power(step, 12)[4, 7], result["effective_annual_correlation"]
    ) == pytest.approx(joint, rel=1e-6)


@pytest.mark.parametrize("dof", [None, 5])
def test_an_annual_correlation_is_met_by_the_monthly_steps(dof):
    options = {
        "matrix": books.default_only(0.05),
        "correlation": 0.25,
        "correlation_basis": "annual",
        **({"copula": "t", "dof": dof} if dof else {}),
    }
    result = irc_sim.run(books.pool([1, 2]), paths=400_000, **options)
    assert_pair(result, 0.05, both_default(0.05, 0.25, dof))
    assert result.to_dict()["effective_annual_correlation"] == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize("mode", ["multi-step", "direct-jump"])
def test_drc_floors_pds_holds_positions_and_counts_only_defaults(mode):
    book = pd.DataFrame(
        {
            "issuer": ["State", "Firm", "Firm", "Junk", "Junk"],
            "sector": ["Sovereign", "corporate", "corporate", "corporate", "corporate"],
            "rating": ["AAA", "AAA", "AAA", "B", "B"],
            "instrument": "equity",
            "notional": [1000, 100, 20, 10, -10],
            "maturity": [None, None, None, None, 0.25],
            "liquidity_horizon": 3,
        }
    )
    result = irc_sim.run(book, matrix=books.CORPORATE, charge="drc", pd_floor={"government": "1bp"}, mode=mode)
    unhedged = (1 - 0.0539) ** 0.25 - (1 - 0.0539)
    assert result.expected_loss == pytest.approx(1000 * 0.0001 + 120 * 0.0003 + 10 * unhedged)
    assert result.irc == 10
    assert sum("325bp" in text for text in result.warnings) == 2
    assert not irc_sim.run(books.bonds(), charge="drc", mode=mode, paths=5000).contributions()["irc_migration"].any()


def test_a_full_drc_set_up_gets_no_warning_about_the_rule():
    result = irc_sim.check(
        books.EXAMPLE,
        as_of=books.AS_OF,
        charge="drc",
        random_recovery=True,
        factors=books.EXAMPLE.with_name("factors.csv"),
    )
    assert not any("DRC" in text for text in result.warnings)

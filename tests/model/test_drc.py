"""Issuers' own PDs, the scope of the charges, and P&L that is priced outside."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import irc_sim
from irc_sim import InputError
from tests import books, reference
from tests.books import Z

DRC = {"charge": "drc"}


def own(pds, losses=1.0, **columns):
    return pd.DataFrame(
        {"issuer": [f"name {i}" for i in range(len(pds))], "pd": pds, "pnl_D": -np.asarray(losses), **columns}
    )


def test_glasserman_and_li(tmp_path):
    book, options = books.glasserman_li()
    book.to_csv(tmp_path / "book.csv", index=False)
    result = irc_sim.run(tmp_path / "book.csv", **options)
    run = result._run
    assert result.expected_loss == pytest.approx(485.289, abs=5e-4)
    assert abs(result.irc - 26_960) < Z * np.hypot(50, np.ptp(result.irc_ci95) / 3.92)
    for level, printed in ((10, 0.0114), (14, 0.0065), (18, 0.0037), (22, 0.0021), (30, 0.0006)):
        assert np.mean(run.weights * (run.losses > 1000 * level)) == pytest.approx(printed, abs=0.05 * printed + 5e-5)
    assert not [text for text in result.cautions if "PD floor" not in text and "random recovery" not in text]
    assert "Matrices are" not in " ".join(result.assumptions)


@pytest.mark.parametrize("options", [{}, {"step_months": 1}, {"step_months": 3, "copula": "t", "dof": 5}])
def test_own_pds_give_the_law_of_the_same_pds_in_a_matrix(options):
    book, pds = books.bonds(), dict(zip(books.STATES, [0.0001, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2], strict=False))
    matrix = books.matrix(np.column_stack([np.diag(1 - np.array([*pds.values()])), [*pds.values()]]), books.STATES)
    runs = [
        irc_sim.run(table, matrix=one, sampling="plain", paths=20_000, random_recovery=True, **DRC, **options)
        for table, one in ((book, matrix), (book.assign(pd=book["rating"].map(pds)), {}))
    ]
    np.testing.assert_allclose(*(run._run.model.law.correlation for run in runs), atol=2e-4)
    assert np.mean(~np.isclose(*(run._run.losses for run in runs), rtol=1e-3, atol=100)) < (0.01 if options else 1e-9)
    assert runs[0].expected_loss == pytest.approx(runs[1].expected_loss)
    assert runs[0].explain("worst")[["issuer", "from"]].equals(runs[1].explain("worst")[["issuer", "from"]])


def test_the_exact_law_of_issuers_with_pds_of_their_own():
    pds, sizes = np.geomspace(0.002, 0.2, 9), 2.0 ** np.arange(9)
    law = reference.joint_chain([[[1 - pd, pd], [0, 1]] for pd in pds], [0.3] * 9, [0] * 9, 1)
    books.assert_law(
        irc_sim.run(own(pds, sizes), correlation=0.3, **DRC), np.array(list(law)) @ sizes, list(law.values())
    )


def test_floors_and_issuers_with_no_pd():
    book = own(["0%", "0%", "2%", ""], pd_floor=["", "1bp", "", "1%"], rating=["", "", "", "AAA"])
    assert list(irc_sim.check(book, **DRC).book["pd"]) == [0.0003, 0.0001, 0.02, 0.01]
    fault = books.ROOT / "tests/io/faults/25-issuer-pd-ignored.csv"
    assert irc_sim.check(fault, **DRC).to_dict()["expected_loss"] == pytest.approx(84_000)
    assert "the IRC does not use the column pd" in " ".join(irc_sim.check(fault).warnings)


def test_a_rating_is_needed_only_to_value_a_position():
    book = pd.DataFrame(
        {"issuer": ["a", "b"], "pd": 0.02, "notional": 100, "maturity": 5, "coupon": 0.05, "price": [90, None]}
    )
    with pytest.raises(InputError, match="line 3, issuer 'b': has no rating"):
        irc_sim.check(book, **DRC)
    result = irc_sim.run(book.head(1), paths=2000, **DRC)
    assert (result.irc, list(result.contributions("rating").index)) == (pytest.approx(50), ["(unrated)"])


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (own([0.01, 0.02, 1.5]), "line 4, pd '1.5': out of range"),
        (own([0.01, -0.01]), "line 3, pd '-0.01': must be from 0"),
        (own(["1%", "120%"]), "line 3, pd '120%': must be from 0"),
        (own([0.4, 0.9]), "line 2, pd '0.4'.*--unit pd="),
        (own([0.01, 0.02]).assign(issuer="a"), "line 3, pd '0.02'.*one issuer one pd"),
        (own([0.01, None]), "line 3, .*no rating. Give it one or a pd"),
    ],
)
def test_bad_pds(book, message):
    with pytest.raises(InputError, match=message):
        irc_sim.check(book, **DRC)


@pytest.mark.parametrize("options", [{}, DRC, {"step_months": 3, "copula": "t", "dof": 4}])
def test_debt_in_default_carries_the_risk_of_its_recovery(options):
    book = books.bonds(1, 1, rating="D", instrument="bond", notional=100, price=30, liquidity_horizon=3)
    table = pd.DataFrame({"seniority": ["any"], "mean": 0.3, "sd": 0.1})
    result = irc_sim.run(book, random_recovery=True, recovery_table=table, **options)
    worst = 30 - 100 * stats.beta(6, 14).ppf(0.001)
    assert abs(result.irc - worst) < Z / 3.92 * np.ptp(result.irc_ci95) + 0.01  # the law is tabulated
    assert result.contributions()["irc"].sum() == pytest.approx(result.irc)
    assert list(result.explain()["from"]) == ["D"]
    assert "give --random-recovery" in " ".join(irc_sim.check(book, **options).warnings)


def test_that_recovery_follows_the_whole_years_factor():
    book = books.bonds(1, 1, rating="D", instrument="bond", notional=100)
    losses = irc_sim.run(
        book, random_recovery=True, recovery_correlation=1, sampling="plain", paths=300, seed=5
    )._run.losses
    year = reference.normals(reference.key(5, "systematic", b"factor"), range(300), 12).sum(axis=1)
    assert stats.spearmanr(losses, year).statistic == pytest.approx(-1)


def test_the_banks_own_debt_migrates_and_does_not_default():
    book = books.bonds(2, 2, rating="B", instrument="bond", notional=100, maturity=5)
    mine = irc_sim.run(book, own_issuer="issuer 0", random_recovery=True, paths=20_000).contributions().loc["Issuer 0"]
    assert mine["expected_shortfall_default"] == 0 < mine["expected_shortfall_migration"]
    rest, whole = (
        irc_sim.run(one, own_issuer="issuer 0", sampling="plain", paths=5000, **DRC) for one in (book[1:], book)
    )
    np.testing.assert_array_equal(rest._run.losses, whole._run.losses)
    assert "names no issuer" in " ".join(rest.warnings)


def test_a_joined_group_defaults_together_and_trades_join_it():
    book = own([0.05] * 3, [1, 2, 4], correlation=[0.1, 0.3, 0.6], legal_group=["", "name 0", "name 0"])
    apart, joined = (irc_sim.run(book, join_groups=join, paths=20_000, **DRC) for join in (False, True))
    assert (len(set(apart._run.losses)), set(joined._run.losses)) == (pytest.approx(7, abs=1), {0, 7})
    assert ["--join-groups" in " ".join(one.warnings) for one in (apart, joined)] == [True, False]
    assert set(joined._run.model.law.correlation) == {0.1}
    hedge = own([0.05], -7, correlation=0.9, legal_group="name 0").assign(issuer="new")
    assert irc_sim.what_if(joined, hedge).irc == 0


def priced(scenarios, issuer, pnl):
    own = np.where(scenarios["issuer"] == issuer, pnl(scenarios), 0.0)
    return scenarios.assign(pnl=own).groupby(["scenario_set", "path"], as_index=False)["pnl"].sum()


@pytest.mark.parametrize(("name", "options"), [("s.parquet", {"random_recovery": True}), ("s.csv", {"step_months": 1})])
@pytest.mark.usefixtures("own_draws")
def test_a_bond_priced_outside_gives_the_charge_that_it_gives_as_a_position(tmp_path, name, options):
    bond = books.bonds(
        1, 1, issuer="X", rating="B", instrument="bond", notional=3e6, maturity=0.5, coupon=None, recovery=0.3
    )
    with_it, without = (pd.concat([books.bonds(), bond.assign(notional=size)]) for size in (3e6, 0))
    options = {**DRC, **options, "paths": 30_000}
    whole = irc_sim.run(with_it, **options)
    options["sampler"] = whole.sampler
    irc_sim.run(without, scenarios=tmp_path / name, **options)
    scenarios = pd.read_parquet(tmp_path / name) if "parquet" in name else pd.read_csv(tmp_path / name)
    np.testing.assert_allclose(scenarios.groupby("path")["weight"].first(), whole._run.weights)
    pnl = priced(scenarios, "X", lambda rows: 3e6 * (rows["recovery"] - 1) * (rows["month"] <= 6))
    result = irc_sim.run(without, path_pnl=pnl, **options)
    np.testing.assert_allclose(result._run.losses, whole._run.losses, atol=1e-3)
    assert result.irc == pytest.approx(whole.irc)
    assert result.contributions().loc["(path P&L)", "irc"] == pytest.approx(whole.contributions().loc["X", "irc"])
    assert result.explain("worst")["loss"].sum() == pytest.approx(result._run.losses.max())
    result.write(tmp_path / "out")
    assert irc_sim.rerun(tmp_path / "out").rerun.matches
    for table, other, message in ((pnl, {"seed": 1}, "made for other paths"), (pnl[1:], {}, "lacks 1 path")):
        with pytest.raises(InputError, match=message):
            irc_sim.run(without, path_pnl=table, **options | other)


def test_a_pnl_that_moves_the_tail_gets_a_warning_and_no_other_file_is_replaced(tmp_path):
    book, path = own([0.01] * 200 + [0.002], [1.0] * 200 + [0], correlation=[0.3] * 200 + [0]), tmp_path / "s.csv"
    options = {"scenarios": path, "paths": 20_000, **DRC}
    irc_sim.run(book, **options)
    result = irc_sim.run(book, path_pnl=priced(pd.read_csv(path), "name 200", lambda _: -1000.0), **options)
    assert "the sampler does not see the tail of --path-pnl" in result.cautions
    path.write_text("mine")
    with pytest.raises(InputError, match="holds something else"):
        irc_sim.run(book, scenarios=path, **DRC)

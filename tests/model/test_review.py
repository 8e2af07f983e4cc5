"""Defaults that must not understate the charge, and what a run must say about its figure."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import irc_sim
from scripts import demo_weeks
from tests import books, reference
from tests.books import AS_OF, EXAMPLE, ROOT

PAIR, RISKY = books.pool([1, 2]), books.default_only(0.05)
BASEL = 0.12 + 0.12 * (np.exp(-2.5) - np.exp(-50)) / (1 - np.exp(-50))


def joint_default(step_correlation):
    return reference.default_counts(2, 0.05, step_correlation)[2]


def one_jump(correlation):
    return stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([stats.norm.ppf(0.05)] * 2)


def test_the_basel_formula_holds_over_the_year_unless_the_basis_says_step():
    def correlation(book=PAIR, **options):
        return list(irc_sim.check(book, matrix=RISKY, **options).book["correlation"])

    assert joint_default(correlation()[0]) == pytest.approx(one_jump(BASEL), rel=1e-4)
    assert correlation(correlation_basis="step") == pytest.approx([BASEL] * 2)
    assert correlation(PAIR.assign(correlation=[None, 0.3])) == [correlation()[0], 0.3]


@pytest.mark.parametrize(
    ("options", "mode", "raised"),
    [
        ({}, "direct-jump", False),
        ({"mode": "multi-step"}, "multi-step", True),
        ({"step_months": 1}, "multi-step", True),
        ({"step_months": 1, "correlation_basis": "step"}, "multi-step", False),
    ],
)
def test_the_drc_is_one_jump_and_with_steps_its_basis_is_annual(options, mode, raised):
    result = irc_sim.check(PAIR, matrix=RISKY, charge="drc", correlation=0.3, **options)
    step = result.book["correlation"].iloc[0]
    assert result._call.stored({})[0]["options"]["mode"] == mode
    assert joint_default(step) == pytest.approx(one_jump(0.3), rel=1e-4) if raised else step == 0.3
    assert not any("--correlation-basis" in text for text in result.warnings)


def test_own_correlations_with_no_basis_get_a_warning_with_the_effective_figure():
    result = irc_sim.run(PAIR, matrix=RISKY, correlation=0.4, paths=5000)
    effective = float(re.search(r"annual correlation of ([\d.]+)%.*--correlation-basis", result.warnings[0])[1]) / 100
    assert one_jump(effective - 0.0005) < joint_default(0.4) < one_jump(effective + 0.0005)
    for stated in ({"correlation_basis": "step"}, {"correlation_basis": "annual"}, {"mode": "direct-jump"}):
        assert not irc_sim.check(PAIR, matrix=RISKY, correlation=0.4, **stated).warnings


def test_the_time_step_is_a_kind_of_its_own():
    result = irc_sim.compare(EXAMPLE, as_of=AS_OF, paths=8000)
    assert list(result.variants["name"][result.variants["kind"] == "time step"]) == ["quarterly steps", "direct jump"]
    assert result.matters_most == "time step"
    assert result.uncertainty["root"] < 0.1 * result.irc


def test_rolled_positions_keep_their_risk_and_expiring_ones_get_a_warning():
    book, options = books.pool([1.0] * 3, maturity=0.25), {"matrix": books.default_only(0.1), "correlation": 0}
    expired, rolled = irc_sim.check(book, **options), irc_sim.check(book, maturing="roll", **options)
    assert [one.to_dict()["expected_loss"] for one in (expired, rolled)] == pytest.approx([3 * (1 - 0.9**0.25), 0.3])
    assert re.search("leaves out 75% .*--maturing roll", expired.warnings[0])
    for quiet in (
        rolled,
        irc_sim.check(book, maturing="expire", **options),
        irc_sim.check(book.assign(liquidity_horizon=3), **options),
    ):
        assert not quiet.warnings


def test_maturing_positions_are_spoken_of_in_a_rerun_among_trades_and_as_rolled_hedges(tmp_path):
    options = {"matrix": books.default_only(0.1), "correlation": 0, "paths": 2000}
    short, long = books.pool([1.0], maturity=0.25), books.pool([1.0], maturity=5)
    irc_sim.check(short, **options).write(tmp_path)
    for result in (irc_sim.rerun(tmp_path), irc_sim.what_if(long, short, **options)):
        assert "--maturing roll" in result.warnings[0]
    hedged = irc_sim.check(pd.concat([long, short.assign(pnl_D=1.0)]), maturing="roll", charge="drc", **options)
    assert "maturity mismatch" in hedged.cautions[-1]


def test_default_pds_rise_and_a_named_matrix_stays_as_given():
    book = books.bonds(
        2,
        2,
        rating=["B", "CCC"],
        sector="government",
        instrument="equity",
        notional=[0, 1],
        maturity=5,
        liquidity_horizon=12,
    )
    options = {"mode": "direct-jump"}
    default, named = (
        irc_sim.check(book, **options),
        irc_sim.check(book, matrix="government=moodys-government", pd="basel", **options),
    )
    assert [one.to_dict()["expected_loss"] for one in (default, named)] == pytest.approx([0.2203, 0.0303])
    assert (default.warnings, "from 3.03% to 22.03%" in " ".join(default.assumptions)) == ([], True)
    assert "do not rise" in named.warnings[0]


@pytest.mark.parametrize(("annual_pd", "figures", "change"), [(0.0009, (0, 600), 0.111), (0.0011, (600, 0), 0.091)])
def test_a_jump_beside_the_charge_is_named_with_the_pd_that_reaches_it(annual_pd, figures, change):
    result = irc_sim.run(books.pool([600.0]), matrix=books.default_only(annual_pd))
    found = re.match(
        r"The charge of (\d+) .* other side is (\d+)\..* about (\d+)% (\w+).* from name 0", result.warnings[0]
    )
    assert (int(found[1]), int(found[2]), found[4]) == (*figures, "higher" if annual_pd < 0.001 else "lower")
    error = 1 / np.sqrt(result._run.tail.effective_tail_size())
    assert abs(int(found[3]) / 100 - change) < 0.005 + books.Z * error
    assert bool(result.cautions) == (annual_pd < 0.001)


@pytest.mark.parametrize("options", [{}, {"keep_bundled_pds": True}])
def test_one_large_sovereign(write, options):
    result = irc_sim.run(
        write("issuer,rating,sector,notional,maturity\nAlderland,BBB,government,1000000000,2"), **options
    )
    assert all(part in result.warnings[options != {}] for part in ("170,455,434", "600,000,000", "Alderland"))


def test_a_jump_is_found_beside_a_diversified_book_and_a_smooth_tail_has_none():
    states, sizes = ["A", "B", "D"], np.random.default_rng(0).lognormal(0, 0.5, 300)
    book = books.pool([*sizes, 400], pnl_A=0.0).assign(rating=["B"] * 300 + ["A"])

    def warnings(annual_pd):
        matrix = books.matrix([[1 - annual_pd, 0, annual_pd], [0, 0.98, 0.02]], states)
        return " ".join(irc_sim.run(book, matrix=matrix, paths=30_000).warnings)

    assert re.search(r"beside a jump.*from name 300\.", warnings(0.0009))
    assert re.fullmatch(r"These names .* than of the charge: name 300 \(\d+% against \d%\)\. [^:]*", warnings(0.0004))
    assert warnings(1e-6) == ""


def test_cautions_stand_beside_the_figure():
    result = irc_sim.run(books.bonds(), paths=5000)
    lines, page = result.summary().splitlines(), result._repr_html_()
    assert ("99.9%" in lines[2], "Not yet fit for use" in lines[3], "illustrative" in lines[4]) == (True,) * 3
    assert page.index("illustrative") < page.index("Expected shortfall")
    assert result.to_dict()["cautions"] == result.cautions != []


def test_the_demo_and_the_starter_get_no_warning_about_their_inputs(cli):
    assert cli("run", ROOT / demo_weeks.BOOK, "--config", ROOT / demo_weeks.CONFIG).stderr == ""
    assert {"frn", "cds", "cash"} < set(pd.read_csv(ROOT / demo_weeks.BOOK)["instrument"])
    cli("init")
    assert cli("check", "portfolio.csv", "--config", "irc-sim.toml").stderr == ""

"""The ECB's list, aimed stresses, deterministic cases and standalone charges."""

import itertools

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from irc_sim.errors import Notes
from irc_sim.model.resolve import model_of
from irc_sim.model.stress import apply_stress
from irc_sim.options.models import Stress
from tests import books
from tests.books import CORPORATE, Z

BOOK = books.bonds(15, 40)
BOOK["country"] = np.where(BOOK["issuer"].str[-1] < "4", "North", "South")
FACTORS = books.factor_matrix(["North", "South"])
PLAIN = {"matrix": CORPORATE, "pd": "basel", "paths": 6000, "sampling": "plain", "correlation_basis": "step"}


def charge(book=BOOK, **options):
    return pytest.approx(irc_sim.run(book, **PLAIN | options).irc, rel=1e-9)


@pytest.mark.usefixtures("own_draws")
def test_the_ecbs_list_for_the_irc():
    result = irc_sim.stress(BOOK, set="ecb", factors=FACTORS, fitted_dof=5, **PLAIN)
    table, found = result.variants.set_index("name"), result.to_dict()
    assert (len(table), list(table["paragraph"][table["reason"] != ""])) == (35, ["154(b)", "154(d)"])
    assert table["paragraph"].str[:3].value_counts().to_dict() == {"139": 1, "151": 6, "152": 14, "154": 4, "157": 10}
    spread = pd.read_csv(books.ROOT / "irc_sim/data/carty-lieberman.csv")
    spread["sd"] = [f"{1.3 * float(str(one).rstrip('%'))}%" for one in spread["sd"]]
    annual = irc_sim.transition_matrix(CORPORATE, pd="basel").annual.to_numpy()[:-1]
    higher = np.column_stack(
        [annual[:, :-1] * ((1 - 1.1 * annual[:, -1]) / (1 - annual[:, -1]))[:, None], 1.1 * annual[:, -1]]
    )
    for name, expected in {
        "one factor at 35%": charge(BOOK.assign(correlation=0.35)),
        "factor correlations all 0%": charge(factors=books.factor_matrix(["North", "South"], 0)),
        "t copula, fitted": charge(factors=FACTORS, copula="t", dof=5),
        "recoveries' standard deviation +30%": charge(factors=FACTORS, random_recovery=True, recovery_table=spread),
    }.items():
        assert table["irc"][name] == expected
    corporate = BOOK.assign(sector="corporate")
    bumped = irc_sim.stress(
        corporate, stresses=[{"name": "x", "pd_scale": 1.1, "rescale": "proportional"}], only_own=True, **PLAIN
    )
    assert bumped.variants["irc"].item() == charge(corporate, matrix=books.matrix(higher, books.STATES), pd=None)
    pnl = irc_sim.check(BOOK, **PLAIN).book["pnl_D"].to_numpy()
    defaults = BOOK.drop(columns=["notional", "instrument", "coupon", "recovery"]).assign(
        **{f"pnl_{state}": 0.0 for state in books.STATES}
    )
    assert found["default_only"] == charge(defaults.assign(pnl_D=pnl), factors=FACTORS)
    assert table["default_only"]["one factor at 35%"] == charge(defaults.assign(pnl_D=pnl, correlation=0.35))
    whole = irc_sim.run(BOOK.assign(correlation=0.35), **PLAIN).contributions()["irc"]
    own = next(one for one in found["variants"] if one["name"] == "one factor at 35%")["largest_issuers"]
    assert own == pytest.approx(whole[list(own)].to_dict(), abs=0.01 * whole.sum())


def test_the_ecbs_list_for_the_drc():
    book, drc = BOOK.assign(pd=BOOK["correlation"] / 20), {"charge": "drc", "factors": FACTORS}
    table = irc_sim.stress(book, set="ecb", random_recovery=True, **drc, **PLAIN).variants.set_index("name")
    assert (len(table), list(table["paragraph"][table["reason"] != ""])) == (29, [])
    row, higher = table.loc["PDs +25%"], book.assign(pd=1.25 * book["pd"])
    assert row["irc"] == row["default_only"] == row["random_recovery"] == charge(higher, random_recovery=True, **drc)
    assert row["mean_recovery"] == charge(higher, **drc)
    assert table["irc"]["recovery independent of the factors"] == charge(
        book, random_recovery=True, recovery_correlation=0, **drc
    )


def test_an_aimed_stress_equals_a_run_with_that_part_changed():
    north, bank = BOOK["country"] == "North", BOOK["sector"] == "financial"
    name, down = BOOK["issuer"][0], dict(zip(books.STATES, [*books.STATES[1:-1], "CCC"], strict=False))
    pds = irc_sim.transition_matrix(CORPORATE, pd="basel").pds["target"]
    by_sector = pd.concat({"financial": 1.5 * pds, "corporate": pds}, names=["sector"]).rename("pd").reset_index()
    book = BOOK.replace({"sector": {"government": "corporate"}})
    cases = [
        (
            {"where": {"country": "north"}, "downgrade": 1},
            book.assign(rating=book["rating"].mask(north, book["rating"].map(down))),
            {},
        ),
        (
            {"where": {"sector": "Banks"}, "recovery_shift": -0.1},
            book.assign(recovery=book["recovery"] - 0.1 * bank),
            {},
        ),
        ({"where": {"sector": "Banks"}, "pd_scale": 1.5}, book, {"pd": by_sector}),
        (
            {"where": {"country": "North"}, "correlation_shift": 0.3},
            book.assign(correlation=book["correlation"] + 0.3 * north),
            {},
        ),
        (
            {"where": {"country": "North"}, "constant_positions": True},
            book.assign(liquidity_horizon=book["liquidity_horizon"].mask(north, 12)),
            {},
        ),
        ({"where": {"issuer": [name]}, "default": True}, book[book["issuer"] != name], {}),
    ]
    stresses = [{"name": str(i), **one} for i, (one, *_) in enumerate(cases)]
    table = irc_sim.stress(book, stresses=stresses, only_own=True, **PLAIN).variants
    assert list(table["irc"]) == [charge(other, **options) for _, other, options in cases]
    pnl = irc_sim.check(book, **PLAIN).book.set_index(book.index)
    assert table["instant_loss"].iloc[-1] == pytest.approx(-pnl["pnl_D"][book["issuer"] == name].sum())
    assert table["instant_loss"][0] == pytest.approx(
        -sum(row[f"pnl_{down[row['rating']]}"] for _, row in pnl[north].iterrows())
    )


def test_a_spread_stress_revalues_only_what_it_aims_at():
    base = irc_sim.run(BOOK, **PLAIN)._run.model.parameters
    none, north, whole = (
        model_of(apply_stress(Stress(name="", **one), base), Notes()).valuation.pnl
        for one in ({}, {"spread_scale": 2, "where": {"country": "North"}}, {"spread_scale": 2})
    )
    np.testing.assert_array_equal(north, np.where(BOOK[["country"]] == "North", whole, none))


@pytest.mark.parametrize(
    ("stress", "message"),
    [
        ({"where": {"issuer": ["Issuer 1", "Nobody"]}}, "no position has the issuer Nobody"),
        ({"where": {"planet": "Mars"}}, "no column 'planet'"),
        ({"where": {"issuer": "Issuer 1", "country": "South"}}, "no position matches in all"),
        ({"default": True}, "needs a where"),
    ],
)
def test_a_where_that_matches_nothing(stress, message):
    with pytest.raises(InputError, match=message):
        irc_sim.stress(BOOK, stresses=[{"name": "mine", **stress}])


def test_the_deterministic_cases_by_hand_and_the_reverse_stress_by_search():
    sizes = [100, 90, 80, 70, 60, 50, 40, 30, 75]
    book = pd.DataFrame(
        {"issuer": [*"abcdefgh", "a"], "instrument": ["bond"] * 5 + ["equity"] * 3 + ["cds"], "notional": sizes}
    )
    result = irc_sim.stress(
        book.assign(rating="B", maturity=5, recovery=0.4), stresses=[{"name": "x"}], only_own=True, **PLAIN
    )
    found, jumps = result.to_dict(), [15, 54, 48, 42, 36, 50, 40, 30]
    assert [(one["loss"], one["issuers"]) for one in found["deterministic"]] == [
        (pytest.approx(54), ["b"]),
        (pytest.approx(390), list("bcdefg")),
    ]
    fewest = next(k for k in range(9) if any(sum(one) >= result.irc - 1e-6 for one in itertools.combinations(jumps, k)))
    assert len(found["reverse"]["issuers"]) == fewest > 1


def test_a_standalone_charge_is_that_of_the_desk_alone():
    options = PLAIN | {"random_recovery": True}
    found = irc_sim.run(BOOK, standalone="desk", **options).to_dict()
    for desk, own in BOOK.groupby("desk"):
        assert found["standalone"][desk]["irc"] == charge(own, **options)
    assert sum(one["contribution"] for one in found["standalone"].values()) == pytest.approx(found["irc"])
    assert found["diversification"] == pytest.approx(
        sum(one["irc"] for one in found["standalone"].values()) - found["irc"]
    )


def test_a_desk_whose_tail_is_not_the_books(tmp_path):
    short = books.bonds(30, 30, 1, desk="short", instrument="bond", notional=-1e4).assign(
        issuer=lambda one: "S" + one["issuer"]
    )
    book = pd.concat([BOOK, short, BOOK[:1].assign(issuer="Gone", rating="D", desk="workout")])
    result = irc_sim.run(book, standalone="desk", precision="1%")
    assert result.standalone["irc"]["workout"] == 0
    for desk in ("flow", "short"):
        alone, row = irc_sim.run(book[book["desk"] == desk], precision="1%", seed=1), result.standalone.loc[desk]
        assert abs(row["irc"] - alone.irc) <= Z / 3.92 * np.hypot(row["high"] - row["low"], np.ptp(alone.irc_ci95))
    result.write(tmp_path)
    assert irc_sim.rerun(tmp_path).rerun.matches
    jumps = -irc_sim.check(book).book.set_index("state")["pnl_D"]
    table = result.tables()["jtd_by_rating"]
    assert table["long"].to_dict() == pytest.approx(jumps.clip(lower=0).groupby("state").sum().to_dict())
    assert result.tables()["jtd_by_sector"]["net"].sum() == pytest.approx(jumps.sum())


def test_a_lower_recovery_is_a_loss_on_debt_already_in_default():
    book = books.bonds(1, 1, rating="D", instrument="bond", notional=100, price=40)
    stresses = [{"name": "less", "recovery_shift": -0.1}]
    table = pd.DataFrame({"seniority": ["any"], "mean": 0.4, "sd": 0.001})
    found = irc_sim.stress(book, stresses=stresses, only_own=True, random_recovery=True, recovery_table=table, **PLAIN)
    assert found.variants["change"].item() == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("kind", ["irc", "drc"])
def test_a_pd_stress_that_a_row_cannot_hold_still_gives_a_figure(kind):
    stresses = [{"name": str(scale), "pd_scale": scale} for scale in (2, 5)]
    found = irc_sim.stress(BOOK, stresses=stresses, only_own=True, charge=kind, **PLAIN)
    assert found.irc < found.variants["irc"][0] < found.variants["irc"][1]

"""Choices that can understate a charge stand beside the figure: on recoveries, short bonds and PD floors."""

import pandas as pd
import pytest

import irc_sim

BOND = pd.DataFrame({"issuer": ["Alder"], "rating": "B", "notional": 1e7, "maturity": 5, "price": 100, "coupon": 0.08})
SHORT_RUN = {"paths": 2000, "sampling": "plain"}


def cautions(result, about):
    return [text for text in result.cautions if about in text]


def beside_the_bond(**row):
    """The bond loses 6m in default."""
    other = pd.DataFrame([{"issuer": "Birch", "rating": "B", **row}])
    return pd.concat([BOND.assign(recovery=0.4), other])


@pytest.mark.parametrize(("pnl", "share"), [(-18e6, "75%"), (2e6, "25%"), (-1e3, "under 1%")])
def test_the_share_of_the_book_whose_recovery_stays_fixed_is_cautioned(pnl, share):
    result = irc_sim.run(beside_the_bond(pnl_D=pnl), charge="drc", random_recovery=True, **SHORT_RUN)
    assert cautions(result, "random recovery") == [
        f"the DRC lacks its random recovery on {share} of the book, which is given by pnl_ columns"
    ]


def test_equity_has_no_recovery_to_lack():
    result = irc_sim.check(beside_the_bond(pnl_D=-1e7, instrument="equity"), charge="drc", random_recovery=True)
    assert not cautions(result, "random recovery")


def test_a_drc_on_bonds_of_a_month_is_cautioned_until_the_user_says_that_they_expire():
    book = BOND.assign(maturity="1M")
    assert cautions(irc_sim.check(book, charge="drc"), "mature") == [
        "positions that mature leave out 92% of the default risk (--maturing)"
    ]
    assert not cautions(irc_sim.check(book, charge="drc", maturing="expire"), "mature")
    assert not cautions(irc_sim.check(BOND, charge="drc"), "mature")


@pytest.mark.parametrize("charge", ["irc", "drc"])
def test_a_seniority_that_brings_in_the_bundled_recovery_is_cautioned_with_its_rate(charge):
    result = irc_sim.run(BOND.assign(seniority="senior"), charge=charge, **SHORT_RUN)
    assert cautions(result, "1996") == [
        "recoveries are a bundled table's of 1996, 51% for senior unsecured (--recovery-table)"
    ]
    if charge == "drc":
        assert result.irc == pytest.approx(1e7 * (1 - 0.5113))


def test_the_caution_gives_the_range_of_the_bundled_recoveries_that_are_used():
    seniorities = ["senior secured", "subordinated", "senior", "junior"]
    book = pd.concat([BOND] * 4).assign(seniority=seniorities, recovery=[None, None, None, 0.1])
    (caution,) = cautions(irc_sim.check(book), "1996")
    assert "from 54% for senior secured to 33% for subordinated" in caution


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"recovery": 0.5}, {}),
        ({}, {"recovery_table": "carty-lieberman"}),
        ({}, {"recovery_table": pd.DataFrame({"seniority": ["senior"], "mean": 0.5})}),
        ({"rating": "D", "price": 30}, {}),
    ],
)
def test_a_recovery_that_the_user_chose_or_marked_gets_no_caution(columns, options):
    assert not cautions(irc_sim.check(BOND.assign(seniority="senior", **columns), **options), "1996")


@pytest.mark.parametrize(
    ("columns", "floor", "shown"),
    [
        ({}, 0, "0%"),
        ({}, "2bp", "0.02%"),
        ({"sector": "government"}, "0.5bp", "0.005%"),
        ({"pd_floor": "0%"}, {}, "0%"),
        ({"sector": "financial"}, {"financial": "1bp"}, "0.01%"),
    ],
)
def test_a_pd_floor_under_the_rules_is_cautioned(columns, floor, shown):
    result = irc_sim.check(BOND.assign(**columns), charge="drc", pd_floor=floor)
    assert cautions(result, "floor") == [f"the PD floor is {shown}, under the rules' 0.03% (--pd-floor, pd_floor)"]


@pytest.mark.parametrize(
    ("columns", "floor", "said_in"),
    [
        ({}, {}, []),
        ({}, "0.03%", []),
        ({"pd_floor": "3bp"}, 0, []),
        ({"sector": "sovereign"}, {"government": "1bp"}, ["assumptions"]),
        ({"pd_floor": "0.01%"}, {}, ["warnings"]),
    ],
)
def test_a_pd_floor_that_the_rules_may_allow_is_not_cautioned(columns, floor, said_in):
    result = irc_sim.check(BOND.assign(**columns), charge="drc", pd_floor=floor)
    assert not cautions(result, "floor")
    assert [kind for kind in ("assumptions", "warnings") if "EU allows" in " ".join(getattr(result, kind))] == said_in

"""Looking through indices, baskets and funds."""

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests import books

MEMBERS = pd.DataFrame(
    {
        "index": "Main",
        "issuer": ["Alder", "Birch", "Cedar", "Dead"],
        "weight": [0.5, 0.3, 0.125, 0.075],
        "rating": ["BBB", "B", "CCC", "D"],
        "sector": ["financial", "corporate", "corporate", "corporate"],
    }
)
SWAP = {"instrument": "cds", "maturity": 5, "coupon": 0.01, "liquidity_horizon": 3}


def index(**terms):
    return pd.DataFrame([{"issuer": "MAIN", "notional": 1e7, **SWAP, **terms}])


@pytest.mark.parametrize("terms", [{}, {"instrument": "bond", "coupon": None}, {"instrument": "equity"}])
@pytest.mark.parametrize("options", [{}, {"charge": "drc", "random_recovery": True}])
def test_an_index_against_its_members_nets_to_zero_on_every_path(terms, options):
    singles = MEMBERS[["issuer"]].assign(notional=-1e7 * MEMBERS["weight"], **SWAP | terms)
    options = {"constituents": MEMBERS, "paths": 20_000, **options}
    assert not irc_sim.run(pd.concat([index(**terms), singles]), **options)._run.losses.any()
    assert irc_sim.run(singles, issuers=MEMBERS, **options)._run.losses.any()


def test_a_quote_marks_the_living_members_together_and_keeps_their_differences():
    result = irc_sim.check(index(spread="400bp"), constituents=MEMBERS)
    alone = irc_sim.check(index(spread="400bp", rating="BB")).book["market_value"].iloc[0]
    values = result.book.set_index("issuer")["market_value"]
    assert (values.sum(), values["Dead"]) == pytest.approx((0.925 * alone, 0))
    assert values["Alder"] / 0.5 < values["Birch"] / 0.3 < values["Cedar"] / 0.125
    assert (result.to_dict()["positions"], result.warnings) == (1, [])
    for terms, worth in (({"market_value": 9e5}, 9e5), ({"instrument": "bond", "price": 90}, 0.925 * 9e6)):
        assert irc_sim.check(index(**terms), constituents=MEMBERS).book["market_value"].sum() == pytest.approx(worth)


def test_a_tight_quote_leaves_the_best_members_their_migration_risk():
    members = MEMBERS[:2].assign(weight=[0.9, 0.1], rating=["A", "CCC"])
    tight, on_curves = (
        irc_sim.check(one, constituents=members).book["pnl_BBB"].iloc[0] for one in (index(spread="60bp"), index())
    )
    assert tight == pytest.approx(on_curves, rel=0.1)


def test_contributions_go_to_members_and_can_be_grouped_by_the_index():
    book = pd.concat([index(notional=-1e7, desk="macro"), index(issuer="Birch", instrument="bond", desk="flow")])
    result = irc_sim.run(book, constituents=MEMBERS, paths=20_000)
    by_index, by_position = result.contributions("index")["irc"], result.contributions("position")
    assert sorted(result.contributions().index) == list(MEMBERS["issuer"])
    assert (list(by_position.sort_index()["issuer"]), result.positions) == (["Main", "Birch"], 2)
    assert by_index["Main"] == pytest.approx(by_position["irc"][2]) == result.contributions("desk")["irc"]["macro"]
    assert by_index.sum() == pytest.approx(result.irc)
    assert "contributions_by_index" in result.tables()


def test_an_index_within_another_in_percent_and_in_any_order():
    outer = pd.DataFrame({"index": "Fund", "issuer": ["main", "Alder"], "weight": [40, 60]})
    table = pd.concat([MEMBERS, outer])
    held = [irc_sim.check(index(issuer="Fund", spread=0.03), constituents=one).book for one in (table, table[::-1])]
    assert dict(zip(held[0]["issuer"], held[0]["notional"], strict=True)) == pytest.approx(
        {"Alder": 8e6, "Birch": 1.2e6, "Cedar": 5e5, "Dead": 3e5}
    )
    pd.testing.assert_frame_equal(*held, check_exact=True)


def test_an_index_can_be_traded_closed_and_rerun(tmp_path):
    held, hedge = index(issuer="Birch", instrument="bond", correlation=0.4), index(spread=0.03)
    options = {"constituents": MEMBERS, "paths": 10_000, "sampling": "plain"}
    before, after = irc_sim.run(held, **options), irc_sim.run(pd.concat([held, hedge]), **options)
    assert irc_sim.what_if(before, hedge).change == pytest.approx(after.irc - before.irc)
    assert irc_sim.what_if(after, close="issuer=Main").irc == pytest.approx(before.irc)
    assert irc_sim.what_if(after, close="issuer=Birch").irc == pytest.approx(
        irc_sim.run(hedge.assign(correlation=None), issuers=held, **options).irc
    )
    after.write(tmp_path)
    assert "matches the record" in irc_sim.rerun(tmp_path).assumptions[-1]


@pytest.mark.parametrize(
    ("members", "terms", "message"),
    [
        (MEMBERS[:3], {}, "line 2, index 'Main': its weights add up to 92.50%"),
        (MEMBERS.assign(weight=[1.2, -0.2, 0, 0]), {}, "line 3, weight '-0.2'"),
        (MEMBERS.assign(weight=[1, None, 0, 0]), {}, "line 3, weight blank"),
        (MEMBERS.replace("Dead", "Main"), {}, "within itself: Main is in Main"),
        (
            pd.concat([MEMBERS.replace("Dead", "Sub"), MEMBERS[:1].assign(index="Sub", issuer="Main", weight=1)]),
            {},
            "within itself",
        ),
        (MEMBERS.replace("B", None), {}, "constituents DataFrame, line 3, rating blank: this issuer has no rating"),
        (MEMBERS, {f"pnl_{state}": 0 for state in books.STATES}, "cannot be split"),
        (MEMBERS, {"issuer": "Other", "rating": "A", "instrument": "CDS index"}, "--constituents"),
        (MEMBERS, {"market_value": 5.6e6}, "no hazard"),
    ],
)
def test_bad_indices(members, terms, message):
    with pytest.raises(InputError, match=message):
        irc_sim.check(index(**terms), constituents=members)


def test_what_looks_like_an_index_without_members_gets_a_warning():
    assert "may be an index: CDX.NA.IG.45" in irc_sim.check(index(issuer="CDX.NA.IG.45", rating="BBB")).warnings[0]
    assert "No position is in an index" in irc_sim.check(index(issuer="Birch"), constituents=MEMBERS).warnings[0]
    assert np.isclose(irc_sim.check(index(), constituents=MEMBERS.assign(weight=0.2501)).book["notional"].sum(), 1e7)

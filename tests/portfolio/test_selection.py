"""--where, --close, a stress and contributions all choose the same positions."""

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError

PLAIN = {"paths": 4000, "sampling": "plain"}
BOOK = pd.DataFrame(
    [
        ("Alder Bank", "Ba2", "Banks", "North", 1),
        ("Alder Bank", "", "", "", 2),
        ("Birch Bank", "BB", "Financial", "South", 4),
        ("Cedar Corp", "BB+", "corporate", "North", 8),
        ("Elm Corp", "B2", "", "South", 16),
        ("Fir Republic", "A", "Sovereigns", "north", 32),
    ],
    columns=["issuer", "rating", "sector", "Country", "notional"],
).assign(maturity=5, recovery=0.0)
"""The notionals are powers of two, so that a total says which rows are in it."""
CASES = [
    ({"rating": "BB"}, 1 + 2 + 4),
    ({"rating": "ba2"}, 1 + 2 + 4),
    ({"rating": ["B", "Ba1"]}, 8 + 16),
    ({"sector": "financial"}, 1 + 2 + 4),
    ({"Sector": "bank"}, 1 + 2 + 4),
    ({"sector": "corporate"}, 8 + 16),
    ({"sector": "government"}, 32),
    ({"country": "NORTH"}, 1 + 2 + 8 + 32),
    ({"region": "South", "rating": "BB"}, 4),
    ({"issuer": "alder  bank"}, 1 + 2),
]


def kept_by_where(book, where, **options):
    return irc_sim.check(book, where=where, **options).book["notional"].sum()


def closed_by_what_if(book, where, **options):
    """The notional closed, from the exact expected loss that each row has alone."""
    positions = irc_sim.check(book, charge="drc", **options).book
    of_row = (positions["notional"] * positions["pd"]).to_numpy()
    change = irc_sim.what_if(book, close=where, charge="drc", **PLAIN, **options).expected_loss_change
    subsets = (np.arange(2 ** len(of_row))[:, None] >> np.arange(len(of_row))) & 1
    (closed,) = subsets[np.isclose(subsets @ of_row, -change, rtol=1e-9, atol=0)]
    return closed @ positions["notional"]


def lost_in_a_stress(book, where, **options):
    stresses = [{"name": "default", "default": True, "where": where}]
    return irc_sim.stress(book, stresses=stresses, only_own=True, **PLAIN, **options).variants["instant_loss"][0]


WAYS = pytest.mark.parametrize("chosen", [kept_by_where, closed_by_what_if, lost_in_a_stress])


@WAYS
@pytest.mark.parametrize(("where", "notional"), CASES, ids=str)
def test_every_way_chooses_by_meaning(chosen, where, notional):
    assert chosen(BOOK, where) == pytest.approx(notional)


@WAYS
def test_the_traits_may_stand_in_an_issuer_table_and_come_from_agencies_or_grades(chosen):
    positions = BOOK.drop(columns=["rating", "sector"])
    issuers = BOOK.drop_duplicates("issuer")[["issuer", "sector", "rating"]]
    by_agency = issuers.rename(columns={"rating": "Moody's"})
    assert chosen(positions, {"rating": "BB", "sector": "financial"}, issuers=by_agency) == pytest.approx(7)
    grades = pd.DataFrame({"grade": ["G7"], "rating": ["BB"]})
    assert chosen(BOOK.replace("Ba2", "G7"), {"rating": "BB"}, rating_map=grades) == pytest.approx(7)


@WAYS
def test_a_value_that_nothing_has_is_refused(chosen):
    with pytest.raises(InputError, match="has the rating AAA"):
        chosen(BOOK, {"rating": ["BB", "AAA"]})


def test_where_still_leaves_out_rows_that_could_not_be_read():
    junk = pd.DataFrame({"issuer": ["Gorse", "Birch Bank"], "rating": ["nonsense", "CCC"], "notional": ["x", 64]})
    assert kept_by_where(pd.concat([BOOK, junk]), {"rating": "BB"}) == 7


def test_an_index_is_kept_or_closed_only_whole():
    members = pd.DataFrame(
        {"index": ["Banks 2"] * 2 + ["Mixed 2"] * 2, "issuer": ["Alder Bank", "Birch Bank", "Birch Bank", "Elm Corp"]}
    ).assign(weight=0.5)
    indices = pd.DataFrame({"issuer": ["Banks 2", "Mixed 2"], "notional": [64, 128], "maturity": 5, "recovery": 0.0})
    book = pd.concat([BOOK, indices])
    assert kept_by_where(book, {"sector": "financial"}, constituents=members) == 7 + 64
    assert kept_by_where(book, {"sector": "corporate"}, constituents=members) == 8 + 16
    assert irc_sim.what_if(book, close={"sector": "banks"}, constituents=members, **PLAIN).to_dict()["trades"] == 4
    assert irc_sim.what_if(book, close={"issuer": "Mixed 2"}, constituents=members, **PLAIN).to_dict()["trades"] == 1


def test_a_letter_grade_names_the_notches_that_it_leaves():
    assumptions = irc_sim.what_if(BOOK, close={"rating": "BB"}, **PLAIN).assumptions
    assert "--close: a rating is one notch, so it does not take BB+." in assumptions


def test_contributions_group_by_meaning():
    assert set(irc_sim.run(BOOK, **PLAIN).contributions("sector").index) == {"Banks", "corporate", "Sovereigns"}
    charges = irc_sim.standardised(BOOK.assign(seniority="subordinated")).contributions("rating")["charge"]
    assert charges.to_dict() == pytest.approx({"BB": 7 * 0.15, "BB+": 8 * 0.15, "B2": 16 * 0.3, "A": 32 * 0.03})


def test_closing_both_spellings_of_a_rating_removes_their_loss():
    book = pd.DataFrame({"issuer": ["Alder", "Birch", "Cedar"], "rating": ["Ba2", "BB", "B"], "maturity": 5})
    book["notional"] = [3e6, 1e6, 1e6]
    assert irc_sim.what_if(book, close={"rating": "BB"}, paths=20_000).irc == pytest.approx(600_000)


HEADED = BOOK.rename(columns={"issuer": "Obligor", "rating": "Credit Rating", "sector": "Issuer Sector"})
BY_AGENCY = BOOK.rename(columns={"rating": "Moody's"})


@WAYS
@pytest.mark.parametrize(
    ("book", "where"),
    [
        (HEADED, {"credit rating": "BB"}),
        (HEADED, {"Issuer Sector": "financial"}),
        (HEADED, {"Obligor": ["Alder Bank", "Birch Bank"]}),
        (BY_AGENCY, {"Moody's": "BB"}),
    ],
    ids=["rating", "sector", "issuer", "agency"],
)
def test_a_column_goes_by_its_own_header_too(chosen, book, where):
    assert chosen(book, where) == pytest.approx(7)


def test_contributions_go_by_a_header_or_by_country():
    book = HEADED.rename(columns={"Country": "region"}).assign(seniority="subordinated")
    result = irc_sim.standardised(book, by=["Credit Rating", "country"])
    assert result.contributions("Credit Rating")["charge"]["BB"] == pytest.approx(7 * 0.15)
    assert result.contributions("country")["charge"]["South"] == pytest.approx(4 * 0.15 + 16 * 0.3)
    assert len(irc_sim.run(book, by="country", **PLAIN).contributions("country")) == 2


@WAYS
def test_a_grade_a_former_name_and_a_joined_name_all_choose(chosen):
    grades = pd.DataFrame({"grade": ["G7"], "rating": ["BB"]})
    assert chosen(BOOK.replace("Ba2", "G7"), {"rating": "G7"}, rating_map=grades) == pytest.approx(3)
    names = pd.DataFrame({"name": ["Elm Corp"], "issuer": ["Ulmus"]})
    assert chosen(BOOK, {"issuer": "Elm Corp"}, issuer_map=names) == pytest.approx(16)
    book = BOOK.copy()
    book.loc[1, "issuer"] = "Alder Bank 4.5% 2031"
    assert chosen(book, {"rating": "BB"}, similar_names="join") == pytest.approx(7)


@pytest.mark.parametrize("unrated", [None, "B"])
@pytest.mark.parametrize(("where", "warned"), [({}, True), ({"country": "North"}, False)])
def test_a_rating_that_cannot_be_read_is_not_left_out_in_silence(where, warned, unrated):
    result = irc_sim.check(BOOK.replace("BB", "BB."), where={"rating": "BB", **where}, unrated=unrated)
    assert result.book["notional"].sum() == 1 + 2
    assert ("1 row whose rating cannot be read: BB." in " ".join(result.warnings)) == warned


def test_a_grade_that_looks_like_a_rating_chooses_by_what_it_is_read_as():
    grades = pd.DataFrame({"grade": ["A"], "rating": ["BB"]})
    assert kept_by_where(BOOK, {"rating": "BB"}, rating_map=grades) == 7 + 32


@WAYS
def test_a_blank_instrument_or_currency_is_its_default(chosen):
    book = BOOK.assign(instrument=["", "bond", "Covered Bond", "Government Bond", "", ""])
    assert chosen(book, {"instrument": "bond"}) == pytest.approx(63)
    assert chosen(book, {"instrument": "covered bond"}) == pytest.approx(4)
    book = BOOK.assign(currency=["", "usd", "EUR", "EUR", "", "EUR"])
    rates = pd.DataFrame({"currency": ["EUR", "USD"], "rate": [1.0, 1.0]})
    assert chosen(book, {"currency": "USD"}, currency="USD", fx=rates) == pytest.approx(1 + 2 + 16)


@pytest.mark.parametrize("spelling", ["cds", "Credit Default Swap"])
def test_an_instrument_may_be_spelt_out(spelling):
    book = BOOK.assign(instrument=["CDS", "Credit Default Swap", *["bond"] * 4], coupon="1%")
    assert kept_by_where(book, {"instrument": spelling}) == 3


MEMBERS = pd.DataFrame({"index": "Mixed 2", "issuer": ["Birch Bank", "Hazel"], "rating": ["BB", "AA"], "weight": 0.5})
WITH_INDEX = pd.concat([BOOK, pd.DataFrame({"issuer": ["Mixed 2"], "notional": 64, "maturity": 5, "recovery": 0.0})])


def test_an_index_does_not_take_its_members_other_positions():
    assert kept_by_where(WITH_INDEX, {"index": "Mixed 2"}, constituents=MEMBERS) == 64
    with pytest.raises(InputError, match="no position has the index Mixed 2"):
        irc_sim.what_if(BOOK, close={"index": "Mixed 2"}, constituents=MEMBERS, **PLAIN)


@pytest.mark.parametrize("chosen", [kept_by_where, closed_by_what_if])
def test_a_value_that_only_a_member_has_is_refused_beside_one_that_matches(chosen):
    with pytest.raises(InputError, match="only some members of an index match the issuer Hazel"):
        chosen(WITH_INDEX, {"issuer": ["Elm Corp", "Hazel"]}, constituents=MEMBERS)
    assert kept_by_where(WITH_INDEX, {"issuer": ["Mixed 2", "Hazel"]}, constituents=MEMBERS) == 64


def test_the_former_release_chose_by_text():
    assert closed_by_what_if(HEADED, {"Credit Rating": "BB"}, as_release="0.2") == 4
    close = {"issuer": ["Elm Corp", "Hazel"]}
    former = irc_sim.what_if(WITH_INDEX, close=close, constituents=MEMBERS, as_release="0.2", **PLAIN)
    assert former.to_dict()["trades"] == 1
    assert kept_by_where(BOOK, {"rating": "BB"}, as_release="0.2") == 4
    assert closed_by_what_if(BOOK, {"rating": "BB"}, as_release="0.2") == 4
    assert len(irc_sim.run(BOOK, as_release="0.2", **PLAIN).contributions("sector")) == 5

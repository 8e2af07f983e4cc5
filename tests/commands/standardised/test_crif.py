"""CRIF files, in both variants and with all three risk types."""

import datetime as dt

import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests import books
from tests.standardised_reference import BASEL, gross_jump, random_book

FAULTS = books.ROOT / "tests/commands/standardised/faults"
AS_OF = dt.date(2026, 1, 5)
CLASSES = ["covered", "senior", "tier 2", "equity"]


@pytest.mark.parametrize("path", sorted(FAULTS.glob("crif-*.csv")), ids=lambda path: path.stem)
def test_each_form_gives_one_figure(path):
    assert irc_sim.standardised(path, as_of=books.AS_OF).charge == pytest.approx(1_134_941, abs=0.5)
    assert irc_sim.check(path, as_of=books.AS_OF).to_dict()["by_part"]["non_securitisations"]["gross_short"] == -4.1e6


@pytest.mark.parametrize(
    ("name", "charge"),
    [("variant-2-with-notional", 929_871), ("short-of-no-notional", 1_594_100), ("side-in-words", 2_209_100)],
)
def test_the_former_readings_remain_for_old_records(name, charge):
    found = irc_sim.standardised(FAULTS / f"crif-{name}.csv", as_of=books.AS_OF, as_release="0.2")
    assert found.charge == pytest.approx(charge, abs=0.5)


def as_crif(book, variant):
    rows = []
    for row in book.itertuples():
        months, days = divmod(round(360 * row.maturity), 30)
        end = dt.date(AS_OF.year + months // 12, 1 + months % 12, AS_OF.day + days)
        cells = {"Variant": f"Variant {variant}", "EndDate": str(end), "Amount": gross_jump(row), "Desk": row.desk}
        if row.instrument == "bond":
            label = {"covered": "SENIOR", "tier 2": "NON-SENIOR"}.get(row.seniority, row.seniority.upper())
            cells |= {"RiskType": "DRC_NS", "Qualifier": row.issuer, "Bucket": row.bucket, "Label2": label}
            cells |= {"CreditQuality": row.rating, "CoveredBondInd": "NY"[row.seniority == "covered"]}
            cells |= {"Amount": row.market_value, "Label3": row.notional} if variant == 1 else {}
        elif row.instrument == "securitisation":
            cells |= {"RiskType": "DRC_SNC", "Qualifier": f"{row.issuer}/{row.tranche}"}
            cells |= {"Bucket": f"{row.region}_{row.asset_class}", "CreditQuality": 0.08 * row.risk_weight}
        else:
            cells |= {"RiskType": "DRC_SC", "Qualifier": row.series, "Bucket": row.issuer}
            if row.instrument == "index tranche":
                cells |= {"Label1": row.tranche, "Label2": "CDSIndexTranche", "CreditQuality": 0.08 * row.risk_weight}
            else:
                cells |= {"Label2": "CDSIndex", "CreditQuality": BASEL[row.rating] if variant == 1 else row.rating}
            if not pd.isna(row.ctp_index):
                cells |= {"Bucket": row.ctp_index, "Label1": row.issuer, "Label2": "SingleNameHedge"}
        rows.append(cells)
    return pd.DataFrame(rows)


@pytest.mark.parametrize("variant", [1, 2])
@pytest.mark.parametrize("seed", range(5))
def test_a_book_and_its_crif_give_one_figure(write, seed, variant):
    book = random_book(seed, CLASSES)
    path = write(as_crif(book, variant).to_csv(index=False))
    crif = irc_sim.standardised(path, as_of=AS_OF, standalone="Desk")
    own = irc_sim.standardised(book)
    assert list(crif.parts["charge"]) == pytest.approx(list(own.parts["charge"]), rel=1e-12)
    assert crif.standalone["charge"].to_dict() == pytest.approx(own.standalone["charge"].to_dict())
    assert not crif.cautions
    assert list(irc_sim.check(path, as_of=AS_OF).book["gross"]) == pytest.approx(list(own.book["gross"]))


CRIF = """\
Trade ID,Variant,RiskType,Qualifier,Bucket,Label1,Label2,Amount,Label3,EndDate,CreditQuality,LongShortInd,CoveredBondInd
1,Variant 1,DRC_NS,A,Corporates,,SENIOR,100,100,2030-01-01,BBB,L,N
2,Variant 2,DRC_NS,A,Corporates,,SENIOR,-30,,2030-01-01,BBB,S,
3,,GIRR_DELTA,USD,1,5,OIS,7,,,,,
4,Variant 2,DRC_SNC,T,RMBS Europe,,,1000,,2030-01-01,0.016,,
5,Variant 1,DRC_SC,42,Main,0-3,CDSIndexTranche,10,,2030-01-01,100%,,
6,Variant 2,DRC_SC,42,Main,Birch,SingleNameHedge,-10,,2030-01-01,BB,,
"""


def test_other_risks_are_left_out_with_a_note_and_the_record_reruns(write, tmp_path):
    result = irc_sim.standardised(write(CRIF), as_of=AS_OF, by="Trade ID")
    assert list(result.parts["charge"]) == pytest.approx([2.7, 16, 10 - 0.5 * 1.5])
    assert any("1 row of GIRR_DELTA" in text for text in result.assumptions)
    assert not result.warnings
    for name, stored in (("charge", result), ("check", irc_sim.check(write(CRIF), as_of=AS_OF))):
        stored.write(tmp_path / name)
        assert irc_sim.rerun(tmp_path / name).rerun.matches


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100,100", "100,", "line 2, Label3 blank"),
        ("100,100", "100,-100", "line 2, Amount '100': its sign"),
        ("1,Variant 1", "1,Variant 3", "line 2, Variant 'Variant 3'"),
        ("BBB,L,N", "BBB,L,perhaps", "line 2, CoveredBondInd 'perhaps'"),
        ("2,Variant 2", "2,", "line 3, Label3 blank"),
        ("BBB,S", "BBB,L", "line 3, LongShortInd 'L': contradicts"),
        ("BBB,S", "BBB,sold", "line 3, LongShortInd 'sold': not a side"),
        ("-30,,", "30,,", "line 3, LongShortInd 'S': contradicts"),
        ("-30,,", ",,", "line 3, Amount blank"),
        ("SENIOR,-30", "MEZZ,-30", "line 3, Label2 'MEZZ'"),
        ("GIRR_DELTA", "DCR_NS", "line 4, RiskType 'DCR_NS'"),
        ("GIRR_DELTA", "", "line 4, RiskType blank"),
        ("0.016", "AA", "line 5, CreditQuality 'AA': not a weight"),
        ("0.016", "20", "line 5, CreditQuality '20': not a default risk weight"),
        ("RMBS Europe", "", "line 5, Bucket blank"),
        ("Main,0-3", ",0-3", "line 6, Bucket blank: missing. Name the index"),
        ("CDSIndexTranche", "Basket", "line 6, Label2 'Basket'"),
        ("100%", "", "line 6, CreditQuality blank"),
        ("Birch", "", "line 7, Label1 blank"),
    ],
)
def test_a_row_that_cannot_be_read_is_refused_by_its_line(write, old, new, message):
    for command in (irc_sim.standardised, irc_sim.check):
        with pytest.raises(InputError, match=message):
            command(write(CRIF.replace(old, new)), as_of=AS_OF)


@pytest.mark.parametrize(
    ("old", "new", "caution"),
    [
        ("100%", "AAA", "weighted by rating"),
        ("0.016", "0.00016", "under the rule's lowest"),
        ("100,100", "1,100", "swaps' own"),
        ("2,Variant 2", "1,Variant 2", "once in each variant"),
    ],
)
def test_what_may_be_wrong_is_cautioned(write, old, new, caution):
    assert caution in irc_sim.standardised(write(CRIF.replace(old, new)), as_of=AS_OF).cautions[0]


def test_sides_under_another_header_are_cautioned_until_they_are_named(write):
    path = write((FAULTS / "crif-side-in-words.csv").read_text().replace("LongShortInd", "Direction"))
    assert "--column long_short=Direction" in irc_sim.standardised(path, as_of=books.AS_OF).warnings[0]
    named = irc_sim.standardised(path, as_of=books.AS_OF, column="long_short=Direction")
    assert named.charge == pytest.approx(1_134_941, abs=0.5)


def test_trades_may_be_crif_too(write):
    header, *rows = CRIF.splitlines()
    book, trades = (write("\n".join([header, *own]), f"{len(own)}.csv") for own in (rows[::5], rows[1:5]))
    tried = irc_sim.what_if(book, trades, charge="standardised", as_of=AS_OF)
    assert tried.irc == pytest.approx(2.7 + 16 + 9.25)


def test_a_modelled_charge_names_the_format(write):
    with pytest.raises(InputError, match="is a CRIF file"):
        irc_sim.run(write(CRIF), as_of=AS_OF)

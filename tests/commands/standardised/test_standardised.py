"""The standardised DRC, against the rules' own cases and a slow reference."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests import books

CLASSES = ["covered", "senior", "non-senior", "equity"]
WEIGHT = dict(zip([*books.STATES, "NR"], [0.005, 0.02, 0.03, 0.06, 0.15, 0.3, 0.5, 1, 0.15], strict=True))


def book(*rows, **columns):
    table = pd.DataFrame(rows, columns=["issuer", "notional", "seniority", "maturity"])
    return table.assign(**{"rating": "BBB", **columns})


def test_the_worked_case():
    result = irc_sim.standardised(book(("A", 100, "senior", 1), ("A", -40, "senior", 2), ("B", -20, "senior", 5)))
    found = result.to_dict()
    assert found["charge"] == pytest.approx(2.025)
    assert [found["buckets"]["corporate"][key] for key in ("net_long", "net_short", "hedge_benefit_ratio")] == [
        45,
        -15,
        0.75,
    ]
    assert found["buckets"]["sovereign"]["charge"] == 0
    assert result.contributions()["charge"].to_dict() == pytest.approx({"A": 2.7, "B": -0.675})


@pytest.mark.parametrize(
    ("rows", "long", "short"),
    [
        ([("A", -10, "senior", 1 / 12), ("A", 10, "senior", 0.25)], 0, 0),
        ([("A", 100, "senior", 1), ("A", -75, "equity", 1)], 0, 0),
        ([("A", -100, "senior", 1), ("A", 75, "equity", 1)], 75, -75),
        ([("A", 100, "covered", 0.5)], 12.5, 0),
    ],
)
def test_scaling_and_netting(rows, long, short):
    assert list(irc_sim.standardised(book(*rows)).buckets.loc["corporate", ["net_long", "net_short"]]) == [long, short]


def test_gross_jumps_follow_market_values():
    table = pd.DataFrame(
        [
            {"instrument": "bond", "notional": 100, "price": 90},
            {"instrument": "bond", "notional": -100, "market_value": -110},
            {"instrument": "bond", "notional": 100, "price": 20},
            {"instrument": "bond", "notional": 100, "price": 100, "coupon": "8%", "maturity": 4.25},
            {"instrument": "cds", "notional": 100, "market_value": 5},
            {"instrument": "cds", "notional": -100, "market_value": -5},
            {"instrument": "equity", "notional": 30},
            {"jtd": -7},
        ]
    ).fillna({"maturity": 5})
    found = irc_sim.standardised(table.assign(issuer="A", rating="NR", seniority="senior")).book["gross"]
    assert list(found) == pytest.approx([65, -85, 0, 77, -70, 70, 30, -7])


def random_book(seed):
    random = np.random.default_rng(seed)
    issuer = random.integers(0, 12, 60)
    columns = {
        "issuer": [f"name {i}" for i in issuer],
        "rating": random.choice(list(WEIGHT), 12)[issuer],
        "bucket": random.choice(["corporate", "sovereign", "local"], 12)[issuer],
        "zero_weight": random.choice(["no", "no", "no", "yes"], 12)[issuer],
        "seniority": random.choice(CLASSES, 60),
        "jtd": random.normal(3, 10, 60),
        "maturity": random.uniform(0.05, 2, 60),
        "desk": random.choice(list("xyz"), 60),
    }
    return pd.DataFrame(columns)


def reference(table, weights):
    """Each short is used up against the longs that it may offset, the lowest first."""
    total = 0.0
    for _, bucket in table.groupby("bucket"):
        longs, shorts = [], []
        for _, own in bucket.groupby("issuer"):
            weight = weights[own["rating"].iloc[0]] * (own["zero_weight"].iloc[0] == "no")
            rows = sorted(
                [CLASSES.index(row.seniority), row.jtd * min(1, max(0.25, row.maturity))] for row in own.itertuples()
            )
            for short in rows:
                for long in reversed(rows):
                    offset = min(max(-short[1], 0), max(long[1], 0)) * (short[0] >= long[0])
                    short[1], long[1] = short[1] + offset, long[1] - offset
            longs += [(weight, size) for _, size in rows if size > 0]
            shorts += [(weight, -size) for _, size in rows if size < 0]
        ratio = sum(size for _, size in longs) / sum(size for _, size in longs + shorts)
        total += max(sum(a * b for a, b in longs) - ratio * sum(a * b for a, b in shorts), 0)
    return total


@pytest.mark.parametrize("seed", range(12))
def test_against_the_reference_with_split_positions_and_contributions_that_add_up(seed):
    table, rules = random_book(seed), ("basel", "eu")[seed % 2]
    result = irc_sim.standardised(table, rules=rules)
    assert result.charge == pytest.approx(reference(table, WEIGHT | ({"AA": 0.005} if rules == "eu" else {})))
    split = pd.concat([table.assign(jtd=share * table["jtd"]) for share in (0.3, 0.7)]).sample(
        frac=1, random_state=seed
    )
    assert irc_sim.standardised(split, rules=rules).charge == pytest.approx(result.charge)
    for by in ("issuer", "desk", "position", "bucket", "seniority"):
        assert result.contributions(by)["charge"].sum() == pytest.approx(result.charge)


def test_an_index_is_looked_through_and_the_banks_own_debt_left_out():
    members = pd.DataFrame(
        {"index": "IX", "issuer": ["A", "G"], "weight": 0.5, "rating": ["BBB", "A"], "sector": ["Banks", "Sovereign"]}
    )
    table = book(
        ("A", 100, "senior", 5), ("IX", 80, "senior", 5), ("Us", 900, "senior", 5), instrument=["bond", "cds", "bond"]
    )
    found = irc_sim.standardised(table, constituents=members, own_issuer="us").buckets
    assert found[["net_long", "net_short"]].to_numpy().tolist() == [[45, 0], [0, -30], [0, 0]]


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("bucket", ["corporate", "banks"], "line 3, bucket 'banks': not a bucket"),
        ("bucket", ["corporate", "local"], "line 3, bucket 'local': differs"),
        ("seniority", ["senior", "mezz"], "line 3, seniority 'mezz': cannot be placed"),
        ("zero_weight", ["no", "maybe"], "line 3, zero_weight 'maybe'"),
    ],
)
def test_bad_input_is_refused_by_line_and_only_keeps_the_figure_from_a_run(column, values, message):
    table = book(*[("A", 1, "senior", 5)] * 2, recovery=0.4).assign(**{column: values})
    with pytest.raises(InputError, match=message):
        irc_sim.standardised(table)
    run = irc_sim.run(table, charge="drc", paths=1000, sampling="plain")
    assert run.to_dict()["standardised"] is None
    assert any(message in text for text in run.assumptions)


def test_a_modelled_drc_shows_the_same_figure_beside_its_own():
    inputs = {
        "portfolio": books.ROOT / "examples/full_book.csv",
        "config": books.ROOT / "examples/irc-sim.toml",
        "rules": "eu",
    }
    run, alone = irc_sim.run(**inputs, charge="drc", paths=2000), irc_sim.standardised(**inputs)
    assert run.to_dict()["standardised"]["charge"] == alone.charge > 0
    assert f"{alone.charge:,.0f}" in run.summary()


CRIF = """\
Trade ID,RiskType,Qualifier,Bucket,Label1,Label2,Amount,AmountCurrency,Label3,EndDate,CreditQuality,LongShortInd
1,DRC_NS,A,Corporates,,SENIOR,100,USD,100,2030-01-01,BBB,L
2,DRC_NS,A,Corporates,,SENIOR,-40,USD,-40,2030-01-01,BBB,S
3,DRC_NS,B,Corporates,,NON-SENIOR,-15,USD,-20,2030-01-01,BBB,S
4,GIRR_DELTA,USD,1,5,OIS,7,USD,,,,
5,DRC_SNC,T,1,,SENIOR,9,USD,,2030-01-01,AA,L
"""


def test_a_crif_file(write):
    result = irc_sim.standardised(write(CRIF), as_of=books.AS_OF, by="Trade ID")
    assert result.charge == pytest.approx(2.025)
    assert ["2 rows of DRC_SNC, GIRR_DELTA" in text for text in result.warnings] == [True]
    with pytest.raises(InputError, match="line 2, Label3 blank"):
        irc_sim.standardised(write(CRIF.replace("USD,100", "USD,")), as_of=books.AS_OF)


def test_the_command_does_not_import_numba_and_its_record_reruns(tmp_path):
    arguments = ["standardised", str(books.EXAMPLE), "--as-of", books.AS_OF, "--out", str(tmp_path)]
    code = f"import sys; from irc_sim.cli.main import main; main({arguments}, standalone_mode=False)"
    code += "; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert irc_sim.rerun(tmp_path).rerun.matches


def test_what_is_not_used_gets_a_warning():
    row = {"issuer": ["a"], "rating": "B", "seniority": "senior", "maturity": 3}
    for columns, text in (
        ({"instrument": "equity", "notional": 100, "market_value": 500}, "market_value disagrees"),
        ({"notional": 100, "price": 60, "coupon": 0.05, "market_value": 100}, "market_value disagrees"),
        ({"jtd": 50, "side": "short"}, "'side' does not apply"),
    ):
        assert text in " ".join(irc_sim.standardised(pd.DataFrame(row | columns)).warnings)

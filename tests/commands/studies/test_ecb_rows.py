"""Every row of the ECB's list, against a run on inputs that are changed by hand.

The changes are written from the paragraphs of the guide. With plain sampling a row and its run
share their draws, so the two agree to rounding.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim.commands.studies import StressOptions, ecb
from irc_sim.errors import Notes
from irc_sim.model.resolve import model_of
from tests import books, t_laws

BP = 1e-4
DRC_PD_FLOOR = 3 * BP
FITTED_DOF = 4.5
ROUNDING = 1e-9

FACTOR_NAMES = ["North", "South", "Mining", "Retail"]
RECOVERY_TABLE = pd.DataFrame({"seniority": ["senior", "subordinated"], "mean": [0.5, 0.3], "sd": [0.22, 0.18]})

# AAA lies under both floors, AA between them, and A just above the higher one.
STATES = ["AAA", "AA", "A", "BB", "B", "D"]
PDS = np.array([0.2 * BP, 2 * BP, 5 * BP, 0.02, 0.08])
MOVES_OF_SURVIVORS = np.array(
    [
        [0.930, 0.060, 0.008, 0.0015, 0.0005],
        [0.020, 0.910, 0.065, 0.004, 0.001],
        [0.002, 0.030, 0.940, 0.025, 0.003],
        [0.001, 0.004, 0.065, 0.830, 0.100],
        [0.001, 0.002, 0.007, 0.090, 0.900],
    ]
)


def matrix_with(pds):
    """The annual matrix with these PDs, each offset in proportion across its row."""
    survivals = MOVES_OF_SURVIVORS * (1 - pds)[:, None]
    return books.matrix(np.column_stack([survivals, pds]), STATES)


def sensitive_book():
    """Small weak names that fall together, and large strong ones whose rare defaults feel a basis point."""
    random = np.random.default_rng(0)
    ratings = np.repeat(STATES[:-1], [80, 60, 120, 40, 40])
    count = len(ratings)
    usual_notional = np.where(np.isin(ratings, ["BB", "B"]), 1e6, 15e6)
    is_cds = np.arange(count) % 5 == 0
    protection_sold = np.where(is_cds, -1, 1)
    return pd.DataFrame(
        {
            "issuer": [f"Issuer {number}" for number in range(count)],
            "rating": ratings,
            "region": random.choice(["North", "South"], count),
            "industry": random.choice(["Mining", "Retail"], count),
            "correlation": random.uniform(0.05, 0.5, count).round(3),
            "instrument": np.where(is_cds, "cds", "bond"),
            "notional": (protection_sold * usual_notional * random.uniform(0.5, 1.5, count)).round(),
            "maturity": 3,
            "coupon": 0.04,
            "recovery": random.choice([0.3, 0.4, 0.5], count),
            "liquidity_horizon": random.choice([3, 6, 12], count),
        }
    )


BOOK = sensitive_book()
SHARED_INPUTS = {
    "portfolio": BOOK,
    "matrix": matrix_with(PDS),
    "factors": books.factor_matrix(FACTOR_NAMES, 0.4),
    "recovery_table": RECOVERY_TABLE,
    "sampling": "plain",
    "paths": 4000,
    "seed": 5,  # one on which every row moves the charge, as test_the_book_feels_a_row checks
    "threads": 1,
}
BASE_INPUTS = {
    "irc": SHARED_INPUTS | {"charge": "irc", "step_months": 3, "correlation_basis": "step"},
    "drc": SHARED_INPUTS | {"charge": "drc"},
}


class Row(NamedTuple):
    paragraph: str
    changed_inputs: dict


def with_columns(**columns):
    return {"portfolio": BOOK.assign(**columns)}


def with_weights(weights):
    return with_columns(correlation=np.clip(weights, 0, 1))


def with_factor_correlations(correlation):
    return {"factors": books.factor_matrix(FACTOR_NAMES, correlation)}


def with_loadings_kept(correlation):
    """Equal loadings a on two factors with the correlation c explain 2 a^2 (1 + c). The base has c = 0.4."""
    return with_weights(BOOK["correlation"] * (1 + correlation) / 1.4) | with_factor_correlations(correlation)


def with_one_factor(percent):
    return with_columns(correlation=percent / 100) | {"factors": None}


def with_t_copula(dof):
    return {"copula": "t", "dof": dof}


def with_recovery_deviations(scale):
    table = RECOVERY_TABLE.assign(sd=scale * RECOVERY_TABLE["sd"])
    return {"recovery_table": table, "random_recovery": True}


def with_pds(pds, floor=0.0):
    return {"matrix": matrix_with(np.maximum(pds, floor))}


def dependence_rows(paragraph):
    return {
        "systematic weights +10 points": Row(f"{paragraph}(a)-(d)", with_weights(BOOK["correlation"] + 0.1)),
        "systematic weights -10 points": Row(f"{paragraph}(a)-(d)", with_weights(BOOK["correlation"] - 0.1)),
        "systematic weights all 0": Row(f"{paragraph}(a)-(d)", with_weights(0.0)),
        "systematic weights all 1": Row(f"{paragraph}(a)-(d)", with_weights(1.0)),
        "factor correlations all 100%": Row(f"{paragraph}(e)", with_factor_correlations(1.0)),
        "factor correlations all 0%": Row(f"{paragraph}(f)", with_factor_correlations(0.0)),
    }


def one_factor_rows(paragraph, percents):
    return {f"one factor at {percent}%": Row(paragraph, with_one_factor(percent)) for percent in percents}


def recovery_rows(paragraph):
    return {
        "recoveries +10 points": Row(f"{paragraph}(a)", with_columns(recovery=BOOK["recovery"] + 0.1)),
        "recoveries -10 points": Row(f"{paragraph}(a)", with_columns(recovery=BOOK["recovery"] - 0.1)),
        "recoveries' standard deviation +30%": Row(f"{paragraph}(b)", with_recovery_deviations(1.3)),
        "recoveries' standard deviation -30%": Row(f"{paragraph}(b)", with_recovery_deviations(0.7)),
    }


IRC_ROWS = {
    "constant positions": Row("139", with_columns(liquidity_horizon=12)),
    **dependence_rows("151"),
    **one_factor_rows("152", [0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80]),
    "t copula, 8 degrees of freedom": Row("154(a)", with_t_copula(8)),
    "t copula, fitted": Row("154(c)", with_t_copula(FITTED_DOF)),
    **recovery_rows("157"),
    "PDs floored at 1 bp": Row("157(c)", with_pds(PDS, floor=1 * BP)),
    "PDs floored at 3 bp": Row("157(c)", with_pds(PDS, floor=3 * BP)),
    "PDs +10%": Row("157(c)", with_pds(1.1 * PDS)),
    "PDs -10%": Row("157(c)", with_pds(0.9 * PDS)),
    "PDs +1 bp": Row("157(c)", with_pds(PDS + BP)),
    "PDs -1 bp": Row("157(c)", with_pds(PDS - BP)),
}

# A DRC's PDs are floored before they are shifted, and stay floored.
DRC_PDS = np.maximum(PDS, DRC_PD_FLOOR)
DRC_ROWS = {
    **dependence_rows("138"),
    "recovery independent of the factors": Row("138(g)", {"random_recovery": True, "recovery_correlation": 0}),
    **one_factor_rows("139", [20, 30, 40, 50, 60, 70, 80]),
    "t copula, 5 degrees of freedom": Row("141(a)", with_t_copula(5)),
    "t copula, 8 degrees of freedom": Row("141(a)", with_t_copula(8)),
    "t copula, 10 degrees of freedom": Row("141(a)", with_t_copula(10)),
    **recovery_rows("146"),
    "PDs +25%": Row("146(c)", with_pds(1.25 * DRC_PDS, floor=DRC_PD_FLOOR)),
    "PDs -25%": Row("146(c)", with_pds(0.75 * DRC_PDS, floor=DRC_PD_FLOOR)),
    "PDs +1 bp": Row("146(c)", with_pds(DRC_PDS + BP, floor=DRC_PD_FLOOR)),
    "PDs -1 bp": Row("146(c)", with_pds(DRC_PDS - BP, floor=DRC_PD_FLOOR)),
    "factor correlations all 100%, loadings kept": Row("138(e)", with_loadings_kept(1.0)),
    "factor correlations all 0%, loadings kept": Row("138(f)", with_loadings_kept(0.0)),
}
BEYOND_A_RUN = {"irc": [], "drc": [t_laws.FACTORS, t_laws.RECOVERIES]}
"""No options give these laws, so `test_t_laws.py` has another model of them."""

ROWS = {"irc": IRC_ROWS, "drc": DRC_ROWS}
EVERY_ROW = [(charge, name) for charge, rows in ROWS.items() for name in rows]


@cache
def ecb_study(charge):
    return irc_sim.stress(set="ecb", fitted_dof=FITTED_DOF, **BASE_INPUTS[charge])


def reported_row(charge, name):
    return ecb_study(charge).variants.set_index("name").loc[name]


def charge_with(charge, changed_inputs, random_recovery):
    inputs = BASE_INPUTS[charge] | changed_inputs | {"random_recovery": random_recovery}
    if not random_recovery:
        inputs.pop("recovery_correlation", None)  # a run refuses it with mean recovery
    return irc_sim.run(**inputs).irc


@cache
def base_charge(charge, random_recovery):
    return charge_with(charge, {}, random_recovery)


@cache
def charge_by_hand(charge, name, random_recovery):
    return charge_with(charge, ROWS[charge][name].changed_inputs, random_recovery)


def needs_random_recovery(charge, name):
    return ROWS[charge][name].changed_inputs.get("random_recovery", False)


@pytest.mark.parametrize(
    ("charge", "count", "paragraphs_not_run"),
    [("irc", 33, ["154(b)", "154(d)"]), ("drc", 29, [])],
)
def test_the_rows_here_are_all_the_rows_that_are_run(charge, count, paragraphs_not_run):
    table = ecb_study(charge).variants
    was_run = table["reason"] == ""
    assert sorted(table["name"][was_run]) == sorted([*ROWS[charge], *BEYOND_A_RUN[charge]])
    assert was_run.sum() == count
    assert sorted(table["paragraph"][~was_run]) == paragraphs_not_run


@pytest.mark.parametrize(("charge", "name"), EVERY_ROW)
def test_a_row_equals_a_run_on_changed_inputs(charge, name):
    expected = charge_by_hand(charge, name, needs_random_recovery(charge, name))
    expected_change = expected - base_charge(charge, False)
    reported = reported_row(charge, name)
    assert reported["paragraph"] == ROWS[charge][name].paragraph
    assert reported["irc"] == pytest.approx(expected, rel=ROUNDING)
    assert reported["change"] == pytest.approx(expected_change, abs=ROUNDING * expected)


@pytest.mark.parametrize("name", DRC_ROWS)
def test_a_drc_row_with_random_and_with_mean_recovery(name):
    reported = reported_row("drc", name)
    assert reported["random_recovery"] == pytest.approx(charge_by_hand("drc", name, True), rel=ROUNDING)
    assert reported["mean_recovery"] == pytest.approx(charge_by_hand("drc", name, False), rel=ROUNDING)


def test_the_unstressed_drc_with_random_and_with_mean_recovery():
    reported = ecb_study("drc").to_dict()
    assert reported["random_recovery"] == pytest.approx(base_charge("drc", True), rel=ROUNDING)
    assert reported["mean_recovery"] == pytest.approx(base_charge("drc", False), rel=ROUNDING)


def assert_moves(charge, name, random_recovery):
    stressed = charge_by_hand(charge, name, random_recovery)
    assert stressed != pytest.approx(base_charge(charge, random_recovery), rel=1000 * ROUNDING)


@pytest.mark.parametrize(("charge", "name"), EVERY_ROW)
def test_the_book_feels_a_row(charge, name):
    """Otherwise a row that changed nothing would pass. One on the law of recovery needs it random on both sides."""
    if not needs_random_recovery(charge, name):
        assert_moves(charge, name, random_recovery=False)
    if needs_random_recovery(charge, name) or charge == "drc":
        assert_moves(charge, name, random_recovery=True)


def test_the_book_tells_the_floors_and_the_shift_apart():
    names = ["PDs floored at 1 bp", "PDs floored at 3 bp", "PDs +1 bp"]
    charges = {round(charge_by_hand("irc", name, False)) for name in names}
    assert len(charges) == len(names)


def test_the_former_release_has_the_same_rows_in_the_same_places_but_for_the_new_ones():
    options = {"charge": "drc", "as_release": "0.2"}
    former = ecb.variants(irc_sim.check(BOOK, **options)._model, StressOptions(**options))
    assert [row.name for row in former] == list(ecb_study("drc").variants["name"][:27])
    reasons = {row.paragraph: row.obstacle for row in former if row.obstacle}
    assert list(reasons) == ["141(b)", "141(c)"]
    assert reasons["141(c)"] == "irc-sim draws recoveries from a normal score, and has no t law for them."
    assert reasons["141(b)"].endswith("does not simulate it. The t copula's scale acts on the whole return.")


def loadings_kept(book, **options):
    """The row at 100%, and the law that it is simulated under, from factors that are independent."""
    factors = books.factor_matrix(["North", "Mining"], 0.0)
    base = irc_sim.check(book.assign(pd=0.01, pnl_D=-1.0), charge="drc", factors=factors, **options)._model
    row = ecb.variants(base, StressOptions(charge="drc"))[-2]
    return row, model_of(row.change(base.parameters, Notes()), Notes()).law


def test_kept_loadings_give_each_issuer_its_own_share_up_to_all_of_its_variance():
    book = pd.DataFrame(
        {"issuer": list("abcd"), "loading_North": [0.3, 0.6, 0.5, 0.5], "loading_Mining": [0.4, 0.6, -0.2, 0.5]}
    )
    row, law = loadings_kept(book)
    assert law.correlation == pytest.approx([0.7**2, 1.0, 0.3**2, 1.0])
    assert row.remark == "The systematic share is capped at 100% for 1 issuer: b."


def test_a_joined_group_keeps_the_loadings_of_the_member_that_led_it():
    """Alone, b would come to be the more correlated: 0.64 against 0.36."""
    book = pd.DataFrame({"issuer": ["a", "b"], "loading_North": [0.6, 0.4], "loading_Mining": [0.0, 0.4]})
    row, law = loadings_kept(book.assign(legal_group="g"), join_groups=True)
    assert (list(law.correlation), row.remark) == (pytest.approx([0.36, 0.36]), "")


def test_a_pd_shift_is_offset_across_its_row_and_not_on_the_diagonal():
    """The two differ too little at the PDs above, so this book has high ones and many downgrades."""
    states = ["BB", "B", "D"]
    unstressed = books.matrix([[0.60, 0.20, 0.20], [0.10, 0.40, 0.50]], states)
    across_the_row = books.matrix([[0.585, 0.195, 0.22], [0.09, 0.36, 0.55]], states)
    on_the_diagonal = books.matrix([[0.58, 0.20, 0.22], [0.10, 0.35, 0.55]], states)
    losses = np.linspace(1, 2, 400)
    book = books.pool(losses, correlation=0.1).assign(rating="BB", pnl_BB=0.0, pnl_B=-losses / 2)
    options = {"mode": "direct-jump", "sampling": "plain", "paths": 1000, "threads": 1}

    table = irc_sim.stress(book, set="ecb", matrix=unstressed, **options).variants.set_index("name")
    reported = table.loc["PDs +10%", "irc"]
    assert reported == pytest.approx(irc_sim.run(book, matrix=across_the_row, **options).irc, rel=ROUNDING)
    assert reported != pytest.approx(irc_sim.run(book, matrix=on_the_diagonal, **options).irc, rel=1000 * ROUNDING)

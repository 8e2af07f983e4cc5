"""Why the charge moved between two stored runs."""

import functools
import itertools
import json

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from irc_sim.commands import COMMANDS
from irc_sim.commands.attribution import measure
from irc_sim.commands.attribution.causes import READING, SUBSTITUTIONS
from irc_sim.model.market import Market
from irc_sim.options.base import usage
from irc_sim.options.models import BookOptions, ReadOptions
from irc_sim.portfolio.exposures import Exposures
from irc_sim.portfolio.holdings import Issuers, Positions
from irc_sim.simulation import paired
from tests import books
from tests.books import CORPORATE, ROOT

BOOK = books.bonds(12, 30).assign(currency=np.resize(["USD", "EUR"], 30))
PRICED = BOOK.assign(price=np.where((BOOK["instrument"] == "bond") & (BOOK["maturity"] > 1), 90.0, np.nan))
PLAIN = {"sampling": "plain", "paths": 20_000}
STORED = ROOT / "tests/io/records/stored"


def rates(euro):
    return pd.DataFrame({"currency": ["USD", "EUR"], "rate": [1, euro]})


def first(portfolio, **columns):
    """With the issuer of the largest long bond changed."""
    own = (
        portfolio["issuer"]
        == portfolio["issuer"][portfolio["notional"].where(portfolio["instrument"] == "bond").idxmax()]
    )
    return portfolio.assign(**{name: portfolio[name].mask(own, value) for name, value in columns.items()})


@pytest.fixture
def store(tmp_path):
    numbers = itertools.count()

    def run(portfolio=PRICED, **options):
        result = irc_sim.run(portfolio, **{"fx": rates(1.1), "currency": "USD", "as_of": "2026-03-31", **options})
        (record, files), folder = result._call.stored(result.to_dict()), tmp_path / f"run {next(numbers)}"
        (folder / "inputs").mkdir(parents=True)
        for name, data in {**files, "result.json": json.dumps(record).encode()}.items():
            (folder / name).write_bytes(data)
        return folder

    return run


def moved(result):
    assert result.causes["change"].sum() == pytest.approx(result.change, rel=1e-12, abs=1e-6)
    assert (
        (result.causes["low"] <= result.causes["change"]) & (result.causes["change"] <= result.causes["high"])
    ).all()
    return list(result.causes.index[result.causes["change"] != 0])


def test_a_run_against_itself_or_its_shuffled_rows_changes_by_exactly_zero(store):
    old = store(paths=5000)
    for pair in (
        (old, old),
        (old, store(PRICED[::-1], paths=5000)),
        *((STORED / name,) * 2 for name in ("format_1", "format_2")),
    ):
        result = irc_sim.attribute(*pair)
        assert (result.change, result.causes.abs().max(axis=None), result.material) == (0, 0, False)


ONE_THING = {
    ("trades", "closed"): (PRICED[PRICED["rating"] != "B"], {}),
    ("trades", "new"): (pd.concat([PRICED, PRICED[:1].assign(issuer="Newcomer", rating="B", notional=-9e6)]), {}),
    ("trades", "resized"): (PRICED.assign(notional=2 * PRICED["notional"]), {}),
    ("trades", "aged"): (PRICED.assign(maturity=PRICED["maturity"] - 0.08), {"as_of": "2026-04-30"}),
    ("ratings", "ratings"): (first(PRICED, rating="CCC"), {}),
    ("market", "prices"): (PRICED.assign(price=PRICED["price"] + 5), {}),
    ("market", "curves"): (PRICED, {"curves": ROOT / "examples/curves.csv"}),
    ("market", "exchange rates"): (PRICED, {"fx": rates(1.3)}),
    ("matrices", "matrices and PDs"): (PRICED, {"matrix": CORPORATE}),
    ("correlations", "correlations"): (PRICED.assign(correlation=0.8), {}),
    ("method", "recoveries"): (PRICED.assign(recovery=0.1), {}),
    ("method", "liquidity horizons"): (PRICED.assign(liquidity_horizon=12), {}),
    ("method", "options"): (PRICED, {"copula": "t", "dof": 4}),
    ("simulation", "simulation noise"): (PRICED, {"seed": 1}),
}


@pytest.mark.parametrize(("cause", "step"), ONE_THING)
def test_where_one_thing_changed_it_takes_the_whole_change(store, cause, step):
    portfolio, options = ONE_THING[cause, step]
    result = irc_sim.attribute(store(**PLAIN), store(portfolio, **PLAIN, **options))
    assert moved(result) == [cause]
    assert set(result.steps["step"]) == {step, "simulation noise"}


def test_so_it_does_with_the_default_sampler_but_a_tiny_trade_is_not_blamed_for_noise(store):
    old = store(paths=20_000)
    result = irc_sim.attribute(old, store(first(PRICED, rating="CCC"), paths=20_000))
    assert moved(result) == ["ratings"]
    assert list(result.issuers["issuer"]) == list(
        set(PRICED["issuer"][first(PRICED, rating="CCC")["rating"] != PRICED["rating"]])
    )
    tiny = pd.concat([PRICED, PRICED[:1].assign(issuer="Newcomer", notional=10)])
    trades = irc_sim.attribute(old, store(tiny, paths=20_000, seed=2)).causes.loc["trades"].abs()
    assert trades["change"] <= 10
    assert trades.max() <= 4 * 10  # the interval ends at its worst path, with up to a default in each quarter


def test_each_step_is_the_difference_of_two_runs_and_an_id_changes_nothing(store):
    resized = PRICED[2:].assign(notional=1.5 * PRICED["notional"][2:])
    rerated = first(resized, rating="CCC")
    priced = rerated.assign(price=rerated["price"] - 3)
    way = [(PRICED, {}), (resized, {}), (rerated, {}), (priced, {}), (priced, {"matrix": CORPORATE})]
    way += [
        (priced.assign(correlation=0.7), {"matrix": CORPORATE} | more)
        for more in ({}, {"step_months": 3}, {"step_months": 3, "seed": 3})
    ]
    folders = [store(portfolio, **PLAIN, **options) for portfolio, options in way]
    charges = [irc_sim.load(folder).results["irc"] for folder in folders]
    result = irc_sim.attribute(folders[0], folders[-1])
    assert list(result.causes["change"]) == pytest.approx(np.diff(charges), rel=1e-9)
    assert result.to_dict()["model"]["change"] == pytest.approx(charges[6] - charges[3])
    assert result.material == (abs(charges[6] - charges[3]) >= 0.1 * (charges[7] - charges[6] + charges[3]))
    with_ids = (
        store(portfolio.assign(id=portfolio.index)[::-1], **PLAIN, **options)
        for portfolio, options in (way[0], way[-1])
    )
    pd.testing.assert_frame_equal(irc_sim.attribute(*with_ids).causes, result.causes)


def test_a_new_book_on_new_factors_waits_for_them(store):
    def stored_run(names, region):
        portfolio = BOOK[:4].assign(issuer=list(names), region=region)
        return store(portfolio, factors=books.factor_matrix([region]), paths=8000)

    old = stored_run("abcd", "x")
    new = stored_run("efgh", "y")
    result = irc_sim.attribute(old, new)
    assert list(result.steps["step"]) == ["closed", "correlations", "new", "simulation noise"]
    assert set(moved(result)) <= {"trades", "simulation"}


def test_own_pnl_follows_a_rating_and_an_index_stays_whole(store):
    members = pd.DataFrame({"index": "I", "issuer": ["m", "n"], "weight": 0.5, "rating": "BB"})
    index = pd.DataFrame(
        [{"issuer": "I", "instrument": "cds", "notional": -100, "maturity": 5, "coupon": 0.01, "spread": 0.03}]
    )
    folders = [store(index.assign(spread=spread), constituents=members, **PLAIN) for spread in (0.03, 0.06)]
    assert moved(irc_sim.attribute(*folders)) == ["market"]
    own = books.pool([5.0, 7.0]).assign(pnl_A=1.0)
    matrix = books.matrix([[0.9, 0.0999, 0.0001], [0, 0.9, 0.1]], ["A", "B", "D"])
    raised = own.assign(rating="A", pnl_A=0.0, pnl_B=-1.0, pnl_D=own["pnl_D"] - 1)
    assert moved(irc_sim.attribute(*(store(one, matrix=matrix, **PLAIN) for one in (own, raised)))) == ["ratings"]


def test_records_of_both_formats(cli, tmp_path):
    found = json.loads(cli("attribute", STORED / "format_1", STORED / "format_2", "--json", "--out", "why").stdout)
    assert sum(one["change"] for one in found["causes"].values()) == pytest.approx(found["change"])
    assert [found["causes"][name]["change"] for name in ("trades", "ratings", "market")] == [0, 0, 0]
    assert (tmp_path / "why/waterfall.png").exists()


def test_bad_records(store, cli):
    old = store(paths=1000)
    for options, message in (
        ({"charge": "drc"}, "mix the DRC in USD .*the IRC in USD"),
        ({"currency": "EUR"}, "IRC in EUR"),
    ):
        with pytest.raises(InputError, match=message):
            irc_sim.attribute(old, store(paths=1000, **options))
    irc_sim.run(books.bonds(3, 3), paths=1000).write("whole")
    assert "input" in cli("attribute", "whole", "whole", "--out", "whole", "--overwrite", status=2).stderr
    record = json.loads((old / "result.json").read_text())
    for key, value, message in (("irc_ci95", None, "results are damaged"), ("irc", -1, "charge, -1, is damaged")):
        (old / "result.json").write_text(json.dumps(record | {"results": record["results"] | {key: value}}))
        with pytest.raises(InputError, match=message):
            irc_sim.attribute(old, old)
    new = store(paths=1000)
    next((new / "inputs").iterdir()).unlink()
    with pytest.raises(InputError, match="missing or has changed"):
        irc_sim.attribute(new, new)


def test_capital_never_mixes_books_in_two_currencies_that_no_flag_names(store):
    folders = [
        store(BOOK.assign(currency=code), fx=None, currency=None, paths=1000, as_of=day)
        for code, day in (("EUR", "2026-01-05"), ("JPY", "2026-01-12"))
    ]
    for _ in range(2):
        with pytest.raises(InputError, match=r"IRC in EUR .*IRC in JPY"):
            irc_sim.capital(folders)
        for folder in folders:  # as a record of format 1 has it
            record = json.loads((folder / "result.json").read_text())
            record["results"].pop("book_currency", None)
            (folder / "result.json").write_text(json.dumps(record))


def test_every_input_of_the_model_belongs_to_a_step():
    def taken(kind):
        return {name for substitution in (*SUBSTITUTIONS, READING) for name in getattr(substitution, kind)}

    step_names = {substitution.name for substitution in (*SUBSTITUTIONS, READING)}
    for command in COMMANDS.values():
        for name, field in command.load_options().model_fields.items():
            step = usage(field).attribution_step
            assert not step or step in step_names, f"the option {name} names the step {step!r}, which does not exist"

    files = "matrix pd rating_map issuers issuer_map constituents curves factors calibration recovery_table fx"
    reading = "repair_factors charge currency"
    model_options = set(BookOptions.model_fields) - set(ReadOptions.model_fields)
    lost = model_options - taken("options") - set(f"{files} {reading}".split())
    assert not lost, f"`attribute` would show a change of {lost} as noise. Give the option an attribution_step."
    remedy = "as noise. List it in a Substitution in irc_sim/commands/attribution/causes.py."
    lost = set(Issuers.__annotations__) - taken("issuers") - {"name", "pd"}
    assert not lost, f"`attribute` would show a change of {lost} in Issuers {remedy}"
    lost = set(Market.__annotations__) - taken("market")
    assert not lost, f"`attribute` would show a change of {lost} in Market {remedy}"
    assert taken("positions") <= {*Positions.__annotations__, *Exposures.__annotations__}


def test_a_field_of_a_position_that_no_step_lists_counts_as_an_amended_trade(store):
    """Whether it is equity is such a field. A PD of 0.4% passes the quantile in a year, and not in 60 days."""
    debt = pd.DataFrame({"issuer": ["a"], "pd": 0.004, "instrument": "bond", "pnl_D": -100.0})
    options = {"charge": "drc", "equity_horizon": "60d", "sampling": "plain", "paths": 100_000}
    result = irc_sim.attribute(store(debt, **options), store(debt.assign(instrument="equity"), **options))
    assert dict(zip(result.steps["step"], result.steps["change"], strict=True)) == {
        "amended": -100,
        "simulation noise": 0,
    }


def test_an_own_pd_moves_with_its_rating_and_a_rule_for_ratings_is_method(store):
    portfolio = pd.DataFrame(
        {"issuer": ["a", "b"], "rating": ["AA", "B"], "pd": [0.0005, 0.02], "notional": [100, 1], "maturity": 3}
    )
    old = store(portfolio, charge="drc", **PLAIN)
    for rating in ("B", None, "AA"):
        new = store(portfolio.assign(rating=[rating, "B"], pd=0.02), charge="drc", **PLAIN)
        assert moved(irc_sim.attribute(old, new)) == ["ratings"]
    split = BOOK.rename(columns={"rating": "S&P"}).assign(Fitch="CCC")
    result = irc_sim.attribute(store(split, **PLAIN), store(split[1:], rating_rule="best", **PLAIN))
    assert (moved(result)[-1], "ratings" in moved(result), result.material) == ("method", False, True)


def test_a_bond_that_goes_unpaid_moves_the_charge_by_its_rating_and_not_by_its_age(store):
    """With a day to run it was too short to count. Aged into a perpetual, it would lose 60 at its old rating."""
    book = pd.DataFrame({"issuer": ["a"], "rating": "B", "notional": 100, "maturity": "2026-04-01", "recovery": 0.4})
    options = {"charge": "drc", "random_recovery": True, **PLAIN}
    unpaid = store(book.assign(rating="D"), as_of="2026-04-07", **options)
    assert moved(irc_sim.attribute(store(book, **options), unpaid)) == ["ratings"]


GRADED = [0.01] * 3 + [0.02] * 5


@pytest.mark.parametrize(
    ("new_pds", "causes"),
    [
        pytest.param([0.2, 0.01, 0.01] + [0.02] * 5, ["ratings"], id="one obligor"),
        pytest.param([0.01] * 3 + [0.2] * 3 + [0.02] * 2, ["ratings"], id="part of a grade"),
        pytest.param([0.2, 0.3, 0.4] + [0.02] * 5, ["ratings"], id="a grade whose members part"),
        pytest.param([0.2] * 3 + [0.02] * 5, ["matrices"], id="a whole grade"),
        pytest.param([0.05] * 3 + [0.4] + [0.02] * 4, ["ratings", "matrices"], id="a whole grade, and one obligor"),
        pytest.param(np.linspace(0.1, 0.2, 8), ["matrices"], id="every obligor"),
    ],
)
def test_own_pds_are_ratings_unless_they_move_together(store, new_pds, causes):
    book = pd.DataFrame({"issuer": list("abcdefgh"), "pd": GRADED, "pnl_D": -np.sqrt(np.arange(10, 18))})
    options = {"charge": "drc", "correlation": 0.2, **PLAIN}
    result = irc_sim.attribute(store(book, **options), store(book.assign(pd=new_pds), **options))
    assert moved(result) == causes
    assert ("a new calibration" in " ".join(result.warnings)) == ("matrices" in causes)
    if causes == ["ratings"]:
        assert (result.material, result.to_dict()["model"]["change"]) == (False, 0)


def test_capital_never_takes_a_desk_for_the_book(store):
    with pytest.raises(InputError, match=r"mix the whole book .*--where desk=flow"):
        irc_sim.capital([store(paths=1000), store(paths=1000, where={"desk": "flow"}, as_of="2026-04-01")])


def test_a_correction_is_method_only_between_releases(store):
    def former(folder):
        """As a release would have stored it that valued the book at half."""
        record = json.loads((folder / "result.json").read_text())
        halved = {key: (np.array(record["results"][key]) / 2).tolist() for key in ("irc", "irc_ci95", "expected_loss")}
        (folder / "result.json").write_text(
            json.dumps(record | {"version": "0.0.1", "results": record["results"] | halved})
        )
        return folder

    old, new = former(store(paths=8000)), store(PRICED[1:], paths=8000)
    assert irc_sim.attribute(old, new).material
    assert irc_sim.attribute(old, former(new)).causes["change"]["method"] == 0


def test_simulating_only_the_changed_issuers_gives_the_figures_of_simulating_all(store, monkeypatch):
    """A new rating for a member of an index that has a quoted spread revalues the other members, so all are run."""
    book = books.bonds(60, 150)
    members = pd.DataFrame({"index": "IX", "issuer": [f"Issuer {i}" for i in range(10)], "weight": 0.1})
    swap = pd.DataFrame([{"issuer": "IX", "instrument": "cds", "notional": -1e7, "maturity": 5, "spread": "90bp"}])
    new = book[book["issuer"] != "Issuer 30"].copy()
    new.loc[new["issuer"] == "Issuer 31", "notional"] *= 2
    new.loc[new["issuer"] == "Issuer 2", "rating"] = "D"
    records = [
        store(pd.concat([one, swap.assign(coupon=0.01)]), constituents=members, paths=8192) for one in (book, new)
    ]
    whole = irc_sim.attribute(*records)
    patched = []
    patch = paired.with_issuers_changed
    monkeypatch.setattr(paired, "_FEWEST_TO_PATCH", 0)
    monkeypatch.setattr(measure, "with_issuers_changed", lambda *given: patched.append(patch(*given)) or patched[-1])
    quick = irc_sim.attribute(*records)
    assert [run is not None for run in patched] == [True, True, False]
    assert list(quick.steps["change"]) == pytest.approx(list(whole.steps["change"]), abs=1e-8 * whole.old_irc)
    assert list(quick.issuers["change"]) == pytest.approx(list(whole.issuers["change"]), rel=1e-6)


@pytest.mark.parametrize("simulated", [True, False], ids=["IRC", "standardised"])
def test_a_change_by_desk_is_the_change_in_each_desks_contribution(tmp_path, simulated):
    """With plain sampling and one seed, the steps' paths are the runs' own, so nothing is left unsplit."""
    old = books.bonds(seniority="senior")
    new = old[5:].copy()
    new.loc[new["issuer"] == "Issuer 8", "rating"] = "CCC"
    new.loc[new.index % 7 == 0, "desk"] = "New desk"
    compute = functools.partial(irc_sim.run, paths=20_000, sampling="plain") if simulated else irc_sim.standardised
    shares = []
    for name, book in (("old", old), ("new", new)):
        result = compute(book)
        result.write(tmp_path / name)
        shares.append(result.contributions("desk").iloc[:, 0])
    found = irc_sim.attribute(tmp_path / "old", tmp_path / "new", by="desk")
    table = found.by["desk"].drop("(not split)", errors="ignore")
    assert table["change"].to_dict() == pytest.approx(shares[1].sub(shares[0], fill_value=0).to_dict())
    assert found.by["desk"].drop(columns="change").sum().to_dict() == pytest.approx(
        found.causes["change"].to_dict(), abs=1e-6
    )
    assert "By desk" in found.summary()
    with pytest.raises(InputError, match="--by trader: neither"):
        irc_sim.attribute(tmp_path / "old", tmp_path / "new", by="trader")


def test_a_position_that_only_changes_its_desk_takes_its_contribution_along(store):
    old = books.bonds().assign(desk="a")
    found = irc_sim.attribute(store(old), store(old.assign(desk="b")), by="desk")
    assert found.change == 0
    assert found.by["desk"]["trades"].to_dict() == pytest.approx({"a": -found.old_irc, "b": found.old_irc}, rel=0.05)

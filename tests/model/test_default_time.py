"""When in the year a default falls, and what that does to hedges that run out."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import irc_sim
from irc_sim.model import lives
from irc_sim.simulation.tail import Z95
from tests import books, reference
from tests.books import AS_OF, Z

FAULTS = books.ROOT / "tests/model/faults"
DRC = {"charge": "drc", "as_of": AS_OF}
ON_FACTORS = {**DRC, "factors": FAULTS / "factors.csv"}
RECOVERY = 0.4
RECOVERY_SD = 0.22
RECOVERIES = pd.DataFrame({"seniority": ["senior"], "mean": RECOVERY, "sd": RECOVERY_SD})


def hedged_book(names=30, seed=0):
    """A par bond on each name, and one or two swaps that end on random days. Some outlast the year."""
    random = np.random.default_rng(seed)
    issuers = pd.DataFrame(
        {
            "issuer": [f"name {number}" for number in range(names)],
            "rating": "BB",
            "pd": random.uniform(0.005, 0.06, names).round(4),
            "correlation": random.uniform(0.15, 0.5, names).round(2),
            "recovery": RECOVERY,
        }
    )
    bonds = issuers.assign(instrument="bond", notional=random.uniform(1e6, 5e6, names).round(), maturity=5.0)
    swaps = bonds.iloc[np.append(np.arange(names), np.arange(names // 3))].assign(instrument="cds")
    swaps["notional"] *= random.uniform(0.3, 0.9, len(swaps)).round(2)
    swaps["maturity"] = random.integers(1, 400, len(swaps)) / 365
    return pd.concat([bonds, swaps], ignore_index=True)


def plain_losses(book, paths, dof=None, random_recovery=False):
    """Each path's loss, from the manual's words alone."""
    random = np.random.default_rng(1)
    factor = random.standard_normal(paths)
    scale = np.sqrt(random.chisquare(dof, paths) / dof) if dof else 1.0
    size = RECOVERY * (1 - RECOVERY) / RECOVERY_SD**2 - 1
    losses = np.zeros(paths)
    for _, rows in book.groupby("issuer"):
        chance, correlation = rows[["pd", "correlation"]].iloc[0]
        beta, sigma = np.sqrt([correlation, 1 - correlation])
        own = random.standard_normal(paths)
        threshold = stats.t.ppf(chance, dof) if dof else stats.norm.ppf(chance)
        falls = np.flatnonzero((beta * factor + sigma * own) / scale < threshold)
        years = np.log1p(-chance * random.random(len(falls))) / np.log1p(-chance)
        recovery = RECOVERY
        if random_recovery:
            score = 0.5 * (sigma * factor - beta * own)[falls] + np.sqrt(0.75) * random.standard_normal(len(falls))
            recovery = special.betaincinv(size * RECOVERY, size * (1 - RECOVERY), special.ndtr(score))
        for row in rows.itertuples():
            side = 1 if row.instrument == "bond" else -1
            losses[falls] += side * row.notional * (1 - recovery) * (years < row.maturity)
    return losses


def error_of(interval):
    return np.ptp(interval) / (2 * Z95)


def check_against_plain_losses(dof, random_recovery, paths):
    """Returns the charge, and the plain model's."""
    book = hedged_book()
    copula = {"copula": "t", "dof": dof} if dof else {}
    result = irc_sim.run(book, random_recovery=random_recovery, recovery_table=RECOVERIES, **copula, **DRC)
    run = result._run
    theirs = plain_losses(book, paths, dof, random_recovery)
    for chance in (0.1, 0.01, 0.001):
        beyond = run.weights * (run.losses > np.quantile(theirs, 1 - chance))
        error = np.hypot(beyond.std() / np.sqrt(len(beyond)), np.sqrt(chance / paths))
        assert abs(beyond.mean() - chance) < Z * error, chance
    assert abs(result.expected_loss - theirs.mean()) < Z * theirs.std() / np.sqrt(paths)
    return result.irc, np.quantile(theirs, 0.999)


@pytest.mark.parametrize("random_recovery", [False, True])
@pytest.mark.parametrize("dof", [None, 5])
def test_hedges_that_end_on_random_days_agree_with_a_plain_model(dof, random_recovery):
    check_against_plain_losses(dof, random_recovery, paths=300_000)


def six_month_law(default_time):
    """The chance of each whole million of notional defaulting after the hedges end, by quadrature over the factor."""
    book = pd.read_csv(FAULTS / "six-month-hedges.csv")
    sizes = book["notional"][book["instrument"] == "bond"] // 1_000_000
    factor = np.linspace(-8, 8, 401)[:, None]
    in_half_a_year = 1 - 0.99**0.5

    def given_factor(chance):
        return stats.norm.cdf((stats.norm.ppf(chance) - np.sqrt(0.35) * factor) / np.sqrt(0.65))

    late = given_factor(0.01) * (1 - in_half_a_year / 0.01)
    if default_time == "return":
        late = given_factor(0.01) - given_factor(in_half_a_year)
    law = np.eye(1, sizes.sum() + 1) * stats.norm.pdf(factor)
    for size in sizes:
        law = (1 - late) * law + late * np.roll(law, size, axis=1)
    return law.sum(axis=0) / law.sum()


@pytest.mark.parametrize(("default_time", "charge"), [("independent", 62.4e6), ("return", 48.6e6)])
def test_six_month_hedges_under_both_laws(default_time, charge):
    law = six_month_law(default_time)
    losses = 0.6e6 * np.arange(len(law))
    assert reference.quantile(losses, law) == pytest.approx(charge)
    result = irc_sim.run(FAULTS / "six-month-hedges.csv", default_time=default_time, **ON_FACTORS)
    books.assert_law(result, losses + 1, law)  # the 1 keeps a rounded loss from passing for a larger one
    assert ("most lenient" in " ".join(result.warnings)) == (default_time == "return")


def gap(days, chance=0.05):
    """A long of 1 whose hedge ends so many days before the year does."""
    end = pd.Timestamp("2027-03-31") - pd.Timedelta(days=days)
    return pd.DataFrame({"issuer": "a", "pd": chance, "pnl_D": [-1.0, 1.0], "maturity": ["2031-03-31", f"{end:%F}"]})


@pytest.mark.parametrize("options", [{}, {"default_time": "return"}, {"step_months": 1}, {"step_months": 3}])
@pytest.mark.parametrize("days", [0, 1, 6, 11, 100])
def test_a_gap_of_a_few_days_has_the_chance_of_the_closed_form(options, days):
    exact = 0.95 ** (1 - days / 365) - 0.95
    result = irc_sim.run(gap(days), paths=60_000, **DRC, **options)
    assert result.expected_loss == pytest.approx(exact, rel=1e-6, abs=1e-12)
    assert result.irc == (exact > 0.001)
    if days > 1:
        books.assert_law(result, [0, 1], [1 - exact, exact])


def test_a_hedge_that_ends_eleven_days_early_leaves_the_bond_open():
    book = FAULTS / "hedge-ends-days-early.csv"
    result = irc_sim.run(book, paths=40_000, **ON_FACTORS)
    assert result.irc == pytest.approx(49e6, rel=0.01)
    former = irc_sim.run(book, paths=4096, as_release="0.2", **ON_FACTORS)
    assert former.irc < 1e6
    assert "credited to the end of its month" in " ".join(former.warnings)


def test_a_gap_counts_anew_in_each_liquidity_horizon():
    """The hedge runs for 0.2 of each quarter's 0.25 years."""
    book = books.pool([1, -1]).assign(issuer="a", maturity=[5, 0.2], liquidity_horizon=3)
    result = irc_sim.run(book, matrix=books.default_only(0.1), paths=20_000)
    chance = 0.9**0.2 - 0.9**0.25
    assert result.expected_loss == pytest.approx(4 * chance)
    books.assert_law(result, range(5), stats.binom.pmf(range(5), 4, chance))


@pytest.mark.parametrize("default_time", ["independent", "return"])
def test_two_short_lives_end_together_as_each_law_says(default_time):
    """Shares over 60 days. Drawn apart, each day is independent given the defaults; else the returns decide."""
    book = pd.DataFrame({"issuer": ["a", "b"], "pd": 0.2, "instrument": "equity", "notional": 1, "correlation": 0.4})
    short = 1 - 0.8 ** (1 / 6)
    pair = stats.multivariate_normal(cov=[[1, 0.4], [0.4, 1]])
    two = pair.cdf([stats.norm.ppf(short)] * 2)
    if default_time == "independent":
        two = pair.cdf([stats.norm.ppf(0.2)] * 2) * (short / 0.2) ** 2
    result = irc_sim.run(book, equity_horizon="60d", default_time=default_time, **DRC)
    books.assert_law(result, [0, 1, 2], [1 - 2 * short + two, 2 * (short - two), two])


@pytest.fixture(scope="module", params=[{}, {"default_time": "return"}, {"step_months": 1, "random_recovery": True}])
def options(request):
    return {**DRC, "paths": 20_000, **request.param}


@pytest.fixture(scope="module")
def result(options):
    return irc_sim.run(hedged_book(), **options)


def test_the_mismatch_is_the_charge_less_that_with_the_hedges_running(result, options):
    book = hedged_book()
    mismatch = result.to_dict()["maturity_mismatch"]
    running = irc_sim.run(book.assign(maturity=book["maturity"].clip(lower=1)), seed=5, **options)
    assert running.to_dict()["maturity_mismatch"] is None
    assert mismatch["hedges"] == (book["maturity"] < 1).sum()
    assert mismatch["cost"] == pytest.approx(result.irc - mismatch["irc"])
    errors = [error_of(one) for one in (mismatch["cost_ci95"], result.irc_ci95, running.irc_ci95)]
    assert abs(mismatch["irc"] - running.irc) < Z * np.linalg.norm(errors)
    assert mismatch["cost"] > 10 * errors[0] > 0
    assert "With hedges running all year" in result.summary()


@pytest.mark.parametrize(
    ("pnl", "maturity", "expected"),
    [
        ([-5, 4], [5, 0.5], (1, 4)),
        ([-5, -4, 4], [5, 0.5, 0.5], None),  # the hedge ends with its bond
        ([-5, -4, 4], [5, 0.3, 0.5], None),  # or outlives it
        ([-5, -3, 4], [5, 0.5, 0.5], (4, 1)),  # a quarter of it hedges the other bond
        ([-5, -4, 4], [5, 0.7, 0.5], (5, 4)),
    ],
)
def test_a_hedge_runs_on_only_as_far_as_it_leaves_something_open(pnl, maturity, expected):
    book = pd.DataFrame({"issuer": "a", "pd": 0.05, "pnl_D": np.array(pnl, float), "maturity": maturity})
    mismatch = irc_sim.run(book, paths=8192, **DRC).to_dict()["maturity_mismatch"]
    assert (mismatch and (mismatch["irc"], mismatch["cost"])) == (expected and pytest.approx(expected))


def test_with_its_gaps_closed_no_leg_ever_loses_more_than_today():
    random = np.random.default_rng(0)
    leg = random.integers(0, 40, 200)
    life = random.integers(1, 12, 200) / 12
    gain = random.normal(size=200)
    gaps = lives.gaps(leg, life, gain)
    for time in np.arange(0.5, 12) / 12:
        rise = np.bincount(leg, gain * (life < time), 40)
        running_on = gaps.share * gain[gaps.hedge] * (life[gaps.hedge] < time) * (time < gaps.until)
        np.testing.assert_allclose(np.bincount(leg[gaps.hedge], running_on, 40), rise.clip(0), atol=1e-5)


def test_a_what_if_says_that_its_hedges_run_out():
    book = hedged_book(3)
    result = irc_sim.what_if(book[:3], book[3:].assign(maturity=[0.5, 2, 2, 2]), paths=4096, **DRC)
    assert any("1 hedge among the trades matures" in text for text in result.warnings)


@pytest.mark.usefixtures("own_draws")
def test_contributions_and_moves_follow_each_contracts_days(options):
    result = irc_sim.run(hedged_book(), **options)
    run = result._run
    table = result.contributions("position")
    beyond = run.weights * (run.losses > result.irc)
    at = run.weights * (run.losses == result.irc)
    share = (beyond + at * (result.paths / 1000 - beyond.sum()) / at.sum()) / (result.paths / 1000)
    for line in table.index[-3:]:
        alone = irc_sim.run(hedged_book().iloc[[line - 2]], sampler=result.sampler, **options)._run.losses
        assert table["expected_shortfall"][line] == pytest.approx(alone @ share)
    assert result.explain("worst")["loss"].sum() == pytest.approx(run.losses.max())


def test_a_what_if_meets_the_same_days(options):
    book = hedged_book()
    whole = irc_sim.run(book, **options)
    base = irc_sim.run(book.iloc[:-4], sampler=whole.sampler, **options)
    assert irc_sim.what_if(base, book.iloc[-4:]).irc == pytest.approx(whole.irc)


@pytest.mark.parametrize("law", [{}, {"default_time": "return"}, {"step_months": 3}])
def test_exported_times_price_every_path(tmp_path, law):
    book = hedged_book(10)
    result = irc_sim.run(book, scenarios=tmp_path / "s.parquet", paths=4096, **DRC, **law)
    defaults = pd.read_parquet(tmp_path / "s.parquet").dropna(subset="issuer")
    rows = defaults.merge(book, on="issuer")
    side = np.where(rows["instrument"] == "bond", 1, -1)
    losses = side * rows["notional"] * (1 - RECOVERY) * (rows["time"] < rows["maturity"])
    np.testing.assert_allclose(np.bincount(rows["path"], losses, 4096), result._run.losses, atol=1)
    months = law.get("step_months", 1)
    assert (np.ceil(12 * defaults["time"] / months) * months == defaults["month"]).all()


def test_scenarios_of_the_former_law_are_refused_with_the_way_back(tmp_path):
    options = {**DRC, "paths": 4096, "sampling": "plain"}
    irc_sim.run(hedged_book(10), scenarios=tmp_path / "s.parquet", as_release="0.2", **options)
    pnl = pd.read_parquet(tmp_path / "s.parquet")[["scenario_set", "path"]].drop_duplicates().assign(pnl=0.0)
    with pytest.raises(irc_sim.InputError, match=r"--as-release 0\.2"):
        irc_sim.run(hedged_book(10), path_pnl=pnl, **options)
    assert irc_sim.run(hedged_book(10), path_pnl=pnl, as_release="0.2", **options).irc > 0

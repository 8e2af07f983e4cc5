import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import irc_sim
from irc_sim import InputError
from irc_sim.backtesting import correlation
from tests import books
from tests.books import Z
from tests.histories import default_counts, rejections, yearly_matrices


def simulated_rates(random, years, pd_=0.04, rho=0.1, size=None):
    rates = stats.norm.cdf((stats.norm.ppf(pd_) - np.sqrt(rho) * random.standard_normal(years)) / np.sqrt(1 - rho))
    return rates if size is None else random.binomial(size, rates) / size


def counts(rates, size=500, rating="B"):
    return pd.DataFrame(
        {
            "year": 1950 + np.arange(len(rates)),
            "rating": rating,
            "obligors": size,
            "defaults": np.round(np.asarray(rates) * size),
        }
    )


@pytest.mark.parametrize(("size", "rho"), [(30, 0.4), (100_000, 0.1)])
def test_binomial_likelihood_against_plain_integration(size, rho):
    rates = simulated_rates(np.random.default_rng(1), 12, rho=rho, size=size)
    z = np.linspace(-8, 8, 16_001)

    def loss(point):
        chance = stats.norm.cdf(point[0] - point[1] * z).clip(1e-200, 1 - 1e-16)[None]
        hits = np.round(rates * size)[:, None]
        logs = hits * np.log(chance) + (size - hits) * np.log1p(-chance) - z * z / 2
        return -(
            np.log(integrate.trapezoid(np.exp(logs - logs.max(axis=1, keepdims=True)), z)) + logs.max(axis=1)
        ).sum()

    slope = optimize.minimize(loss, [-2, 0.5], method="Nelder-Mead", tol=1e-5).x[1]
    assert correlation.maximum_likelihood(rates, np.full(12, float(size))).correlation == pytest.approx(
        slope**2 / (1 + slope**2), abs=1e-4
    )


def test_zero_correlation_and_no_defaults_are_results():
    history = pd.concat([counts([0.02] * 20), counts([0] * 20, rating="AAA")])
    ratings = irc_sim.backtest(history).to_dict()["ratings"]
    assert ratings["B"]["ml_correlation"] == ratings["B"]["moment_correlation"] == ratings["B"]["ml_low"] == 0
    assert [ratings["AAA"][key] for key in ("pd", "worst", "implied_correlation", "ml_correlation", "exceedances")] == [
        0,
        0,
        None,
        None,
        0,
    ]


def test_percentiles_exceedances_and_verdict():
    rates = simulated_rates(np.random.default_rng(2), 60, rho=0.25, size=500)
    right, wrong = (irc_sim.backtest(counts(rates), correlation=rho, window=50) for rho in (0.25, 0.01))
    assert right.ratings["verdict"]["B"] == "not rejected"
    assert "understates" in wrong.ratings["verdict"]["B"]
    assert wrong.ratings["p_value"]["B"] == pytest.approx(
        stats.binomtest(wrong.years["exceeded"].sum(), 60, 0.02, alternative="greater").pvalue
    )
    z = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    chance, first = stats.norm.cdf((stats.norm.ppf(rates.mean()) - 0.5 * z) / 0.75**0.5), round(rates[0] * 500)
    middle = (stats.binom.cdf(first, 500, chance) + stats.binom.cdf(first - 1, 500, chance)).mean() / 2
    assert right.years["percentile"][0] == pytest.approx(middle, abs=1e-4)


def test_the_rolling_backtest_never_sees_the_year_that_it_tests():
    rates = np.append(simulated_rates(np.random.default_rng(3), 12, size=500), 0.6)
    last = irc_sim.backtest(counts(rates), window=10).rolling.iloc[-1]
    assert (last["year"], last["exceeded"]) == (1962, True)
    assert last["correlation"] == pytest.approx(
        irc_sim.backtest(counts(rates[2:12])).ratings["ml_correlation"]["B"], abs=1e-6
    )


def test_a_matrix_under_test_with_monthly_steps():
    result = irc_sim.backtest(
        counts([0.01, 0.02, 0.05] * 5, rating="Ba"),
        matrix="moodys-us-industrial",
        mode="multi-step",
        correlation=0.3,
        quantile=0.99,
    )
    table = irc_sim.pool("moodys-us-industrial", correlation=0.3, size=500).table
    row = table.query("measure == 'DF' and rating == 'BB' and statistic == '0.99'").iloc[0]
    assert row["low"] - 1 / 500 <= result.years["model_quantile"][0] <= row["high"] + 1 / 500


def test_series_from_yearly_matrices():
    rows = [(2000 + i, "A", 90 - i, 8 + i, 2) for i in range(4)] + [
        (2000 + i, "B", 5, 90 - i * i, 5 + i * i) for i in range(4)
    ]
    tables = irc_sim.backtest(pd.DataFrame(rows, columns=["year", "from", "A", "B", "D"])).tables()
    assert list(tables["series"].loc["TMD"]["B"]) == pytest.approx([0, -0.01, -0.04, -0.09])
    assert tables["correlations_with_df"].loc["TMD", "B"] == pytest.approx(-1)
    assert tables["correlations_between_ratings"].loc[("TMR", "A"), "B"] == pytest.approx(
        np.corrcoef([0, 1, 2, 3], [0, 1, 4, 9])[0, 1]
    )


def test_a_missing_year_is_a_gap_and_a_short_history_is_flagged(write):
    result = irc_sim.backtest(write("year,BB,B\n2001,1%,4%\n2002,,8%\n2004,3%,6%\nMean,2%,6%\nMax,3%,8%\n"))
    assert list(result.ratings["pd"]) == pytest.approx([0.02, 0.06])
    assert any("2002, 2003" in text for text in result.warnings)
    assert any("too short" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "year,rating,obligors,defaults\n2000,B,10,1\n2001,B,10,11\n",
            "line 3, defaults '11': more defaults than obligors",
        ),
        ("year,rating,obligors,defaults\n2000,B,10,1\n2000,B,10,2\n", "line 3, year '2000': repeated"),
        ("year,B\n2000,3\n2000,4\n", "line 3, year '2000': repeated"),
        ("year,B\n2000,3\n2001,140\n", "line 3, B '140': a default rate must be from 0 to 100%"),
        ("year,B\n2000,0.03\n2001,-0.01\n", "line 3, B '-0.01'"),
        ("year,B\n2000,0.03\n2001,0.02\n2002,1.4\n", "line 4, B '1.4'.*--unit history"),
        ("year,Baa,Ba\n2000,0.3,0.6\n2001,0.5,0.9\n", "--unit history"),
    ],
)
def test_bad_histories(write, text, message):
    with pytest.raises(InputError, match=message):
        irc_sim.backtest(write(text))


def test_real_default_histories(real_data):
    result = irc_sim.backtest(real_data / "defaults" / "sp_defaults_1981_2000.csv")
    assert result.ratings["ml_correlation"].to_dict() == pytest.approx(
        {"A": 0.0125, "BBB": 0, "BB": 0.0585, "B": 0.0492, "CCC": 0.0750}, abs=5e-5
    )
    assert result.common_correlation == pytest.approx(0.0553, abs=5e-5)
    ba = irc_sim.backtest(real_data / "defaults" / "SFEMoodydefault.csv", years="1970-2009").ratings.loc["Ba"]
    assert (ba["implied_correlation"], ba["worst_year"]) == pytest.approx((0.1236, 1991), abs=5e-5)


def test_real_sovereign_actions_end_to_end(real_data, cli, tmp_path):
    output = cli(
        "backtest",
        real_data / "histories" / "sovereign_agencyRaw.csv",
        "--agency",
        "S&P",
        "--years",
        "1995-2020",
        "--out",
        "b",
    )
    assert "1995 to 2020" in output.stdout
    assert {"default_history.png", "series.png", "issuer_counts.png", "series.csv", "rolling.csv"} <= {
        path.name for path in (tmp_path / "b").iterdir()
    }


def test_the_size_and_power_of_the_verdict():
    """benchmarks/test_backtest.py has more histories, and more kinds."""
    random, count = np.random.default_rng(0), 60
    right, wrong = (
        pd.DataFrame([rejections(default_counts(random, truth), 0.15, seed=seed) for seed in range(count)]).mean()
        for truth in (0.15, 0.3)
    )
    assert right["verdict"] < 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)
    assert wrong["verdict"] >= 0.5 > 3 * wrong["exceedances"]
    assert abs(wrong["stated power"] - wrong["likelihood"]) < Z * np.sqrt(0.25 / count)


def test_in_an_infinite_pool_the_test_is_the_chi_squared_test_of_the_variance():
    rates = simulated_rates(np.random.default_rng(1), 25, 0.03, 0.2)
    found = irc_sim.backtest(pd.DataFrame({"year": 1990 + np.arange(25), "B": rates}), correlation=0.1, size="inf")
    exact = stats.chi2.sf(25 * stats.norm.ppf(rates).var() / (0.1 / 0.9), 24)
    power = stats.chi2.sf(stats.chi2.isf(0.05, 24) * (0.1 / 0.9) / (0.2 / 0.8), 24)
    assert 0.002 < exact < 0.5
    assert abs(found.ratings["likelihood_p_value"]["B"] - exact) < Z * np.sqrt(exact / 4000)
    assert abs(found.ratings["power"]["B"] - power) < Z * np.sqrt(0.25 / 4000)


def test_a_pd_that_is_too_low_is_rejected_and_a_cautious_model_is_not():
    history = default_counts(np.random.default_rng(2), 0.1, 20, [0.03])
    low, cautious = (
        irc_sim.backtest(
            history, matrix=books.matrix([[1 - pd_, pd_]], ["BB", "D"]), correlation=rho, window=19
        ).ratings
        for pd_, rho in ((0.012, 0.2), (0.05, 0.3))
    )
    assert low["mean_p_value"]["BB"] < 0.01 < 0.05 < low["likelihood_p_value"]["BB"]
    assert ("understates" in low["verdict"]["BB"], cautious["verdict"]["BB"]) == (True, "not rejected")


@pytest.mark.parametrize("tested", [0, 0.05, 0.4, 1])
def test_monthly_steps_and_the_migration_measures(tested):
    history = yearly_matrices(np.random.default_rng(3), 0.4, 25)
    pooled = irc_sim.backtest(history, correlation=tested, mode="multi-step", paths=5000, window=24).pooled
    assert list(pooled.index) == ["DF", "TMD", "TMR"]
    assert list(pooled["likelihood_p_value"] < 0.01) == [tested < 0.4] * 3


def test_rates_alone_with_a_rough_size_and_without():
    counted = default_counts(np.random.default_rng(4), 0.2, 30, [0.002])
    rates = counted.assign(default_rate=counted["defaults"] / 500)[["year", "rating", "default_rate"]]
    exact, sized, unknown = (
        irc_sim.backtest(table, window=29, size=size).ratings.iloc[0]
        for table, size in ((counted, None), (rates, 500), (rates, None))
    )
    assert sized["ml_correlation"] == pytest.approx(exact["ml_correlation"]) == unknown["ml_correlation"]
    assert unknown["ml_low"] <= exact["ml_low"] < 0.2 < exact["ml_high"] <= unknown["ml_high"]


def test_the_series_of_26_real_matrices(real_data):
    path = real_data / "histories" / "sp_yearly_counts_2000_2025.csv"
    series = irc_sim.backtest(path, window=25).tables()["series"]
    rows = pd.read_csv(path).query("`from` == 'BB'").set_index("year").loc[:, "AAA":"D"]
    up, down, default = rows.loc[:, :"BBB"].sum(axis=1), rows["B"] + rows["CCC"], rows["D"]
    total, moved = rows.sum(axis=1), up + down + default
    by_hand = {
        "DF": default / total,
        "TMR": moved / total,
        "TMD": (up - down - default) / total,
        "NTMD": (up - down - default) / moved,
        "MD": (up - down) / (total - default),
        "NMD": (up - down) / (up + down),
    }
    for name, values in by_hand.items():
        assert list(series.loc[name]["BB"]) == pytest.approx(list(values))
    assert (len(rows), series.loc["DF"]["CCC"].mean()) == (26, pytest.approx(0.0861, abs=0.03))


def test_years_without_defaults_do_not_reject_a_model_of_an_infinite_pool():
    rates = default_counts(np.random.default_rng(4), 0.2, 30, [0.002], rates_alone=True)
    assert irc_sim.backtest(rates, correlation=0.2, size="inf", window=29).ratings["likelihood_p_value"].item() > 0.05

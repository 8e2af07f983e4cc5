import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import irc_sim
from irc_sim import InputError, tpm
from tests.books import Z

RATES = np.array([[-0.12, 0.1, 0.015, 0.005], [0.06, -0.2, 0.11, 0.03], [0.01, 0.12, -0.33, 0.2], [0, 0, 0, 0]])
LABELS = np.array(["A", "BBB", "BB", "D", "NR"])


def simulated_events(issuers, seed=0, withdrawal=0.0):
    """Ten years of a continuous-time chain, from 1 January 2000."""
    random, rows = np.random.default_rng(seed), []
    rates = np.column_stack([np.maximum(RATES, 0), np.full(4, withdrawal)])
    name, time, state = np.arange(issuers), np.zeros(issuers), random.integers(0, 3, issuers)
    while len(name):
        rows.append(
            pd.DataFrame(
                {
                    "issuer": name,
                    "date": np.datetime64("2000-01-01") + np.ceil(time * 365.25).astype("timedelta64[D]"),
                    "rating": LABELS[state],
                }
            )
        )
        name, time, state = (one[state < 3] for one in (name, time, state))
        total = rates[state].sum(axis=1)
        time = time + random.exponential(1 / total)
        state = (np.cumsum(rates[state], axis=1) < (random.random(len(name)) * total)[:, None]).sum(axis=1)
        name, time, state = (one[time < 10] for one in (name, time, state))
    return pd.concat(rows).sample(frac=1, random_state=0)


def events(*rows):
    return pd.DataFrame([row.split() for row in rows], columns=["issuer", "date", "rating"])


@pytest.mark.parametrize("options", [{}, {"spacing": "monthly"}, {"method": "duration"}, {"method": "aalen-johansen"}])
def test_a_known_generator_is_recovered(options):
    result = irc_sim.estimate(
        simulated_events(20_000, withdrawal=0.1 * ("method" in options)), end="2009-12-31", **options
    )
    exact, sizes = linalg.expm(RATES)[:-1], result.matrix[["observations"]].to_numpy()
    assert (np.abs(result.matrix.iloc[:, :4] - exact) < Z * np.sqrt(exact * (1 - exact) / sizes)).all(axis=None)
    if options.get("method") == "duration":
        assert (
            np.abs(np.array(result.to_dict()["generator"]) - RATES)[:3] < Z * np.sqrt(np.abs(RATES[:3]) / sizes)
        ).all()


def test_cohort_rules_by_hand():
    history = events(
        *("stays 2000-01-01 A", "stays 2002-01-01 A"),
        *("same_day 2000-01-01 A", "same_day 2000-05-05 BBB", "same_day 2000-05-05 BB+", "same_day 2000-05-05 WR"),
        *("cured 2000-01-01 A", "cured 2000-03-01 D", "cured 2000-09-01 BB"),
        *("withdrawn 2000-01-01 A", "withdrawn 2000-06-01 NR"),
        *("hidden 2000-01-01 A", "hidden 2000-06-01 NR", "hidden 2000-07-01 SD"),
        *("late 2000-02-01 BBB", "late 2001-06-01 A"),
    )
    result = irc_sim.estimate(history)
    counts = result.to_dict()["yearly_counts"]
    assert counts == {
        "2000": [[1, 0, 1, 2], [0, 0, 0, 0], [0, 0, 0, 0]],
        "2001": [[1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 2, 0]],
    }
    assert list(result.matrix.loc["A"]) == [0.4, 0, 0.2, 0.4, 5]
    assert "withdrawn in a year (A 16.7%)" in result.warnings[0]
    assert sum("worst rating of the day" in text or "follow a default" in text for text in result.assumptions) == 2


def test_duration_censors_a_withdrawal():
    history = events("a 2000-01-01 A", "a 2004-01-01 WR", "b 2000-01-01 A", "b 2004-01-01 D")
    assert irc_sim.estimate(history, method="duration", end="2020-01-01").to_dict()["generator"][0] == pytest.approx(
        [-1 / 8, 1 / 8]
    )


def test_its_files_serve_tpm_run_and_backtest(cli, write):
    simulated_events(2000).to_csv("events.csv", index=False)
    cli("estimate", "events.csv", "--out", "e")
    whole, by_year = (irc_sim.transition_matrix(f"e/{name}.csv").to_dict() for name in ("matrix", "yearly"))
    np.testing.assert_allclose(whole["step"], by_year["step"], atol=1e-12)
    assert whole["observations"] == by_year["observations"]
    cli("run", write("issuer,rating,notional,maturity\na,BB,1,5\n"), "--matrix", "e/matrix.csv")
    pd.testing.assert_frame_equal(
        irc_sim.backtest("e/yearly.csv").ratings, irc_sim.backtest("events.csv").ratings, atol=1e-3
    )


def test_junk_is_refused_or_named():
    history = events("a 2000-01-01 A", "a 2001-01-01 fifty", "a 2002-01-01 N/A", "a 2003-01-01 D")
    with pytest.raises(InputError, match=r"line 3, rating 'fifty'.*--skip-unreadable"):
        irc_sim.estimate(history)
    assert "line 3 'fifty', line 4 'N/A'" in irc_sim.estimate(history, skip_unreadable=True).warnings[0]


def test_error_bars_are_exact_binomial_bounds_even_for_empty_cells():
    matrix = tpm.Matrix(
        ("A", "B", "D"), [[0.95, 0.05, 0], [0.1, 0.8, 0.1], [0, 0, 1]], observations=np.array([200.0, 50.0])
    )
    low, high = tpm.error_bars(matrix)
    assert (low[0, 2], high[0, 2]) == pytest.approx((0, 1 - 0.025 ** (1 / 200)))
    assert (low[1, 2], high[1, 2]) == pytest.approx(tuple(stats.binomtest(5, 50).proportion_ci()))
    draws = np.array([one.values for one in tpm.plausible_matrices(matrix, 4000, seed=1)])
    np.testing.assert_array_equal(draws[:3], [one.values for one in tpm.plausible_matrices(matrix, 3, seed=1)])
    for row, column, count, size in ((0, 2, 0, 200), (1, 1, 40, 50)):
        assert stats.kstest(draws[:, row, column], stats.beta(count + 1 / 3, size - count + 2 / 3).cdf).pvalue > 1e-3
    with pytest.raises(InputError, match="how many issuers"):
        irc_sim.transition_matrix("moodys-corporate", draws=5)


def test_real_histories(real_data):
    sovereigns = real_data / "histories" / "sovereign_agencyRaw.csv"
    with pytest.raises(InputError, match=r"DBRS, Fitch, Moody's, S&P. Choose one with --agency"):
        irc_sim.estimate(sovereigns)
    for agency in ("S&P", "Moody's", "Fitch", "DBRS"):
        result = irc_sim.estimate(sovereigns, agency=agency)
        assert result.matrix.loc["AAA", "AAA"] > 0.9
        assert any("'N/A'" in text for text in result.warnings) == (agency != "Moody's")
    with pytest.raises(InputError, match="Rating '50'"):
        irc_sim.estimate(sovereigns, agency="Analyst")
    result = irc_sim.estimate(real_data / "histories" / "rating_data_raw.csv")
    assert any(text.startswith("92 events repeat") for text in result.assumptions)


def test_aalen_johansen_by_hand():
    history = events(
        *("a 2000-01-01 A", "a 2000-03-01 BBB", "a 2000-09-01 D"),
        *("b 2000-01-01 A", "b 2000-02-01 NR"),
        *("c 2000-01-01 A", "d 2000-01-01 A", "e 2000-01-01 BBB", "late 2000-06-01 BBB"),
    )
    matrix = irc_sim.estimate(history, method="aalen-johansen", end="2000-12-31").matrix
    assert matrix.iloc[:, :3].to_numpy() == pytest.approx(np.array([[2 / 3, 2 / 9, 1 / 9], [0, 2 / 3, 1 / 3]]))


def test_the_bias_of_removing_the_withdrawn_is_shown():
    result = irc_sim.estimate(simulated_events(60_000, withdrawal=0.3), end="2009-12-31")
    exact, size = linalg.expm(RATES)[2, 3], result.matrix["observations"]["BB"]
    error = Z * np.sqrt(exact * (1 - exact) / size)
    assert abs(result.to_dict()["censored_pds"][2] - exact) < error < result.matrix["D"]["BB"] - exact
    assert "That puts these PDs above" in " ".join(result.assumptions)


def test_em_finds_an_exact_generator_and_needs_counts():
    counts = pd.DataFrame(linalg.expm(RATES)[:-1], LABELS[:3], LABELS[:4]).assign(observations=[900, 500, 100])
    np.testing.assert_allclose(irc_sim.transition_matrix(counts, root="em").generator, RATES, atol=1e-5)
    book = pd.DataFrame({"issuer": ["a", "b"], "rating": "BB", "notional": 1, "maturity": 5})
    assert not irc_sim.stress(book, matrix=counts, root="em", paths=1000).variants["reason"].any()
    with pytest.raises(InputError, match="--root em needs a matrix of counts"):
        irc_sim.transition_matrix("moodys-corporate", root="em")


def test_em_against_ctmcd(real_data):
    rates = irc_sim.transition_matrix(real_data / "matrices" / "sp_2000_counts.csv", root="em").generator.to_numpy()
    assert np.diag(rates)[:-1] == pytest.approx([-0.1095, -0.095, -0.1389, -0.101, -0.1424, -0.193, -0.3624], abs=1e-4)
    assert rates[:-1, -1] == pytest.approx([0, 0, 0.001961, 0.0034, 0, 0.05476, 0.2015], rel=2e-3, abs=1e-5)

"""Small books and matrices for tests."""

from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "examples" / "trading_book.csv"
AS_OF = "2026-03-31"
STATES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]
CORPORATE = "moodys-corporate"
Z = 4.0
"""Statistical tests allow this many standard errors."""


def matrix(rows, states):
    return pd.DataFrame(rows, states[: len(rows)], states)


def default_only(annual_pd):
    return matrix([[1 - annual_pd, annual_pd]], ["B", "D"])


def pool(losses, **columns):
    """Names rated B that lose these amounts in default."""
    names = [f"name {i}" for i in range(len(losses))]
    return pd.DataFrame({"issuer": names, "rating": "B", "pnl_B": 0.0, "pnl_D": -np.asarray(losses, float), **columns})


def bonds(issuers=40, positions=100, seed=0, **columns):
    """Longs, shorts and swaps, with mixed horizons and some early maturities."""
    random = np.random.default_rng(seed)
    issuer = np.append(np.arange(issuers), random.integers(0, issuers, positions - issuers))
    return pd.DataFrame(
        {
            "issuer": [f"Issuer {i}" for i in issuer],
            "rating": random.choice(STATES[:-1], issuers)[issuer],
            "sector": random.choice(["government", "financial", "corporate"], issuers)[issuer],
            "correlation": random.uniform(0.05, 0.6, issuers).round(3)[issuer],
            "instrument": random.choice(["bond", "bond", "bond", "cds"], positions),
            "notional": (random.lognormal(13, 1, positions) * random.choice([1, 1, 1, -1], positions)).round(),
            "maturity": random.choice([0.1, 0.25, 0.4, 0.7, 2, 3.3, 5, 10], positions),
            "coupon": random.integers(8, 64, positions) / 800,
            "recovery": random.choice([0.2, 0.4, 0.55], positions),
            "liquidity_horizon": random.choice([3, 6, 12], positions),
            "desk": random.choice(["flow", "prop"], positions),
            **columns,
        }
    )


def factor_matrix(names, correlation=0.4):
    return pd.DataFrame(np.where(np.eye(len(names)), 1.0, correlation), names, names)


def figures(result):
    """Everything that must repeat to the bit."""
    return result.irc, result.irc_ci95, result.expected_shortfall, result.expected_loss, result.quantiles


def assert_law(result, values, chances):
    """The simulated chance of exceeding each value is the exact one, within sampling error."""
    run = result._run
    weights = np.ones(len(run.losses)) if run.weights is None else run.weights
    values, chances = np.asarray(values, float), np.asarray(chances)
    checked = 0
    for value in np.unique(values.round(9)):
        exact = chances[values > value + 1e-7].sum()
        beyond = run.losses > value + 1e-7
        if exact == 0:
            assert not beyond.any()
        elif beyond.sum() >= 50 and (~beyond).sum() >= 50:
            # Both errors are those at the exact chance. A sample's variance rises and falls with its mean.
            of_weights = np.var(weights * beyond) * exact / np.mean(weights * beyond)
            error = np.sqrt(exact * (1 - exact) if run.weights is None else of_weights)
            assert abs(np.mean(weights * beyond) - exact) < Z * error / np.sqrt(len(weights)), (value, exact)
            checked += 1
    assert checked


def glasserman_li():
    """The 21-factor portfolio of Glasserman and Li (Management Science, 2005, section 6), and its options."""
    k, names = np.arange(1000), [f"f{i}" for i in range(21)]
    book = pd.DataFrame(
        {"issuer": k, "pd": 0.01 * (1 + np.sin(16 * np.pi * (k + 1) / 1000)), "pnl_D": -1 - 99 * k / 999}
    )
    loadings = np.zeros((1000, 21))
    loadings[:, 0], loadings[k, 1 + k // 100], loadings[k, 11 + k % 100 // 10] = 0.8, 0.4, 0.4
    book[[f"loading_{name}" for name in names]] = loadings
    return book, {"charge": "drc", "pd_floor": 0, "factors": factor_matrix(names, 0)}

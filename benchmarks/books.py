"""The benchmark books. Each is drawn from a seed, and holds its P&L by state."""

import numpy as np
import pandas as pd

STATES = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D")
SHARES = np.array([2, 8, 27, 38, 14, 9, 2]) / 100
SIZES = np.array([2, 2, 1.5, 1, 0.6, 0.4, 0.2])
SPREADS = np.array([40, 55, 80, 140, 280, 480, 1100]) / 1e4
RECOVERY = 0.4
MATRIX = "moodys-corporate"
SHAPES = {"granular": (10_000, 1.0, 0.0), "trading": (2_000, 1.5, 0.35)}
"""Issuers, the lognormal sigma of their size, and the share that is short."""


def terms(name: str, seed: int = 0, issuers: int | None = None) -> pd.DataFrame:
    """A book as bonds, whose maturity stands for their duration."""
    count, sigma, shorts = SHAPES[name]
    count = issuers or count
    random = np.random.default_rng(seed)
    rating = random.choice(len(SHARES), count, p=SHARES)
    notional = random.lognormal(0, sigma, count) * SIZES[rating] * np.where(random.random(count) < shorts, -1, 1)
    return pd.DataFrame(
        {
            "issuer": [f"issuer {i}" for i in range(count)],
            "rating": np.array(STATES)[rating],
            "correlation": random.uniform(0.12, 0.30, count),
            "notional": notional,
            "maturity": random.uniform(1, 8, count),
        }
    )


def book(name: str, seed: int = 0, issuers: int | None = None) -> pd.DataFrame:
    """A book whose migration P&L is duration times the change in spread."""
    table = terms(name, seed, issuers)
    today = SPREADS[[STATES.index(rating) for rating in table["rating"]]]
    notional, duration = table.pop("notional"), table.pop("maturity")
    for state, spread in zip(STATES, SPREADS, strict=False):
        table[f"pnl_{state}"] = -notional * duration * (spread - today)
    table["pnl_D"] = -notional * (1 - RECOVERY)
    return table


def positions(issuers: int) -> pd.DataFrame:
    """Ten dated bonds and swaps on each issuer of the granular book, to be valued as of 2026-03-31."""
    random, table = np.random.default_rng(0), terms("granular", issuers=issuers)
    table = table.loc[table.index.repeat(10)]
    count = len(table)
    return table.assign(
        correlation=table["correlation"].round(4),
        instrument=random.choice(["bond", "cds"], count, p=[0.8, 0.2]),
        notional=(1e6 * table["notional"] * random.uniform(0.2, 1.8, count)).round(2),
        maturity=np.datetime64("2026-06-30") + random.integers(0, 3650, count).astype("timedelta64[D]"),
        coupon=random.integers(8, 64, count) / 800,
        recovery=0.4,
        desk=random.choice(list("ABCDEFGH"), count),
    )


def factor_matrix(names: list[str], correlation: float) -> pd.DataFrame:
    """Factors that all correlate alike."""
    return pd.DataFrame(np.where(np.eye(len(names)), 1.0, correlation), names, names)


def with_feature(feature: str) -> tuple[pd.DataFrame, dict[str, object]]:
    """The granular book and the options for one of `FEATURES`."""
    table, random = book("granular"), np.random.default_rng(1)
    if feature == "20 region-by-industry groups":
        regions, industries = [f"region {i}" for i in range(4)], [f"industry {i}" for i in range(5)]
        table = table.assign(region=random.choice(regions, len(table)), industry=random.choice(industries, len(table)))
        return table, {"factors": factor_matrix(regions + industries, 0.5)}
    if feature == "free loadings on 10 factors":
        names = [f"f{i}" for i in range(10)]
        return table.assign(**{f"loading_{name}": random.random(len(table)) for name in names}), {
            "factors": factor_matrix(names, 0.3)
        }
    if feature == "random recovery":
        return terms("granular").assign(recovery=RECOVERY), {"random_recovery": True}
    return table, {"copula": "t", "dof": 5} if feature == "t copula" else {}


FEATURES = {
    "one factor": 25,
    "20 region-by-industry groups": 10,
    "t copula": 10,
    "random recovery": 10,
    "free loadings on 10 factors": 3,
}
"""Each model, and the least ratio to the baseline that its kernel aims at."""

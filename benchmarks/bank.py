"""The books that are hard to sample or to walk: a bank's, and those whose tail can be reached in many ways."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from benchmarks import books
from irc_sim.ratings import NOTCHES

Case = tuple[pd.DataFrame, dict[str, Any]]
"""A book and its options."""
MOODYS = Path(__file__).parents[2] / "shared" / "data" / "matrices" / "moodys_1983_2008_notched_WR.csv"
MATRICES = ("Moody's", "synthetic")
RATINGS = NOTCHES[:20]
REGIONS, INDUSTRIES = [f"region {i}" for i in range(10)], [f"industry {i}" for i in range(15)]


def notched_matrix() -> pd.DataFrame:
    """Like an agency's: about 0.3 moves a year at BBB, mostly by one or two notches, and more below it.

    The bank book moves and defaults on it at least as often as on Moody's, so it is no easier for the kernel.
    """
    place = np.arange(20)
    gap = np.abs(place[:, None] - place)
    down = 0.085 * (0.4 ** (gap - 1.0) + 0.025 * 0.75**gap) * (1 + 0.004 * place**2)[:, None]
    up = 0.085 * (0.3 ** (gap - 1.0) + 0.01 * 0.7**gap) * (1 + 0.01 * place)[:, None]
    rates = np.zeros((21, 21))
    rates[:20, :20] = np.where(place[:, None] < place, down, up) * (gap > 0)
    rates[:20, 20] = 3.3e-5 * 1.66**place
    annual = linalg.expm(rates - np.diag(rates.sum(axis=1)))
    return pd.DataFrame(annual[:-1], RATINGS, [*RATINGS, "D"])


def with_matrix(options: dict[str, Any], matrix: str) -> dict[str, Any]:
    """The bank book's options on one of `MATRICES`. Without Moody's, which may not be redistributed, the test skips."""
    if matrix == "synthetic":
        return options
    if not MOODYS.exists():
        pytest.skip("Moody's notched matrix is not in ../shared/data")
    return options | {"matrix": MOODYS}


def _bank_factors() -> pd.DataFrame:
    names, kind = ["global", *REGIONS, *INDUSTRIES], np.repeat([0, 1, 2], [1, 10, 15])
    between = np.array([[0, 0, 0], [0, 0.35, 0.1], [0, 0.1, 0.25]])[kind][:, kind]
    return pd.DataFrame(np.where(np.eye(26), 1.0, between), names, names)


def bank_issuers(count: int, random: np.random.Generator) -> pd.DataFrame:
    """Notched ratings centred on BBB, and each issuer's own three loadings and correlation."""
    table = pd.DataFrame(
        {
            "issuer": [f"issuer {i}" for i in range(count)],
            "rating": np.array(RATINGS)[np.rint(random.normal(8, 3.2, count)).clip(0, 19).astype(int)],
            "correlation": random.uniform(0.15, 0.55, count).round(4),
            "loading_global": random.uniform(0.3, 0.6, count).round(4),
        }
    )
    sizes = 0.62 ** np.arange(10)
    for names, shares in ((REGIONS, sizes / sizes.sum()), (INDUSTRIES, None)):
        own, loading = random.choice(names, count, p=shares), random.uniform(0.1, 0.45, count).round(4)
        table = table.assign(**{f"loading_{name}": np.where(own == name, loading, np.nan) for name in names})
    return table


def bank(seed: int = 0, count: int = 3000) -> Case:
    """One to seven bonds an issuer at mixed horizons. A quarter of the issuers are short, and half are hedged."""
    random = np.random.default_rng(seed)
    issuers, bonds = bank_issuers(count, random), random.integers(1, 8, count)
    size = 1e6 * random.lognormal(0, 1.3, count) * np.where(random.random(count) < 0.25, -1, 1)
    owner, hedged = np.repeat(np.arange(count), bonds), np.flatnonzero(random.random(count) < 0.5)
    held = {
        "instrument": "bond",
        "issuer": issuers["issuer"].to_numpy()[owner],
        "notional": (size / bonds)[owner] * random.uniform(0.5, 1.5, len(owner)),
        "maturity": random.uniform(1, 10, len(owner)),
        "liquidity_horizon": random.choice([3, 6, 12], len(owner), p=[0.5, 0.3, 0.2]),
    }
    hedges = {
        "instrument": "cds",
        "issuer": issuers["issuer"].to_numpy()[hedged],
        "notional": size[hedged] * random.uniform(0.4, 1.0, len(hedged)),
        "maturity": 5.0,
        "liquidity_horizon": 3,
    }
    book = pd.concat([pd.DataFrame(held), pd.DataFrame(hedges)], ignore_index=True).assign(recovery=books.RECOVERY)
    return book, {"issuers": issuers, **model_options()}


def with_index_options(seed: int = 0) -> Case:
    """The bank book, with ten options on each of two indices of 125 of its issuers: one of shares, and one of CDS.

    Half are sold. They expire in 3 to 18 months, so that most of those on CDS also migrate.
    """
    book, options = bank(seed)
    random = np.random.default_rng([seed, 1])
    members = random.choice(options["issuers"]["issuer"], 250, replace=False)
    weights = np.append(random.dirichlet(np.full(125, 2.0)), np.full(125, 1 / 125))
    constituents = pd.DataFrame({"index": np.repeat(["Shares", "Credit"], 125), "issuer": members, "weight": weights})
    expiry = np.tile([0.25, 0.5, 0.75, 1.0, 1.5], 2)
    shared = {"liquidity_horizon": np.resize([3, 3, 6], 10), "notional": 5e7 * random.lognormal(0, 0.5, 10)}
    shared["notional"] *= np.resize([-1, 1], 10)
    on_shares = {
        "instrument": "equity option",
        "issuer": "Shares",
        "option_type": np.repeat(["put", "call"], [6, 4]),
        "strike": [f"{strike}%" for strike in random.integers(80, 110, 10)],
        "volatility": "20%",
        "maturity": expiry,
    }
    on_credit = {
        "instrument": "cds option",
        "issuer": "Credit",
        "option_type": np.repeat(["payer", "receiver"], [6, 4]),
        "strike": [f"{strike}bp" for strike in random.integers(150, 350, 10)],
        "volatility": "50%",
        "maturity": 5.0,
        "contract_expiry": expiry,
        "recovery": books.RECOVERY,
    }
    rows = [book, pd.DataFrame(on_shares | shared), pd.DataFrame(on_credit | shared)]
    return pd.concat(rows, ignore_index=True), options | {"constituents": constituents}


def model_options() -> dict[str, Any]:
    """The bank book's matrix and factors."""
    return {"matrix": notched_matrix(), "factors": _bank_factors(), "correlation_basis": "step"}


def _bonds(count: int, sigma: float, random: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "issuer": [f"issuer {i}" for i in range(count)],
            "rating": random.choice(["A", "BBB", "BB"], count, p=[0.3, 0.5, 0.2]),
            "notional": 1e6 * random.lognormal(0, sigma, count),
            "maturity": random.uniform(1.5, 10, count),
            "recovery": books.RECOVERY,
        }
    )


def _sides(count: int, random: np.random.Generator) -> np.ndarray:
    return random.permutation(np.resize([1, -1], count))


def ten_countries(seed: int = 0) -> Case:
    """The tail is one terrible month in any one country."""
    book = _bonds(300, 0.3, np.random.default_rng(seed)).assign(region=np.resize(REGIONS, 300), correlation=0.6)
    return book, {"factors": books.factor_matrix(REGIONS, 0.2)}


def market_neutral(seed: int = 0) -> Case:
    """As many shorts as longs, in each of five regions."""
    random = np.random.default_rng(seed)
    book = _bonds(600, 0.8, random).assign(
        region=random.choice(REGIONS[:5], 600), correlation=random.uniform(0.2, 0.5, 600)
    )
    return book.assign(notional=book["notional"] * _sides(600, random)), {
        "factors": books.factor_matrix(REGIONS[:5], 0.4)
    }


def free_loadings(seed: int = 0) -> Case:
    """Loadings of either sign on ten factors, so that no direction is bad for all. A third are short."""
    random = np.random.default_rng(seed)
    book = _bonds(500, 0.8, random).assign(correlation=random.uniform(0.2, 0.5, 500))
    book = book.assign(**{f"loading_{name}": random.normal(size=500) for name in REGIONS})
    book["notional"] *= np.where(random.random(500) < 1 / 3, -1, 1)
    return book, {"factors": books.factor_matrix(REGIONS, 0.2)}


def legal_groups(seed: int = 0) -> Case:
    """Six hundred issuers in eighty groups of very different sizes, whose members differ in rating."""
    random = np.random.default_rng(seed)
    sizes = random.lognormal(0, 0.9, 80)
    group = random.choice(80, 600, p=sizes / sizes.sum())
    book = _bonds(600, 0.5, random).assign(legal_group=[f"group {one}" for one in group])
    book = book.assign(region=np.array(REGIONS)[group % 4], correlation=random.uniform(0.15, 0.35, 600))
    return book, {"factors": books.factor_matrix(REGIONS[:4], 0.4)}


def basis(seed: int = 0) -> Case:
    """Every bond is hedged in full, by a CDS with a shorter horizon."""
    random = np.random.default_rng(seed)
    held = _bonds(400, 0.8, random).assign(correlation=random.uniform(0.2, 0.4, 400), liquidity_horizon=12)
    return pd.concat(
        [held.assign(instrument="bond"), held.assign(instrument="cds", maturity=5, liquidity_horizon=3)]
    ), {}


def long_against_short(seed: int = 0) -> Case:
    """Long three regions and short three others."""
    random = np.random.default_rng(seed)
    region = random.integers(0, 6, 600)
    book = _bonds(600, 0.5, random).assign(region=np.array(REGIONS)[region], correlation=0.45)
    book["notional"] *= np.where(region < 3, 1, -1)
    return book, {"factors": books.factor_matrix(REGIONS[:6], 0.6)}

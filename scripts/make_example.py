"""Write the synthetic files in examples/. No issuer, rating or position in them is real."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import irc_sim

AS_OF = dt.date(2026, 3, 31)
GRADES = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
SPREADS = dict(zip(GRADES, (0.4, 0.55, 0.8, 1.4, 2.8, 4.8, 11.0), strict=True))
SIZES = dict(zip(GRADES, (2.0, 2.0, 1.5, 1.0, 0.5, 0.3, 0.12), strict=True))
REGIONS = ("Americas", "Europe", "Asia")
INDUSTRIES = ("Energy", "Industrials", "Consumer", "Technology")
# Issuers, their shares by grade, the typical position in millions, and the range of correlation.
SECTORS = {
    "government": (30, (15, 25, 20, 22, 12, 6, 0), 14.0, (0.30, 0.45)),
    "financial": (70, (1, 14, 45, 30, 8, 2, 0), 7.0, (0.30, 0.50)),
    "corporate": (220, (1, 5, 22, 40, 18, 11, 3), 5.0, (0.18, 0.38)),
}


def _issuers(random: np.random.Generator) -> pd.DataFrame:
    rows = []
    for sector, (count, shares, _, correlations) in SECTORS.items():
        for number in range(1, count + 1):
            grade = random.choice(GRADES, p=np.array(shares) / 100)
            industry = {"government": "Sovereign", "financial": "Banks"}.get(sector) or random.choice(INDUSTRIES)
            rating = grade + ("" if grade == "AAA" else random.choice(["+", "", "-"]))
            name = f"Synthetic {industry} {number:03d}"
            rows.append(
                (name, rating, sector, random.choice(REGIONS), industry, round(random.uniform(*correlations), 2))
            )
    return pd.DataFrame(rows, columns=["issuer", "rating", "sector", "region", "industry", "correlation"])


def _positions(issuer: pd.Series, random: np.random.Generator) -> list[tuple[object, ...]]:
    grade, sector = issuer["rating"].rstrip("+-"), issuer["sector"]
    junk = GRADES.index(grade) > 3
    desk = "rates" if sector == "government" else "high yield" if junk else "investment grade"
    horizon = int(random.choice([6, 12] if junk else [3, 3, 6]))
    side = -1 if random.random() < 0.18 else 1
    rows: list[tuple[object, ...]] = []
    held = 0
    for _ in range(random.integers(1, 4)):
        notional = side * max(round(10 * SECTORS[sector][2] * SIZES[grade] * random.lognormal(-0.3, 0.8)), 1) * 100_000
        maturity = AS_OF + dt.timedelta(int(365 * (0.15 + random.gamma(2.2, 2.2))))
        coupon = round(8 * (3.6 + SPREADS[grade] + random.normal(0, 0.5))) / 8
        seniority = "subordinated" if sector == "financial" and random.random() < 0.25 else "senior unsecured"
        rows.append(("bond", notional, maturity, f"{coupon}%", seniority, horizon, desk))
        held += notional
    if random.random() < 0.4:  # a partial hedge, often more liquid or shorter than the bonds
        notional = round(held * random.uniform(0.4, 1.0) / 100_000) * 100_000
        maturity = dt.date(int(random.choice([2026, 2029, 2031, 2031])), 12, 20)
        rows.append(
            ("cds", notional, maturity, "5%" if junk else "1%", rows[0][4], int(random.choice([3, horizon])), desk)
        )
    return [(*issuer, *row) for row in rows]


def _events(random: np.random.Generator) -> pd.DataFrame:
    """Thirty years of ratings under the bundled corporate matrix, one jump a year at a correlation of 15%."""
    below = np.cumsum(irc_sim.transition_matrix("moodys-corporate").annual.to_numpy()[:, ::-1], axis=1)
    labels, rows = np.array([*GRADES, "D", "NR"]), []
    state, name = np.full(600, 7), np.arange(600) - 600
    for year in range(1996, 2026):
        gone = state >= 7
        name[gone], state[gone] = name.max() + 1 + np.arange(gone.sum()), random.choice(np.arange(1, 6), gone.sum())
        rows += [(i, dt.date(year, 1, 1), rating) for i, rating in zip(name[gone], labels[state[gone]], strict=True)]
        level = special.ndtr(0.15**0.5 * random.standard_normal() + 0.85**0.5 * random.standard_normal(600))
        new = np.where(random.random(600) < 0.03, 8, 7 - (below[state, :-1] < level[:, None]).sum(axis=1))
        for i in np.flatnonzero(new != state):
            rows.append((name[i], dt.date(year, 1, 2) + dt.timedelta(int(random.integers(364))), labels[new[i]]))
        state = new
    events = pd.DataFrame(rows, columns=["issuer", "date", "rating"]).sort_values(["issuer", "date"])
    return events.assign(issuer="Synthetic " + events["issuer"].astype(str))


def main(folder: Path) -> None:
    """Write the book, a factor matrix for its regions and industries, and a rating history."""
    random = np.random.default_rng(2026)
    issuers = _issuers(random)
    terms = ["instrument", "notional", "maturity", "coupon", "seniority", "liquidity_horizon", "desk"]
    rows = [row for _, issuer in issuers.iterrows() for row in _positions(issuer, random)]
    pd.DataFrame(rows, columns=[*issuers.columns, *terms]).to_csv(folder / "trading_book.csv", index=False)
    names = [*REGIONS, "Sovereign", "Banks", *INDUSTRIES]
    market = np.array([0.9, 0.85, 0.75, 0.6, 0.85, 0.7, 0.85, 0.75, 0.7])
    correlation = np.where(np.eye(len(names)), 1.0, np.outer(market, market).round(2))
    pd.DataFrame(correlation, pd.Index(names, name="factor"), names).to_csv(folder / "factors.csv")
    _events(random).to_csv(folder / "rating_events.csv", index=False)


if __name__ == "__main__":
    main(Path(__file__).parents[1] / "examples")

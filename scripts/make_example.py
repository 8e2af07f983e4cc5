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
INDEX = "Synthetic IG 100"
LIMIT = 40_000_000
LIMITS = [
    ("irc", "", 135_000_000),
    ("drc", "", 110_000_000),
    ("standardised", "", 75_000_000),
    ("standardised", "high yield", 30_000_000),
]
RECOVERIES = (("senior unsecured", "40%", "25%"), ("subordinated", "25%", "20%"))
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


def _curves() -> pd.DataFrame:
    """Yields in two currencies, with tighter spreads for sovereigns. Low ratings' spreads fall with the tenor."""
    rows, tenors = [], np.array([1, 2, 3, 5, 7, 10, 20, 30])
    slopes = dict(zip(GRADES, (0.25, 0.25, 0.25, 0.2, 0.1, -0.1, -0.55), strict=True))
    for currency, level in (("USD", 3.5), ("EUR", 2.1)):
        for sector, scale in (("", 1.0), ("government", 0.7)):
            base = level + 0.25 * np.log(tenors)
            yields = {grade: base + scale * SPREADS[grade] * (tenors / 5) ** slopes[grade] for grade in GRADES}
            table = pd.DataFrame({"risk-free": base, **yields}).map("{:.2f}%".format)
            rows.append(pd.DataFrame({"currency": currency, "sector": sector, "tenor": tenors}).join(table))
    return pd.concat(rows)


def _constituents(issuers: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """An index of 100: 90 of the book's investment-grade names, 9 that it does not hold, and one in default."""
    grade = issuers["rating"].str.rstrip("+-")
    held = issuers[grade.isin(["A", "BBB"]) & (issuers["sector"] != "government")]
    others = [
        (f"Synthetic Member {i:02d}", "BBB" if i < 10 else "D", "corporate", "Americas", "Consumer", 0.3)
        for i in range(1, 11)
    ]
    members = [
        held.iloc[np.sort(random.choice(len(held), 90, replace=False))],
        pd.DataFrame(others, columns=held.columns),
    ]
    return pd.concat(members).assign(index=INDEX, weight="1%")[["index", "weight", *held.columns]]


def _full_book(book: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """The book as a bank's systems hold it: in two currencies, with floaters, calls, quotes, an index and cash."""
    book, spread = book.copy(), book["rating"].str.rstrip("+-").map(SPREADS)
    book["notional"] = book["notional"].clip(-LIMIT, LIMIT)
    book["currency"] = np.where(book["region"] == "Europe", "EUR", "USD")
    bond, draw = book["instrument"] == "bond", random.random(len(book))
    floater, euro = bond & (book["sector"] == "financial") & (draw < 0.3), bond & (book["currency"] == "EUR")
    book.loc[euro, "coupon"] = [f"{float(text[:-1]) - 1.375}%" for text in book["coupon"][euro]]
    book.loc[floater, "instrument"], book.loc[floater, "coupon"] = "frn", spread[floater].map("{}%".format)
    quotes = (100 * spread * random.lognormal(0, 0.3, len(book))).map("{:.0f}bp".format)
    book["spread"] = quotes.where(book["instrument"] == "cds")
    callable_ = bond & (book["desk"] == "high yield") & (book["maturity"] > dt.date(2031, 1, 1)) & (draw < 0.4)
    book["call_date"] = (pd.to_datetime(book["maturity"]) - pd.DateOffset(years=2)).dt.date.where(callable_)
    shared = {"desk": "investment grade", "currency": "USD", "liquidity_horizon": 3}
    hedge = {"issuer": INDEX, "instrument": "cds", "notional": 250_000_000, "maturity": dt.date(2031, 6, 20)}
    hedge |= {"coupon": "1%", "spread": "105bp", "seniority": "senior unsecured"}
    cash = {"issuer": "Cash", "instrument": "cash", "notional": 25_000_000}
    return pd.concat([book, pd.DataFrame([hedge | shared, cash | shared])])


def _derivatives() -> pd.DataFrame:
    """Options, futures, loans and convertibles, on four issuers of their own."""
    traits = {
        "Airline": ("BB", "corporate"),
        "Bank": ("A", "financial"),
        "Retailer": ("B", "corporate"),
        "Republic": ("BBB", "government"),
    }

    def row(name: str, instrument: str, notional: float | None, maturity: str, **terms: object) -> dict[str, object]:
        rating, sector = traits[name]
        issuer = {"issuer": f"Synthetic {name}", "rating": rating, "sector": sector}
        debt = {} if instrument.startswith("equity") else {"recovery": "40%", "seniority": "senior unsecured"}
        size = "" if notional is None else round(notional * 1_000_000)
        return issuer | {"instrument": instrument, "notional": size, "maturity": maturity} | debt | terms

    put = {"option_type": "put", "strike": "90%", "volatility": "35%"}
    listed = {"quantity": -800, "multiplier": 100, "underlying_price": 52.5, "strike": 50, "exercise": "american"}
    bank_bond = {"coupon": "4.5%", "price": 100.6}
    sovereign_bond = {"coupon": "5%", "price": 99.2}
    payer = {"option_type": "payer", "strike": "320bp", "volatility": "55%", "spread": "290bp"}
    receiver = {"option_type": "receiver", "strike": "70bp", "volatility": "45%", "spread": "80bp"}
    bond_put = {"option_type": "put", "strike": 96, "volatility": "7%"}
    bond_call = {"option_type": "call", "strike": 102, "volatility": "5%"}
    rows = [
        row("Airline", "equity option", -6, "2027-06-18", **put),
        row("Airline", "equity future", -2, "2027-06-18"),
        row("Airline", "cds option", 10, "2031-06-20", contract_expiry="2026-12-16", **payer),
        row("Airline", "convertible", 3, "2030-05-15", coupon="1.5%", price=118.5),
        row("Airline", "loan", 5, "2031-03-31", coupon="3%", amortisation="annuity"),
        row("Bank", "equity option", None, "2027-06-18", **put | listed),
        row("Bank", "equity option", 8, "2027-12-17", option_type="call", strike="105%", market_value=890_000),
        row("Bank", "equity swap", 5, "2028-03-31"),
        row("Bank", "bond TRS", 12, "2033-02-15", contract_expiry="2027-09-30", **bank_bond),
        row("Bank", "bond option", 10, "2033-02-15", contract_expiry="2027-04-15", **bank_bond, **bond_call),
        row("Bank", "cds option", -15, "2031-06-20", contract_expiry="2026-09-16", **receiver),
        row("Retailer", "loan", 6, "2029-03-31", coupon="4.75%", amortisation="linear"),
        row("Retailer", "convertible", 2, "2029-11-01", coupon="3%", price=96),
        row("Republic", "bond", 25, "2035-08-15", **sovereign_bond),
        row("Republic", "bond future", -20, "2035-08-15", contract_expiry="2026-09-08", **sovereign_bond),
        row("Republic", "bond option", -8, "2035-08-15", contract_expiry="2027-05-21", **sovereign_bond, **bond_put),
    ]
    return pd.DataFrame(rows, dtype=object)


def _securitised() -> pd.DataFrame:
    """A few positions in each of the standardised charge's three parts."""

    def row(issuer: str, instrument: str, desk: str, **terms: object) -> dict[str, object]:
        return {"issuer": f"Synthetic {issuer}", "instrument": instrument, "desk": desk, "maturity": 5, **terms}

    def bond(rating: str, seniority: str, millions: int) -> dict[str, object]:
        return row("Bank", "bond", "Credit", rating=rating, seniority=seniority, notional=millions * 10**6, price=100)

    def pool(name: str, asset_class: str, tranche: str, weight: str, millions: int) -> dict[str, object]:
        terms = {"tranche": tranche, "asset_class": asset_class, "region": "Europe", "risk_weight": weight}
        return row(name, "securitisation", "ABS", market_value=millions * 10**6, **terms)

    def tranche(index: str, name: str, weight: str, millions: int) -> dict[str, object]:
        terms = {"series": 44, "tranche": name, "risk_weight": weight}
        return row(index, "index tranche", "Correlation", market_value=millions * 10**6, **terms)

    hedge = {"ctp": "yes", "ctp_index": "Synthetic Main"}
    rows = [
        bond("AAA", "covered", 100),
        bond("A", "senior", 40),
        bond("BBB", "tier 2", -10),
        pool("Homes 2024", "RMBS", "A", "20%", 50),
        pool("Homes 2024", "RMBS", "B", "120%", -5),
        pool("Loans 7", "CLO", "D", "650%", 4),
        tranche("Main", "0-3", "1250%", 6),
        tranche("Main", "3-6", "400%", -4),
        tranche("Crossover", "10-20", "400%", -3),
        row("Retailer", "cds", "Correlation", rating="BB", notional=5 * 10**6, market_value=120_000, **hedge),
    ]
    return pd.DataFrame(rows, dtype=object)


def _prices(issuers: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Twelve years of month ends. Three issuers in four have a series, some of which start late, and 2020 is wild."""
    listed, months = issuers[random.random(len(issuers)) < 0.75], pd.date_range(end=AS_OF, periods=145, freq="ME")
    weights = np.sqrt(listed["correlation"].to_numpy(float) * [[0.7], [0.15], [0.15]])
    returns = weights[0] * random.standard_normal((len(months), 1))
    for weight, kind in zip(weights[1:], ("region", "industry"), strict=True):
        group = pd.factorize(listed[kind])[0]
        returns += weight * random.standard_normal((len(months), group.max() + 1))[:, group]
    returns += np.sqrt(1 - (weights**2).sum(axis=0)) * random.standard_normal(returns.shape)
    returns *= np.where(months.year == 2020, 0.12, 0.06)[:, None]
    prices = 100 * np.exp(np.cumsum(returns, axis=0))
    prices[np.arange(len(months))[:, None] < 48 * (random.random(len(listed)) < 0.1)] = np.nan
    return pd.DataFrame(prices.round(2), months.rename("date"), listed["issuer"]).reset_index()


def main(folder: Path) -> None:
    """Write the books, their market data, and histories of ratings and prices."""
    random = np.random.default_rng(2026)
    issuers = _issuers(random)
    terms = ["instrument", "notional", "maturity", "coupon", "seniority", "liquidity_horizon", "desk"]
    rows = [row for _, issuer in issuers.iterrows() for row in _positions(issuer, random)]
    book = pd.DataFrame(rows, columns=[*issuers.columns, *terms])
    book.to_csv(folder / "trading_book.csv", index=False)
    names = [*REGIONS, "Sovereign", "Banks", *INDUSTRIES]
    market = np.array([0.9, 0.85, 0.75, 0.6, 0.85, 0.7, 0.85, 0.75, 0.7])
    correlation = np.where(np.eye(len(names)), 1.0, np.outer(market, market).round(2))
    pd.DataFrame(correlation, pd.Index(names, name="factor"), names).to_csv(folder / "factors.csv")
    _events(random).to_csv(folder / "rating_events.csv", index=False)
    tables = {
        "full_book": _full_book(book, random),
        "constituents": _constituents(issuers, random),
        "derivatives": _derivatives(),
        "securitised": _securitised(),
        "limits": pd.DataFrame(LIMITS, columns=["charge", "desk", "limit"]),
        "curves": _curves(),
        "fx": pd.DataFrame({"currency": ["USD", "EUR"], "rate": [1.0, 1.15]}),
        "recoveries": pd.DataFrame(RECOVERIES, columns=["seniority", "mean", "sd"]),
    }
    tables["prices"] = _prices(issuers, random)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    main(Path(__file__).parents[1] / "examples")

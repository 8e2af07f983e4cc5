"""Random books of all three parts, and their standardised charge by a slow, literal reading of the rule.

It imports nothing from the package.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

RANKS = ["covered", "senior secured", "senior", "senior non-preferred", "tier 2", "AT1", "equity"]
LGD = dict(zip(RANKS, [0.25, 0.75, 0.75, 1, 1, 1, 1], strict=True))
RATINGS = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]
BASEL = dict(zip([*RATINGS, "NR"], [0.005, 0.02, 0.03, 0.06, 0.15, 0.3, 0.5, 1, 0.15], strict=True))
WEIGHTS = {"basel": BASEL, "eu": BASEL | {"AA": 0.005}}
SIZES = ["notional", "market_value", "jtd"]


def random_book(seed, ranks=RANKS):
    """Few names and many trades on either side, so that most positions meet a hedge."""
    random = np.random.default_rng(seed)

    def pick(choices):
        return choices[random.integers(len(choices))]

    def trade(**terms):
        return terms | {"maturity": pick([0.125, 0.25, 0.5, 0.75, 1, 4]), "desk": pick("xyz")}

    rows = []
    for name in range(6):
        ratings = pick([["NR"], ["D"], *([RATINGS[:-1]] * 2), *([rating] for rating in RATINGS[:-1])])
        bucket = pick(["corporate", "corporate", "sovereign", "local"])
        for _ in range(random.integers(1, 8)):
            notional = random.normal(10, 50)
            terms = {"issuer": f"name {name}", "instrument": "bond", "rating": pick(ratings), "bucket": bucket}
            value = notional * random.uniform(0.2, 1.2)
            rows.append(trade(**terms, seniority=pick(ranks), notional=notional, market_value=value))
    for pool in range(4):
        terms = {"issuer": f"pool {pool}", "instrument": "securitisation"}
        terms |= {"asset_class": pick(["RMBS", "CLO", "corporates"]), "region": pick(["Europe", "Asia"])}
        for tranche in "AB":
            terms |= {"tranche": tranche, "risk_weight": pick([0.15, 0.2, 1, 6.5, 12.5])}
            rows += [trade(**terms, market_value=random.normal(3, 20)) for _ in range(random.integers(0, 3))]
    for index in ("Main", "Crossover", "Asia"):
        for series in (41, 42):
            for tranche in ("0-3", "3-6"):
                terms = {"issuer": index, "instrument": "index tranche", "series": series, "tranche": tranche}
                terms |= {"risk_weight": pick([0.2, 3, 12.5])}
                rows += [trade(**terms, market_value=random.normal(3, 20)) for _ in range(random.integers(0, 3))]
        hedge = {"instrument": "cds", "ctp": "yes"}
        on_index = hedge | {"issuer": index, "rating": pick(RATINGS[:-1])}
        rows += [trade(**on_index, series=pick([41, 42]), jtd=random.normal(-5, 20)) for _ in range(2)]
        on_name = hedge | {"issuer": "hedged name", "rating": "BB", "ctp_index": index}
        rows += [trade(**on_name, jtd=random.normal(-5, 20)) for _ in range(random.integers(0, 3))]
    columns = "issuer instrument rating bucket seniority maturity desk asset_class region series tranche risk_weight"
    return pd.DataFrame(rows, columns=[*columns.split(), "ctp", "ctp_index", *SIZES])


def gross_jump(row):
    if row.instrument != "bond":
        return row.market_value if pd.isna(row.jtd) else row.jtd
    jump = LGD[row.seniority] * row.notional + row.market_value - row.notional
    return max(jump, 0) if row.notional > 0 else min(jump, 0)


def offset(longs, shorts):
    """Use up the smaller of two sides against the larger, whose members share the offset by their sizes."""
    long = sum(one["size"] for one in longs)
    short = -sum(one["size"] for one in shorts)
    if long > 0 and short > 0:
        for side, total in ((longs, long), (shorts, short)):
            for one in side:
                one["size"] *= 1 - min(long, short) / total


def net(exposures):
    """Like against like, then each rank's shorts against the longs of that rank, and of each one above in turn."""

    def side(sign, rank, weight=None):
        at_rank = [one for one in exposures if one["rank"] == rank and sign * one["size"] > 0]
        return [one for one in at_rank if weight in (None, one["weight"])]

    for rank, weight in {(one["rank"], one["weight"]) for one in exposures}:
        offset(side(1, rank, weight), side(-1, rank, weight))
    for rank in range(len(RANKS)):
        for above in reversed(range(rank + 1)):
            offset(side(1, above), side(-1, rank))


def hedge_benefit_ratio(exposures):
    total = sum(abs(one["size"]) for one in exposures)
    return sum(max(one["size"], 0) for one in exposures) / total if total else 0


def weighted_sum(exposures, ratio):
    return sum(one["weight"] * one["size"] * (1 if one["size"] > 0 else ratio) for one in exposures)


def reference(book, rules="basel"):
    """The charges of the three parts."""
    sets = defaultdict(list)
    buckets = [defaultdict(list) for _ in range(3)]
    for row in book.astype({"series": float}).fillna({"series": 0, "tranche": ""}).itertuples():
        if row.instrument == "bond":
            part, bucket = 0, row.bucket
        elif row.instrument == "securitisation":
            part, bucket = 1, "corporates" if row.asset_class == "corporates" else (row.asset_class, row.region)
        else:
            part, bucket = 2, row.issuer if pd.isna(row.ctp_index) else row.ctp_index
        exposure = {
            "size": gross_jump(row) * min(1, max(0.25, row.maturity)),
            "rank": RANKS.index(row.seniority) if part == 0 else 0,
            "weight": min(0.08 * row.risk_weight, 1) if row.tranche else WEIGHTS[rules][row.rating],
        }
        sets[part, bucket, row.issuer, row.series, row.tranche].append(exposure)
        buckets[part][bucket].append(exposure)
    for exposures in sets.values():
        net(exposures)
    floored = [
        sum(max(weighted_sum(own, hedge_benefit_ratio(own)), 0) for own in buckets[part].values()) for part in (0, 1)
    ]
    ratio = hedge_benefit_ratio([one for own in buckets[2].values() for one in own])
    by_index = [weighted_sum(own, ratio) for own in buckets[2].values()]
    return [*floored, max(sum(max(one, 0) + 0.5 * min(one, 0) for one in by_index), 0)]

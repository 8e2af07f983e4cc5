"""The standardised charge of a large book of all three parts."""

import numpy as np
import pandas as pd
import pytest

import irc_sim
from benchmarks import books
from benchmarks.measure import seconds
from benchmarks.targets import Strict, TimeRatio
from irc_sim.commands.standardised import command
from irc_sim.io.inputs import portfolio
from irc_sim.io.inputs.securitisations import ASSET_CLASSES, REGIONS

pytestmark = pytest.mark.long


def three_parts(count):
    """Six tenths are bonds and swaps, which need valuing. Pools, index tranches and their hedges share the rest."""
    random = np.random.default_rng(0)
    plain = books.positions(6 * count // 100)
    plain["seniority"] = random.choice(["covered", "senior", "senior non-preferred", "tier 2", "AT1"], len(plain))
    plain["rating"] = plain["rating"].mask(plain["seniority"] == "covered", "AAA")

    def trades(size, **terms):
        values = {"market_value": random.normal(1e5, 1e6, size).round(2), "maturity": random.uniform(0.1, 9, size)}
        return pd.DataFrame(terms | values)

    size = count // 5
    pool, tranche = random.integers(0, count // 100, size), random.integers(0, 5, size)
    pools = trades(
        size,
        issuer=np.char.add("Pool ", pool.astype(str)),
        instrument="securitisation",
        tranche=tranche,
        risk_weight=np.array([0.15, 0.2, 1, 6.5, 12.5])[tranche],
        asset_class=np.array(list(ASSET_CLASSES))[pool % len(ASSET_CLASSES)],
        region=np.array(list(REGIONS))[pool // len(ASSET_CLASSES) % len(REGIONS)],
    )
    size = count // 10
    index, tranche = np.char.add("Family ", random.integers(0, 20, size).astype(str)), random.integers(0, 4, size)
    terms = {"series": random.integers(30, 45, size), "tranche": tranche}
    tranches = trades(size, issuer=index, instrument="index tranche", risk_weight=12.5 / 3**tranche, **terms)
    names = plain[plain["seniority"] == "senior"].sample(size, replace=True, random_state=0)
    hedges = trades(
        size, issuer=names["issuer"].to_numpy(), rating=names["rating"].to_numpy(), ctp="yes", ctp_index=index
    )
    book = pd.concat([plain, pools, tranches, hedges.assign(instrument="cds")]).sample(frac=1, random_state=0)
    return book.assign(desk=random.integers(0, 12, len(book)))


def timed(monkeypatch, module, name, times):
    work = getattr(module, name)

    def timing(*arguments, **options):
        found = []
        times[name] = seconds(lambda: found.append(work(*arguments, **options)))
        return found[0]

    monkeypatch.setattr(module, name, timing)


def test_a_million_positions(report, tmp_path, monkeypatch):
    """Classifying the positions counts as beyond reading, and so do each desk's charge and the summary."""
    times = {}
    timed(monkeypatch, command, "read_inputs", times)
    timed(monkeypatch, portfolio, "classified", times)

    def whole_and_beyond(path):
        whole = seconds(lambda: irc_sim.standardised(path, as_of="2026-03-31").summary())
        return whole, whole - times["read_inputs"] + times["classified"]

    measured = []
    for count in (100_000, 1_000_000):
        book = three_parts(count)
        assert len(book) == count
        book.to_csv(tmp_path / "book.csv", index=False)
        measured.append(np.median([whole_and_beyond(tmp_path / "book.csv") for _ in range(3)], axis=0))
    (small, small_beyond), (whole, beyond) = measured
    report(
        "standardised, 1,000,000 positions, seconds beyond reading",
        Strict(beyond),
        6,
        f"{whole:.1f} s in all",
        most=True,
    )
    detail = f"{small:.2f} s for 100,000; {beyond / small_beyond:.1f} times beyond reading"
    report("standardised, ten times the rows", TimeRatio(whole / small), 11, detail, most=True)

"""Store a small record of every command, for the tests that later releases must pass.

Run it once for each release, with that release installed, and commit the folder:

    python scripts/store_records.py tests/io/records/stored/0.2.0
"""

import contextlib
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from irc_sim.cli.main import main

BOOK = """\
issuer,rating,sector,region,industry,instrument,notional,maturity,coupon,seniority,liquidity_horizon,desk
Alder Bank,Ba2,Banks,North,Finance,bond,3000000,5,6%,senior unsecured,3,flow
Alder Bank,Ba2,Banks,North,Finance,cds,1000000,0.5,1%,senior unsecured,3,flow
Birch Bank,BB,Financial,South,Finance,frn,1000000,4,2%,subordinated,6,prop
Cedar Corp,B+,corporate,North,Goods,bond,2000000,7,8%,senior unsecured,12,flow
Cedar Corp,B+,corporate,North,Goods,equity,500000,,,,12,prop
Elm Corp,BBB-,corporate,South,Goods,bond,-1500000,3,4%,senior secured,6,prop
Fir Republic,A,government,South,Finance,bond,9000000,10,3%,senior unsecured,3,rates
"""
FILES = {
    "book.csv": BOOK,
    "later.csv": BOOK.replace("B+", "B-").replace("9000000", "7000000"),
    "trades.csv": "issuer,rating,notional,maturity\nGorse Corp,BBB,40000000,5\n",
    "jumps.csv": "issuer,rating,notional,maturity,seniority,jtd,DRC Bucket\nAlder,BB,1000000,5,senior,300000,local\n",
    "own-pds.csv": "issuer,pd,pnl_D,correlation\nAlder,0.02,-1000000,0.25\nBirch,0.01,-3000000,0.25\n",
    "factors.csv": ",North,South,Finance,Goods\n"
    "North,1,0.4,0.3,0.3\nSouth,0.4,1,0.3,0.3\nFinance,0.3,0.3,1,0.5\nGoods,0.3,0.3,0.5,1\n",
    "notched.csv": ",A,BBB,BBB-,BB,B+,B,D\n"
    "A,0.9,0.1,0,0,0,0,0\nBBB,0.05,0.9,0.048,0,0,0,0.002\nBBB-,0,0.05,0.9,0.045,0,0,0.005\n"
    "BB,0,0,0.05,0.9,0.04,0,0.01\nB+,0,0,0,0.05,0.88,0.04,0.03\nB,0,0,0,0,0.05,0.89,0.06\n",
    "stresses.toml": """\
[[stresses]]
name = "banks"
where = { sector = "financial" }
downgrade = 1
pd_scale = 1.5
recovery_shift = "-10%"
spread_scale = 2
constant_positions = true

[[stresses]]
name = "a default"
where = { issuer = "Cedar Corp" }
default = true
""",
}
DRC = "--charge drc --factors factors.csv --random-recovery"
COMMANDS = {
    "run": "run book.csv --as-of 2026-03-31 --paths 4000 --by sector --standalone sector --explain irc --reruns 1",
    "run-later": "run later.csv --as-of 2026-04-07 --paths 4000 --correlation 30%",
    "run-drc": f"run book.csv {DRC} --paths 4000",
    "run-drc-jtd": "run jumps.csv --charge drc --paths 4000 --sampling plain",
    "run-drc-notched": "run book.csv --charge drc --matrix notched.csv --paths 4000 --sampling plain",
    "run-path-pnl": "run own-pds.csv --charge drc --paths 3000 --path-pnl path-pnl.csv",
    "run-where": "run book.csv --where rating=BB --paths 4000 --sampling plain",
    "check": "check book.csv --by nosuch --path-pnl missing.csv",
    "standardised": "standardised book.csv --rules eu --by rating",
    "compare": "compare book.csv --paths 2000 --sampling plain",
    "stress": "stress book.csv --config stresses.toml --only-own --paths 4000",
    "stress-ecb": f"stress book.csv {DRC} --set ecb --paths 2000 --sampling plain",
    "what-if": "what-if book.csv trades.csv --close rating=BB --paths 4000",
    "attribute": "attribute run run-later",
    "capital": "capital run run-later",
    "tpm": "tpm moodys-financial --pd basel",
    "estimate": "estimate events.csv --end 2020-12-31",
    "pool": "pool moodys-corporate --paths 2000 --size 100",
    "implied-correlation": "implied-correlation --pd 1.6% --observed 5.66%",
    "backtest": "backtest history.csv --correlation 15%",
    "calibrate": "calibrate prices.csv --issuers issuers.csv",
}


def irc_sim(command: str) -> None:
    """Run a command in the current folder."""
    main(shlex.split(command), standalone_mode=False)


def write_histories() -> None:
    """Invent rating events, default counts and share prices."""
    random = np.random.default_rng(1)
    events = [
        (f"Name {issuer}", f"{year}-01-01", random.choice(["A", "BBB", "BB"]))
        for issuer in range(12)
        for year in (2016, 2018, 2019)
    ]
    events.append(("Name 0", "2019-06-01", "D"))
    pd.DataFrame(events, columns=["issuer", "date", "rating"]).to_csv("events.csv", index=False)
    defaults = random.binomial(400, random.beta(2, 60, 12))
    history = pd.DataFrame({"year": range(2010, 2022), "rating": "B", "observations": 400, "defaults": defaults})
    history.to_csv("history.csv", index=False)
    names = [f"Name {issuer}" for issuer in range(8)]
    returns = 0.04 * random.standard_normal((126, 1)) + 0.06 * random.standard_normal((126, len(names)))
    dates = pd.date_range("2012-01-31", periods=len(returns), freq="ME", name="date")
    pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, names).round(2).to_csv("prices.csv")
    groups = {"issuer": names, "region": ["North", "South"] * 4, "industry": ["Finance"] * 4 + ["Goods"] * 4}
    pd.DataFrame(groups).to_csv("issuers.csv", index=False)


def write_path_pnl() -> None:
    """Price a claim that loses on Alder's default, on the paths of the run that will add it."""
    irc_sim("run own-pds.csv --charge drc --paths 3000 --scenarios scenarios.csv")
    defaults = pd.read_csv("scenarios.csv")
    defaults["pnl"] = np.where(defaults["issuer"] == "Alder", -500_000, 0)
    defaults.groupby(["scenario_set", "path"])["pnl"].sum().to_csv("path-pnl.csv")


def store(target: Path) -> None:
    """Write each record into a folder of its own, without its report and tables."""
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        for name, text in FILES.items():
            Path(name).write_text(text)
        write_histories()
        write_path_pnl()
        for name, command in COMMANDS.items():
            irc_sim(f"{command} --out {name}")
            shutil.copytree(name, target / name, ignore=shutil.ignore_patterns("*.csv", "*.png", "*.html", "*.xlsx"))


if __name__ == "__main__":
    store(Path(sys.argv[1]).absolute())

"""Give the example book a history, if it has none yet, and run ``irc-sim weekly`` on it."""

import datetime as dt
import gc
import sys
import warnings
from pathlib import Path

import pandas as pd

import irc_sim
from irc_sim.__main__ import start
from irc_sim.commands.result import record_files
from irc_sim.io.records.folder import write_folder

HISTORY = Path("demo-history")
BOOK = "examples/full_book.csv"
CONFIG = "examples/irc-sim.toml"
TODAY = dt.date(2026, 3, 31)
EARLIER_WEEKS = 4
DOWNGRADED = "Synthetic Banks 030"


def earlier_book(weeks_ago: int) -> pd.DataFrame:
    """The book without some of today's trades, and before one bank's downgrade."""
    book = pd.read_csv(BOOK, dtype=str, keep_default_na=False)
    book.loc[book["issuer"] == DOWNGRADED, "rating"] = "A"
    return book[book.index % 40 != weeks_ago]


def store_earlier_weeks() -> None:
    """They get records alone, since drawing their reports would take most of the time."""
    for weeks_ago in range(1, EARLIER_WEEKS + 1):
        date = TODAY - dt.timedelta(weeks=weeks_ago)
        for charge in ("irc", "drc", "standardised"):
            if not (folder := HISTORY / str(date) / charge).exists():
                compute = irc_sim.standardised if charge == "standardised" else irc_sim.run
                options = {} if charge == "standardised" else {"charge": charge, "precision": "1%"}
                result = compute(earlier_book(weeks_ago), config=CONFIG, as_of=date, **options)
                write_folder(folder, record_files(result).items(), overwrite=False)


if __name__ == "__main__":
    gc.set_threshold(200_000)  # as the command does
    warnings.simplefilter("ignore", irc_sim.IrcWarning)
    store_earlier_weeks()
    options = ["--config", CONFIG, "--history", str(HISTORY), "--limits", "examples/limits.csv", "--overwrite"]
    sys.argv[1:1] = ["weekly", BOOK, "--as-of", str(TODAY), *options]
    start()

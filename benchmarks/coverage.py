"""How often a run's 95% intervals hold the figures of a long plain run, on a dozen unlike books."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import irc_sim
from benchmarks import bank, books
from benchmarks.measure import model_of
from irc_sim.simulation.blocks import Job, simulate_losses
from irc_sim.simulation.sampling.sampler import Sampler

FIGURES = ("charge", "shortfall", "what-if")
_TRUTH_SEED = 10**9


def _example() -> bank.Case:
    return pd.read_csv(Path(__file__).parents[1] / "examples" / "trading_book.csv"), {
        "as_of": "2026-03-31",
        "matrix": {},
    }


def _small_bank(seed: int, count: int, **more: Any) -> bank.Case:
    book, options = bank.bank(seed, count)
    return book.merge(options.pop("issuers")), options | more


BOOKS: dict[str, Callable[[], bank.Case]] = {
    "example": _example,
    "granular": lambda: (books.book("granular", issuers=400), {}),
    "trading, t copula": lambda: (books.book("trading", issuers=200), {"copula": "t", "dof": 4}),
    "bank": lambda: _small_bank(0, 200),
    "bank, t copula and random recovery": lambda: _small_bank(1, 200, copula="t", dof=6, random_recovery=True),
    "bank's DRC": lambda: _small_bank(2, 1000, charge="drc", mode="direct-jump", random_recovery=True),
    "ten countries": bank.ten_countries,
    "market-neutral": bank.market_neutral,
    "free loadings": bank.free_loadings,
    "legal groups": bank.legal_groups,
    "basis": bank.basis,
    "long against short": bank.long_against_short,
}


class Trial:
    """A book, and a trade on a new issuer: for every other book, one that loses more in default than the charge."""

    def __init__(self, name: str) -> None:
        self.book, options = BOOKS[name]()
        self.options = {"matrix": books.MATRIX, **options}
        like = self.book[self.book["rating"].isin(["A", "A-"])].head(1).assign(issuer="Newcomer")
        like = like.drop(columns=["legal_group", "id"], errors="ignore")
        charge = irc_sim.run(self.book, paths=20_000, **self.options).irc
        size = (1.5, 0.3)[list(BOOKS).index(name) % 2] * charge / -model_of(like, **self.options).valuation.pnl[0, -1]
        self.trade = like.assign(**{column: size * like[column] for column in like.filter(regex="^pnl_|^notional$")})

    def truth(self, paths: int) -> list[float]:
        """Each of `FIGURES`, from sorted plain losses."""
        before, alone = (
            simulate_losses(Job(book, Sampler.of(book), _TRUTH_SEED), range(paths))
            for book in (model_of(table, **self.options).book for table in (self.book, self.trade))
        )
        worst, after = (np.sort(losses)[-paths // 1000 - 1 :] for losses in (before, before + alone))
        return [worst[0], worst[1:].mean(), after[0] - worst[0]]

    def intervals(self, seeds: Iterable[int], precision: float) -> np.ndarray:
        """[seed, figure, low and high]."""
        runs = (irc_sim.run(self.book, precision=precision, seed=seed, threads=1, **self.options) for seed in seeds)
        return np.array(
            [(run.irc_ci95, run.expected_shortfall_ci95, irc_sim.what_if(run, self.trade).change_ci95) for run in runs]
        )


def sides(intervals: np.ndarray, truth: list[float]) -> np.ndarray:
    """[seed, figure]: -1 where an interval lies wholly below the truth, 1 above it, and 0 where it holds it."""
    slack = 1e-9 * truth[0]
    return (intervals[..., 0] - slack > truth).astype(int) - (intervals[..., 1] + slack < truth)

"""How often a run's 95% intervals hold the figures of a long run by another method, on a dozen unlike books."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import irc_sim
from benchmarks import bank, books
from benchmarks.measure import model_of
from irc_sim.simulation.blocks import KEPT_PATHS, Job, simulate, simulate_losses
from irc_sim.simulation.sampling import pilot
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.tail import Z95, Tail
from irc_sim.simulation.workers import Threads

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

    def fine_truth(self, paths: int) -> tuple[list[float], np.ndarray]:
        """Each of `FIGURES` and its standard error, on release 0.2's sampler, which has no redraws.

        Plain sampling would need a billion paths to judge an interval of 0.25%. The errors are from 16 parts.
        """
        tables = self.book, pd.concat([self.book, self.trade], ignore_index=True)
        samplers = [pilot.fit(model_of(table, as_release="0.2", **self.options), 0, Threads(1)) for table in tables]
        book, trade = (model_of(table, **self.options).book for table in (self.book, self.trade))
        sampler = samplers[0].joined(samplers[1])
        before, weights = simulate(Job(book, sampler, _TRUTH_SEED), range(paths))
        after = before + simulate_losses(Job(trade, sampler, _TRUTH_SEED), range(paths))

        def figures(part: np.ndarray | slice) -> list[float]:
            tail = Tail.of(before[part], weights[part])
            return [
                tail.quantile(),
                tail.shortfall()[0],
                Tail.of(after[part], weights[part]).quantile() - tail.quantile(),
            ]

        return figures(slice(None)), stats.sem([figures(part) for part in np.array_split(np.arange(paths), 16)])

    def intervals(self, seeds: Iterable[int], precision: float) -> np.ndarray:
        """[seed, figure, low and high]. ``paths`` is then the most that any run took."""
        intervals = []
        self.paths = 0
        for seed in seeds:
            run = irc_sim.run(self.book, precision=precision, paths=KEPT_PATHS, seed=seed, threads=1, **self.options)
            self.paths = max(self.paths, run.paths)
            intervals.append((run.irc_ci95, run.expected_shortfall_ci95, irc_sim.what_if(run, self.trade).change_ci95))
        return np.array(intervals)


def sides(intervals: np.ndarray, truth: list[float]) -> np.ndarray:
    """[seed, figure]: -1 where an interval lies wholly below the truth, 1 above it, and 0 where it holds it."""
    slack = 1e-9 * truth[0]
    return (intervals[..., 0] - slack > truth).astype(int) - (intervals[..., 1] + slack < truth)


def allowing_for(intervals: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The intervals as they must be to hold a truth that has standard errors of its own."""
    middle = intervals.mean(axis=2)
    half = np.hypot(np.ptp(intervals, axis=2) / 2, Z95 * errors)
    return np.stack([middle - half, middle + half], axis=2)

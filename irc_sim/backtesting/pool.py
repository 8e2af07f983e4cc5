"""The distribution of a uniform pool's default and migration measures (Yavin et al. 2011, section 3)."""

import threading
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.kernels import pool as kernel
from irc_sim.kernels.layout import SCORE_LIMIT
from irc_sim.model.chains import thresholds
from irc_sim.model.factors import ONE_FACTOR
from irc_sim.model.packing import hash_names
from irc_sim.simulation.tail import LEVELS, Z95, Tail
from irc_sim.simulation.workers import Threads

TAIL_SIGN = {"DF": 1, "TMD": -1, "TMR": 1, "MD": -1, "NMD": -1, "NTMD": -1}
"""Each measure, and whether its bad tail is the upper or the lower."""
_CHUNK = 4096


def measures(shares: Floats) -> dict[str, Floats]:
    """The six measures, from the shares (or counts) [up, stay, down, default] on the first axis."""
    up, stay, down, default = shares

    def ratio(top: Floats, bottom: Floats) -> Floats:
        return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom != 0)

    moved = up + down + default
    return {
        "DF": ratio(default, moved + stay),
        "TMD": ratio(up - down - default, moved + stay),
        "TMR": ratio(moved, moved + stay),
        "MD": ratio(up - down, up + stay + down),
        "NMD": ratio(up - down, up + down),
        "NTMD": ratio(up - down - default, moved),
    }


def outcome_shares(rows: Floats) -> Floats:
    """Matrix rows [..., rating, state] as [outcome, ..., rating]."""
    alive = rows[..., :-1]
    return np.array(
        [np.tril(alive, -1).sum(-1), np.diagonal(alive, 0, -2, -1), np.triu(alive, 1).sum(-1), rows[..., -1]]
    )


def jump_shares(row: Floats, rating: int, correlation: float, factor: Floats) -> Floats:
    """[outcome, factor value]: an infinite pool's shares after one jump on a row of the annual matrix."""
    cuts = thresholds(row[None])[0, [rating, rating + 1, -2], None]
    upper, lower, default = (cuts - np.sqrt(correlation) * factor) / max(np.sqrt(1 - correlation), 1e-12)
    below = special.ndtr(lower)
    return np.array(
        [special.ndtr(-upper), special.ndtr(upper) - below, below - special.ndtr(default), special.ndtr(default)]
    )


@cache
def factor_grid(nodes: int) -> tuple[Floats, Floats]:
    """Evenly spaced values of a standard normal, and their probabilities."""
    factor = np.linspace(-8, 8, nodes)
    density = np.exp(-(factor**2) / 2)
    return factor, density / density.sum()


@cache
def _cdf_table() -> Floats:
    table = special.ndtr(np.linspace(-SCORE_LIMIT, SCORE_LIMIT, 2**14 + 1))
    table[0] = 0.0
    return np.asarray(table)


@dataclass(frozen=True, eq=False)
class Pools:
    """One pool for each rating of a step matrix, all on the same factor draws."""

    step: Floats
    steps: int
    correlation: float
    seed: int
    size: int | None = None

    def _chunk(self, paths: range, _: threading.Event | None = None) -> Floats:
        states = len(self.step)
        out = np.empty((4, states - 1, len(paths)))
        work = np.zeros((3, states, -(-states // kernel.WIDTH) * kernel.WIDTH))
        stream = np.append(np.uint64(self.seed), hash_names(ONE_FACTOR, b"factor"))
        cuts = np.ascontiguousarray(thresholds(self.step[:-1]))
        kernel.outcomes(
            cuts, _cdf_table(), float(np.sqrt(self.correlation)), self.steps, stream, paths.start, work, out
        )
        np.clip(out, 0.0, 1.0, out=out)
        if self.size is not None:
            random = np.random.Generator(np.random.Philox(key=[self.seed, paths.start]))
            left, chances = np.full(out.shape[1:], self.size), np.cumsum(out[[1, 0, 2, 3]], axis=0)
            for outcome, among in ((kernel.DEFAULT, 3), (kernel.DOWN, 2), (kernel.UP, 1)):
                drawn = random.binomial(left, out[outcome] / np.maximum(chances[among], 1e-300))
                out[outcome], left = drawn, left - drawn
            out[kernel.STAY] = left
        return out

    def simulate(self, paths: int, threads: int | None = None) -> Floats:
        """[outcome, rating, path]: counts, or the shares of an infinite pool."""
        self._chunk(range(1))  # compiles in this thread
        parts = (range(start, min(start + _CHUNK, paths)) for start in range(0, paths, _CHUNK))
        return np.concatenate(list(Threads(threads).map(Pools._chunk, self, parts)), axis=2)


def _exact_rows(row: Floats, rating: int, correlation: float) -> dict[str, list[tuple[float, float, float]]]:
    """An infinite pool under one jump. DF and TMD move one way with the factor, so they have a closed form."""
    factor, chance = factor_grid(200_001)
    closed = measures(jump_shares(row, rating, correlation, -special.ndtri([float(level) for level in LEVELS])))
    rows = {}
    for name, values in measures(jump_shares(row, rating, correlation, factor)).items():
        order = np.argsort(TAIL_SIGN[name] * values)
        by_grid = values[order][np.searchsorted(np.cumsum(chance[order]), [float(level) for level in LEVELS])]
        rows[name] = [
            (one,) * 3 for one in ((values * chance).sum(), *(closed[name] if name in ("DF", "TMD") else by_grid))
        ]
    return rows


def _simulated_rows(shares: Floats) -> dict[str, list[tuple[float, float, float]]]:
    rows = {}
    for name, values in measures(shares).items():
        sign, mean, margin = TAIL_SIGN[name], values.mean(), Z95 * values.std() / np.sqrt(len(values))
        tail = Tail.of(sign * values)
        bounds = [sorted(sign * end for end in tail.interval(level)) for level in LEVELS]
        rows[name] = [
            (mean, mean - margin, mean + margin),
            *((sign * tail.quantile(level), low, high) for level, (low, high) in zip(LEVELS, bounds, strict=True)),
        ]
    return rows


def percentiles(
    step: Floats, steps: int, correlations: Floats, size: int | None, paths: int, seed: int, threads: int | None
) -> pd.DataFrame:
    """A long table of each rating's mean and percentiles, with 95% intervals. Exact figures have none of any width."""
    means = measures(outcome_shares(np.linalg.matrix_power(step, steps)[:-1]))
    records = []
    for correlation in np.unique(correlations):
        exact = steps == 1 and size is None
        shares = None if exact else Pools(step, steps, correlation, seed, size).simulate(paths, threads)
        for rating in np.flatnonzero(correlations == correlation):
            rows = (
                _exact_rows(step[rating], int(rating), correlation)
                if shares is None
                else _simulated_rows(shares[:, rating])
            )
            for name, figures in rows.items():
                if name in ("DF", "TMD", "TMR"):
                    figures[0] = (means[name][rating],) * 3
                records += [
                    (name, rating, statistic, *figure)
                    for statistic, figure in zip(("mean", *LEVELS), figures, strict=True)
                ]
    table = pd.DataFrame(records, columns=["measure", "rating", "statistic", "value", "low", "high"])
    table[["value", "low", "high"]] += 0.0
    return table.sort_values("rating", kind="stable", ignore_index=True)


def of_measure(table: pd.DataFrame, measure: str, column: str = "value") -> pd.DataFrame:
    """From `percentiles`: ratings down and statistics across."""
    own = table[table["measure"] == measure]
    return (
        own.pivot(index="rating", columns="statistic", values=column)
        .loc[own["rating"].unique(), ["mean", *LEVELS]]
        .rename_axis(columns=None)
    )

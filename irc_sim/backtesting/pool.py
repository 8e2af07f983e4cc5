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
"""Paths in one task. A finite pool's draws are keyed by each task's first path, so its results depend on this."""
_FACTOR_NODES = 200_001
"""Of the quadrature for an infinite pool's percentiles under one jump."""

_Figure = tuple[float, float, float]
"""A value, and the two ends of its 95% interval."""


def default_chain(annual_pd: float, steps: int) -> Floats:
    """The step matrix of a name that defaults at a constant rate and never migrates."""
    survival = (1 - annual_pd) ** (1 / steps)
    return np.array([[survival, 1 - survival], [0.0, 1.0]])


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
    """The normal distribution function at evenly spaced scores, for the kernel."""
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
        """`simulate`, for some of the paths."""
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
            # A multinomial draw, as one binomial after another among the names that are left.
            random = np.random.Generator(np.random.Philox(key=[self.seed, paths.start]))
            left = np.full(out.shape[1:], self.size)
            chances = np.cumsum(out[[kernel.STAY, kernel.UP, kernel.DOWN, kernel.DEFAULT]], axis=0)
            for outcome, among in ((kernel.DEFAULT, 3), (kernel.DOWN, 2), (kernel.UP, 1)):
                drawn = random.binomial(left, out[outcome] / np.maximum(chances[among], 1e-300))
                out[outcome] = drawn
                left = left - drawn
            out[kernel.STAY] = left
        return out

    def simulate(self, paths: int, threads: int | None = None) -> Floats:
        """[outcome, rating, path]: counts, or the shares of an infinite pool."""
        self._chunk(range(1))  # compiles in this thread
        parts = (range(start, min(start + _CHUNK, paths)) for start in range(0, paths, _CHUNK))
        return np.concatenate(list(Threads(threads).map(Pools._chunk, self, parts)), axis=2)


def _exact(value: float) -> _Figure:
    return value, value, value


def _exact_figures(row: Floats, rating: int, correlation: float) -> dict[str, list[_Figure]]:
    """Each measure's mean and percentiles, for an infinite pool under one jump.

    DF and TMD move one way with the factor, so their percentiles have a closed form.
    """
    levels = [float(level) for level in LEVELS]
    factor, chance = factor_grid(_FACTOR_NODES)
    closed_form = measures(jump_shares(row, rating, correlation, -special.ndtri(levels)))
    figures = {}
    for name, values in measures(jump_shares(row, rating, correlation, factor)).items():
        if name in ("DF", "TMD"):
            quantiles = closed_form[name]
        else:
            order = np.argsort(TAIL_SIGN[name] * values)
            quantiles = values[order][np.searchsorted(np.cumsum(chance[order]), levels)]
        mean = (values * chance).sum()
        figures[name] = [_exact(value) for value in (mean, *quantiles)]
    return figures


def _simulated_figures(shares: Floats) -> dict[str, list[_Figure]]:
    """Each measure's mean and percentiles, from simulated shares [outcome, path]."""
    figures = {}
    for name, values in measures(shares).items():
        mean = values.mean()
        margin = Z95 * values.std() / np.sqrt(len(values))
        figures[name] = [(mean, mean - margin, mean + margin)]
        sign = TAIL_SIGN[name]
        tail = Tail.of(sign * values)
        for level in LEVELS:
            low, high = sorted(sign * end for end in tail.interval(level))
            figures[name].append((sign * tail.quantile(level), low, high))
    return figures


def percentiles(
    step: Floats, steps: int, correlations: Floats, size: int | None, paths: int, seed: int, threads: int | None
) -> pd.DataFrame:
    """A long table of each rating's mean and percentiles, with 95% intervals. Exact figures have none of any width."""
    means = measures(outcome_shares(np.linalg.matrix_power(step, steps)[:-1]))
    exact = steps == 1 and size is None
    records = []
    for correlation in np.unique(correlations):
        pools = Pools(step=step, steps=steps, correlation=correlation, seed=seed, size=size)
        shares = None if exact else pools.simulate(paths, threads)
        for rating in np.flatnonzero(correlations == correlation):
            if shares is None:
                by_measure = _exact_figures(step[rating], int(rating), correlation)
            else:
                by_measure = _simulated_figures(shares[:, rating])
            for name, figures in by_measure.items():
                if name in ("DF", "TMD", "TMR"):  # linear in the shares, so the annual matrix gives their means
                    figures[0] = _exact(means[name][rating])
                records += [
                    (name, rating, statistic, *figure)
                    for statistic, figure in zip(("mean", *LEVELS), figures, strict=True)
                ]
    table = pd.DataFrame(records, columns=["measure", "rating", "statistic", "value", "low", "high"])
    table[["value", "low", "high"]] += 0.0  # turns -0.0 into 0.0
    return table.sort_values("rating", kind="stable", ignore_index=True)


def of_measure(table: pd.DataFrame, measure: str, column: str = "value") -> pd.DataFrame:
    """One measure's part of the table of `percentiles`, with ratings down and statistics across."""
    rows = table[table["measure"] == measure]
    wide = rows.pivot(index="rating", columns="statistic", values=column)
    return wide.loc[rows["rating"].unique(), ["mean", *LEVELS]].rename_axis(columns=None)

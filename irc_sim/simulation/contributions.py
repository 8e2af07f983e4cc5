"""Who contributes to the tail, found by replaying its paths."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.booking import attribute, tally
from irc_sim.kernels.layout import new_tally
from irc_sim.simulation.blocks import Driver
from irc_sim.simulation.engine import Run
from irc_sim.simulation.tail import LEVEL
from irc_sim.simulation.workers import Threads

BATCHES = 32
REPLAYED_PATHS = (10_000, 50_000)
"""The most that a very large book replays, and the most that a small one does."""
_REPLAYED_LEG_YEARS = 10**9
"""Between those, a book replays as many paths as make this much work."""
_FEWEST_IN_TAIL = 1000
"""But never so few that fewer effective paths than this lie in the tail."""
_WINDOW = 0.2
"""The charge's contributions come from the paths within this share of the tail's weight, either side of it."""
_FEWEST_IN_WINDOW = 30
"""An atom at the charge with this many paths is the window. Otherwise the window widens to hold about as many."""
_ISSUERS_AT_ONCE = 8192
"""A tally of all the legs of a very large book would take as much memory again as the book."""
_MINOR = 0.05
"""A loss under this share of the shortfall does not decide which paths are in the tail."""


@dataclass(frozen=True, eq=False)
class _Selection:
    paths: Ints
    weights: Floats
    """[path, measure]: the charge's window, then the shortfall's tail. Each sums to 1."""


def tail_shares(run: Run, count: int) -> Floats:
    """[path, measure]: the weights of a run's first paths in the charge's window, and in the shortfall's tail."""
    tail = run.first(count)
    losses = run.losses[:count]
    weights = np.ones(count) if run.weights is None else run.weights[:count]
    row = tail.row()
    allowed = tail.allowed(LEVEL)
    atom = losses == tail.loss[row]
    near = atom
    if atom.sum() < _FEWEST_IN_WINDOW:
        reach = max(_WINDOW * allowed, min(_FEWEST_IN_WINDOW / 2 * float(weights[atom].mean()), allowed))
        rows = np.flatnonzero((tail.above <= allowed + reach) & (tail.above + tail.mass >= allowed - reach))
        near = (losses >= tail.loss[rows[0]]) & (losses <= tail.loss[rows[-1]])
    beyond = (losses > tail.loss[row]) + atom * (allowed - tail.above[row]) / tail.mass[row]
    return np.asarray(np.column_stack([near, beyond]) * weights[:, None])


def _select(run: Run, count: int) -> _Selection:
    shares = tail_shares(run, count)
    paths = np.flatnonzero(shares.any(axis=1))
    return _Selection(paths, shares[paths] / shares.sum(axis=0))


def _replay(run: Run, chosen: _Selection, stop: threading.Event | None) -> tuple[Floats, Floats]:
    """Weighted sums over some paths.

    [measure, part, live position]: default and migration losses. And [measure, first rating, state]:
    the periods that ended in another state.
    """
    book = run.job.book
    names = book.names
    ratings = book.chains.ratings
    positions = run.model.position_losses
    driver = Driver(run.job, stop)
    measures = chosen.weights.shape[1]
    losses = np.zeros((measures, 2, len(positions.leg)))
    pooled = np.zeros((ratings, book.legs.loss.shape[1] * measures))
    for part, block in driver.blocks(chosen.paths):
        for start in range(0, len(names.name), _ISSUERS_AT_ONCE):
            issuers = range(len(names.name))[start : start + _ISSUERS_AT_ONCE]
            first, last = names.first_leg[[start, issuers.stop]]
            sums = new_tally(book.legs, book.endings, book.claims, first, last, measures)
            for log, moves in driver.moves(book, block, issuers):
                tally(book.chains, book.legs, book.endings, book.claims, log, moves, chosen.weights[part], sums)
            on_these_legs = np.flatnonzero((positions.leg >= first) & (positions.leg < last))
            attribute(positions, book.endings, book.claims, on_these_legs, sums, losses)
            pooled += _summer(names.rating[book.owner[first:last]], ratings) @ sums.ends.reshape(last - first, -1)
    if run.outside is not None:
        outside = (run.outside[chosen.paths, None] * chosen.weights).sum(axis=0)
        losses = np.dstack([losses, np.column_stack([outside, 0 * outside])])
    full, short, defaults = np.split(pooled.reshape(ratings, -1, measures), [ratings, 2 * ratings], axis=1)
    by_state = np.hstack([full + short, defaults.sum(axis=1, keepdims=True)])
    return losses, np.maximum(by_state, 0.0).transpose(2, 0, 1)


def _summer(groups: Ints, count: int) -> Any:
    """The matrix that sums rows by group."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups)))


def _least_variance(run: Run, groups: Ints, count: int, rates: Floats) -> Floats:
    """[measure, part, group]: the variance that minor names add if they move as often as others of their rating.

    A minor name's contribution comes from a few moves. If the sample lacks them, so does its variance.
    """
    book = run.job.book
    positions = run.model.position_losses
    names = len(book.names.name)
    pairs, pair = np.unique(groups[: len(positions.leg)] * names + book.owner[positions.leg], return_inverse=True)
    group, name = np.divmod(pairs, names)
    rating = book.names.rating[name]
    largest = _MINOR * run.tail.shortfall()[0]
    variance = np.zeros((2, 3, count))
    for state in range(rates.shape[2]):
        net = np.bincount(pair, positions.pnl[:, state], len(pairs))
        square = np.where(np.abs(net) > largest, 0.0, net * net)
        part = 1 if state < book.chains.ratings else 0  # migration, or default
        for measure, rate in enumerate(rates[:, :, state]):
            variance[measure, part] += np.bincount(group, square * rate[rating], count)
    variance[:, 2] = variance.sum(axis=1)
    return variance


class _Sums:
    """Batch sums for one grouping, enough for each group's mean and standard error."""

    def __init__(self, groups: Ints, count: int) -> None:
        self.groups = groups
        self.count = count
        self.total = np.zeros((2, 2, count))
        self.square = np.zeros((2, 3, count))
        self.cross = np.zeros((2, 3, count))

    def add(self, losses: Floats, weights: Floats) -> None:
        for measure in range(2):
            default = np.bincount(self.groups, losses[measure, 0], self.count)
            migration = np.bincount(self.groups, losses[measure, 1], self.count)
            self.total[measure] += default, migration
            for part, batch in enumerate((default, migration, default + migration)):
                self.square[measure, part] += batch * batch
                self.cross[measure, part] += batch * weights[measure]

    def table(self, weights: Floats, totals: tuple[float, float], least: Floats) -> pd.DataFrame:
        """Contributions scaled to the totals, and their errors by batch means, down to a least variance.

        The shortfall's error allows for the uncertain edge of its tail: a path that crosses the edge
        displaces one whose loss is, on average, the group's contribution to the charge.
        """
        means = np.concatenate([self.total, self.total.sum(axis=1, keepdims=True)], axis=1)
        columns = {}
        for measure, name in enumerate(("irc", "expected_shortfall")):
            whole = float(np.sort(means[measure, 2]).sum())
            scale = totals[measure] / whole if whole else 0.0
            squares = (
                self.square[measure]
                - 2 * means[0] * self.cross[measure]
                + means[0] ** 2 * (weights[:, measure] ** 2).sum()
            )
            variance = (squares - (means[measure] - means[0]) ** 2 / BATCHES) * BATCHES / (BATCHES - 1)
            for part, suffix in ((2, ""), (0, "_default"), (1, "_migration")):
                columns[name + suffix] = means[measure, part] * scale + 0.0
                columns[f"{name}{suffix}_se"] = np.sqrt(np.maximum(variance[part], least[measure, part])) * abs(scale)
        return pd.DataFrame(columns)


def contributions(run: Run, groupings: Mapping[str, tuple[Ints, int]], threads: int | None) -> dict[str, pd.DataFrame]:
    """Euler contributions for each grouping, given as every position's group and the number of groups.

    The P&L that a user priced on the paths is one more group, and counts as default.
    """
    chosen = _select(run, len(run.losses))
    most = int(np.clip(_REPLAYED_LEG_YEARS // max(len(run.job.book.legs.period), 1), *REPLAYED_PATHS))
    if len(chosen.paths) > most:
        # Use only the run's first paths; but a heavy atom must not crowd out the paths beyond it.
        enough = int(run.tail.paths * _FEWEST_IN_TAIL / run.tail.effective_tail_size())
        chosen = _select(run, min(max(int(chosen.paths[most]), enough), len(run.losses)))
    sums = {}
    for name, (groups, count) in groupings.items():
        if run.outside is None:
            sums[name] = _Sums(groups[run.model.at_risk], count)
        else:
            sums[name] = _Sums(np.append(groups[run.model.at_risk], count), count + 1)
    batches = []
    for number in range(BATCHES):
        in_batch = chosen.paths % BATCHES == number
        batches.append(_Selection(chosen.paths[in_batch], chosen.weights[in_batch]))
    weights = np.array([batch.weights.sum(axis=0) for batch in batches])
    _, moves = _replay(run, _Selection(chosen.paths[:1], 0 * chosen.weights[:1]), None)  # compiles in this thread
    for (losses, ends), weight in zip(Threads(threads).map(_replay, run, batches), weights, strict=True):
        moves += ends
        for grouping in sums.values():
            grouping.add(losses, weight)
    totals = max(run.tail.quantile(), 0.0), run.tail.shortfall()[0]
    book = run.job.book
    # A leg's mean number of moves, times the sum of squared weights, is the variance of a loss of 1 on each.
    legs = np.bincount(book.names.rating[book.owner], minlength=book.chains.ratings).clip(1)
    rates = moves / legs[:, None] * (chosen.weights**2).sum(axis=0)[:, None, None]
    return {
        name: grouping.table(weights, totals, _least_variance(run, grouping.groups, grouping.count, rates))
        for name, grouping in sums.items()
    }

"""Who contributes to the tail, found by replaying its paths."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.kernels.booking import attribute, tally
from irc_sim.kernels.layout import new_tally
from irc_sim.simulation import convexity
from irc_sim.simulation.blocks import Driver
from irc_sim.simulation.engine import Run
from irc_sim.simulation.tail import LEVEL, Z95, Tail
from irc_sim.simulation.workers import Threads

BATCHES = 32
_FEW_BATCHES = 8
"""Where no errors are wanted, batches serve only to share out the work."""
REPLAYED_PATHS = (10_000, 50_000)
"""The most that a very large book replays, and the most that a small one does."""
_REPLAYED_LEG_YEARS = 10**9
"""Between those, a book replays as many paths as make this much work."""
_FEWEST_IN_TAIL = 1000
"""But never so few that fewer effective paths than this lie in the tail."""
_REACH = 0.3
"""The charge's window runs over the tail chances within this share of 0.1%, with a weight that falls to its edges."""
_FEWEST_ON_A_SIDE = 20
"""The window widens, as far as 0% and 0.2%, until about this many effective paths lie on each side of the charge."""
_FORMER_REACH = 0.2
_FORMER_FEWEST = 30
"""Release 0.2's window was flat, widened to hold so many paths, and gave way to an atom that held as many."""
_FAR_ERRORS = 4.0
"""A jump in the loss this many standard errors from the charge is crossed by too few seeds to move their mean."""
_ISSUERS_AT_ONCE = 8192
"""A tally of all the legs of a very large book would take as much memory again as the book."""
_MINOR = 0.05
"""A loss under this share of the shortfall does not decide which paths are in the tail."""
CHARGE, SHORTFALL, SLOPE = range(3)
"""The *measures*: weights on the paths, under which each position's loss is summed. See `tail_shares`."""


@dataclass(frozen=True, eq=False)
class _Selection:
    paths: Ints
    weights: Floats
    """[path, measure]. The shortfall's sum to 1. The charge's are scaled so that the paths' losses sum to it."""
    parts: Floats
    """[path, measure]: each path's part in the charge and in the shortfall's tail. Each sums to 1."""

    def of(self, chosen: Mask | slice) -> "_Selection":
        return _Selection(self.paths[chosen], self.weights[chosen], self.parts[chosen])


def _follows_release_0_2(run: Run) -> bool:
    return run.model.parameters.options.as_release is not None


def _window(tail: Tail, losses: Floats) -> tuple[Floats, Floats]:
    """Each path's weight in the charge's window, and how fast that grows as the paths beyond it gain weight.

    Ranked from the worst, the paths that share a loss cover an interval of tail chances. They take the mean height of
    a triangle over that interval, so no weight leaps when an atom crosses 0.1%. A path that loses more than the charge
    is scaled down to it, or one far larger loss would take the whole charge. A path that loses nothing has no say.
    """
    allowed = tail.allowed(LEVEL)
    reach = allowed * float(np.clip(_FEWEST_ON_A_SIDE / tail.effective_tail_size(), _REACH, 1.0))
    begins = np.clip((tail.above - allowed) / reach, -1.0, 1.0)
    ends = np.clip((tail.above + tail.mass - allowed) / reach, -1.0, 1.0)
    rows = np.flatnonzero(ends > begins)
    begins = begins[rows]
    ends = ends[rows]
    area = (ends - ends * np.abs(ends) / 2) - (begins - begins * np.abs(begins) / 2)
    growth = (np.abs(begins) - np.abs(ends)) * allowed / reach
    scale = 1 / tail.mass[rows]
    loss = tail.loss[rows]
    if (charge := tail.quantile()) > 0:
        scale *= (loss > 0) * charge / np.maximum(loss, charge)
    inside = np.flatnonzero((losses >= loss[0]) & (losses <= loss[-1]))
    row = np.searchsorted(loss, losses[inside])
    weights = np.zeros((2, len(losses)))
    weights[:, inside] = (np.array([area, growth]) * scale)[:, row]
    return weights[0], weights[1]


def _former_window(tail: Tail, losses: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """`_window` as release 0.2 had it, which its records rerun on."""
    allowed = tail.allowed(LEVEL)
    near = losses == tail.quantile()
    if near.sum() < _FORMER_FEWEST:
        reach = max(_FORMER_REACH * allowed, min(_FORMER_FEWEST / 2 * float(weights[near].mean()), allowed))
        rows = np.flatnonzero((tail.above <= allowed + reach) & (tail.above + tail.mass >= allowed - reach))
        near = (losses >= tail.loss[rows[0]]) & (losses <= tail.loss[rows[-1]])
    return near.astype(float), np.zeros(len(losses))


def tail_shares(run: Run, count: int) -> Floats:
    """[path, measure]: the weights of a run's first paths.

    `CHARGE` is the window around the charge, and `SHORTFALL` the worst 0.1%. `SLOPE` is the change in the first for a
    relative error of 1 in the chances of the tail.
    """
    tail = run.first(count)
    losses = run.losses[:count]
    weights = np.ones(count) if run.weights is None else run.weights[:count]
    near, slope = _former_window(tail, losses, weights) if _follows_release_0_2(run) else _window(tail, losses)
    row = tail.row()
    atom = losses == tail.loss[row]
    beyond = (losses > tail.loss[row]) + atom * (tail.allowed(LEVEL) - tail.above[row]) / tail.mass[row]
    return np.asarray(np.column_stack([near, beyond, slope]) * weights[:, None])


def _select(run: Run, count: int) -> _Selection:
    shares = tail_shares(run, count)
    paths = np.flatnonzero(shares.any(axis=1))
    weights = shares[paths] / shares.sum(axis=0)[[CHARGE, SHORTFALL, CHARGE]]
    parts = weights[:, :SLOPE].copy()
    losses = run.losses[paths]
    of_window = float((weights[:, CHARGE] * losses).sum())
    if min(run.tail.quantile(), of_window) > 0 and not _follows_release_0_2(run):
        parts[:, CHARGE] *= losses / of_window
        weights[:, [CHARGE, SLOPE]] *= run.tail.quantile() / of_window
    return _Selection(paths, weights, parts)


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
        if book.options is not None:
            convexity.add_by_position(book, driver.member_moves(book, block), chosen.weights[part], losses)
    if run.outside is not None:
        outside = (run.outside[chosen.paths, None] * chosen.weights).sum(axis=0)
        losses = np.dstack([losses, np.column_stack([outside, 0 * outside])])
    full, short, defaults = np.split(pooled.reshape(ratings, -1, measures), [ratings, 2 * ratings], axis=1)
    by_state = np.hstack([full + short, defaults.sum(axis=1, keepdims=True)])
    return losses, np.maximum(by_state, 0.0).transpose(2, 0, 1)


def _summer(groups: Ints, count: int) -> Any:
    """The matrix that sums rows by group."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups)))


def _least_variance(run: Run, groups: Ints, count: int, chosen: _Selection, moves: Floats) -> Floats:
    """[measure, part, group]: the variance from moves that the replayed paths may happen to lack.

    A contribution can rest on a few moves. If the sample lacks them, so does its variance. So minor names are taken
    to move as often as others of their rating. And any group may have missed its largest move on one path.
    """
    book = run.job.book
    positions = run.model.position_losses
    names = len(book.names.name)
    pairs, pair = np.unique(groups[: len(positions.leg)] * names + book.owner[positions.leg], return_inverse=True)
    group, name = np.divmod(pairs, names)
    rating = book.names.rating[name]
    shortfall = run.tail.shortfall()[0]
    # A leg's mean number of moves, times the sum of squared weights, is the variance of a loss of 1 on each.
    one_path = (chosen.weights[:, :SLOPE] ** 2).sum(axis=0)
    legs = np.bincount(book.names.rating[book.owner], minlength=book.chains.ratings).clip(1)
    rates = moves[:SLOPE] / legs[:, None] * one_path[:, None, None]
    variance = np.zeros((2, 3, count))
    largest = np.zeros((3, count))
    for state in range(rates.shape[2]):
        size = np.abs(np.bincount(pair, positions.pnl[:, state], len(pairs)))
        square = np.where(size > _MINOR * shortfall, 0.0, size * size)
        part = 1 if state < book.chains.ratings else 0  # migration, or default
        for measure, rate in enumerate(rates[:, :, state]):
            variance[measure, part] += np.bincount(group, square * rate[rating], count)
        if part == 0 or run.model.parameters.options.chosen_charge.migrates:
            np.maximum.at(largest[part], group, size)
    variance[:, 2] = variance.sum(axis=1)
    if _follows_release_0_2(run):
        return variance
    largest[2] = largest.max(axis=0)
    largest = np.minimum(largest, np.abs([run.tail.quantile(), shortfall])[:, None, None])
    return np.asarray(np.maximum(variance, (largest * one_path[:, None, None]) ** 2))


class _SharedErrors(NamedTuple):
    """The standard errors that all groups share, beside the noise of their own losses."""

    of_chance: float = 0.0
    """Relative, of the chance of exceeding the charge."""
    of_charge: float = 0.0
    of_shortfall: float = 0.0
    """The gap between the shortfall of the run and that of the paths which are replayed, if those are fewer."""

    @classmethod
    def of(cls, run: Run, count: int) -> "_SharedErrors":
        """The charge's error comes from the farther end of its interval, which beside a jump is the other side."""
        tail = run.tail
        if _follows_release_0_2(run):
            return cls()
        ends = {Z95: np.array(tail.interval()), _FAR_ERRORS: tail.loss[list(tail.window(LEVEL, _FAR_ERRORS))]}
        charge = max(tail.quantile(), 0.0)
        of_charge = max(float(np.abs(losses.clip(0) - charge).max()) / errors for errors, losses in ends.items())
        replayed = run.first(count)
        return cls(replayed.effective_tail_size() ** -0.5, of_charge, tail.shortfall()[0] - replayed.shortfall()[0])


class _Sums:
    """Batch sums for one grouping, enough for each group's mean and standard error."""

    def __init__(self, groups: Ints, count: int) -> None:
        self.groups = groups
        self.count = count
        self.total = np.zeros((3, 2, count))
        self.square = np.zeros((2, 3, count))
        self.cross = np.zeros((2, 3, count))

    def add(self, losses: Floats, parts: Floats) -> None:
        """Add a batch's losses [measure, part, position], given its part in the charge and in the shortfall's tail."""
        for measure in (CHARGE, SHORTFALL, SLOPE):
            default = np.bincount(self.groups, losses[measure, 0], self.count)
            migration = np.bincount(self.groups, losses[measure, 1], self.count)
            self.total[measure] += default, migration
            if measure != SLOPE:
                batch = np.array([default, migration, default + migration])
                self.square[measure] += batch * batch
                self.cross[measure] += batch * parts[measure]

    def table(self, parts: Floats, totals: tuple[float, float], shared: _SharedErrors, least: Floats) -> pd.DataFrame:
        """Contributions scaled to the totals, and their errors by batch means, down to a least variance.

        The shortfall's error allows for the uncertain edge of its tail: a path that crosses the edge displaces one
        whose loss is, on average, the group's contribution to the charge. The charge's error allows for the uncertain
        place of its window. That moves each group's share, and the charge with it.
        """
        means = np.concatenate([self.total, self.total.sum(axis=1, keepdims=True)], axis=1)
        wholes = np.sort(means[:, 2]).sum(axis=1)
        columns = {}
        for measure, name in enumerate(("irc", "expected_shortfall")):
            scale = totals[measure] / wholes[measure] if wholes[measure] else 0.0
            squares = (
                self.square[measure]
                - 2 * means[CHARGE] * self.cross[measure]
                + means[CHARGE] ** 2 * (parts[:, measure] ** 2).sum()
            )
            variance = (squares - (means[measure] - means[CHARGE]) ** 2 / BATCHES) * BATCHES / (BATCHES - 1)
            variance = np.maximum(variance, least[measure])
            share = means[measure] / (wholes[measure] or np.inf)
            if measure == CHARGE:
                variance += ((means[SLOPE] - share * wholes[SLOPE]) * shared.of_chance + share * shared.of_charge) ** 2
            else:
                variance += (share * shared.of_shortfall) ** 2
            for part, suffix in ((2, ""), (0, "_default"), (1, "_migration")):
                columns[name + suffix] = means[measure, part] * scale + 0.0
                columns[f"{name}{suffix}_se"] = np.sqrt(variance[part]) * abs(scale)
        return pd.DataFrame(columns)


def _replayed_count(run: Run) -> int:
    """How many of a run's first paths to use, so that no more of them are replayed than the book's size allows."""
    paths = np.flatnonzero(tail_shares(run, len(run.losses)).any(axis=1))
    most = int(np.clip(_REPLAYED_LEG_YEARS // max(len(run.job.book.legs.period), 1), *REPLAYED_PATHS))
    if len(paths) <= most:
        return len(run.losses)
    # A heavy atom must not crowd out the paths beyond it.
    enough = int(run.tail.paths * _FEWEST_IN_TAIL / run.tail.effective_tail_size())
    return min(max(int(paths[most]), enough), len(run.losses))


def contributions(run: Run, groupings: Mapping[str, tuple[Ints, int]], threads: int | None) -> dict[str, pd.DataFrame]:
    """Euler contributions for each grouping, given as every position's group and the number of groups.

    The P&L that a user priced on the paths is one more group, and counts as default.
    """
    used = _replayed_count(run)
    chosen = _select(run, used)
    sums = {}
    for name, (groups, count) in groupings.items():
        if run.outside is None:
            sums[name] = _Sums(groups[run.model.at_risk], count)
        else:
            sums[name] = _Sums(np.append(groups[run.model.at_risk], count), count + 1)
    batches = [chosen.of(chosen.paths % BATCHES == number) for number in range(BATCHES)]
    parts = np.array([batch.parts.sum(axis=0) for batch in batches])
    moves = 0 * _replay(run, chosen.of(slice(1)), None)[1]  # compiles in this thread
    for (losses, ends), of_batch in zip(Threads(threads).map(_replay, run, batches), parts, strict=True):
        moves += ends
        for grouping in sums.values():
            grouping.add(losses, of_batch)
    totals = max(run.tail.quantile(), 0.0), run.tail.shortfall()[0]
    shared = _SharedErrors.of(run, used)
    tables = {}
    for name, grouping in sums.items():
        least = _least_variance(run, grouping.groups, grouping.count, chosen, moves)
        tables[name] = grouping.table(parts, totals, shared, least)
    return tables


def shares_of_charge(run: Run, threads: int | None) -> Floats:
    """Each position's contribution to the charge, as `contributions` has it, for a run with no P&L of the user's.

    It gives no errors and nothing of the shortfall, and so replays only the paths near the charge.
    """
    chosen = _select(run, _replayed_count(run))
    chosen = chosen.of(chosen.weights[:, CHARGE] != 0)
    chosen = _Selection(chosen.paths, chosen.weights[:, [CHARGE]].copy(), chosen.parts)
    batches = [chosen.of(chosen.paths % _FEW_BATCHES == number) for number in range(_FEW_BATCHES)]
    at_risk = 0 * _replay(run, chosen.of(slice(1)), None)[0][CHARGE, 0]  # compiles in this thread
    for losses, _ in Threads(threads).map(_replay, run, batches):
        at_risk += losses[CHARGE].sum(axis=0)
    shares = np.asarray(np.bincount(run.model.at_risk, at_risk, len(run.model.portfolio.positions)), float)
    whole = float(np.sort(shares).sum())
    shares *= max(run.tail.quantile(), 0.0) / whole if whole else 0.0
    return np.asarray(shares)

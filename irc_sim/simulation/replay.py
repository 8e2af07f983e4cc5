"""Replaying chosen paths: who contributes to the tail, and what happened on one path."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.booking import attribute, tally
from irc_sim.kernels.fields import unpack_moves
from irc_sim.kernels.layout import MONTHS, Log
from irc_sim.simulation.blocks import Driver
from irc_sim.simulation.engine import Run
from irc_sim.simulation.tail import LEVEL
from irc_sim.simulation.workers import Threads

BATCHES = 32
REPLAYED_PATHS = (10_000, 50_000)
"""The most that a very large book replays, and the most that a small one does."""
_REPLAYED_LEG_YEARS = 10**9
_FEWEST_IN_TAIL = 1000
_WINDOW = 0.2
"""The charge's contributions come from the paths within this share of the tail's weight, either side of it."""
_FEWEST = 30


@dataclass(frozen=True, eq=False)
class _Selection:
    paths: Ints
    weights: Floats
    """[path, measure]: the charge's window, then the shortfall's tail. Each sums to 1."""


def tail_shares(run: Run, count: int) -> Floats:
    """[path, measure]: the weights of a run's first paths in the charge's window, and in the shortfall's tail."""
    tail, losses = run.first(count), run.losses[:count]
    weights = np.ones(count) if run.weights is None else run.weights[:count]
    row, allowed = tail.row(), tail.allowed(LEVEL)
    atom = losses == tail.loss[row]
    near = atom
    if atom.sum() < _FEWEST:
        reach = max(_WINDOW * allowed, min(_FEWEST / 2 * float(weights[atom].mean()), allowed))
        rows = np.flatnonzero((tail.above <= allowed + reach) & (tail.above + tail.mass >= allowed - reach))
        near = (losses >= tail.loss[rows[0]]) & (losses <= tail.loss[rows[-1]])
    beyond = (losses > tail.loss[row]) + atom * (allowed - tail.above[row]) / tail.mass[row]
    return np.asarray(np.column_stack([near, beyond]) * weights[:, None])


def _select(run: Run, count: int) -> _Selection:
    shares = tail_shares(run, count)
    paths = np.flatnonzero(shares.any(axis=1))
    return _Selection(paths, shares[paths] / shares.sum(axis=0))


def _position_losses(run: Run, chosen: _Selection, stop: threading.Event | None) -> Floats:
    """[measure, part, live position]: weighted default and migration losses over some paths."""
    book, driver = run.job.book, Driver(run.job, stop)
    measures = chosen.weights.shape[1]
    ends, shortfalls = np.zeros((*book.legs.loss.shape, measures)), np.zeros((len(book.claims.mean), measures))
    for part, block in driver.blocks(chosen.paths):
        for log, moves in driver.moves(book, block):
            tally(book.chains, book.legs, book.claims, log, moves, chosen.weights[part], ends, shortfalls)
    losses = np.empty((measures, 2, len(run.model.live)))
    attribute(run.model.terms, ends, shortfalls, losses)
    return losses


class _Sums:
    """Batch sums for one grouping, enough for each group's mean and standard error."""

    def __init__(self, groups: Ints, count: int) -> None:
        self.groups, self.count = groups, count
        self.total = np.zeros((2, 2, count))
        self.square, self.cross = np.zeros((2, 3, count)), np.zeros((2, 3, count))

    def add(self, losses: Floats, weights: Floats) -> None:
        for measure in range(2):
            default, migration = (np.bincount(self.groups, part, self.count) for part in losses[measure])
            self.total[measure] += default, migration
            for part, batch in enumerate((default, migration, default + migration)):
                self.square[measure, part] += batch * batch
                self.cross[measure, part] += batch * weights[measure]

    def table(self, weights: Floats, totals: tuple[float, float]) -> pd.DataFrame:
        """Contributions scaled to the totals, and their errors by batch means.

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
                columns[f"{name}{suffix}_se"] = np.sqrt(np.maximum(variance[part], 0.0)) * abs(scale)
        return pd.DataFrame(columns)


def contributions(run: Run, groupings: Mapping[str, tuple[Ints, int]], threads: int | None) -> dict[str, pd.DataFrame]:
    """Euler contributions for each grouping, given as every position's group and the number of groups."""
    chosen = _select(run, len(run.losses))
    most = int(np.clip(_REPLAYED_LEG_YEARS // max(len(run.job.book.legs.period), 1), *REPLAYED_PATHS))
    if len(chosen.paths) > most:
        # Use only the run's first paths; but a heavy atom must not crowd out the paths beyond it.
        enough = int(run.tail.paths * _FEWEST_IN_TAIL / run.tail.effective_tail_size())
        chosen = _select(run, min(max(int(chosen.paths[most]), enough), len(run.losses)))
    sums = {name: _Sums(groups[run.model.live], count) for name, (groups, count) in groupings.items()}
    batches = [
        _Selection(chosen.paths[own], chosen.weights[own])
        for own in (chosen.paths % BATCHES == batch for batch in range(BATCHES))
    ]
    weights = np.array([batch.weights.sum(axis=0) for batch in batches])
    _position_losses(run, _Selection(chosen.paths[:1], chosen.weights[:1]), None)  # compiles in this thread
    for losses, weight in zip(Threads(threads).map(_position_losses, run, batches), weights, strict=True):
        for one in sums.values():
            one.add(losses, weight)
    totals = max(run.tail.quantile(), 0.0), run.tail.shortfall()[0]
    return {name: one.table(weights, totals) for name, one in sums.items()}


def issuer_losses(run: Run, issuers: Ints, paths: Ints) -> Floats:
    """[issuer, path]: the losses of a few issuers, at the cost of walking those alone."""
    book, driver, losses = run.job.book, Driver(run.job), np.zeros((len(issuers), len(paths)))
    places = [book.owner[np.argmax(run.model.leg_issuer == issuer)] for issuer in issuers]
    for part, block in driver.blocks(paths):
        for row, place in enumerate(places):
            losses[row, part] = driver.losses(book, block, range(place, place + 1)) * book.tick
    return losses


def moves(run: Run, path: int) -> pd.DataFrame:
    """Every rating move on one path, in order, with what it cost. The costs sum to the path's loss."""
    model, book, driver = run.model, run.job.book, Driver(run.job)
    ratings, steps = book.chains.ratings, book.chains.steps
    ends, shortfalls = np.zeros((*book.legs.loss.shape, 1)), np.zeros((len(book.claims.mean), 1))
    records = []
    for _, block in driver.blocks(np.array([path], np.int64)):
        for log, count in driver.moves(book, block):
            for i in range(count):
                leg, (_, step, old, new) = log.legs[i], unpack_moves(int(log.moves[i]))
                claims = slice(*book.claims.start[leg : leg + 2]) if book.claims.start.size else slice(0)
                ends[leg], shortfalls[claims] = 0.0, 0.0
                tally(
                    book.chains,
                    book.legs,
                    book.claims,
                    Log(log.moves[i:], log.legs[i:], log.scores[i:]),
                    1,
                    np.ones((1, 1)),
                    ends,
                    shortfalls,
                )
                cost = ends[leg, :, 0] @ book.legs.loss[leg] + shortfalls[claims, 0] @ book.claims.exposure[claims]
                late = (
                    model.law.rows.shape[2] - 1 - new
                    if new >= ratings and model.law.rows.shape[2] > ratings + 1
                    else None
                )
                month = (step + 1) * MONTHS // steps if late is None else late + 1
                name, horizon = (
                    model.portfolio.issuers.name[model.leg_issuer[leg]],
                    book.legs.period[leg] * MONTHS // steps,
                )
                records.append(
                    (month, name, horizon, model.law.states[old], model.law.states[min(new, ratings)], cost * book.tick)
                )
    table = pd.DataFrame(records, columns=["month", "issuer", "liquidity_horizon", "from", "to", "loss"])
    return table.sort_values(["month", "loss", "issuer"], ascending=[True, False, True], ignore_index=True)

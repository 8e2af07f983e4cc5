"""Who contributes to the tail, found by replaying its paths."""

import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.kernels.layout import MEASURES, new_tally
from irc_sim.kernels.tally import attribute, tally
from irc_sim.simulation import convexity
from irc_sim.simulation.blocks import Driver
from irc_sim.simulation.conditional import Conditional, conditional_losses
from irc_sim.simulation.engine import Run
from irc_sim.simulation.measures import (
    CHARGE,
    EDGE,
    LEAST_REPLAYED,
    SHORTFALL,
    SLOPE,
    error_of_chances,
    follows_release_0_2,
    tail_shares,
    thinning,
)
from irc_sim.simulation.tail import LEVEL, Z95
from irc_sim.simulation.workers import Threads

BATCHES = 32
_DEFAULT, _MIGRATION, _BOTH = range(3)
"""The *parts* of a loss."""
_FEW_BATCHES = 8
"""Where no errors are wanted, batches serve only to share out the work."""
_SHARES_OF_PATHS = (0.1, 0.2)
_LEGS_FOR_ALL_PATHS = 10_000
"""A replay takes at most a share of its run's paths: this number over the book's legs, within those bounds."""
_UNTHINNED_PATHS = (10_000, 50_000)
_UNTHINNED_LEG_YEARS = 10**9
"""A replay with no thinning takes as many paths as make this much work, within those bounds."""
_FEWEST_IN_TAIL = 1000
"""But never so few that fewer effective paths than this lay in the tail."""
_FAR_ERRORS = 4.0
"""A jump in the loss this many standard errors from the charge is crossed by too few seeds to move their mean."""
_ISSUERS_AT_ONCE = 8192
"""A tally of all the legs of a very large book would take as much memory again as the book."""
_MINOR = 0.05
"""A loss under this share of the shortfall does not decide which paths are in the tail."""


@dataclass(frozen=True, eq=False)
class _Selection:
    paths: Ints
    weights: Floats
    """[path, measure]. The shortfall's sum to 1. The charge's are scaled so that the paths' losses sum to it."""
    parts: Floats
    """[path, measure]: each path's part in the charge and in the shortfall's tail. Each sums to 1."""

    def of(self, chosen: Mask | slice) -> "_Selection":
        return _Selection(self.paths[chosen], self.weights[chosen], self.parts[chosen])


def _thinned(run: Run, shares: Floats) -> Floats:
    """[path, measure]: with as many of the lightest paths left out as keeps a replay's time in proportion."""
    share = np.clip(_LEGS_FOR_ALL_PATHS / max(len(run.job.book.legs.period), 1), *_SHARES_OF_PATHS)
    sizes = np.hypot(*(shares[:, measure] / shares[:, measure].sum() for measure in (CHARGE, SHORTFALL)))
    if (shortfall := run.tail.shortfall()[0]) > 0:
        sizes *= np.maximum(run.losses / shortfall, 1.0)
    most = max(share * len(shares), LEAST_REPLAYED)
    return np.asarray(shares * thinning(sizes, run.losses, most, run.job.seed)[:, None])


def _select(run: Run, shares: Floats) -> _Selection:
    paths = np.flatnonzero(shares.any(axis=1))
    weights = shares[paths] / shares.sum(axis=0)[[CHARGE, SHORTFALL, CHARGE, EDGE]]
    parts = weights[:, :SLOPE].copy()
    losses = run.losses[paths]
    of_window = float((weights[:, CHARGE] * losses).sum())
    if min(run.tail.quantile(), of_window) > 0 and not follows_release_0_2(run):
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
    losses = np.zeros((MEASURES, 2, len(positions.leg)))
    pooled = np.zeros((ratings, book.legs.loss.shape[1] * MEASURES))
    for part, block in driver.blocks(chosen.paths):
        for start in range(0, len(names.name), _ISSUERS_AT_ONCE):
            issuers = range(len(names.name))[start : start + _ISSUERS_AT_ONCE]
            first, last = names.first_leg[[start, issuers.stop]]
            sums = new_tally(book.legs, book.endings, book.claims, np.arange(first, last))
            for log, moves in driver.moves(book, block, issuers):
                tally(book.chains, book.legs, book.endings, book.claims, log, moves, chosen.weights[part], False, sums)
            on_these_legs = np.flatnonzero((positions.leg >= first) & (positions.leg < last))
            of_block = np.empty((2, len(on_these_legs), MEASURES))
            attribute(positions, on_these_legs, sums, of_block)
            losses[:, :, on_these_legs] += of_block.transpose(2, 0, 1)
            pooled += _summer(names.rating[book.owner[first:last]], ratings) @ sums.ends.reshape(last - first, -1)
            del sums  # before the next is made
        if book.options is not None:
            convexity.add_by_position(book, driver.member_moves(book, block), chosen.weights[part], losses)
    if run.outside is not None:
        outside = (run.outside[chosen.paths, None] * chosen.weights).sum(axis=0)
        losses = np.dstack([losses, np.column_stack([outside, 0 * outside])])
    full, short, defaults = np.split(pooled.reshape(ratings, -1, MEASURES), [ratings, 2 * ratings], axis=1)
    by_state = np.hstack([full + short, defaults.sum(axis=1, keepdims=True)])
    return losses, np.maximum(by_state, 0.0).transpose(2, 0, 1)


class _Batch(NamedTuple):
    """The sums over some of the replayed paths."""

    losses: Floats
    """[measure, part, live position]"""
    moves: Floats
    """[measure, first rating, state]"""
    parts: Floats
    """[measure]: the sum of `_Selection.parts`."""
    gaps: Floats
    """[measure]: by how much the losses of the batch's own paths exceed these, through copies and thinning."""
    surplus: float
    """By how much its weight in the tail exceeds the batches' mean. The squares of all the batches' sum to 1."""


class _Replay:
    """A replay of a run's tail, in which the largest names' losses are taken given all the others.

    With ``own_draws`` it takes the run's first paths as they are, with no copies and no thinning.
    """

    def __init__(self, run: Run, batches: int, threads: int | None, *, own_draws: bool) -> None:
        self.run = run
        if own_draws:
            self.count = _first_paths(run)
            whole = shares = tail_shares(run, self.count)
            batch_of = np.arange(self.count) % batches
        else:
            self.count = len(run.losses)
            whole = tail_shares(run, self.count)
            shares = _thinned(run, whole)
            # Consecutive paths share the mixture's parts evenly, as the whole run does.
            batch_of = np.arange(self.count) * batches // self.count
        self.chosen = _select(run, shares)
        self._threads = Threads(threads, tasks_ahead=1)
        self._batches = [self.chosen.of(batch_of[self.chosen.paths] == number) for number in range(batches)]
        masses = np.array([batch.weights[:, :EDGE].sum(axis=0) for batch in self._batches])
        self.conditional = (
            Conditional.none(batches) if own_draws else conditional_losses(run, batch_of, masses, self._threads)
        )
        excess = run.losses[: self.count] - run.tail.quantile()
        left_out = (whole[:, SHORTFALL] - shares[:, SHORTFALL]) * excess / whole[:, SHORTFALL].sum()
        self._thinned_excess = np.bincount(batch_of, left_out, batches)
        surplus = np.bincount(batch_of, whole[:, SHORTFALL], batches) - whole[:, SHORTFALL].sum() / batches
        self._surplus = surplus / (math.sqrt((surplus**2).sum()) or 1.0)

    def batches(self, *, charge_alone: bool = False) -> Iterator[_Batch]:
        """Each in turn. For the ``charge_alone``, the paths beyond its window are left out."""
        batches = self._batches
        if charge_alone:
            batches = [batch.of(batch.weights[:, CHARGE] != 0) for batch in batches]
        _replay(self.run, self.chosen.of(slice(1)), None)  # compiles in this thread
        # Nothing here holds on to a batch, whose sums are as large as the book.
        return map(self._with_copies, range(len(batches)), batches, self._threads.map(_replay, self.run, batches))

    def _with_copies(self, number: int, batch: _Selection, replayed: tuple[Floats, Floats]) -> _Batch:
        losses, moves = replayed
        large = self.conditional.positions
        gaps = np.sort(losses[:EDGE, :, large] - self.conditional.losses[number]).sum(axis=(1, 2))
        gaps[SHORTFALL] += self._thinned_excess[number]
        losses[:EDGE, :, large] = self.conditional.losses[number]
        return _Batch(
            losses=losses, moves=moves, parts=batch.parts.sum(axis=0), gaps=gaps, surplus=self._surplus[number]
        )


def _summer(groups: Ints, count: int) -> Any:
    """The matrix that sums rows by group."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups)))


def _least_variance(replay: _Replay, groups: Ints, count: int, moves: Floats) -> Floats:
    """[measure, part, group]: the variance from moves that the replayed paths may happen to lack.

    A contribution can rest on a few moves. If the sample lacks them, so does its variance. So minor names are taken
    to move as often as others of their rating. And any group may have missed its largest move on one path.
    """
    run = replay.run
    book = run.job.book
    positions = run.model.position_losses
    names = len(book.names.name)
    pairs, pair = np.unique(groups[: len(positions.leg)] * names + book.owner[positions.leg], return_inverse=True)
    group, name = np.divmod(pairs, names)
    rating = book.names.rating[name]
    is_copied = np.isin(name, book.owner[positions.leg[replay.conditional.positions]])
    shortfall = run.tail.shortfall()[0]
    # A leg's mean number of moves, times the sum of squared weights, is the variance of a loss of 1 on each.
    one_path = (replay.chosen.weights[:, :SLOPE] ** 2).sum(axis=0)
    legs = np.bincount(book.names.rating[book.owner], minlength=book.chains.ratings).clip(1)
    rates = moves[:SLOPE] / legs[:, None] * one_path[:, None, None]
    variance = np.zeros((2, 3, count))
    largest = np.zeros((3, count))
    for state in range(rates.shape[2]):
        size = np.abs(np.bincount(pair, positions.pnl[:, state], len(pairs)))
        square = np.where(is_copied | (size > _MINOR * shortfall), 0.0, size * size)
        part = _MIGRATION if state < book.chains.ratings else _DEFAULT
        for measure, rate in enumerate(rates[:, :, state]):
            variance[measure, part] += np.bincount(group, square * rate[rating], count)
        if part == _DEFAULT or run.model.parameters.options.chosen_charge.migrates:
            np.maximum.at(largest[part], group, size)
    variance[:, _BOTH] = variance.sum(axis=1)
    if follows_release_0_2(run):
        return variance
    # The tail fixes the book's whole loss, so a group that has most of this noise is left with little of it.
    of_book = variance[:, _BOTH].sum(axis=1)[:, None, None]
    of_book[of_book == 0] = np.inf
    variance *= 1 - np.minimum(variance / of_book, 1.0)
    largest[_BOTH] = largest.max(axis=0)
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
        if follows_release_0_2(run):
            return cls()
        ends = {Z95: np.array(tail.interval()), _FAR_ERRORS: tail.loss[list(tail.window(LEVEL, _FAR_ERRORS))]}
        charge = max(tail.quantile(), 0.0)
        of_charge = max(float(np.abs(losses.clip(0) - charge).max()) / errors for errors, losses in ends.items())
        replayed = run.first(count)
        return cls(error_of_chances(replayed), of_charge, tail.shortfall()[0] - replayed.shortfall()[0])


class _Sums:
    """Batch sums for one grouping, enough for each group's mean and standard error."""

    def __init__(self, groups: Ints, count: int) -> None:
        self.groups = groups
        self.count = count
        self.total = np.zeros((MEASURES, 2, count))
        # [measure, part, group]: the batches' losses, times themselves and times each of the batch's own figures.
        self.square = np.zeros((2, 3, count))
        self.times_parts = np.zeros((2, 3, count))
        self.times_gaps = np.zeros((2, 3, count))
        self.charge_times_surplus = np.zeros((3, count))
        self.batches: list[_Batch] = []
        """Without their losses."""

    def add(self, batch: _Batch) -> None:
        """Add a batch."""
        self.batches.append(batch._replace(losses=np.zeros(0)))
        for measure in range(MEASURES):
            default = np.bincount(self.groups, batch.losses[measure, 0], self.count)
            migration = np.bincount(self.groups, batch.losses[measure, 1], self.count)
            self.total[measure, _DEFAULT] += default
            self.total[measure, _MIGRATION] += migration
            if measure in (SLOPE, EDGE):
                continue
            for part, losses in enumerate((default, migration, default + migration)):
                self.square[measure, part] += losses * losses
                self.times_parts[measure, part] += losses * batch.parts[measure]
                self.times_gaps[measure, part] += losses * batch.gaps[measure]
                if measure == CHARGE:
                    self.charge_times_surplus[part] += losses * batch.surplus

    def _mean(self, measure: int, part: int) -> Floats:
        return np.asarray(self.total[measure].sum(axis=0) if part == _BOTH else self.total[measure, part])

    def _variance(self, measure: int, part: int, share: Floats) -> Floats:
        """[group]: by batch means, given each group's share of the whole.

        A batch's residual is its loss, less the mean that it displaces times its part, plus the share of its gap,
        which the scaling hands to each group. The shortfall's tail has an uncertain edge, and a path that crosses it
        displaces one whose loss is, on average, the group's at that edge.
        """
        parts = np.array([batch.parts[measure] for batch in self.batches])
        gaps = np.array([batch.gaps[measure] for batch in self.batches])
        displaced = self._mean(CHARGE if measure == CHARGE else EDGE, part)
        times_parts = self.times_parts[measure, part]
        squares = self.square[measure, part] - 2 * displaced * times_parts + displaced**2 * (parts**2).sum()
        with_gaps = self.times_gaps[measure, part] - displaced * (parts * gaps).sum()
        squares += share * (2 * with_gaps + share * (gaps**2).sum())
        residuals = self._mean(measure, part) - displaced + share * gaps.sum()
        return np.asarray((squares - residuals**2 / BATCHES) * BATCHES / (BATCHES - 1))

    def _window_variance(self, part: int, share: Floats, whole_slope: float, shared: _SharedErrors) -> Floats:
        """[group]: what the uncertain place of the charge's window adds to the batches' variance.

        It moves each group's share, and the charge with it. The same paths cause the batches' noise, so the covariance
        of the two counts, though never so far as to leave less than the batches show.
        """
        parts = sum(batch.parts[CHARGE] * batch.surplus for batch in self.batches)
        gaps = sum(batch.gaps[CHARGE] * batch.surplus for batch in self.batches)
        with_surplus = self.charge_times_surplus[part] - self._mean(CHARGE, part) * parts + share * gaps
        error = (self._mean(SLOPE, part) - share * whole_slope) * shared.of_chance + share * shared.of_charge
        return np.asarray(np.maximum(error * (error + 2 * with_surplus), 0.0))

    def _centre_variance(self, part: int, share: Floats, wholes: list[float]) -> Floats:
        """[group]: what the uncertain weight at the window's centre adds, if a group's share there is not its mean.

        More weight at the centre lifts its own part in the window, which the batches show. It also pushes the lower
        paths out, which moves the share as far again. Twice the error is four times the variance, so this is three.
        """
        if not wholes[EDGE]:
            return np.zeros(self.count)
        bulge = (self._mean(EDGE, part) / wholes[EDGE] - share) * wholes[CHARGE]
        of_weight = BATCHES * np.var([batch.parts[CHARGE] for batch in self.batches], ddof=1)
        return np.asarray(3 * bulge**2 * of_weight)

    def table(self, totals: tuple[float, float], shared: _SharedErrors, least: Floats) -> pd.DataFrame:
        """Contributions scaled to the totals, and their errors, down to a least variance."""
        wholes = [np.sort(self._mean(measure, _BOTH)).sum() for measure in range(MEASURES)]
        columns = {}
        for measure, name in enumerate(("irc", "expected_shortfall")):
            scale = totals[measure] / wholes[measure] if wholes[measure] else 0.0
            for part, suffix in ((_BOTH, ""), (_DEFAULT, "_default"), (_MIGRATION, "_migration")):
                mean = self._mean(measure, part)
                share = mean / (wholes[measure] or np.inf)
                variance = self._variance(measure, part, share)
                if measure == CHARGE:
                    variance += self._window_variance(part, share, wholes[SLOPE], shared)
                    variance += self._centre_variance(part, share, wholes)
                variance = np.maximum(variance, least[measure, part])
                if measure == SHORTFALL:
                    variance += (share * shared.of_shortfall) ** 2
                columns[name + suffix] = mean * scale + 0.0
                columns[f"{name}{suffix}_se"] = np.sqrt(variance) * abs(scale)
        return pd.DataFrame(columns, copy=False)


def _first_paths(run: Run) -> int:
    """How many of a run's first paths to take without thinning, so as to replay no more than the book's size allows."""
    paths = np.flatnonzero(tail_shares(run, len(run.losses)).any(axis=1))
    most = int(np.clip(_UNTHINNED_LEG_YEARS // max(len(run.job.book.legs.period), 1), *_UNTHINNED_PATHS))
    if len(paths) <= most:
        return len(run.losses)
    # A heavy atom must not crowd out the paths beyond it.
    enough = int(run.tail.paths * _FEWEST_IN_TAIL / run.tail.effective_tail_size())
    return min(max(int(paths[most]), enough), len(run.losses))


def contributions(run: Run, groupings: Mapping[str, tuple[Ints, int]], threads: int | None) -> dict[str, pd.DataFrame]:
    """Euler contributions for each grouping, given as every position's group and the number of groups.

    The P&L that a user priced on the paths is one more group, and counts as default.
    """
    replay = _Replay(run, BATCHES, threads, own_draws=follows_release_0_2(run))
    sums = {}
    for name, (groups, count) in groupings.items():
        if run.outside is None:
            sums[name] = _Sums(groups[run.model.at_risk], count)
        else:
            sums[name] = _Sums(np.append(groups[run.model.at_risk], count), count + 1)
    for batch in replay.batches():
        for grouping in sums.values():
            grouping.add(batch)
        del batch  # before the next one is waited for
    totals = max(run.tail.quantile(), 0.0), run.tail.shortfall()[0]
    shared = _SharedErrors.of(run, replay.count)
    tables = {}
    for name in groupings:
        grouping = sums.pop(name)
        moves = np.sum([batch.moves for batch in grouping.batches], axis=0)
        tables[name] = grouping.table(totals, shared, _least_variance(replay, grouping.groups, grouping.count, moves))
    return tables


def shares_of_charge(run: Run, threads: int | None) -> Floats:
    """Each position's contribution to the charge, to be compared with another run's on the same paths.

    Under importance sampling it uses the names' own draws, since thinning would keep other paths in each run and add
    noise to the difference. A plain run has too few paths in its tail to be thinned, and gets its `contributions`.
    It gives no errors, replays only the paths near the charge, and is for a run with no P&L of the user's.
    """
    at_risk = np.zeros(len(run.model.at_risk))
    own_draws = run.weights is not None or follows_release_0_2(run)
    for batch in _Replay(run, _FEW_BATCHES, threads, own_draws=own_draws).batches(charge_alone=True):
        at_risk += batch.losses[CHARGE].sum(axis=0)
    shares = np.asarray(np.bincount(run.model.at_risk, at_risk, len(run.model.portfolio.positions)), float)
    whole = float(np.sort(shares).sum())
    shares *= max(run.tail.quantile(), 0.0) / whole if whole else 0.0
    return np.asarray(shares)

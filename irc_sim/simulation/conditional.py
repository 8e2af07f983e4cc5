"""The largest names' contributions, each taken given all the other names and not from its own draws alone.

On every path near the tail, such a name is walked again on fresh draws. Each of those *copies* counts by what the path
would then have lost. A name that seldom falls thus has a say on every path. `docs/sampler.md` derives the weights.
"""

import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.copies import PRESENCE, Copies, Pieces, weigh_copies
from irc_sim.kernels.layout import MEASURES, Names, new_tally
from irc_sim.kernels.random import GAMMA
from irc_sim.kernels.tally import attribute, tally
from irc_sim.model.packing import PackedBook
from irc_sim.simulation.blocks import Driver
from irc_sim.simulation.engine import Run
from irc_sim.simulation.measures import (
    CHARGE,
    LEAST_REPLAYED,
    SHORTFALL,
    pieces_of,
    thinning,
    values_at,
)
from irc_sim.simulation.sampling.directions import bad_directions
from irc_sim.simulation.sampling.profile import Profile
from irc_sim.simulation.sampling.rough import Scale, likely_contributions
from irc_sim.simulation.workers import Threads

_NAMES = (16, 32)
_COPIES = (8, 16)
"""The fewest and the most names that are copied, and the copies of each, its own draws included."""
_COPIES_PER_ISSUER = 0.4
"""Within those bounds there are so many copies for each of the book's issuers, which keeps their time in proportion."""
_SHARE_OF_PATHS = 0.45
"""Of a run's paths, the most on which the copies are walked. Those that weigh least are thinned."""
_BEYOND_WINDOW = 0.3
"""A path that serves only the shortfall counts for this much of its weight, since that is the surer figure."""
_MOST_MEMBERS = 8
"""A legal group with more issuers than this would take the time of too many names."""
_NAMES_AT_ONCE = 8
"""It bounds the memory for the copies' moves."""


class _CopiedBook(NamedTuple):
    """Some names' copies, as a book whose issuers point at the legs of the true one."""

    book: PackedBook
    rows: Ints
    """[its issuer]: the row of `Copies.losses` that it adds to."""
    names: slice
    """Their places among all that are copied."""


@dataclass(frozen=True, eq=False)
class _Plan:
    """All that a thread needs to weigh the copies on some paths."""

    run: Run
    pieces: Pieces
    weights: Floats
    """[path]: 0 for one that is left out."""
    presence: Floats
    """[path]"""
    each: int
    books: list[_CopiedBook]
    legs: Ints
    """Of the copied names."""
    positions: Ints
    """Theirs, among those at risk."""


def _largest_names(run: Run, count: int) -> list[Ints]:
    """The issuers of each name to copy. They are not chosen by their losses on the run's paths, which would bias them.

    Members of an index that has options on it do not add up, and are left out.
    """
    book = run.job.book
    profile = Profile(run.model)
    if not profile.unit:
        return []
    mixtures = run.job.sampler.mixtures
    directions = np.vstack([mixture.directions for mixture in mixtures]) if mixtures else bad_directions(profile)
    likely = likely_contributions(profile.as_simulated(), directions, Scale.of(run.tail, profile.unit))
    _, name = np.unique(book.names.name, return_inverse=True)
    size = np.abs(np.bincount(name, likely))
    size[np.bincount(name) > _MOST_MEMBERS] = 0.0
    if book.options is not None:
        size[name[book.options.first_issuer :]] = 0.0
    largest = np.argsort(-size.astype(np.float32), kind="stable")[:count]
    return [np.flatnonzero(name == one) for one in largest[size[largest] > 0]]


def _copied_book(book: PackedBook, members: list[Ints], first: int, each: int) -> _CopiedBook:
    """The copies of some names. Copy 0 keeps the name's hash, and so the draws that the sampler gave it."""
    issuer = np.repeat(np.concatenate(members), each)
    name = np.repeat(np.arange(len(members)), [each * len(issuers) for issuers in members])
    copy = np.arange(len(issuer)) % each
    beta = book.names.beta[issuer]
    names = Names(
        name=book.names.name[issuer] + copy.astype(np.uint64) * GAMMA,
        beta=beta,
        first_row=book.names.first_row[issuer],
        rating=book.names.rating[issuer],
        direction=book.names.direction[issuer],
        first_leg=book.names.first_leg[issuer],
        end_leg=book.names.end_leg[issuer],
        band=np.arange(len(issuer)) // each,
        band_beta=np.column_stack([beta[::each], beta[::each]]),
    )
    copied = replace(book, names=names, endings=book.endings._replace(dated=book.endings.dated[issuer]), options=None)
    return _CopiedBook(copied, name * each + copy, slice(first, first + len(members)))


def _sums(plan: _Plan, paths: Ints, stop: threading.Event | None) -> tuple[Floats, Floats]:
    """Over some paths: the copies' losses [measure, part, position], and their weights [name, measure]."""
    run = plan.run
    book = run.job.book
    driver = Driver(run.job, stop)
    masses = np.zeros((plan.books[-1].names.stop, MEASURES))
    sums = new_tally(book.legs, book.endings, book.claims, plan.legs)
    for part, block in driver.blocks(paths):
        lanes = len(block.paths)
        losses = run.losses[paths[part]]
        weights = plan.weights[paths[part]]
        for copied in plan.books:
            names = len(masses[copied.names])
            copies = Copies(
                each=plan.each,
                tick=book.tick,
                losses=np.zeros((names * plan.each, lanes), np.int64),
                counted=np.zeros((names * plan.each, lanes), np.uint8),
                presence=plan.presence[paths[part]],
                others=np.empty(lanes),
                unmoved=np.empty((lanes, MEASURES)),
                totals=np.empty((lanes, MEASURES)),
                shares=np.empty(lanes),
                masses=masses[copied.names],
            )
            log = driver.kept_moves(copied.book, block, range(len(copied.rows)), copies.losses, copied.rows)
            by_move = np.empty((len(log.moves), MEASURES))
            weigh_copies(plan.pieces, losses, weights, copies, log, by_move)
            tally(book.chains, book.legs, book.endings, book.claims, log, len(by_move), by_move, True, sums)
    by_position = np.empty((2, len(plan.positions), MEASURES))
    attribute(run.model.position_losses, plan.positions, sums, by_position)
    return by_position.transpose(2, 0, 1)[:PRESENCE], masses[:, :PRESENCE]


class Conditional(NamedTuple):
    """What stands in place of some positions' own losses, in each batch of a replay."""

    positions: Ints
    """Among those at risk."""
    losses: Floats
    """[batch, measure, part, position]"""

    @classmethod
    def none(cls, batches: int) -> "Conditional":
        """Every position keeps its own losses."""
        return cls(np.zeros(0, np.int64), np.zeros((batches, PRESENCE, 2, 0)))


def conditional_losses(run: Run, batch_of: Ints, own_masses: Floats, threads: Threads) -> Conditional:
    """For a replay that puts each path in some batch, whose weights sum to ``own_masses[batch, measure]``.

    A name's mean is a ratio of its copies' losses to their weights. Each batch gets that mean for its own weight, and
    then the gap of its copies from it. The batches so add up to the mean, and their spread shows its error.
    """
    book = run.job.book
    batches = len(own_masses)
    budget = _COPIES_PER_ISSUER * len(book.names.name)
    wanted = int(np.clip(budget / _COPIES[1], *_NAMES))
    is_additive = run.outside is None and not run.trades
    members = _largest_names(run, wanted) if is_additive else []
    if not members:
        return Conditional.none(batches)
    each = int(np.clip(budget / len(members), *_COPIES))
    name_of = np.full(len(book.names.name), -1)
    for number, issuers in enumerate(members):
        name_of[issuers] = number
    name = name_of[book.owner[run.model.position_losses.leg]]
    firsts = range(0, len(members), _NAMES_AT_ONCE)
    pieces = pieces_of(run.first(len(run.losses)))
    weights = np.ones(len(run.losses)) if run.weights is None else run.weights
    values = values_at(pieces, run.losses)
    is_beyond_window = (values[:, SHORTFALL] > 0) & (values[:, CHARGE] == 0)
    sizes = weights * values[:, PRESENCE] * np.where(is_beyond_window, _BEYOND_WINDOW, 1.0)
    weights = weights * thinning(sizes, run.losses, max(_SHARE_OF_PATHS * len(sizes), LEAST_REPLAYED), run.job.seed)
    plan = _Plan(
        run=run,
        pieces=pieces,
        weights=weights,
        presence=values[:, PRESENCE],
        each=each,
        books=[_copied_book(book, members[first : first + _NAMES_AT_ONCE], first, each) for first in firsts],
        legs=np.flatnonzero(name_of[book.owner] >= 0),
        positions=np.flatnonzero(name >= 0),
    )
    paths = np.flatnonzero(weights)
    _sums(plan, paths[:1], None)  # compiles in this thread
    by_batch = threads.map(_sums, plan, [paths[batch_of[paths] == number] for number in range(batches)])
    losses, masses = map(np.array, zip(*by_batch, strict=True))
    masses = masses[:, name[plan.positions]].transpose(0, 2, 1)[:, :, None]
    like = [CHARGE, SHORTFALL, CHARGE]  # the slope is that of the charge's window
    whole = masses.sum(axis=0)[like]
    whole[whole == 0] = np.inf
    means = losses.sum(axis=0)[like] / whole
    gaps = (losses - means * masses) * own_masses.sum(axis=0)[like, None, None] / whole
    return Conditional(plan.positions, means * own_masses[:, :, None, None] + gaps)

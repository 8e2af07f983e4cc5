"""Fitting a sampler to a book.

The pilot draws from a broad mixture of shocks and events, and then finds the shares that would
have given its tail the least variance, which is a convex problem. It does that twice. Its paths
have numbers of their own and are thrown away, so the fit cannot bias the run.
"""

import threading
from collections.abc import Sequence

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.kernels.booking import unpack_moves
from irc_sim.kernels.layout import BLOCK
from irc_sim.simulation.blocks import Driver, Job, replay_log, simulate
from irc_sim.simulation.directions import bad_directions
from irc_sim.simulation.model import Model
from irc_sim.simulation.sampler import RAREST_EVENT, Event, Sampler, Shock, mixture
from irc_sim.simulation.tail import LEVEL, Tail
from irc_sim.simulation.workers import Workers, split

PLAIN_SHARE = 0.1
"""The least share of the model's own law, so no weight exceeds 10."""
_FIRST_PATH = 1 << 48
_MOST_EVENTS = 160
_RESOLUTION = 2.0**-26
"""Of the pilot's losses, relative to the largest leg's. Rounding in a book's values then cannot split an atom."""
_TAIL = 1 - float(LEVEL)


def _shocks(model: Model) -> list[Shock]:
    shapes = [(1, centre, 0.0) for centre in (1.5, 2.25, 3.0, 3.4, 3.8, 4.3)]
    if model.book.chains.steps > 1:
        drift = 1 / np.sqrt(model.book.chains.steps)
        shapes += [(1, centre, drift) for centre in (2.5, 3.2, 3.8)]
        shapes += [(2, 2.4, drift / 2), (2, 3.0, drift / 2), (0, 0.0, 1.5 * drift), (0, 0.0, 3 * drift)]
    return [Shock(direction, *shape) for direction in bad_directions(model.book) for shape in shapes]


def _event_table(model: Model) -> tuple[Floats, Floats]:
    """[leg, state]: the expected count of each event, and its mean loss."""
    ratings = model.book.chains.ratings

    def by_state(columns: Floats) -> Floats:
        return np.column_stack(
            [columns[:, :ratings] + columns[:, ratings : 2 * ratings], columns[:, 2 * ratings :].sum(axis=1)]
        )

    count = by_state(model.odds)
    loss = by_state(model.odds * model.book.legs.loss) * model.book.tick / np.maximum(count, 1e-300)
    return np.where((count > RAREST_EVENT) & (loss > 0), count, 0.0), np.maximum(loss, 0.0)


def _best_events(score: Floats) -> tuple[list[Event], Floats]:
    """The events that score highest, and their shares of the score."""
    flat = np.round(score.ravel() / max(float(score.max()), 1e-300), 6)
    places = np.flatnonzero(flat > 1e-3)
    places = np.sort(places[np.argsort(-flat[places], kind="stable")[:_MOST_EVENTS]])
    return [Event(*divmod(int(place), score.shape[1])) for place in places], flat[places] / flat[places].sum()


def _score_events(count: Floats, loss: Floats, tail: Tail) -> Floats:
    """A guess at each event's best share: its chance, times the root of the chance that it reaches the tail."""
    gap = tail.quantile() - loss - 100 * _RESOLUTION
    reaches = np.minimum(
        (tail.above + tail.mass)[np.searchsorted(tail.loss, gap).clip(max=len(tail.loss) - 1)] / tail.paths, 1.0
    )
    return np.where(reaches > 2 * _TAIL, count * np.maximum(np.sqrt(reaches) - np.sqrt(2 * _TAIL), 0.0), 0.0)


def _importance(tail: Tail, losses: Floats) -> Floats:
    """How much each path matters to the fit: 1 in the tail, and fading below it.

    The quantile is known only roughly, and the fading also serves the 99% level. An atom at the
    quantile counts for the part of it that lies in the tail.
    """
    row = np.searchsorted(tail.loss, losses)
    own, beyond = tail.mass[row] / tail.paths, tail.above[row] / tail.paths
    return np.asarray(np.minimum(np.maximum((1.2 * _TAIL / (own + beyond)) ** 3, (_TAIL - beyond) / own), 1.0))


def _ratios(jobs: tuple[Job, Sampler], paths: np.ndarray, stop: threading.Event | None) -> Floats:
    """[path, part]: the density of each part of a candidate mixture, on paths drawn by a job."""
    job, candidate = jobs
    driver, judge = Driver(job, stop), Driver(Job(job.book, candidate, job.seed), stop)
    judge.normals = driver.normals
    log, ratings, plan = replay_log(), candidate.chains.ratings, candidate.plan
    event_at = np.full((len(candidate.legs.name), ratings + 1), -1)
    event_at[plan.event_leg, candidate.event_state] = np.arange(len(plan.event_leg))
    rows = []
    for _, block in driver.blocks(paths):
        lanes = len(block.paths)
        counts = np.zeros((lanes, len(plan.event_leg) + 1))
        for moves in judge.walk(judge.event_book(), block, np.zeros(lanes, np.int64), log):
            leg, (lane, _, old, new) = log.legs[:moves], unpack_moves(log.moves[:moves])
            np.add.at(counts, (lane, event_at[leg, np.minimum(new, ratings)]), 1.0)
            np.add.at(counts, (lane, event_at[leg, old]), -1.0)
        rows.append(
            np.column_stack([np.ones(lanes), judge.shock_ratios(block)[0], counts[:, :-1] / candidate.event_count])
        )
    return np.vstack(rows)


def _least_variance(ratios: Floats, importance: Floats, start: Floats) -> Floats:
    """The shares that minimise ``sum(importance / (ratios @ shares))``, by multiplicative updates."""
    shares, floor = start / start.sum(), PLAIN_SHARE * np.eye(1, len(start))[0]
    for _ in range(40):
        density = np.einsum("pc,c->p", ratios, floor + (1 - PLAIN_SHARE) * shares)
        shares = shares * np.sqrt(np.einsum("p,pc->c", importance / density**2, ratios))
        shares /= shares.sum()
    return np.asarray(shares)


def _sampler(
    model: Model, shocks: Sequence[Shock], events: Sequence[Event], shares: Floats, least: float = 0.0
) -> Sampler:
    """The mixture without its smallest parts, its shares rounded so that noise cannot change the draws."""
    smallest = np.repeat([0.0, least, least / 20], [1, len(shocks), len(events)])
    shares = np.where(shares >= smallest, shares, 0.0)
    shares = np.floor((1 - PLAIN_SHARE) * shares / shares.sum() * 4096 + 1e-6) / 4096
    shares[0] += 1 - shares.sum()
    kept = shares > 0
    return mixture(
        model.book,
        [shock for shock, keep in zip(shocks, kept[1:], strict=False) if keep],
        [event for event, keep in zip(events, kept[1 + len(shocks) :], strict=True) if keep],
        shares[kept],
    )


def fit(model: Model, seed: int, workers: Workers, local: Workers) -> Sampler:
    """A sampler for this book's 99.9% tail; plain sampling if the book has no risk."""
    book = model.book
    if not book.legs.loss.any() and not book.claims.exposure.any():
        return mixture(book)
    shocks, (count, loss) = _shocks(model), _event_table(model)
    unit = max(np.abs(book.legs.loss).max(), np.abs(book.claims.exposure).max(initial=0)) * book.tick
    loss = loss / unit
    # One block fits a mixture of two directions nearly as well as eight do; small books can afford more.
    size = BLOCK * int(np.clip(2000 // len(book.legs.name), 1 + len(shocks) // 32, 4))
    events, guess = _best_events(np.sqrt(count) * loss**2)
    even = np.full(len(shocks), 1 / len(shocks))
    sampler = _sampler(model, shocks, events, np.concatenate([[0.05], 0.6 * even, 0.35 * guess]))
    for stage in (1, 2):
        job, paths = Job(book, sampler, seed), range(stage * _FIRST_PATH, stage * (_FIRST_PATH + size))
        losses, weights = map(np.concatenate, zip(*workers.map(simulate, job, split(paths, job, workers)), strict=True))
        losses = np.rint(losses / unit / _RESOLUTION) * _RESOLUTION
        tail = Tail.of(losses, weights)
        importance = _importance(tail, losses)
        chosen = np.flatnonzero(importance > 5e-5)
        events, guess = _best_events(_score_events(count, loss, tail))
        start = np.concatenate([[0.2], even, guess])
        candidate = mixture(book, shocks, events, start / start.sum())
        parts = np.array_split(paths.start + chosen, -(-len(chosen) // BLOCK))
        ratios = np.vstack(list(local.map(_ratios, (job, candidate), parts)))
        shares = _least_variance(ratios, (weights * importance)[chosen], start)
        # The pilot sees each event only a few times, so its verdict on them is blended with the guess.
        of_events = shares[1 + len(shocks) :]
        of_events += 0.4 * (guess * of_events.sum() - of_events)
        if stage == 1:
            shares += 0.2 * start / start.sum()
        sampler = _sampler(model, shocks, events, shares, 0.0 if stage == 1 else 0.01)
    return sampler

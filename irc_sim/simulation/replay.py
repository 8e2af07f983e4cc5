"""Replaying chosen paths: what a few issuers lost, and what happened on one path."""

import numpy as np
import pandas as pd
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.fields import unpack_moves
from irc_sim.kernels.layout import MONTHS, RETURN_CLOCK, Log
from irc_sim.kernels.tally import move_costs
from irc_sim.model.lives import part_elapsed
from irc_sim.model.packing import PackedBook
from irc_sim.model.resolve import Model
from irc_sim.simulation import convexity
from irc_sim.simulation.blocks import Driver
from irc_sim.simulation.engine import OUTSIDE, Run


def issuer_losses(run: Run, issuers: Ints, paths: Ints) -> Floats:
    """[issuer, path]: the losses of a few issuers, at the cost of walking those alone."""
    book = run.job.book
    driver = Driver(run.job)
    losses = np.zeros((len(issuers), len(paths)))
    places = [book.owner[np.argmax(run.model.leg_issuer == issuer)] for issuer in issuers]
    for part, block in driver.blocks(paths):
        for row, place in enumerate(places):
            losses[row, part] = driver.losses(book, block, range(place, place + 1)) * book.tick
        if book.options is not None and max(places, default=-1) >= book.options.first_issuer:
            log = driver.member_moves(book, block)
            shares = convexity.by_move(book, log, len(block.paths))
            lane = unpack_moves(log.moves)[0]
            owner = book.owner[log.legs]
            for row, place in enumerate(places):
                losses[row, part] += np.bincount(lane[owner == place], shares[owner == place], len(block.paths))
    return losses


def _costs(book: PackedBook, log: Log) -> Floats:
    """[move]: its loss in money."""
    costs = np.empty(len(log.moves))
    move_costs(book.chains, book.legs, book.endings, book.claims, log, costs)
    return costs * book.tick


def months(model: Model, step: Ints, state: Ints) -> Ints:
    """From 1 to 12: the last month of each move's step, or that of a default where one step tells it."""
    states = model.law.rows.shape[2]
    steps = model.law.steps
    timed = (state >= model.law.ratings) & (states > model.law.ratings + 1)
    return np.where(timed, states - state, (step + 1) * MONTHS // steps)


def default_times(model: Model, issuer: Ints, step: Ints, clock: Floats) -> Floats:
    """The years from today to each of some defaults. For an issuer that is already in default it is 0."""
    law = model.law
    chance = law.default_chance[law.chain[issuer], law.slot[issuer]]
    share = clock
    if model.book.endings.clock == RETURN_CLOCK:
        below = special.ndtr(clock) if law.dof is None else special.stdtr(law.dof, clock)
        share = np.minimum(below / chance, 1.0)
    return np.where(law.live[issuer], (step + part_elapsed(chance, share)) / law.steps, 0.0)


def moves(run: Run, path: int) -> pd.DataFrame:
    """Every rating move on one path, in order, with what it cost. The costs sum to the path's loss."""
    model = run.model
    book = run.job.book
    driver = Driver(run.job)
    _, block = next(driver.blocks(np.array([path], np.int64)))
    log = driver.whole_log(book, block)
    _, step, old, new = unpack_moves(log.moves.astype(np.int64))
    issuer = model.leg_issuer[log.legs]
    states = np.array(model.law.states, dtype=object)
    table = pd.DataFrame(
        {
            "month": months(model, step, new),
            "issuer": model.portfolio.issuers.name[issuer],
            "liquidity_horizon": book.legs.period[log.legs] * MONTHS // book.chains.steps,
            "from": states[np.where(model.law.own_pds | ~model.law.live[issuer], model.law.state[issuer], old)],
            "to": states[np.minimum(new, book.chains.ratings)],
            "loss": _costs(book, log) + convexity.by_move(book, log, 1),
        }
    )
    if book.repeats.any():
        table = table.groupby(list(table.columns[:-1]), as_index=False).sum()
    if run.outside is not None:
        table.loc[len(table)] = [MONTHS, OUTSIDE, MONTHS, "", "", run.outside[path]]
    return table.sort_values(["month", "loss", "issuer"], ascending=[True, False, True], ignore_index=True)

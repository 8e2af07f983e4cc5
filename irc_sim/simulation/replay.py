"""Replaying chosen paths: what a few issuers lost, and what happened on one path."""

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.booking import tally
from irc_sim.kernels.fields import unpack_moves
from irc_sim.kernels.layout import MONTHS, Log
from irc_sim.simulation.blocks import Driver
from irc_sim.simulation.engine import Run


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

"""Weights for a large name's *copies*: its own draws on a path, and fresh ones given the same factors.

Each copy is the path as it might have been, with all the other names as they were. See `simulation.conditional`.
"""

from typing import Any, NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels import simd
from irc_sim.kernels.compile import kernel, stage
from irc_sim.kernels.fields import unpack_move
from irc_sim.kernels.layout import MEASURES, Bytes, Log
from irc_sim.kernels.tally import add_to_row, load_row

GRID = 4096
"""The cells of `Pieces.first`."""
CHARGE, SHORTFALL, SLOPE, PRESENCE = range(MEASURES)
"""The columns of `Pieces.values`: three of the measures in `simulation.measures`, and the presence."""
IS_SCALED = np.isin(np.arange(MEASURES), (CHARGE, SLOPE)).astype(float)
"""[column]: 1 if it scales a loss down to the charge, and leaves out one of zero or less."""


class Pieces(NamedTuple):
    """Functions of a path's loss that are constant between some edges. See `simulation.measures`."""

    edges: Floats  # [piece + 1], rising from -inf to +inf: piece j is edges[j] <= loss < edges[j + 1]
    first: Ints  # [cell]: the lowest piece that a cell of an even grid of losses reaches into
    origin: float  # of that grid
    per_loss: float  # its cells for a loss of 1
    values: Floats  # [piece, measure or PRESENCE]
    charge: float  # 0 if none is scaled


class Copies(NamedTuple):
    """Some names' copies on a block. Each name has ``each`` rows, of which the first holds its own draws."""

    each: int
    tick: float
    losses: Ints  # [row, lane], in ticks
    counted: Bytes  # [row, lane]: zeros, to mark the copies that have been summed
    presence: Floats  # [lane]: at the path's own loss
    others: Floats  # [lane]: room for the path's loss without one name
    unmoved: Floats  # [lane, measure]: and for the measures at that loss
    totals: Floats  # [lane, measure]: and for their sums over the name's copies
    shares: Floats  # [lane]: and for what those are multiplied by
    masses: Floats  # [name, measure]: the sum of the copies' weights


@stage
def _piece_of(pieces: Pieces, loss: float) -> int:
    piece = pieces.first[int(min(max((loss - pieces.origin) * pieces.per_loss, 0.0), GRID - 1.0))]
    while loss >= pieces.edges[piece + 1]:
        piece += 1
    return int(piece)


@stage
def _measures(pieces: Pieces, loss: float) -> Any:
    """A vector of the measures and the presence at a loss."""
    values = load_row(pieces.values, _piece_of(pieces, loss))
    if not pieces.charge:
        return values
    scale = (loss > 0) * pieces.charge / max(loss, pieces.charge)
    return values * (simd.load(IS_SCALED, 0, MEASURES) * (scale - 1.0) + 1.0)


@stage
def _weigh_name(
    pieces: Pieces, losses: Floats, weights: Floats, copies: Copies, name: int, log: Log, moves: range, by_move: Floats
) -> None:
    """Fill ``by_move`` for one name's moves. Only the copies that have a move can differ from a path without it."""
    first = name * copies.each
    for lane in range(losses.size):
        copies.others[lane] = losses[lane] - copies.losses[first, lane] * copies.tick
        unmoved = _measures(pieces, copies.others[lane])
        simd.store(copies.unmoved, lane * MEASURES, unmoved)
        simd.store(copies.totals, lane * MEASURES, unmoved * float(copies.each))
    for move in moves:
        lane = unpack_move(np.int64(log.moves[move]))[0]
        row = log.rows[move]
        measures = _measures(pieces, copies.others[lane] + copies.losses[row, lane] * copies.tick)
        simd.store(by_move, move * MEASURES, measures)
        is_new = 1.0 - copies.counted[row, lane]
        copies.counted[row, lane] = 1
        add_to_row(copies.totals, lane, (measures - load_row(copies.unmoved, lane)) * is_new)
    for lane in range(losses.size):
        presence = copies.presence[lane]
        share = weights[lane] * presence / max(copies.totals[lane, PRESENCE], presence) if presence else 0.0
        add_to_row(copies.masses, name, load_row(copies.totals, lane) * share)
        copies.shares[lane] = share
    for move in moves:
        share = copies.shares[unpack_move(np.int64(log.moves[move]))[0]]
        simd.store(by_move, move * MEASURES, load_row(by_move, move) * share)


@kernel
def weigh_copies(pieces: Pieces, losses: Floats, weights: Floats, copies: Copies, log: Log, by_move: Floats) -> None:
    """Fill ``by_move[move, measure]`` with the weight of the copy that made each move, and add to ``copies.masses``.

    The block's paths have these losses and weights. The log holds each name's moves together, in order of name.
    """
    end = 0
    for name in range(len(copies.masses)):
        begin = end
        while end < log.moves.size and log.rows[end] < (name + 1) * copies.each:
            end += 1
        _weigh_name(pieces, losses, weights, copies, name, log, range(begin, end), by_move)

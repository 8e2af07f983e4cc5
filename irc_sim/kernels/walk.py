"""The portfolio kernel: walk every leg through a block of paths.

For each leg in turn: `screen` all its cells, `settle` the hits into rating moves, and `book` the
moves as losses. Every feature of the model enters through those stages' inputs.
"""

import numpy as np

from irc_sim.arrays import Ints
from irc_sim.kernels.booking import book, pack_move, recover
from irc_sim.kernels.compile import kernel, routine
from irc_sim.kernels.exact import next_state
from irc_sim.kernels.layout import BLOCK, FILTER_SIZE, LEG_LOG, SLOTS, Chains, Claims, Legs, Log, Scenarios, Scratch
from irc_sim.kernels.random import WORDS_PER_PATH, counter, stream_key
from irc_sim.kernels.screen import project, screen, tabulate
from irc_sim.kernels.settle import queue, settle


@routine
def _load_block(block: Scenarios, work: Scratch) -> bool:
    """Prepare a block for the vector stages. Returns whether its paths are other than consecutive."""
    lanes, scattered = block.paths.size, False
    work.filter[:] = 0
    for lane in range(lanes):
        work.counters[2 * lane] = counter(block.paths[lane], 0)
        work.counters[2 * lane + 1] = counter(block.paths[lane], 1)
        work.gaps[lane] = (block.paths[lane] - block.paths[0] - lane) * WORDS_PER_PATH
        scattered |= block.paths[lane] != block.paths[0] + lane
        work.filter[block.forced_name[lane] % np.uint64(FILTER_SIZE)] |= block.forced_name[lane] != 0
    for factor in range(block.factors.shape[0]):
        for cell in range(lanes * SLOTS):
            work.factors[np.uintp(factor * BLOCK * SLOTS + cell)] = block.factors[factor, cell]
    for cell in range(lanes * SLOTS if block.scale.size else 0):
        work.scale[cell] = block.scale[cell]
    work.item_gap[:] = 0
    return scattered


@routine
def _walk_forced(chains: Chains, legs: Legs, block: Scenarios, work: Scratch, leg: int, log: Log, logged: int) -> int:
    """Take the paths on which the sampler forced this issuer's draws from the screen, and walk them."""
    for lane in range(block.paths.size):
        if block.forced_name[lane] != legs.name[leg]:
            continue
        work.hits[lane] = 0
        state = 0
        for step in range(chains.steps):
            if step % legs.period[leg] == 0:
                state = legs.rating[leg]
            new = next_state(chains, legs, block, leg, lane, step, state) if state < chains.ratings else state
            log.moves[logged] = pack_move(lane, step, state, new)
            logged += new != state
            state = new
    return logged


@kernel
def walk(
    chains: Chains,
    legs: Legs,
    claims: Claims,
    block: Scenarios,
    work: Scratch,
    log: Log,
    first: int,
    last: int,
    losses: Ints,
) -> tuple[int, int]:
    """Add the losses of legs ``first:last`` to ``losses[lane]``.

    A log with room for only one leg's moves is scratch. A longer one keeps them, and the walk
    stops when it is full. Returns the next leg to walk and the number of moves kept.
    """
    lanes, scattered = block.paths.size, _load_block(block, work)
    band = direction = -1
    kept = 0
    for leg in range(first, last):
        if kept + LEG_LOG > log.moves.size:
            return leg, kept
        if legs.band[leg] != band:
            band = legs.band[leg]
            if legs.band_direction[band] != direction:
                direction = legs.band_direction[band]
                project(work, legs.directions[direction], lanes)
            lower, upper = chains.stay[legs.first_row[leg] + legs.rating[leg]]
            tabulate(work, lower, upper, legs.band_beta[band], block.scale.size > 0, lanes)
        screen(work, stream_key(block.seed, legs.name[leg]), lanes, scattered)
        logged = kept
        if work.filter[legs.name[leg] % np.uint64(FILTER_SIZE)]:
            logged = _walk_forced(chains, legs, block, work, leg, log, logged)
        count = queue(work, chains.steps, legs.period[leg], legs.rating[leg], lanes)
        logged = settle(chains, legs, block, work, leg, count, log.moves, logged, scattered)
        book(chains, legs, work, leg, log, kept, logged, losses)
        if claims.start.size:
            recover(chains, legs, claims, block, leg, log, kept, logged, losses)
        if log.moves.size > LEG_LOG:
            log.legs[kept:logged] = leg
            kept = logged
    return last, kept

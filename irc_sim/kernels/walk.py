"""The portfolio kernel: walk every issuer through a block of paths.

For each issuer in turn: `screen` all its cells, `settle` the hits into rating moves, and add up the
moves as losses. Every feature of the model enters through those stages' inputs.
"""

import numpy as np

from irc_sim.arrays import Ints
from irc_sim.kernels.booking import add_endings, add_losses, date_defaults, keep
from irc_sim.kernels.compile import kernel, stage
from irc_sim.kernels.factors import Projection, prepare_projection
from irc_sim.kernels.layout import (
    DRAWN_CLOCK,
    LEG_LOG,
    NO_CLOCK,
    Chains,
    Claims,
    Endings,
    Forced,
    Issuer,
    Legs,
    Loadings,
    Log,
    Names,
    Scenarios,
    Scratch,
)
from irc_sim.kernels.own_draws import draw_tops, impose, number_paths, turn_tops
from irc_sim.kernels.random import stream_key
from irc_sim.kernels.recovery import recover
from irc_sim.kernels.screen import lens_of, screen, screen_by_table, tabulate
from irc_sim.kernels.settle import decide, queue, reopen, sort

_WORTH_A_TABLE = 4
"""The issuers in a band from which tabulating its screen pays."""


@stage
def _issuer(names: Names, legs: Legs, number: int, key: np.uint64, forced: bool, needs_month: bool) -> Issuer:
    any_reset = 0
    all_reset = -1
    for leg in range(names.first_leg[number], names.end_leg[number]):
        any_reset |= legs.resets[leg]
        all_reset &= legs.resets[leg]
    return Issuer(
        key=key,
        beta=names.beta[number],
        first_row=names.first_row[number],
        rating=names.rating[number],
        direction=names.direction[number],
        first_leg=names.first_leg[number],
        last_leg=names.end_leg[number],
        any_reset=any_reset,
        all_reset=all_reset,
        forced=forced,
        needs_month=needs_month,
    )


@kernel
def walk(
    chains: Chains,
    names: Names,
    legs: Legs,
    loadings: Loadings,
    endings: Endings,
    claims: Claims,
    block: Scenarios,
    forced: Forced,
    work: Scratch,
    log: Log,
    first: int,
    last: int,
    rows: Ints,
    by_row: Ints,
) -> tuple[int, int]:
    """Add the losses of issuers ``first:last`` to ``by_row[rows[issuer], lane]``, or with no rows to the first.

    `factors.correlate` must have prepared the block. A log with any room keeps the moves, and the walk stops when it is
    full. Returns the next issuer to walk and the number of moves kept.
    """
    cells, student, consecutive = block.paths.size * block.steps, block.scale.size > 0, number_paths(block, work)
    band, kept, projection, tabulated = -1, 0, Projection(0, 0.0, 0.0), False
    for number in range(first, last):
        if log.moves.size and kept + LEG_LOG * (names.end_leg[number] - names.first_leg[number]) > log.moves.size:
            return number, kept
        key, stay = (
            stream_key(block.seed, names.name[number]),
            chains.stay[names.first_row[number] + names.rating[number]],
        )
        if names.band[number] != band:
            band = names.band[number]
            projection = prepare_projection(loadings, names.direction[number], work)
            tabulated = number + _WORTH_A_TABLE <= last and names.band[number + _WORTH_A_TABLE - 1] == band
            tabulated = tabulated and not lens_of(names.band_beta[band, 1], projection).widened
            if tabulated:
                tabulate(work, projection, names.band_beta[band], stay, student, cells)
        lens = lens_of(names.beta[number], projection)
        draw_tops(block, work, key, 0, block.paths.size)
        turn_tops(forced, work, names.name[number], 0, cells)
        if tabulated:
            screen_by_table(work, cells)
        else:
            screen(work, projection.terms, lens, stay, student, cells)
        if stay[0] >= 0 or stay[1] <= 0:  # the bound is for a rating that is more often kept than left either way
            work.hits[:] = 255
        timed = log.moves.size > 0 or (endings.dated.size > 0 and endings.dated[number] != 0)
        dated = timed and endings.clock != NO_CLOCK
        needs_month = timed and not (endings.clock == DRAWN_CLOCK and endings.month_cuts.size > 0)
        issuer = _issuer(names, legs, number, key, impose(forced, work, names.name[number], True), needs_month)
        row = rows[number] if rows.size else 0
        losses = by_row[row]
        count, at_home = queue(block, work, issuer), True
        while count:
            decide(chains, loadings, block, work, issuer, count, projection, consecutive, at_home)
            moved, waiting = sort(work, issuer, count)
            if dated:
                date_defaults(chains, loadings, endings, block, work, issuer, moved)
                add_endings(chains, legs, endings, work, issuer, moved, losses)
            add_losses(chains, legs, work, issuer, moved, at_home, losses)
            if claims.start.size:
                recover(chains, legs, loadings, endings, claims, block, work, issuer, moved, losses)
            if log.moves.size:
                kept = keep(chains, legs, work, issuer, moved, row, log, kept)
            count, at_home = reopen(chains, block, work, issuer, lens, moved * (chains.steps > 1), waiting), False
        if issuer.forced:
            impose(forced, work, names.name[number], False)
    return last, kept

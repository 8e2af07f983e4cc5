"""Random recovery: a score for each default among a round's moves, and what that costs the issuer's claims."""

import math
from typing import Any

import numpy as np

from irc_sim.arrays import Ints
from irc_sim.kernels import simd
from irc_sim.kernels.booking import default_month, shortfall
from irc_sim.kernels.compile import stage
from irc_sim.kernels.exact import asset_return, interpolate, systematic
from irc_sim.kernels.fields import concerns, unpack_move
from irc_sim.kernels.layout import Chains, Claims, Endings, Issuer, Legs, Loadings, Scenarios, Scratch
from irc_sim.kernels.random import mix, to_normals, uniforms, with_tops
from irc_sim.kernels.simd import COUNTING, PACKED


@stage
def _list_defaults(chains: Chains, block: Scenarios, work: Scratch, moved: int) -> int:
    """Fill ``work.item_state`` with the defaults' places among the moves, and ``work.item_cell`` with their cells."""
    count = 0
    for slot in range(0, moved, PACKED):
        lane, step, _, new = unpack_move(simd.load(work.moves, slot, PACKED))
        defaults = simd.bits(new >= chains.ratings)
        simd.store(work.item_state, count, simd.compress(simd.load(COUNTING, 0, PACKED) + slot, defaults))
        simd.store(work.item_cell, count, simd.compress(lane * block.steps + step, defaults))
        count += simd.count(defaults)
    simd.store(work.item_cell, count, simd.load(COUNTING, 0, 16) * 0)
    return count


@stage
def _draw(block: Scenarios, work: Scratch, issuer: Issuer, count: int) -> None:
    """Fill ``work.item_draws`` with each default's own normal, and after those with its recovery's. See `random`."""
    for slot in range(0, count, 8):
        cell = simd.load(work.item_cell, slot, 8)
        counters = simd.gather(work.cell_counters, cell, np.uint64)
        tops = simd.convert(simd.gather(work.tops, cell, np.uint32) & 255, np.uint64)
        simd.store(work.item_draws, slot, with_tops(tops, issuer.key, counters))
        simd.store(work.tail_values, slot, uniforms(mix(issuer.key), counters))
    for slot in range(0, count, 8):
        simd.store(work.item_draws, count + slot, simd.load(work.tail_values, slot, 8))
    to_normals(work.item_draws, 2 * count, work.tails, work.tail_values)
    for slot in range(count if issuer.forced else 0):
        if work.is_forced[work.item_cell[slot]]:
            work.item_draws[slot] = work.forced_draw[work.item_cell[slot]]


@stage
def _surprise(
    loadings: Loadings, block: Scenarios, work: Scratch, issuer: Issuer, cells: range, span: int, own: float
) -> Any:
    """The part of the factor that an issuer's return does not reveal, as a standard normal."""
    sigma = math.sqrt(1.0 - issuer.beta**2)
    factor = 0.0
    if not block.stretch.size:
        for cell in cells:
            factor += systematic(loadings, work, issuer.direction, cell)
        return sigma * factor / math.sqrt(span) - issuer.beta * own
    for cell in cells:  # given its stretch, the factor is normal, and has this much more weight in the return
        factor += systematic(loadings, work, issuer.direction, cell) / block.stretch[cell]
    weight = issuer.beta * block.stretch[cells.start]
    return (sigma * factor / math.sqrt(span) - weight * own) / math.hypot(sigma, weight)


@stage
def _surprises(chains: Chains, loadings: Loadings, block: Scenarios, work: Scratch, issuer: Issuer, count: int) -> None:
    """Replace each default's own normal by its `_surprise`. The usual case takes eight at a time."""
    draws = work.item_draws
    span = block.steps if chains.thresholds[issuer.first_row + issuer.rating, chains.ratings] == np.inf else 1
    whole = count - count % 8 if span == 1 and not block.stretch.size else 0
    for slot in range(0, whole, 8):
        cells = simd.load(work.item_cell, slot, 8)
        factor = simd.load(draws, slot, 8) * 0.0
        for term in range(loadings.start[issuer.direction], loadings.start[issuer.direction + 1]):
            factor = (
                factor + simd.gather(work.factors[loadings.factor[term]], cells, np.float64) * loadings.weight[term]
            )
        simd.store(draws, slot, factor * math.sqrt(1.0 - issuer.beta**2) - simd.load(draws, slot, 8) * issuer.beta)
    for slot in range(whole, count):
        cell = np.int64(work.item_cell[slot])
        end = min(cell + span, (cell // block.steps + 1) * block.steps) if span > 1 else cell + 1
        draws[slot] = _surprise(loadings, block, work, issuer, range(cell, end), span, draws[slot])


@stage
def _with_common_scale(claims: Claims, score: float, scale: float, x: float) -> Any:
    """A recovery's score where it shares the t copula's scale with the return ``x``.

    Given the return, ``score / scale`` is a multiple of a Student t with one more degree of freedom. Its normal score
    under that law is standard normal over all defaults, so the recovery keeps its stated law.
    """
    student = score / scale * math.sqrt((claims.dof + 1) / (claims.dof + x * x))
    return interpolate(claims.t_scores, math.asinh(student))


@stage
def recover(
    chains: Chains,
    legs: Legs,
    loadings: Loadings,
    endings: Endings,
    claims: Claims,
    block: Scenarios,
    work: Scratch,
    issuer: Issuer,
    moved: int,
    losses: Ints,
) -> None:
    """Draw a recovery for each default among a round's moves, and book its gap from the mean.

    The score loads on ``sigma y - beta e``: the part of the factor that the issuer's own default
    does not already reveal. That is standard normal and independent of the default, so recoveries
    fall in bad months and yet keep their stated law over all defaults. Where default is certain, as
    for debt that is already in it, ``y`` is the whole year's.
    """
    slots = work.item_state
    count = _list_defaults(chains, block, work, moved)
    _draw(block, work, issuer, count)
    _surprises(chains, loadings, block, work, issuer, count)
    alone = math.sqrt(1.0 - claims.loading**2)
    for i in range(count):
        score = claims.loading * work.item_draws[i] + alone * work.item_draws[count + i]
        if claims.t_scores.size:
            lane, step, _, _ = unpack_move(np.int64(work.moves[slots[i]]))
            x = asset_return(loadings, block, work, issuer, lane, step)
            score = _with_common_scale(claims, score, block.scale[work.item_cell[i]], x)
        work.item_score[slots[i]] = score
    for leg in range(issuer.first_leg, issuer.last_leg):
        for claim in range(claims.start[leg], claims.start[leg + 1]):
            for slot in slots[:count]:
                lane, step, _, new = unpack_move(np.int64(work.moves[slot]))
                month = default_month(chains, step, new)
                gap = shortfall(endings, claims, claim, month, work.item_clock[slot], work.item_score[slot])
                ticks = np.int64(np.rint(claims.exposure[claim] * gap))
                losses[lane] += ticks * concerns(legs.resets[leg], step, np.int64(work.move_tags[slot]))

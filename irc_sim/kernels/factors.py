"""From a block's independent draws to the factor that an issuer feels.

The factors are correlated once for the block, so that an issuer pays only for the loadings that it
has. The screen reads them in 16 bits, with a known error.
"""

from typing import Any, NamedTuple

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.kernels import simd
from irc_sim.kernels.compile import kernel, stage
from irc_sim.kernels.layout import ROW, Loadings, Scenarios, Scratch

MIDDLE = 32768
"""A projected factor of zero, as an unsigned 16-bit number."""
SCALE_ONE = 16384
"""A t copula's scale of 1 in 16 bits."""
_JOINED = simd.shuffler(range(64))
_LARGEST = 32767.0


@kernel
def correlate(root: Floats, block: Scenarios, work: Scratch) -> None:
    """Prepare a block for the books whose factors have this root."""
    cells, count = block.paths.size * block.steps, root.shape[0]
    reach = simd.load(block.normals, 0, 16) * 0.0 + 1.0
    for cell in range(0, cells, 16):
        for factor in range(count):
            total = simd.load(block.normals, cell, 16) * root[factor, 0]
            for other in range(1, count):
                total = total + simd.load(block.normals, other * ROW + cell, 16) * root[factor, other]
            if block.stretch.size:
                total = total * simd.load(block.stretch, cell, 16)
            simd.store(work.factors, factor * ROW + cell, total)
            reach = simd.larger(reach, simd.fabs(total))
    simd.store(work.reach, 0, reach)
    for lane in range(16):
        work.reach[0] = max(work.reach[0], work.reach[lane])
    for factor in range(count):
        for cell in range(factor * ROW, factor * ROW + cells, 16):
            biased = simd.load(work.factors, cell, 16) * (_LARGEST / work.reach[0]) + (MIDDLE + 0.5)
            whole = simd.convert(simd.convert(biased, np.uint32), np.uint16)
            simd.store(work.rough_factors, cell, whole ^ MIDDLE)
    for cell in range(cells if block.scale.size else 0):
        work.scale[cell] = block.scale[cell]
        work.rough_scale[cell] = min(block.scale[cell] * SCALE_ONE, 65535.0)


class Projection(NamedTuple):
    """A direction, with its weights laid out in the scratch."""

    terms: int
    unit: float
    """What a step of 1 in the projected factor stands for."""
    error: float
    """The most by which it can miss the true factor."""


@stage
def prepare_projection(loadings: Loadings, direction: int, work: Scratch) -> Projection:
    """Lay out a direction's weights, as large as they can be if no sum is to overflow."""
    first, terms = loadings.start[direction], loadings.start[direction + 1] - loadings.start[direction]
    size = largest = 0.0
    for term in range(first, first + terms):
        size, largest = size + abs(loadings.weight[term]), max(largest, abs(loadings.weight[term]))
    size = max(largest, 0.51 * size)
    for term in range(terms):
        weight = round(loadings.weight[first + term] / size * _LARGEST)
        simd.store(work.weights, 32 * term, simd.load(work.weights, 0, 32) * 0 + weight)
        work.offsets[term] = loadings.factor[first + term] * ROW
    unit = size * work.reach[0] * (65536 / _LARGEST**2)
    # Each term rounds its weight and its product, and the factors' rounding and the offset's add a half each.
    return Projection(terms, unit, unit * (0.75 * terms + 1))


@stage
def project(work: Scratch, terms: int, cell: int) -> Any:
    """The factor along the direction last prepared, for 64 cells. It is also kept in ``work.projected``."""
    total = simd.load(work.rough_factors, 0, 64) * 0 + (MIDDLE + terms // 2)  # each product is rounded down
    for term in range(terms):
        half = simd.load(work.weights, 32 * term, 32)
        weight = _JOINED(half, half)
        total = total + simd.high_product(simd.load(work.rough_factors, work.offsets[term] + cell, 64), weight)
    simd.store(work.projected, cell, total)
    return simd.recast(total, np.uint16)

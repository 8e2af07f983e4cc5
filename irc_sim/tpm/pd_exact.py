"""The step matrix whose annual power is closest to the annual matrix and has exactly its PDs."""

import numpy as np
import scipy  # loads scipy.optimize on first use
from numpy.typing import NDArray

from irc_sim.arrays import Floats
from irc_sim.tpm.roots import reachable

_PD_WEIGHT = 10.0
_DAMPING = 1e-4


def _jacobian(step: Floats, steps: int, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
    """The derivative of step**steps for a move of probability from each diagonal to a free cell."""
    powers = np.array([np.linalg.matrix_power(step, k) for k in range(steps)])
    left = powers[:, :-1, rows]
    right = powers[::-1, columns, :] - powers[::-1, rows, :]
    return np.asarray(np.einsum("kav,kvb->abv", left, right))


def fit_step(annual: Floats, steps: int, start: Floats, zeros: NDArray[np.bool_]) -> Floats:
    """Minimise the Frobenius norm of ``step**steps - annual`` over valid step matrices with exact PDs.

    Gauss-Newton steps, each a non-negative least squares, on an augmented Lagrangian of the PDs'
    relative errors. ``zeros`` marks off-diagonal cells to hold at zero. A PD of zero is not
    imposed, since it would cut the rating off from every other that can default; only its direct
    default is held at zero.
    """
    size, pds = len(annual), annual[:-1, -1]
    free = ~zeros & ~np.eye(size, dtype=bool) & reachable(annual)
    free[:-1, -1] &= pds > 0
    rows, columns = np.nonzero(free)
    imposed = pds > 0
    weight = _PD_WEIGHT / pds[imposed]

    def matrix(cells: Floats) -> Floats:
        step = np.zeros((size, size))
        step[rows, columns] = cells
        step /= np.maximum(step.sum(axis=1, keepdims=True), 1.0)
        return np.asarray(step + np.diag(np.maximum(1 - step.sum(axis=1), 0.0)))

    def residual(cells: Floats, shift: Floats) -> Floats:
        gap = (np.linalg.matrix_power(matrix(cells), steps) - annual)[:-1]
        return np.concatenate([gap.ravel(), weight * gap[imposed, -1] + shift])

    cells, shift = start[rows, columns], np.zeros(imposed.sum())
    for _ in range(60 if rows.size else 0):
        slope = _jacobian(matrix(cells), steps, rows, columns)
        system = np.vstack([slope.reshape(-1, rows.size), weight[:, None] * slope[imposed, -1]])
        now = residual(cells, shift)
        target = np.concatenate([system @ cells - now, _DAMPING * cells])
        system = np.vstack([system, _DAMPING * np.eye(rows.size)])
        scale = np.linalg.norm(system, axis=0)
        move = scipy.optimize.nnls(system / scale, target, maxiter=50 * rows.size)[0] / scale - cells
        length = 1.0
        while length > 1e-4 and np.sum(residual(cells + length * move, shift) ** 2) > np.sum(now**2) * (1 + 1e-9):
            length /= 2
        cells = matrix(cells + length * move)[rows, columns]
        miss = residual(cells, 0 * shift)[size * (size - 1) :]
        if np.abs(move).max() < 1e-10 and np.abs(miss).max(initial=0) < 1e-9:
            break
        if np.abs(miss).max(initial=0) < 0.01:  # far from the constraints, their miss is no multiplier
            shift = shift + miss
    return matrix(cells)

"""The sampling error of a matrix estimated from finite counts."""

import numpy as np
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.errors import InputError
from irc_sim.tpm.matrix import Matrix, with_default_row


def _counts(matrix: Matrix) -> Floats:
    if matrix.observations is None:
        raise InputError(
            f"{matrix.name} does not say how many issuers stand behind it. Give it as counts, "
            "or add a column named observations."
        )
    rows = matrix.values[:-1]
    return np.asarray(rows / rows.sum(axis=1, keepdims=True) * matrix.observations[:, None])


def error_bars(matrix: Matrix, level: float = 0.95) -> tuple[Floats, Floats]:
    """Clopper-Pearson bounds for each cell of the non-default rows.

    A cell in which none of n issuers landed gets the upper bound ``1 - ((1 - level) / 2) ** (1 / n)``.
    The bounds treat issuers as independent, so they leave out the credit cycle.
    """
    hits = _counts(matrix)
    misses = hits.sum(axis=1, keepdims=True) - hits
    tail = (1 - level) / 2
    low = np.where(hits > 0, special.betaincinv(hits, misses + 1, tail), 0.0)
    high = np.where(misses > 0, special.betaincinv(hits + 1, misses, 1 - tail), 1.0)
    return low, high


def plausible_matrices(matrix: Matrix, count: int, seed: int = 0) -> list[Matrix]:
    """Draws from each row's Dirichlet posterior.

    The prior is one issuer spread evenly over the row (Perks), so empty cells become possible while
    a long scale does not swamp a thin row, as half an issuer in every cell would.
    """
    generator = np.random.default_rng(seed)
    shape = _counts(matrix) + 1 / len(matrix.states)
    draws = (with_default_row(np.array([generator.dirichlet(row) for row in shape])) for _ in range(count))
    return [Matrix(matrix.states, values, matrix.name, matrix.observations) for values in draws]

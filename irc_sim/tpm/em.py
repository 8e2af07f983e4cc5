"""The generator of greatest likelihood for yearly counts, by the EM algorithm (Bladt and Sorensen 2005)."""

from functools import lru_cache

import numpy as np
from scipy import linalg, special

from irc_sim.arrays import Floats

_ROUNDS = 2000
_SETTLED = 1e-6
"""The relative gain in log likelihood at which to stop, as in the R package ctmcd."""


def _round(rates: Floats, counts: Floats) -> Floats:
    """Expected jumps over expected time in each state. One exponential holds both (Van Loan 1978)."""
    size = len(rates)
    weights = counts / np.maximum(linalg.expm(rates), 1e-300)
    scale = weights.sum(axis=1).max()
    expected = linalg.expm(np.block([[rates.T, weights / scale], [np.zeros_like(rates), rates.T]]))[:size, size:]
    jumps = np.where(np.eye(size, dtype=bool) | (rates < 1e-14), 0.0, rates * np.maximum(expected, 0.0))
    jumps /= np.maximum(np.diag(expected), 1e-300)[:, None]
    return np.asarray(jumps - np.diag(jumps.sum(axis=1)))


@lru_cache(maxsize=16)
def _fitted(data: bytes, size: int) -> Floats:
    counts, rates = np.frombuffer(data).reshape(size, size), np.ones((size, size)) / max(size / 8, 1)
    rates[-1] = 0.0
    rates -= np.diag(rates.sum(axis=1))
    perfect, reached = special.xlogy(counts[:-1], counts[:-1] / counts[:-1].sum(axis=1, keepdims=True)).sum(), -np.inf
    for _ in range(_ROUNDS):
        rates, before = _round(rates, counts), reached
        reached = special.xlogy(counts, np.maximum(linalg.expm(rates), 1e-300)).sum()
        # While it closes in on a perfect fit, it goes on: an exact generator exists.
        if reached - before <= min(_SETTLED * -reached, max(perfect - reached, 0.0) / 100):
            break
    return rates


def em_generator(annual: Floats, observations: Floats) -> Floats:
    """From a matrix and the issuers behind each of its rows but the last. A row with none counts for one."""
    counts = annual * np.append(np.where(observations > 0, observations, 1.0), 0.0)[:, None]
    return _fitted(counts.tobytes(), len(annual)).copy()

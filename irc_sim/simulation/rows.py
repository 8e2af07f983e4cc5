"""The rows of step probabilities that the issuers follow.

The kernels take stacked *chains* of equal size, and give each issuer a chain and a *slot* in it. For
the IRC a chain is a matrix and a slot is a rating. The DRC never migrates, so any slot can hold any
PD: issuers' own PDs are laid out over as many chains as they need.
"""

from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.kernels.layout import MONTHS


class Rows(NamedTuple):
    """Step probabilities, and where each issuer starts."""

    chains: Floats
    """[chain, slot, end state]"""
    chain: Ints
    slot: Ints

    def defaulting_at_once(self, issuers: Mask) -> "Rows":
        """With some issuers on a chain that defaults in the first month. Only their recovery is then random."""
        if not issuers.any():
            return self
        certain = np.zeros_like(self.chains[:1])
        certain[..., -1] = 1.0
        return Rows(np.vstack([self.chains, certain]), np.where(issuers, len(self.chains), self.chain), self.slot)


def default_chains(pds: Floats, steps: int) -> Floats:
    """From annual PDs [chain, slot]: default at a constant rate, and no migration. One step also tells the month."""
    alive = (1 - pds[..., None]) ** (np.linspace(1, 0, MONTHS + 1) if steps == 1 else np.array([1 / steps, 0.0]))
    return np.concatenate([np.eye(pds.shape[1]) * alive[..., :1], np.diff(alive)], axis=2)


def own_rows(pds: Floats, slots: int, steps: int) -> Rows:
    """For a PD of each issuer's own. Like PDs share a slot, as like issuers share a rating."""
    distinct, place = np.unique(pds, return_inverse=True)
    chains = -(-len(distinct) // slots)
    table = np.pad(distinct, (0, chains * slots - len(distinct)), mode="edge").reshape(slots, chains).T
    return Rows(default_chains(table, steps), place % chains, place // chains)

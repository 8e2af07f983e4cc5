"""Merging a bank's own PDs into an annual matrix (Yavin et al. 2011, section 4)."""

from collections.abc import Sequence

import numpy as np
import scipy  # loads scipy.optimize on first use
from scipy import linalg

from irc_sim.arrays import Floats
from irc_sim.errors import InputError
from irc_sim.tpm.matrix import with_default_row


def set_pds(values: Floats, pds: Floats, *, floor: bool) -> Floats:
    """Replace or floor the default column. NaN keeps a rating's PD. Rows are left to `rescale`."""
    result = values.copy()
    own = values[:-1, -1]
    result[:-1, -1] = np.fmax(own, pds) if floor else np.where(np.isnan(pds), own, pds)
    return result


def fold(values: Floats, first: int) -> Floats:
    """Treat state ``first`` and all below it as default."""
    return with_default_row(np.column_stack([values[:first, :first], values[:first, first:].sum(axis=1)]))


def rescale(values: Floats, method: str, states: Sequence[str]) -> Floats:
    """Make each row sum to 1 with its PD unchanged: on the diagonal, or over all its survival entries."""
    result = values.copy()
    for i, row in enumerate(result[:-1]):
        survival = row[:-1].sum()
        if method == "proportional" and survival > 0:
            row[:-1] *= (1 - row[-1]) / survival
        else:
            row[i] += 1 - row.sum()
        if row.min() < -1e-12:
            remedy = "Lower the PD" + (", or use --rescale proportional." if row[-1] <= 1 else ".")
            raise InputError(
                f"a PD of {row[-1]:.4%} for {states[i]} would make the cell {states[i]} to {states[i]} "
                f"negative ({row[i]:.4%}). {remedy}"
            )
    return np.maximum(result, 0.0)


def jlt_multipliers(generator: Floats, pds: Floats, states: Sequence[str]) -> Floats:
    """The factors on the generator's rows that give these annual PDs (Jarrow, Lando and Turnbull 1997)."""
    start = linalg.expm(generator)[:-1, -1]
    free = (pds > 0) & (start > 0)

    def multipliers(logs: Floats) -> Floats:
        result = np.ones(len(generator))
        result[:-1][free] = np.exp(logs)
        return result

    def reached(logs: Floats) -> Floats:
        return np.asarray(linalg.expm(multipliers(logs)[:, None] * generator)[:-1, -1])

    logs = np.zeros(free.sum())
    if free.any():
        logs = scipy.optimize.least_squares(
            lambda x: np.log(np.maximum(reached(x)[free], 1e-300) / pds[free]),
            logs,
            bounds=(-12.0, 7.0),
            xtol=1e-15,
            ftol=1e-15,
            gtol=1e-15,
            max_nfev=200,
        ).x
    miss = np.abs(reached(logs) - pds) - 1e-7 * pds
    if miss.max() > 1e-15:
        worst = int(np.argmax(miss / np.maximum(pds, 1e-12)))
        raise InputError(
            f"--pd-method jlt cannot reach the PD of {pds[worst]:.4%} for {states[worst]} by scaling the generator's "
            f"rows (the nearest is {reached(logs)[worst]:.4%}). Give every rating a positive PD with --pd, "
            "or use --pd-method kk or replace."
        )
    return multipliers(logs)[:-1]

"""The joint law of a book's issuers: their matrices, ratings and correlations. It knows nothing of money."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.kernels.layout import MONTHS
from irc_sim.options.models import BookOptions, Stress, steps_in_year
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.simulation import dilution
from irc_sim.simulation.factors import Exposure, basel_correlation, expose
from irc_sim.simulation.inputs import Market, SectorMatrices, choose_matrices
from irc_sim.tpm.matrix import with_default_row


@dataclass(frozen=True, eq=False)
class Law:
    """How the issuers move."""

    matrices: SectorMatrices
    rows: Floats
    """[matrix, rating, end state]: the probabilities of one step."""
    steps: int
    dof: float | None
    state: Ints
    stated: Floats
    """Each issuer's correlation as given, on its own basis."""
    annual: Mask
    """Whose stated correlation holds over the year, and not in each step."""
    correlation: Floats
    """Each issuer's, for one step."""
    exposure: Exposure

    @property
    def states(self) -> tuple[str, ...]:
        """The ratings, then default."""
        return self.matrices.built[0].states

    @property
    def ratings(self) -> int:
        """The number of states other than default."""
        return len(self.states) - 1

    @property
    def rating(self) -> Ints:
        """`state`, with the lowest rating standing in for default."""
        return np.minimum(self.state, self.ratings - 1)

    @property
    def default_columns(self) -> int:
        """How many times of default are told apart: the steps, or the months where one step stands for the year."""
        return max(self.steps, int(self.rows.shape[2]) - self.ratings)

    @property
    def live(self) -> Mask:
        """The issuers that are not already in default."""
        return self.state < self.ratings

    def _dilution(self, chosen: Mask) -> pd.DataFrame:
        held = pd.DataFrame({"matrix": self.matrices.of_issuer, "rating": self.state, "correlation": self.correlation})
        groups = held[chosen].sort_values("correlation").groupby(["matrix", "rating"])["correlation"]
        table = groups.agg(issuers="size", correlation="mean").reset_index()
        matrix, rating, effective = (table[name].to_numpy(copy=True) for name in ("matrix", "rating", "correlation"))
        for one in np.unique(matrix) if self.steps > 1 else ():
            own, step = matrix == one, with_default_row(self.rows[one])
            effective[own] = dilution.effective_for_table(step, self.steps, self.dof, rating[own], effective[own])
        return table.assign(
            matrix=[self.matrices.names[i] for i in matrix],
            rating=[self.states[i] for i in rating],
            effective_annual_correlation=effective,
        )

    @cached_property
    def dilution(self) -> pd.DataFrame:
        """For each matrix and rating held: the mean step correlation, and its effective annual one."""
        return self._dilution(self.live)

    def mean_correlations(self, chosen: Mask) -> tuple[float, float]:
        """The mean correlation of some live issuers in a step, and their mean effective annual one."""
        table = (self.dilution if np.array_equal(chosen, self.live) else self._dilution(chosen)).dropna()
        step, annual = (
            float((table[name] * table["issuers"]).sum() / (table["issuers"].sum() or np.nan))
            for name in ("correlation", "effective_annual_correlation")
        )
        return step, annual


def _step_rows(matrices: SectorMatrices, options: BookOptions) -> tuple[Floats, int]:
    """Step probabilities, and steps in a year. The DRC's chain defaults at a constant rate and never migrates."""
    if options.charge == "irc":
        return np.array([built.step[:-1] for built in matrices.built]), matrices.built[0].steps
    survival = 1 - np.array([built.annual[:-1, -1] for built in matrices.built])[..., None]
    steps = steps_in_year(options)
    alive = survival ** (np.linspace(1, 0, MONTHS + 1) if steps == 1 else np.array([1 / steps, 0.0]))
    return np.concatenate([np.eye(survival.shape[1]) * alive[..., :1], np.diff(alive)], axis=2), steps


def _issuer_states(portfolio: Portfolio, matrices: SectorMatrices, stress: Stress, notes: Notes) -> Ints:
    default, names = len(matrices.built[0].states) - 1, portfolio.issuers.name
    state = np.minimum(portfolio.issuers.states(matrices.scale), default)
    direct = np.zeros(len(names), bool)
    direct[portfolio.positions.issuer[portfolio.positions.index == ""]] = True
    if (members := (state == default) & ~direct).any():
        notes.assume(f"Members of an index that are already in default carry no risk: {some(sorted(names[members]))}.")
    if (held := (state == default) & direct).any():
        notes.warn(
            f"Already in default, or folded into it, and so carrying no further risk: {some(sorted(names[held]), 20)}."
        )
    return np.where(state == default, default, np.clip(state + stress.downgrade, 0, default - 1))


def _correlations(
    portfolio: Portfolio, pds: Floats, exposure: Exposure, options: BookOptions, notes: Notes
) -> tuple[Floats, Mask]:
    """Each issuer's correlation, and whose comes from the Basel formula."""
    correlation = portfolio.issuers.correlation
    absent = np.isnan(correlation)
    if options.correlation is not None:
        if absent.any():
            notes.assume(
                f"Correlation is {options.correlation:.4g}, from --correlation, for {counted(absent.sum(), 'issuer')}"
                " with none of their own."
            )
        return np.where(absent, options.correlation, correlation), np.zeros_like(absent)
    loaded = absent & ~np.isnan(exposure.variance)
    if (excess := loaded & (exposure.variance > 1 + 1e-9)).any():
        raise InputError(
            f"the loadings of {some(portfolio.issuers.name[excess])} explain more than all of their variance. "
            "Scale them down, or give a correlation, so that they serve only as weights."
        )
    if loaded.any():
        notes.assume(
            f"Correlation is the variance that the loadings explain, for {counted(loaded.sum(), 'issuer')} with none of"
            " their own."
        )
    if (absent & ~loaded).any():
        notes.assume(
            "Correlation is the Basel IRB corporate formula of the PD, for"
            f" {counted((absent & ~loaded).sum(), 'issuer')} with none of their own."
        )
    stand_in = np.where(loaded, np.minimum(exposure.variance, 1.0), basel_correlation(pds))
    return np.where(absent, stand_in, correlation), absent & ~loaded


def _annual(by_formula: Mask, steps: int, options: BookOptions, notes: Notes) -> Mask:
    """Whose correlation is annual: as stated, or else the DRC's and the Basel formula's, which are so by law."""
    if options.correlation_basis is not None:
        return np.full(len(by_formula), options.correlation_basis == "annual")
    annual = by_formula | (options.charge == "drc")
    if annual.any() and steps > 1:
        whose = "The DRC's correlations are" if options.charge == "drc" else "The Basel formula's correlations are"
        notes.assume(f"{whose} annual, so those of a step are raised to match them; see --correlation-basis.")
    return annual


def choose_law(market: Market, portfolio: Portfolio, options: BookOptions, stress: Stress, notes: Notes) -> Law:
    """Build the matrices, place the issuers on them, and tie the issuers to the factors."""
    matrices = choose_matrices(market, portfolio, options, stress, notes)
    rows, steps = _step_rows(matrices, options)
    state = _issuer_states(portfolio, matrices, stress, notes)
    rating = np.minimum(state, rows.shape[1] - 1)
    exposure = expose(portfolio.issuers, market.factors, notes)
    stated, by_formula = _correlations(portfolio, matrices.pds[matrices.of_issuer, rating], exposure, options, notes)
    stated = np.clip(stated * stress.correlation_scale + stress.correlation_shift, 0.0, 1.0)
    annual, correlation = _annual(by_formula, steps, options, notes), stated.copy()
    for matrix in np.unique(matrices.of_issuer[annual]) if steps > 1 else ():
        own, step = annual & (matrices.of_issuer == matrix), with_default_row(rows[matrix])
        correlation[own] = dilution.calibrate(step, steps, options.dof, rating[own], stated[own])
    return Law(matrices, rows, steps, options.dof, state, stated, annual, correlation, exposure)

"""The joint law of a book's issuers: their matrices, ratings and correlations. It knows nothing of money."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints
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

    @cached_property
    def dilution(self) -> pd.DataFrame:
        """For each matrix and rating held: the mean step correlation, and its effective annual one."""
        live = self.state < len(self.states) - 1
        held = pd.DataFrame({"matrix": self.matrices.of_issuer, "rating": self.state, "correlation": self.correlation})[
            live
        ]
        table = (
            held.sort_values("correlation")
            .groupby(["matrix", "rating"])["correlation"]
            .agg(issuers="size", correlation="mean")
            .reset_index()
        )
        steps, dof = self.steps, self.dof
        table["effective_annual_correlation"] = [
            (
                mean
                if steps == 1
                else dilution.effective_correlation(with_default_row(self.rows[matrix]), steps, mean, dof, [rating])[0]
            )
            for matrix, rating, mean in zip(table["matrix"], table["rating"], table["correlation"], strict=True)
        ]
        return table.assign(
            matrix=[self.matrices.names[i] for i in table["matrix"]], rating=[self.states[i] for i in table["rating"]]
        )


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
    if (state == default).any():
        notes.warn(
            "Already in default, or folded into it, and so carrying no further risk:"
            f" {some(sorted(names[state == default]), 20)}."
        )
    return np.where(state == default, default, np.clip(state + stress.downgrade, 0, default - 1))


def _correlations(portfolio: Portfolio, pds: Floats, exposure: Exposure, options: BookOptions, notes: Notes) -> Floats:
    correlation = portfolio.issuers.correlation
    absent = np.isnan(correlation)
    if options.correlation is not None:
        if absent.any():
            notes.assume(
                f"Correlation is {options.correlation:.4g}, from --correlation, for {counted(absent.sum(), 'issuer')}"
                " with none of their own."
            )
        return np.where(absent, options.correlation, correlation)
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
    return np.where(absent, np.where(loaded, np.minimum(exposure.variance, 1.0), basel_correlation(pds)), correlation)


def choose_law(market: Market, portfolio: Portfolio, options: BookOptions, stress: Stress, notes: Notes) -> Law:
    """Build the matrices, place the issuers on them, and tie the issuers to the factors."""
    matrices = choose_matrices(market, portfolio, options, stress, notes)
    rows, steps = _step_rows(matrices, options)
    state = _issuer_states(portfolio, matrices, stress, notes)
    rating = np.minimum(state, rows.shape[1] - 1)
    exposure = expose(portfolio.issuers, market.factors, notes)
    correlation = _correlations(portfolio, matrices.pds[matrices.of_issuer, rating], exposure, options, notes)
    correlation = np.clip(correlation * stress.correlation_scale + stress.correlation_shift, 0.0, 1.0)
    if options.correlation_basis == "annual" and steps > 1:
        for matrix, step in enumerate(rows):
            own = matrices.of_issuer == matrix
            correlation[own] = dilution.calibrate(
                with_default_row(step), steps, options.dof, rating[own], correlation[own]
            )
    return Law(matrices, rows, steps, options.dof, state, correlation, exposure)

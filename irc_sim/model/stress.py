"""Applying a stress: a function from parameters to parameters. Nothing that resolves or runs a model knows of one."""

from dataclasses import replace

import numpy as np

from irc_sim.arrays import Floats, Mask
from irc_sim.errors import Notes
from irc_sim.kernels.layout import MONTHS
from irc_sim.model.market import SectorMatrices
from irc_sim.model.parameters import Parameters
from irc_sim.options.models import Stress
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.portfolio.selection import Selection


def stressed_issuers(stress: Stress, portfolio: Portfolio, notes: Notes) -> Mask:
    """The issuers of the positions that match a stress's ``where``: all of them, if it has none."""
    return Selection(f"the stress '{stress.name}'", stress.where).issuers(portfolio, notes)


def _downgraded(parameters: Parameters, stress: Stress, chosen: Mask) -> Parameters:
    """A downgrade stops above default, and an issuer in default stays there."""
    moved = np.clip(parameters.state + stress.downgrade, 0, parameters.matrices.ratings - 1)
    return parameters.rerated(np.where(chosen & parameters.live, moved, parameters.state))


def _stressed_pds(pds: Floats, floor: Floats, stress: Stress) -> Floats:
    """They stay at or above the charge's own floor."""
    return np.asarray(np.clip(pds * stress.pd_scale + stress.pd_shift, np.maximum(floor, stress.pd_floor), 1.0))


def _stressed_matrices(matrices: SectorMatrices, stress: Stress, chosen: Mask) -> SectorMatrices:
    """Where only some issuers are chosen, each matrix comes twice: stressed for them, and as it was for the rest."""
    stressed = replace(
        matrices,
        pds=_stressed_pds(matrices.pds, matrices.floors[:, None], stress),
        rescales=[stress.rescale or rescale for rescale in matrices.rescales],
    )
    return stressed if chosen.all() else stressed.beside(matrices, ~chosen)


def _with_pds(parameters: Parameters, stress: Stress, chosen: Mask) -> Parameters:
    """Correlations keep the values that they had, even those of the Basel formula."""
    pds = np.where(chosen, _stressed_pds(parameters.pd, parameters.pd_floor, stress), parameters.pd)
    return replace(parameters, pd=pds, matrices=_stressed_matrices(parameters.matrices, stress, chosen))


def _with_correlations(parameters: Parameters, stress: Stress, chosen: Mask) -> Parameters:
    stressed = np.clip(parameters.correlation * stress.correlation_scale + stress.correlation_shift, 0.0, 1.0)
    return replace(parameters, correlation=np.where(chosen, stressed, parameters.correlation))


def _with_spreads(parameters: Parameters, stress: Stress, positions: Mask) -> Parameters:
    if stress.spread_scale == 1:
        return parameters
    scaled = [[table.scaled(stress.spread_scale) for table in tables] for tables in parameters.curve_sets]
    curve_set = np.where(positions, parameters.curve_set, parameters.curve_set + len(scaled))
    return replace(parameters, curve_sets=[*scaled, *parameters.curve_sets], curve_set=curve_set)


def apply_stress(stress: Stress, parameters: Parameters) -> Parameters:
    """The parameters under a stress. Ratings move first, so its PDs and correlations start from the new ratings'."""
    chosen = stressed_issuers(stress, parameters.portfolio, Notes())
    positions = chosen[parameters.portfolio.positions.issuer]
    parameters = _downgraded(parameters, stress, chosen)
    parameters = _with_pds(parameters, stress, chosen)
    parameters = _with_correlations(parameters, stress, chosen)
    parameters = _with_spreads(parameters, stress, positions)
    return replace(
        parameters,
        recovery=np.clip(parameters.recovery + stress.recovery_shift * positions, 0.0, 1.0),
        horizon=np.where(positions & stress.constant_positions, MONTHS, parameters.horizon),
        held=parameters.held & ~(positions & stress.default),  # an issuer that defaults today leaves the book
    )

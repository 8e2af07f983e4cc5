"""Transition matrices on arrays: from an annual matrix to a step matrix, with its errors.

`irc_sim.transition_matrix` and `irc_sim.estimate` do the same from files.
"""

from irc_sim.tpm.diagnostics import Diagnosis, diagnose
from irc_sim.tpm.matrix import Matrix
from irc_sim.tpm.recipe import StepMatrix, build
from irc_sim.tpm.uncertainty import error_bars, plausible_matrices

__all__ = ["Diagnosis", "Matrix", "StepMatrix", "build", "diagnose", "error_bars", "plausible_matrices"]

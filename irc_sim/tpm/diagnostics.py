"""What a root did to a matrix, in plain words."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irc_sim.errors import InputError, some
from irc_sim.tpm import roots
from irc_sim.tpm.recipe import StepMatrix

FLOOR_TOLERANCE = 0.05
"""A PD may fall this far, relatively, below its floor before the floor counts as undone."""
LARGE_ERROR = 0.02


@dataclass(frozen=True)
class Diagnosis:
    """``findings`` describe the matrix; ``warnings`` call for a decision."""

    findings: list[str]
    warnings: list[str]


def _cells(built: StepMatrix, mask: NDArray[np.bool_]) -> str:
    return some((f"{built.states[i]} to {built.states[j]}" for i, j in np.argwhere(mask)), 12)


def _embedding(built: StepMatrix) -> list[str]:
    annual = built.annual
    try:
        log = roots.logarithm(annual)
    except InputError:
        return [f"No exact generator exists: {roots.why_no_logarithm(annual) or 'the matrix is nearly singular'}."]
    negative = (log < 0) & ~np.eye(len(log), dtype=bool)
    if not negative.any():
        return ["An exact generator exists: the logarithm has no negative rate."]
    findings = []
    gaps = (annual == 0) & roots.reachable(annual)
    if gaps.any():
        findings.append(
            "No exact generator exists: some moves have probability zero though they can be made in stages, "
            f"which no continuous-time chain allows ({_cells(built, gaps)})."
        )
    if np.linalg.det(annual) > np.prod(np.diag(annual)) * (1 + 1e-12):
        findings.append("No exact generator exists: the determinant exceeds the product of the diagonal.")
    if built.root == "qom":
        findings.append(
            f"The root's entries set to zero: {_cells(built, (built.step == 0) & roots.reachable(annual))}."
        )
    action = "" if built.generator is None or built.root == "em" else ", and were repaired"
    findings.append(
        f"Rates of the logarithm that are negative, and so not valid{action}: {_cells(built, negative)}. "
        f"The lowest is {log[negative].min():.4%}."
    )
    return findings


def diagnose(built: StepMatrix) -> Diagnosis:
    """Explain why a root is inexact, what it changed, and whether that matters."""
    findings, warnings = _embedding(built) if built.steps > 1 else [], []
    target, reached = built.annual[:-1, -1], built.annual_from_step[:-1, -1]
    ratings = built.states[:-1]
    filled = (built.annual == 0) & (built.annual_from_step > 1e-12)
    if filled.any():
        findings.append(
            f"Zeros of the annual matrix that became positive, by up to {built.annual_from_step[filled].max():.4%}: "
            f"{_cells(built, filled)}."
        )
    falls = [
        f"{ratings[i]} {target[i]:.4%} then {ratings[i + 1]} {target[i + 1]:.4%}"
        for i in np.flatnonzero(np.diff(target) < -1e-12)
    ]
    if falls:
        warnings.append(f"PDs do not rise as ratings fall: {some(falls)}. Consider a floor, with --pd.")

    def against(wanted: NDArray[np.float64], mask: NDArray[np.bool_]) -> str:
        return some(f"{ratings[i]} {reached[i]:.5%} against {wanted[i]:.5%}" for i in np.flatnonzero(mask))

    if built.floors is not None and (undone := reached < built.floors * (1 - FLOOR_TOLERANCE)).any():
        warnings.append(
            f"The {built.root} root undoes the PD floor: {against(built.floors, undone)}. Use --root pd-exact."
        )
    elif built.floors is not None and (shaved := reached < built.floors * (1 - 1e-3)).any():
        findings.append(f"The root leaves PDs slightly under their floor: {against(built.floors, shaved)}.")
    if built.root == "pd-exact" and (missed := np.abs(reached - target) > 1e-6 * target + 1e-15).any():
        warnings.append(
            f"pd-exact could not match every PD: {against(target, missed)}. A rating that can migrate towards "
            "default cannot have a PD of zero: floor it with --pd, and keep fewer zeros."
        )
    if built.errors["max_abs"] > LARGE_ERROR or (built.steps > 1 and roots.why_no_logarithm(built.annual)):
        warnings.append(
            f"The step matrix is a best effort: its annual power misses the annual matrix by up to "
            f"{built.errors['max_abs']:.2%} (Frobenius {built.errors['frobenius']:.2%}). Consider --mode direct-jump."
        )
    return Diagnosis(findings, warnings)

"""From an annual matrix to a step matrix: every choice, in the paper's order."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from irc_sim import limits
from irc_sim.arrays import Floats
from irc_sim.errors import InputError, some
from irc_sim.tpm import pds as merge
from irc_sim.tpm import roots
from irc_sim.tpm.em import em_generator
from irc_sim.tpm.matrix import Matrix
from irc_sim.tpm.pd_exact import fit_step

PdMethod = Literal["none", "floor", "replace", "jlt", "kk"]
Rescale = Literal["diagonal", "proportional"]
Root = Literal["weighted", "diagonal", "qog", "qom", "pd-exact", "em"]


@dataclass(frozen=True, eq=False)
class StepMatrix:
    """A monthly or quarterly matrix, with the annual one that it stands for."""

    states: tuple[str, ...]
    annual: Floats
    """After the PD, fold and rescale steps."""
    step: Floats
    steps: int
    """In a year."""
    root: str
    generator: Floats | None = None
    floors: Floats | None = None
    """The PD that each rating was floored at or set to; NaN where none was."""
    jlt_multipliers: Floats | None = None
    observations: Floats | None = None

    @cached_property
    def annual_from_step(self) -> Floats:
        """The step matrix raised to a year."""
        return np.linalg.matrix_power(self.step, self.steps)

    @property
    def difference(self) -> Floats:
        """``annual_from_step - annual``."""
        return self.annual_from_step - self.annual

    @property
    def relative_difference(self) -> Floats:
        """The difference over the annual matrix; NaN where that is zero."""
        return self.difference / np.where(self.annual > 0, self.annual, np.nan)

    @property
    def errors(self) -> dict[str, float]:
        """The difference's four matrix norms, and its largest entry."""
        gap = self.difference
        return {
            "l1": float(np.linalg.norm(gap, 1)),
            "l2": float(np.linalg.norm(gap, 2)),
            "linf": float(np.linalg.norm(gap, np.inf)),
            "frobenius": float(np.linalg.norm(gap)),
            "max_abs": float(np.abs(gap).max()),
        }


def _state(matrix: Matrix, rating: str, option: str) -> int:
    found = matrix.scale.find(rating)
    if found is None:
        raise InputError(f"{option}: {matrix.name} has no state '{rating}'. Use one of {some(matrix.states, 30)}.")
    return found


def _held_zeros(matrix: Matrix, annual: Floats, cells: Sequence[str]) -> NDArray[np.bool_]:
    zeros = np.zeros(annual.shape, bool)
    for cell in cells:
        if cell == "annual":
            zeros |= annual == 0
            continue
        ends = [min(_state(matrix, end, "--keep-zero"), len(annual) - 1) for end in cell.split(":")]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(f"--keep-zero {cell}: give two different states as FROM:TO, or the word annual.")
        zeros[ends[0], ends[1]] = True
    return zeros


def roots_for(*matrices: Matrix) -> list[str]:
    """The roots that some matrices allow."""
    return [root for root in get_args(Root) if root != "em" or all(one.observations is not None for one in matrices)]


def _take_root(
    annual: Floats, steps: int, root: str, zeros: NDArray[np.bool_], observations: Floats | None
) -> tuple[Floats, Floats | None]:
    if root == "em":
        if observations is None:
            raise InputError("--root em needs a matrix of counts, or a column named observations. Use another root.")
        generator = em_generator(annual, observations)
        return roots.exponential(generator, 1 / steps), generator
    if root == "pd-exact":
        if len(annual) > limits.PD_EXACT_STATES:
            raise InputError(
                f"--root pd-exact takes up to {limits.PD_EXACT_STATES} states, the limit, and this matrix has"
                f" {len(annual)}."
                " Use another root, or fewer states."
            )
        try:
            rates = roots.valid_generator(roots.logarithm(annual), "weighted")
        except InputError:
            rates = annual - np.eye(len(annual))
        return fit_step(annual, steps, roots.exponential(rates, 1 / steps), zeros), None
    log = roots.logarithm(annual)
    if root == "qom":
        return roots.nearest_stochastic(np.asarray(linalg.expm(log / steps))), None
    generator = roots.valid_generator(log, root)
    return roots.exponential(generator, 1 / steps), generator


def build(
    matrix: Matrix,
    pds: ArrayLike | None = None,
    *,
    pd_method: PdMethod = "floor",
    fold: str | None = None,
    rescale: Rescale = "diagonal",
    root: Root = "weighted",
    step_months: int = 1,
    keep_zero: Sequence[str] = (),
) -> StepMatrix:
    """Merge PDs into an annual matrix, fold, rescale, and take its root.

    ``pds`` has one annual PD for each non-default state of ``matrix``, NaN to keep the matrix's own.
    ``keep_zero`` lists cells as ``"FROM:TO"``, or ``"annual"`` for every zero of the annual matrix,
    that the ``pd-exact`` root must leave at zero. With ``step_months=12`` no root is taken.
    """
    for name, value, allowed in (
        ("pd_method", pd_method, get_args(PdMethod)),
        ("rescale", rescale, get_args(Rescale)),
        ("root", root, get_args(Root)),
        ("step_months", step_months, (1, 3, 12)),
    ):
        if value not in allowed:
            raise InputError(f"{name} is {value!r}: use one of {some(allowed)}.")
    if keep_zero and root != "pd-exact":
        raise InputError("--keep-zero needs --root pd-exact: the other roots cannot hold a cell at zero.")
    ratings = len(matrix.states) - 1
    targets = np.full(ratings, np.nan) if pds is None or pd_method == "none" else np.array(pds, dtype=float)
    if targets.shape != (ratings,) or np.any((targets < 0) | (targets > 1)):
        raise InputError(f"give {ratings} PDs from 0 to 1, one for each non-default state of {matrix.name}.")
    kept = ratings if fold is None else _state(matrix, fold, "--fold")
    if kept == 0:
        raise InputError(f"--fold {fold} would leave no rating but default. Name a lower rating.")
    states = (*matrix.states[:kept], matrix.states[-1])

    def merged(*, floor: bool) -> Floats:
        return merge.fold(merge.set_pds(matrix.values, targets, floor=floor), kept)

    annual = merge.rescale(merged(floor=pd_method != "replace"), rescale, states)
    replaced, multipliers = merged(floor=False)[:-1, -1], None
    if pd_method == "kk":
        annual = merge.rescale(merge.set_pds(annual, replaced, floor=False), "proportional", states)
    elif pd_method == "jlt":
        rates = roots.valid_generator(roots.logarithm(annual), "weighted")
        multipliers = merge.jlt_multipliers(rates, replaced, states)
        annual = roots.exponential(np.append(multipliers, 1.0)[:, None] * rates, 1.0)
    steps = 12 // step_months
    step, generator, observations = annual, None, None if matrix.observations is None else matrix.observations[:kept]
    if steps > 1:
        step, generator = _take_root(annual, steps, root, _held_zeros(matrix, annual, keep_zero), observations)
    return StepMatrix(states, annual, step, steps, root, generator, targets[:kept], multipliers, observations)

"""Everything that a run reads, checked, and the choice of a matrix for each issuer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.errors import InputError, Notes, some
from irc_sim.model.factors import Factors
from irc_sim.options.base import EVERY_SECTOR
from irc_sim.options.models import BookOptions, MatrixOptions, Stress
from irc_sim.portfolio.curves import Curves
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.portfolio.recovery import RecoveryTable
from irc_sim.ratings import Scale
from irc_sim.tpm import Matrix, StepMatrix, build, diagnose
from irc_sim.tpm.pd_table import PdTable, sector_key

DRC_PD_FLOOR = 0.0003
_HIGHEST_PD = 0.95
"""Of a stressed matrix. With a certain default it would have no root."""


@dataclass(frozen=True, eq=False)
class Market:
    """The inputs other than the portfolio."""

    matrices: Mapping[str, Matrix]
    """By sector key. There is always a corporate one, or one for `EVERY_SECTOR`."""
    pds: Mapping[str, PdTable]
    """For the matrices that have any, under the same keys."""
    stand_ins: frozenset[str]
    """The inputs that are bundled because the user gave none: sector keys, ``pd`` and ``curves``."""
    curves: Sequence[Curves]
    recoveries: RecoveryTable
    factors: Factors | None

    def sector_matrix(self, sector: str) -> str:
        """The key of the matrix that a sector takes."""
        return next(key for key in (sector, EVERY_SECTOR, "corporate") if key in self.matrices)

    def with_matrix(self, matrix: Matrix) -> "Market":
        """The same, with one matrix of the user's for every sector."""
        return replace(
            self, matrices=dict.fromkeys(self.matrices, matrix), stand_ins=self.stand_ins - set(self.matrices)
        )


@dataclass(frozen=True, eq=False)
class SectorMatrices:
    """The step matrices of a book, and which one each issuer follows."""

    names: list[str]
    built: list[StepMatrix]
    unfloored: Floats
    """[matrix, rating]: the annual PDs, before the DRC's floor and any stress."""
    floors: Floats
    """[matrix]: the DRC's."""
    of_issuer: Ints
    scale: Scale
    """The states before any fold."""

    @property
    def pds(self) -> Floats:
        """[matrix, rating]: floored, but before any stress."""
        return np.asarray(np.maximum(self.unfloored, self.floors[:, None]))


def build_with(matrix: Matrix, pds: Floats | None, options: MatrixOptions, *, direct: bool = False) -> StepMatrix:
    """`irc_sim.tpm.build`, with its choices taken from options."""
    choices = options.model_dump(include={"pd_method", "fold", "rescale", "root", "step_months", "keep_zero"})
    try:
        return build(matrix, pds, **{**choices, **({"step_months": 12} if direct else {})})
    except InputError as error:
        raise InputError(str(error) if matrix.name in str(error) else f"{matrix.name}: {error}") from None


def own_sector(matrix: Matrix) -> str | None:
    """The sector of a bundled matrix."""
    return matrix.name.removeprefix("moodys-") if matrix.name.startswith("moodys-") and "." not in matrix.name else None


def stressed_pds(pds: Floats, floor: Floats | float, stress: Stress) -> Floats:
    """A DRC's stay at or above their floor."""
    return np.asarray(np.clip(pds * stress.pd_scale + stress.pd_shift, np.maximum(floor, stress.pd_floor), 1.0))


def _stressed(built: StepMatrix, floor: float, stress: Stress, options: BookOptions, notes: Notes) -> StepMatrix:
    """The same matrix with its PDs floored and stressed."""
    pds = stressed_pds(np.maximum(built.annual[:-1, -1], floor), floor, stress)
    if np.array_equal(pds, built.annual[:-1, -1]):
        return built
    rescale, own = stress.rescale or options.rescale, built.annual[:-1, -1]
    if built.steps > 1 and (capped := pds > np.maximum(own, _HIGHEST_PD)).any():
        pds = np.where(capped, _HIGHEST_PD, pds)
        notes.warn(f"The PD of {some(np.array(built.states[:-1])[capped])} is capped at {_HIGHEST_PD:.0%}.")
    if rescale == "diagonal" and (pds - own > 0.9 * np.diag(built.annual)[:-1]).any():
        rescale = "proportional"
        if options.charge == "irc":
            notes.warn("A PD rises by more than its row's diagonal can give, so the rows are rescaled in proportion.")
    plain = options.changed(pd_method="replace", fold=None, rescale=rescale)
    source = Matrix(built.states, built.annual, observations=built.observations)
    return replace(build_with(source, pds, plain, direct=built.steps == 1), floors=None)


def _note_choices(market: Market, sectors: np.ndarray, labels: np.ndarray, options: BookOptions, notes: Notes) -> None:
    keys = [market.sector_matrix(sector) for sector in sectors]
    if bundled := sorted(set(keys) & market.stand_ins):
        merged = "pd" in market.stand_ins and options.pd_method != "none"
        pds = f", with the bundled Basel PDs ({options.pd_method})" if merged else ""
        notes.assume(
            f"Matrices are the bundled {some('moodys-' + key for key in bundled)}{pds}; see --matrix and --pd.",
            caution="the matrices are bundled ones from 2011 (--matrix, --pd)",
        )
    lost = [
        label or "(none given)"
        for label, sector, key in zip(labels, sectors, keys, strict=True)
        if key not in (sector, EVERY_SECTOR)
    ]
    if lost:
        notes.assume(f"Sectors with no matrix of their own take the corporate one: {some(sorted(lost))}.")


def _sector_pds(market: Market, sector: str, options: BookOptions, notes: Notes) -> Floats | None:
    key = market.sector_matrix(sector)
    if key not in market.pds:
        return None
    matrix, table = market.matrices[key], market.pds[key]
    sector = sector or own_sector(matrix) or "corporate"
    pds = table.on(matrix.scale, sector, options.pd_aggregate)
    if np.isnan(pds).all():
        notes.warn(f"{table.source} has no PDs for the sector '{sector}', which keeps those of {matrix.name}.")
    return _rising(market, matrix, pds, options, notes) if key in market.stand_ins else pds


def _rising(market: Market, matrix: Matrix, pds: Floats, options: BookOptions, notes: Notes) -> Floats:
    """PDs for a bundled matrix that the user did not name, with none of its own under that of the rating above."""
    if options.pd_method == "none" or options.keep_bundled_pds:
        return pds
    own, corporate, pds = matrix.values[:-1, -1], market.matrices["corporate"].values[:-1, -1], pds.copy()
    kept = (matrix.scale.find(options.fold) if options.fold else None) or len(own)
    for i in range(1, kept):
        above = np.fmax(own, pds)[i - 1] if options.pd_method == "floor" or np.isnan(pds[i - 1]) else pds[i - 1]
        if np.isnan(pds[i]) and own[i] < above:
            pds[i] = max(corporate[i], above)
            notes.assume(
                f"The PD of {matrix.states[i]} in {matrix.name} is raised from {own[i]:.2%} to {pds[i]:.2%}, the higher"
                " of the corporate one and that of the rating above, so that PDs rise as ratings fall."
            )
    return pds


def _pd_floor(sector: str, options: BookOptions) -> float:
    floors = {sector_key(name): floor for name, floor in options.pd_floor.items()}
    return floors.get(sector, floors.get(EVERY_SECTOR, DRC_PD_FLOOR)) if options.charge == "drc" else 0.0


def choose_matrices(
    market: Market, portfolio: Portfolio, options: BookOptions, stress: Stress, aimed: Mask, notes: Notes
) -> SectorMatrices:
    """Build the matrix of every sector in a portfolio. Sectors with the same inputs share one."""
    codes, labels = pd.factorize(portfolio.issuers.sector)
    sectors, first, merged = np.unique([sector_key(label) for label in labels], return_index=True, return_inverse=True)
    _note_choices(market, sectors, labels[first], options, notes)
    scale = market.matrices[market.sector_matrix(sectors[0])].scale
    places: dict[tuple[str, bytes, float], int] = {}
    names: list[str] = []
    matrices: list[StepMatrix] = []
    unfloored, floors, of_sector = [], [], []
    for sector in sectors:
        key, pds, floor = (
            market.sector_matrix(sector),
            _sector_pds(market, sector, options, notes),
            _pd_floor(sector, options),
        )
        of_sector.append(places.setdefault((key, b"" if pds is None else pds.tobytes(), floor), len(places)))
        if len(places) == len(matrices):
            continue
        source = market.matrices[key]
        if len(places) > limits.MATRICES:
            raise InputError(f"the book needs more than {limits.MATRICES} sector matrices, the limit. Merge sectors.")
        if not scale.matches(source.scale):
            raise InputError(
                f"{names[0]} and {source.name} have different states. Give every sector a matrix on one scale, with"
                " --matrix."
            )
        built = build_with(source, pds, options, direct=options.mode == "direct-jump" or options.charge == "drc")
        names.append(f"{source.name} ({sector})" if source.name in names else source.name)
        for warning in diagnose(built).warnings:
            notes.warn(f"{names[-1]}: {warning}")
        unfloored.append(built.annual[:-1, -1])
        floors.append(floor)
        matrices.append(built)
    of_issuer, kinds = np.array(of_sector)[merged][codes], [stress]
    if not aimed.all():  # each matrix then comes twice: for the issuers that the stress aims at, and for the rest
        of_issuer, kinds = of_issuer + len(matrices) * ~aimed, [stress, Stress(name="none")]
    stressed = [_stressed(*one, kind, options, notes) for kind in kinds for one in zip(matrices, floors, strict=True)]
    copies = len(kinds)
    return SectorMatrices(
        names * copies, stressed, np.array(unfloored * copies), np.array(floors * copies), of_issuer, scale
    )

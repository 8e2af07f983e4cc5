"""The inputs other than the portfolio, and the choice of a matrix for each issuer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.charges import Charge
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.model.factors import Factors
from irc_sim.options.base import EVERY_SECTOR
from irc_sim.options.models import BookOptions, MatrixOptions
from irc_sim.portfolio.curves import Curves
from irc_sim.portfolio.holdings import Issuers, Portfolio
from irc_sim.portfolio.recovery import RecoveryTable
from irc_sim.ratings import Scale
from irc_sim.tpm import Matrix, StepMatrix, build, diagnose
from irc_sim.tpm.pd_table import PdTable, sector_key
from irc_sim.tpm.recipe import Rescale

_HIGHEST_PD = 0.95
"""The most that a PD is raised to in a matrix with steps. With a certain default it would have no root."""
_MOST_OF_DIAGONAL = 0.9
"""A rise in a PD may take this share of its row's diagonal. A root needs the rest."""
_LOWER_PD_FLOOR = 0.0001
"""The EU's floor for exposures with a risk weight of zero, and for some covered bonds (CRR article 325bp(5))."""
_ROUNDING = 1e-9
"""A floor that was written in percent or basis points may miss the rules' by this share of it."""


@dataclass(frozen=True, eq=False)
class Market:
    """The inputs other than the portfolio."""

    matrices: Mapping[str, Matrix]
    """By sector key. There is always a corporate one, or one for `EVERY_SECTOR`."""
    pds: Mapping[str, PdTable]
    """For the matrices that have any, under the same keys."""
    stand_ins: frozenset[str]
    """The inputs that are bundled, and not the user's own: sector keys, ``pd`` and ``curves``."""
    curves: Sequence[Curves]
    recoveries: RecoveryTable
    factors: Factors | None

    def sector_matrix(self, sector: str) -> str:
        """The key of the matrix that a sector takes."""
        return next(key for key in (sector, EVERY_SECTOR, "corporate") if key in self.matrices)

    def note_curves(self, notes: Notes) -> None:
        """For a figure that rests on the curves, say so if they are the bundled ones."""
        if "curves" in self.stand_ins:
            notes.assume(
                "Curves are the bundled ones, which are illustrative and not market data; see --curves.",
                caution="the curves are illustrative (--curves)",
            )

    def with_matrix(self, matrix: Matrix) -> "Market":
        """The same, with one matrix of the user's for every sector."""
        return replace(
            self, matrices=dict.fromkeys(self.matrices, matrix), stand_ins=self.stand_ins - set(self.matrices)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SectorMatrices:
    """The matrices of a book, the PDs that they are to have, and which one each issuer follows."""

    names: list[str]
    merged: list[StepMatrix]
    """As built from the user's matrix and PDs, before any floor."""
    pds: Floats
    """[matrix, rating]: the annual PDs to simulate."""
    floors: Floats
    """[matrix]: the charge's floor on those."""
    rescales: list[Rescale]
    """For each matrix, where the rest of a row absorbs a change in its PD."""
    of_issuer: Ints
    scale: Scale
    """The states before any fold."""

    @property
    def ratings(self) -> int:
        """The number of states other than default."""
        return int(self.pds.shape[1])

    def unfloored_pds(self, state: Ints) -> Floats:
        """Each issuer's PD in a state, as merged. One in default has that of the lowest rating."""
        pds = np.array([matrix.annual[:-1, -1] for matrix in self.merged])
        return np.asarray(pds[self.of_issuer, np.minimum(state, self.ratings - 1)])

    def beside(self, other: "SectorMatrices", takes_other: Mask) -> "SectorMatrices":
        """These matrices and then another set, which some issuers follow instead."""
        return SectorMatrices(
            names=self.names + other.names,
            merged=self.merged + other.merged,
            pds=np.vstack([self.pds, other.pds]),
            floors=np.append(self.floors, other.floors),
            rescales=self.rescales + other.rescales,
            of_issuer=np.where(takes_other, len(self.names) + other.of_issuer, self.of_issuer),
            scale=self.scale,
        )

    def build(self, options: BookOptions, notes: Notes) -> list[StepMatrix]:
        """The step matrices that have the PDs."""
        return [
            _with_pds(matrix, pds, rescale, options, notes)
            for matrix, pds, rescale in zip(self.merged, self.pds, self.rescales, strict=True)
        ]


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


def _with_pds(built: StepMatrix, pds: Floats, rescale: Rescale, options: BookOptions, notes: Notes) -> StepMatrix:
    """The same matrix with other annual PDs."""
    merged_pds = built.annual[:-1, -1]
    if np.array_equal(pds, merged_pds):
        return built
    if built.steps > 1 and (capped := pds > np.maximum(merged_pds, _HIGHEST_PD)).any():
        pds = np.where(capped, _HIGHEST_PD, pds)
        notes.warn(f"The PD of {some(np.array(built.states[:-1])[capped])} is capped at {_HIGHEST_PD:.0%}.")
    if rescale == "diagonal" and (pds - merged_pds > _MOST_OF_DIAGONAL * np.diag(built.annual)[:-1]).any():
        rescale = "proportional"
        if options.chosen_charge.migrates:
            notes.warn("A PD rises by more than its row's diagonal can give, so the rows are rescaled in proportion.")
    replacing = options.changed(pd_method="replace", fold=None, rescale=rescale)
    source = Matrix(built.states, built.annual, observations=built.observations)
    return replace(build_with(source, pds, replacing, direct=built.steps == 1), floors=None)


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
    matrix = market.matrices[key]
    table = market.pds[key]
    sector = sector or own_sector(matrix) or "corporate"
    pds = table.on(matrix.scale, sector, options.pd_aggregate)
    if np.isnan(pds).all():
        notes.warn(f"{table.source} has no PDs for the sector '{sector}', which keeps those of {matrix.name}.")
    return _rising(market, matrix, pds, options, notes) if key in market.stand_ins else pds


def _rising(market: Market, matrix: Matrix, pds: Floats, options: BookOptions, notes: Notes) -> Floats:
    """PDs for a bundled matrix that the user did not name, with none of its own under that of the rating above."""
    if options.pd_method == "none" or options.keep_bundled_pds:
        return pds
    own = matrix.values[:-1, -1]
    corporate = market.matrices["corporate"].values[:-1, -1]
    pds = pds.copy()
    unfolded = (matrix.scale.find(options.fold) if options.fold else None) or len(own)
    for i in range(1, unfolded):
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
    return floors.get(sector, floors.get(EVERY_SECTOR, options.chosen_charge.pd_floor))


def note_low_floors(issuers: Issuers, floor: Floats, charge: Charge, notes: Notes) -> None:
    """Caution where the issuers' PD floors are under the rules'.

    Only the user knows who earns the EU's lower floor. A government may, and so may an issuer whose own ``pd_floor``
    claims it, but not a whole sector of companies.
    """
    low = floor < charge.pd_floor * (1 - _ROUNDING)
    if not low.any():
        return
    sector_of_issuer, sectors = pd.factorize(issuers.sector)
    government = np.array([sector_key(sector) == "government" for sector in sectors])[sector_of_issuer]
    claimed = low & (floor >= _LOWER_PD_FLOOR * (1 - _ROUNDING)) & (government | ~np.isnan(issuers.pd_floor))
    allowed = f"the EU allows {_LOWER_PD_FLOOR:.2%} for exposures with a risk weight of zero and some covered bonds"
    if claimed.any():
        say = notes.assume if government[claimed].all() else notes.warn
        say(f"The PD floor is under {charge.pd_floor:.2%} for {some(sorted(issuers.name[claimed]))}. Only {allowed}.")
    if (unearned := low & ~claimed).any():
        lowest = f"{100 * floor[unearned].min():.3g}%"
        notes.warn(
            f"The PD floor of {counted(unearned.sum(), 'issuer')} is under the {charge.label}'s {charge.pd_floor:.2%},"
            f" and as low as {lowest} (CRR article 325bp). Raise --pd-floor, or the pd_floor column. Only {allowed}:"
            " give that in the pd_floor column of the issuers that earn it.",
            caution=f"the PD floor is {lowest}, under the rules' {charge.pd_floor:.2%} (--pd-floor, pd_floor)",
        )


def choose_matrices(market: Market, portfolio: Portfolio, options: BookOptions, notes: Notes) -> SectorMatrices:
    """Build the matrix of every sector in a portfolio. Sectors with the same inputs share one."""
    label_of_issuer, labels = pd.factorize(portfolio.issuers.sector)
    keys = [sector_key(label) for label in labels]
    sectors, first_label, sector_of_label = np.unique(keys, return_index=True, return_inverse=True)
    _note_choices(market, sectors, labels[first_label], options, notes)
    scale = market.matrices[market.sector_matrix(sectors[0])].scale
    needs_no_root = options.mode == "direct-jump" or not options.chosen_charge.migrates
    places: dict[tuple[str, bytes, float], int] = {}
    names: list[str] = []
    matrices: list[StepMatrix] = []
    floors: list[float] = []
    matrix_of_sector = []
    for sector in sectors:
        key = market.sector_matrix(sector)
        pds = _sector_pds(market, sector, options, notes)
        floor = _pd_floor(sector, options)
        matrix_of_sector.append(places.setdefault((key, b"" if pds is None else pds.tobytes(), floor), len(places)))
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
        built = build_with(source, pds, options, direct=needs_no_root)
        names.append(f"{source.name} ({sector})" if source.name in names else source.name)
        for warning in diagnose(built).warnings:
            notes.warn(f"{names[-1]}: {warning}")
        floors.append(floor)
        matrices.append(built)
    return SectorMatrices(
        names=names,
        merged=matrices,
        pds=np.maximum([matrix.annual[:-1, -1] for matrix in matrices], np.array(floors)[:, None]),
        floors=np.array(floors),
        rescales=[options.rescale] * len(matrices),
        of_issuer=np.array(matrix_of_sector)[sector_of_label][label_of_issuer],
        scale=scale,
    )

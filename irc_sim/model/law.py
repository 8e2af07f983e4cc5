"""The joint law of a book's issuers: their matrices, ratings and correlations. It knows nothing of money."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.kernels.layout import MONTHS
from irc_sim.model import dilution
from irc_sim.model.factors import FactorLoadings, basel_correlation, expose
from irc_sim.model.market import DRC_PD_FLOOR, Market, SectorMatrices, choose_matrices, stressed_pds
from irc_sim.options.models import BookOptions, Stress, steps_in_year
from irc_sim.portfolio.holdings import ON_CURVES, Issuers, Portfolio
from irc_sim.tpm.matrix import with_default_row


class StepRows(NamedTuple):
    """Step probabilities, and where each issuer starts."""

    chains: Floats
    """[chain, slot, end state]"""
    chain: Ints
    slot: Ints

    def defaulting_at_once(self, issuers: Mask) -> "StepRows":
        """With some issuers on a chain that defaults in the first month. Only their recovery is then random."""
        if not issuers.any():
            return self
        certain = np.zeros_like(self.chains[:1])
        certain[..., -1] = 1.0
        return StepRows(np.vstack([self.chains, certain]), np.where(issuers, len(self.chains), self.chain), self.slot)


def default_chains(pds: Floats, steps: int) -> Floats:
    """From annual PDs [chain, slot]: default at a constant rate, and no migration. One step also tells the month."""
    alive = (1 - pds[..., None]) ** (np.linspace(1, 0, MONTHS + 1) if steps == 1 else np.array([1 / steps, 0.0]))
    return np.concatenate([np.eye(pds.shape[1]) * alive[..., :1], np.diff(alive)], axis=2)


def own_rows(pds: Floats, slots: int, steps: int) -> StepRows:
    """For a PD of each issuer's own. Like PDs share a slot, as like issuers share a rating."""
    distinct, place = np.unique(pds, return_inverse=True)
    chains = -(-len(distinct) // slots)
    table = np.pad(distinct, (0, chains * slots - len(distinct)), mode="edge").reshape(slots, chains).T
    return StepRows(default_chains(table, steps), place % chains, place // chains)


def leaders(issuers: Issuers, correlation: Floats, live: Mask) -> Ints:
    """For each issuer, the one whose asset value its group takes: the parent, or else the most correlated member."""
    each = np.arange(len(issuers))
    if not (issuers.legal_group != "").any():
        return each
    names = np.array([name.casefold() for name in issuers.name], dtype=object)
    keys = np.where(
        issuers.legal_group == "", names, np.array([group.casefold() for group in issuers.legal_group], dtype=object)
    )
    group = pd.factorize(keys)[0]
    order = np.lexsort((names, -correlation, names != keys, ~live, group))
    return np.asarray(np.where(live, order[np.searchsorted(group[order], group)], each))


def tie_groups(issuers: Issuers, correlation: Floats, direction: Ints, live: Mask, notes: Notes, *, join: bool) -> Ints:
    """The issuer whose correlation and loadings each takes. Unless groups are joined, that is itself."""
    lead = leaders(issuers, correlation, live)
    apart = (correlation != correlation[lead]) | (direction != direction[lead])
    groups = some(
        sorted(set(np.where(issuers.legal_group == "", issuers.legal_group[lead], issuers.legal_group)[apart]))
    )
    if apart.any() and join:
        notes.assume(
            f"Each legal group has one asset value. {counted(apart.sum(), 'issuer')} take the correlation and"
            f" loadings of"
            f" their parent, or else of their group's most correlated member, in {groups}."
        )
    elif apart.any():
        notes.warn(
            f"The members of these legal groups differ in their correlation or loadings, so one can default without"
            f" another"
            f" of its rating: {groups}. To give each group one asset value, give --join-groups."
        )
    return lead if join else np.arange(len(issuers))


@dataclass(frozen=True, eq=False)
class Law:
    """How the issuers move."""

    matrices: SectorMatrices
    rows: Floats
    """[chain, slot, end state]: the probabilities of one step. See `simulation.rows`."""
    chain: Ints
    slot: Ints
    steps: int
    dof: float | None
    state: Ints
    """Each issuer's rating. For one with a PD and none, it is that of the nearest PD."""
    annual_pd: Floats
    """Each issuer's annual one, floored, before any stress."""
    own_pds: bool
    """Whether the chains hold the issuers' own PDs, and not the matrices."""
    walked: Mask
    """The issuers that are simulated: the live ones, and those in default whose recovery is still random."""
    stated: Floats
    """Each issuer's correlation as given, on its own basis."""
    annual: Mask
    """Whose stated correlation holds over the year, and not in each step."""
    correlation: Floats
    """Each issuer's, for one step."""
    loadings: FactorLoadings

    @property
    def states(self) -> tuple[str, ...]:
        """The ratings, then default."""
        return self.matrices.built[0].states

    @property
    def ratings(self) -> int:
        """The number of states other than default."""
        return len(self.states) - 1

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
        held["pd"] = self.annual_pd
        groups = held[chosen].sort_values(["correlation", "pd"]).groupby(["matrix", "rating"])
        table = groups["correlation"].agg(issuers="size", correlation="mean").reset_index()
        matrix, rating, effective = (table[name].to_numpy(copy=True) for name in ("matrix", "rating", "correlation"))
        if self.own_pds and self.steps > 1:
            effective = dilution.annual_of_step(groups["pd"].mean().to_numpy(), self.steps, self.dof, effective)
        for one in np.unique(matrix) if self.steps > 1 and not self.own_pds else ():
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


def _nearest_states(pds: Floats, of_ratings: Floats) -> Ints:
    """For PDs [issuer], among the PDs [issuer, rating]."""
    return np.asarray(np.abs(np.log(np.maximum(of_ratings, 1e-9) / np.maximum(pds, 1e-9)[:, None])).argmin(axis=1))


def _issuer_states(portfolio: Portfolio, matrices: SectorMatrices, notes: Notes) -> Ints:
    default, issuers = len(matrices.built[0].states) - 1, portfolio.issuers
    state = np.minimum(issuers.states(matrices.scale), default)
    if (unrated := state < 0).any():
        state[unrated] = _nearest_states(issuers.pd[unrated], matrices.pds[matrices.of_issuer[unrated]])
        if (unrated[portfolio.positions.issuer] & np.isin(portfolio.positions.kind, ON_CURVES)).any():
            notes.assume(
                "An issuer with a PD and no rating takes the curve of the rating with the nearest PD. It sets only a"
                " missing coupon."
            )
    return state


def _unsettled(portfolio: Portfolio, fallen: Mask, options: BookOptions, notes: Notes) -> Mask:
    """Of the issuers in default, those whose recovery is simulated."""
    positions, names = portfolio.positions, portfolio.issuers.name
    direct, debt = (
        np.bincount(positions.issuer, held, len(names)) > 0
        for held in (positions.index == "", positions.outlive_default())
    )
    if (members := fallen & ~direct & ~debt).any():
        notes.assume(f"Members of an index that are already in default carry no risk: {some(sorted(names[members]))}.")
    if (unsettled := fallen & debt & options.random_recovery).any():
        notes.assume(
            f"Already in default, and so carrying only the risk of their recovery:"
            f" {some(sorted(names[unsettled]), 20)}."
        )
    if (held := fallen & (direct | debt) & ~unsettled).any():
        remedy = " The rules ask for the risk in their recovery: give --random-recovery." * bool((held & debt).any())
        notes.warn(
            f"Already in default, or folded into it, and so carrying no further risk:"
            f" {some(sorted(names[held]), 20)}.{remedy}"
        )
    return np.asarray(unsettled)


def _own_pds(
    issuers: Issuers, matrices: SectorMatrices, rating: Ints, before: Ints, live: Mask, notes: Notes
) -> tuple[Floats, Floats]:
    """Each issuer's PD, floored, and its floor. In a stress, an own PD moves as that of its rating does."""
    of_rating, absent = matrices.unfloored[matrices.of_issuer, rating], np.isnan(issuers.pd)
    floor = np.where(np.isnan(issuers.pd_floor), matrices.floors[matrices.of_issuer], issuers.pd_floor)
    if not absent.all():
        if (absent & live).any():
            notes.assume(f"{counted((absent & live).sum(), 'issuer')} with no pd: that of the rating, from the matrix.")
        if (raised := issuers.pd < floor).any():
            notes.assume(f"The floor raises the PD of {counted(raised.sum(), 'issuer')}.")
        rated = live & ~issuers.unrated & (issuers.pd > 0)
        if rated.any() and abs(np.median(np.log10(issuers.pd[rated] / np.maximum(of_rating[rated], 1e-4)))) > 1.7:
            notes.warn(
                "The issuers' PDs are 50 times or more above or below those of their ratings. Check their unit; see"
                " --unit pd=."
            )
    now, then = (np.maximum(matrices.unfloored[matrices.of_issuer, one], DRC_PD_FLOOR) for one in (rating, before))
    return np.clip(np.where(absent, of_rating, issuers.pd * (now / then)), floor, 1.0), floor


def _correlations(
    portfolio: Portfolio, pds: Floats, exposure: FactorLoadings, options: BookOptions, notes: Notes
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


def _annual(basis: Texts, by_formula: Mask, steps: int, options: BookOptions, notes: Notes) -> Mask:
    """Whose correlation is annual: as stated, or else the DRC's and the Basel formula's, which are so by law."""
    if options.correlation_basis is not None:
        if options.correlation_basis == "step" and steps > 1 and (basis == "annual").any():
            notes.warn(
                f"--correlation-basis step overrules the annual basis of {(basis == 'annual').sum():,} issuers,"
                " which dilutes their correlations and lowers the charge. Leave it out.",
                caution="annual correlations are applied in each step (--correlation-basis)",
            )
        return np.full(len(by_formula), options.correlation_basis == "annual")
    annual = (by_formula | (options.charge == "drc")) & (basis == "")
    if annual.any() and steps > 1:
        whose = "The DRC's correlations are" if options.charge == "drc" else "The Basel formula's correlations are"
        notes.assume(f"{whose} annual, so those of a step are raised to match them; see --correlation-basis.")
    return np.asarray(annual | (basis == "annual"))


def _step_correlations(law: Law, pds: Floats) -> Floats:
    """With the annual ones raised until the steps give a year's joint defaults."""
    annual, correlation = law.annual & (law.steps > 1), law.stated.copy()
    if law.own_pds:
        correlation[annual] = dilution.step_of_annual(pds[annual], law.steps, law.dof, correlation[annual])
        return correlation
    for chain in np.unique(law.chain[annual]):
        own, step = annual & (law.chain == chain), with_default_row(law.rows[chain])
        correlation[own] = dilution.calibrate(step, law.steps, law.dof, law.slot[own], law.stated[own])
    return correlation


def choose_law(
    market: Market, portfolio: Portfolio, options: BookOptions, stress: Stress, aimed: Mask, notes: Notes
) -> Law:
    """Build the matrices, place the issuers on them, and tie the issuers to the factors."""
    issuers, steps = portfolio.issuers, steps_in_year(options)
    matrices = choose_matrices(
        market, portfolio, options, stress, aimed, notes if np.isnan(issuers.pd).any() else Notes()
    )
    today, ratings = _issuer_states(portfolio, matrices, notes), matrices.pds.shape[1]
    state = np.where(today == ratings, ratings, np.clip(today + stress.downgrade * aimed, 0, ratings - 1))
    rating, live = np.minimum(state, ratings - 1), state < ratings
    pds, floors = _own_pds(issuers, matrices, rating, np.minimum(today, ratings - 1), live, notes)
    stressed = np.where(aimed, stressed_pds(pds, floors, stress), pds)
    own_pds = not (np.isnan(issuers.pd) & np.isnan(issuers.pd_floor)).all()
    if own_pds:
        rows = own_rows(stressed, ratings, steps)
    elif options.charge == "drc":
        rows = StepRows(
            default_chains(np.array([one.annual[:-1, -1] for one in matrices.built]), steps), matrices.of_issuer, rating
        )
    else:
        rows = StepRows(np.array([one.step[:-1] for one in matrices.built]), matrices.of_issuer, rating)
    unsettled, exposure = _unsettled(portfolio, ~live, options, notes), expose(issuers, market.factors, notes)
    stated, by_formula = _correlations(portfolio, pds, exposure, options, notes)
    stated = np.where(aimed, np.clip(stated * stress.correlation_scale + stress.correlation_shift, 0.0, 1.0), stated)
    annual = _annual(issuers.basis, by_formula, steps, options, notes)
    law = Law(
        matrices, *rows, steps, options.dof, state, pds, own_pds, live | unsettled, stated, annual, stated, exposure
    )
    correlation = np.where(unsettled, 0.0, _step_correlations(law, stressed))
    lead, rows = (
        tie_groups(issuers, correlation, exposure.direction, live, notes, join=options.join_groups),
        rows.defaulting_at_once(unsettled),
    )
    exposure = replace(exposure, direction=exposure.direction[lead])
    return replace(
        law, rows=rows.chains, chain=rows.chain, stated=stated[lead], correlation=correlation[lead], loadings=exposure
    )

"""The joint law of a book's issuers: their matrices, ratings and correlations. It knows nothing of money."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.errors import Notes, counted, some
from irc_sim.kernels.layout import MONTHS
from irc_sim.model import dilution
from irc_sim.model.chains import quantile
from irc_sim.model.factors import FactorLoadings
from irc_sim.model.market import SectorMatrices
from irc_sim.model.parameters import Parameters
from irc_sim.options.models import steps_in_year
from irc_sim.portfolio.holdings import Issuers
from irc_sim.tpm import StepMatrix
from irc_sim.tpm.matrix import with_default_row


class StepRows(NamedTuple):
    """Step probabilities, and where each issuer starts.

    The kernels take stacked *chains* of equal size, and give each issuer a chain and a *slot* in it. For the IRC a
    chain is a matrix and a slot is a rating. The DRC never migrates, so any slot can hold any PD: issuers' own PDs are
    laid out over as many chains as they need.
    """

    chains: Floats
    """[chain, slot, end state]"""
    chain: Ints
    slot: Ints

    def parted_by(self, values: Floats) -> "StepRows":
        """With a slot for each value among the issuers of a slot. It is for chains in which nothing migrates."""
        slots = self.chains.shape[1]
        keys = np.column_stack([self.chain, self.slot, values])
        _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        issuer = np.pad(first, (0, -len(first) % slots), mode="edge")
        rows = self.chains[self.chain[issuer], self.slot[issuer]].reshape(-1, slots, self.chains.shape[2])
        rows[..., :slots] = np.eye(slots) * rows[..., :slots].sum(axis=2, keepdims=True)
        return StepRows(rows, place // slots, place % slots)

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


def _leaders(issuers: Issuers, correlation: Floats, live: Mask) -> Ints:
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
    """The issuer whose correlation and loadings each takes. Unless legal groups are joined, that is itself.

    Members always share their own draws, but part where their ties to the factors differ.
    """
    lead = _leaders(issuers, correlation, live)
    apart = (correlation != correlation[lead]) | (direction != direction[lead])
    groups = some(
        sorted(set(np.where(issuers.legal_group == "", issuers.legal_group[lead], issuers.legal_group)[apart]))
    )
    if apart.any() and join:
        notes.assume(
            f"Each legal group has one asset value. {counted(apart.sum(), 'issuer')} take the correlation and"
            f" loadings of their parent, or else of their group's most correlated member, in {groups}."
        )
    elif apart.any():
        notes.warn(
            "The members of these legal groups differ in their correlation or loadings, so one can default without"
            f" another of its rating: {groups}. To give each group one asset value, give --join-groups."
        )
    return lead if join else np.arange(len(issuers))


@dataclass(frozen=True, eq=False)
class Law:
    """How the issuers move."""

    matrices: SectorMatrices
    built: list[StepMatrix]
    """Those matrices, with their PDs."""
    rows: Floats
    """[chain, slot, end state]: the probabilities of one step. See `StepRows`."""
    chain: Ints
    slot: Ints
    steps: int
    dof: float | None
    state: Ints
    """Each issuer's rating. For one with a PD and none, it is that of the nearest PD."""
    annual_pd: Floats
    """Each issuer's annual one, floored."""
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
    leader: Ints
    """The issuer whose correlation and loadings each has taken. See `tie_groups`."""
    t_factors_alone: bool
    """Whether the t law is the factors' alone. A return's law then depends on its correlation, and so does its slot."""

    @property
    def t_shares(self) -> Floats | None:
        """[row, 1]: the correlation of each slot's issuers, where the factors alone have a t law."""
        if not self.t_factors_alone:
            return None
        shares = np.zeros(self.rows.shape[:2])
        shares[self.chain, self.slot] = self.correlation
        return shares.reshape(-1, 1)

    def quantile(self, chances: Floats, correlation: Floats) -> Floats:
        """The returns that issuers with these correlations fall below with these chances."""
        return quantile(chances, self.dof, correlation if self.t_factors_alone else None)

    @cached_property
    def default_chance(self) -> Floats:
        """[chain, slot]: in one step."""
        return np.asarray(np.minimum(self.rows[:, :, self.ratings :].sum(axis=2), 1.0))

    @property
    def states(self) -> tuple[str, ...]:
        """The ratings, then default."""
        return self.built[0].states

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
            own = matrix == one
            step = with_default_row(self.rows[one])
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


def _step_rows(parameters: Parameters, built: list[StepMatrix], steps: int, *, own_pds: bool) -> StepRows:
    matrices = parameters.matrices
    if own_pds:
        return own_rows(parameters.pd, matrices.ratings, steps)
    if parameters.options.chosen_charge.migrates:
        chains = np.array([matrix.step[:-1] for matrix in built])
    else:
        chains = default_chains(np.array([matrix.annual[:-1, -1] for matrix in built]), steps)
    return StepRows(chains, matrices.of_issuer, np.minimum(parameters.state, matrices.ratings - 1))


def _step_correlations(parameters: Parameters, rows: StepRows, steps: int, *, own_pds: bool) -> Floats:
    """With the annual ones raised until the steps give a year's joint defaults."""
    dof = None if parameters.t_law_of == "factors" else parameters.options.dof
    annual = parameters.annual & (steps > 1)
    correlation = parameters.correlation.copy()
    if own_pds:
        correlation[annual] = dilution.step_of_annual(parameters.pd[annual], steps, dof, correlation[annual])
        return correlation
    for chain in np.unique(rows.chain[annual]):
        on_chain = annual & (rows.chain == chain)
        step = with_default_row(rows.chains[chain])
        correlation[on_chain] = dilution.calibrate(step, steps, dof, rows.slot[on_chain], correlation[on_chain])
    return correlation


def law_of(parameters: Parameters, notes: Notes) -> Law:
    """Turn annual PDs and correlations into those of a step. Legal groups are joined last, and only here."""
    options = parameters.options
    issuers = parameters.portfolio.issuers
    steps = steps_in_year(options)
    own_pds = not (np.isnan(issuers.pd) & np.isnan(issuers.pd_floor)).all()
    built = parameters.matrices.build(options, notes)
    rows = _step_rows(parameters, built, steps, own_pds=own_pds)
    unsettled = parameters.unsettled
    correlation = np.where(unsettled, 0.0, _step_correlations(parameters, rows, steps, own_pds=own_pds))
    direction = parameters.loadings.direction
    leader = tie_groups(issuers, correlation, direction, parameters.live, notes, join=options.join_groups)
    t_factors_alone = parameters.t_law_of == "factors"
    loadings = replace(parameters.loadings, direction=direction[leader])
    if t_factors_alone:
        rows = rows.parted_by(correlation[leader])
        loadings = loadings.with_t_scale()
    rows = rows.defaulting_at_once(unsettled)
    return Law(
        matrices=parameters.matrices,
        built=built,
        rows=rows.chains,
        chain=rows.chain,
        slot=rows.slot,
        steps=steps,
        dof=options.dof,
        state=parameters.state,
        annual_pd=parameters.pd,
        own_pds=own_pds or t_factors_alone,
        walked=parameters.live | unsettled,
        stated=parameters.correlation[leader],
        annual=parameters.annual,
        correlation=correlation[leader],
        loadings=loadings,
        leader=leader,
        t_factors_alone=t_factors_alone,
    )

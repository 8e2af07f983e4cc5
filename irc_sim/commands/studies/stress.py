"""``stress``: the standard sensitivities and the user's own, and what is measured under each."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints
from irc_sim.commands.call import Source, public
from irc_sim.commands.run.command import load_book, open_simulator
from irc_sim.commands.studies import StressOptions, ecb
from irc_sim.commands.studies.deterministic import deterministic
from irc_sim.commands.studies.stress_result import StressResult
from irc_sim.commands.studies.study import Study, Variant, of_stress
from irc_sim.errors import InputError, Notes, counted
from irc_sim.io.records.record import Call
from irc_sim.model.resolve import Model, without_migration
from irc_sim.model.stress import apply_stress, stressed_issuers
from irc_sim.options.models import DEFAULT_RECOVERY_CORRELATION, Stress
from irc_sim.portfolio import instruments
from irc_sim.simulation import engine
from irc_sim.simulation.concentration import mean_losses
from irc_sim.simulation.contributions import contributions
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.measures import CHARGE, tail_shares
from irc_sim.simulation.paired import serves

LARGEST = 10
"""How many of the base's issuers are followed through the stresses."""
STANDARD = (
    Stress(name="PDs +10%", pd_scale=1.1),
    Stress(name="PDs -10%", pd_scale=0.9),
    Stress(name="PDs +1 bp", pd_shift=1e-4),
    Stress(name="PDs -1 bp", pd_shift=-1e-4),
    Stress(name="recoveries +10 points", recovery_shift=0.1),
    Stress(name="recoveries -10 points", recovery_shift=-0.1),
    Stress(name="correlations +10%", correlation_scale=1.1),
    Stress(name="correlations -10%", correlation_scale=0.9),
    Stress(name="correlations +10 points", correlation_shift=0.1),
    Stress(name="correlations -10 points", correlation_shift=-0.1),
    Stress(name="correlations all 0", correlation_scale=0),
    Stress(name="correlations all 1", correlation_shift=1),
    Stress(name="spreads +50%", spread_scale=1.5),
    Stress(name="spreads -50%", spread_scale=0.5),
    Stress(name="ratings down one grade", downgrade=1),
    Stress(name="constant positions", constant_positions=True),
)


def _instant_loss(stress: Stress, base: Model, notes: Notes) -> float:
    """Of the defaults or the downgrades themselves, on today's curves. NaN for a stress that has neither."""
    valuation = base.valuation
    issuer = base.portfolio.positions.issuer
    rows = np.flatnonzero((stressed_issuers(stress, base.portfolio, notes) & base.law.live)[issuer])
    if not (stress.default or stress.downgrade):
        return np.nan
    stressed = apply_stress(stress, base.parameters)
    if stress.default:
        pnl = valuation.pnl[:, -1] + valuation.recovery_gain(valuation.recovery, stressed.recovery)
        return valuation.convexity(rows, -1, stressed.recovery) - float(pnl[rows].sum())
    state = stressed.state[issuer]
    return valuation.convexity(rows, state, valuation.recovery) - float(valuation.pnl[rows, state[rows]].sum())


def _variants(base: Model, options: StressOptions, notes: Notes) -> list[Variant]:
    """The stresses to run. They are made before the base is simulated, so a misspelt name does not cost a run."""
    if options.only_own and not options.stresses:
        raise InputError("--only-own needs [[stresses]] tables in the file given with --config.")

    def with_instant_loss(stress: Stress, kind: str) -> Variant:
        return replace(of_stress(stress, kind), instant_loss=_instant_loss(stress, base, notes))

    of_user = [with_instant_loss(stress, "own") for stress in options.stresses]
    if (supplied := instruments.is_supplied(base.portfolio.positions.kind)).any():
        notes.warn(
            f"Recovery and spread stresses cannot revalue {counted(supplied.sum(), 'position')} whose P&L is supplied"
            " in pnl_ columns."
        )
    if options.only_own:
        return of_user
    if options.set == "ecb":
        return ecb.variants(base, options) + of_user
    return [with_instant_loss(stress, "standard") for stress in STANDARD] + of_user


class StressStudy(Study):
    """Beside each variant's charge: its default risk alone, and what the largest issuers contribute."""

    columns = (
        *Study.columns,
        "paragraph",
        "default_only",
        "random_recovery",
        "mean_recovery",
        "instant_loss",
        "issuers",
    )

    @cached_property
    def _largest(self) -> Ints:
        """The issuers that contribute most to the base."""
        portfolio = self.base.model.portfolio
        by_issuer = {"issuer": (portfolio.positions.issuer, len(portfolio.issuers))}
        table = contributions(self.base, by_issuer, self.options.threads)["issuer"]
        return np.lexsort((portfolio.issuers.name, -table["irc"].to_numpy()))[:LARGEST]

    @property
    def names(self) -> pd.Index:
        """Of the largest issuers."""
        return pd.Index(self.base.model.portfolio.issuers.name[self._largest], name="issuer")

    def _contributions(self, run: Run) -> Floats:
        """Of the largest issuers, which alone are replayed."""
        shares = tail_shares(run, len(run.losses))[:, CHARGE]
        held = np.isin(self._largest, run.model.leg_issuer)
        of_book = float((shares * run.losses).sum() / shares.sum())
        amounts = np.zeros(len(held))
        if of_book > 0 and held.any():
            amounts[held] = mean_losses(run, self._largest[held], shares) * charge(run.tail)[0] / of_book
        return amounts + 0.0

    def _default_only(self, run: Run, notes: Notes) -> float:
        """The charge with no migration P&L: on the run's own paths if they serve, and otherwise on new ones."""
        if not self.options.chosen_charge.migrates:
            return charge(run.tail)[0]
        model = without_migration(run.model)
        default_only = engine.run(model, self.options, self.simulator.workers, Notes(), run.job.sampler)
        if not serves(run, default_only):
            default_only = self.simulator.run(f"default only {len(self._known)}", model, self.options, notes)
        return charge(default_only.tail)[0]

    def _figures(self, model: Model, notes: Notes) -> dict[str, Any]:
        change, run = self._measure(model, notes)
        return asdict(change) | {"default_only": self._default_only(run, notes), "issuers": self._contributions(run)}

    def _both_recoveries(self, variant: Variant, irc: float) -> dict[str, float]:
        """A variant's charge with random recovery and with mean recovery. One of the two is ``irc``."""
        base = self.base.model.parameters
        parameters = variant.change(base, Notes())

        def charge_with(**options: object) -> float:
            other = replace(variant, change=lambda base, notes: parameters.with_options(**options))
            return float(Study._row(self, other).get("irc", np.nan))

        if parameters.options.random_recovery:
            at_mean = charge_with(random_recovery=False, recovery_correlation=DEFAULT_RECOVERY_CORRELATION)
            return {"random_recovery": irc, "mean_recovery": at_mean}
        random = np.nan if np.isnan(base.recoveries.sd).any() else charge_with(random_recovery=True)
        return {"random_recovery": random, "mean_recovery": irc}

    def _row(self, variant: Variant) -> dict[str, Any]:
        row: dict[str, Any] = super()._row(variant) | {"paragraph": variant.paragraph}
        if row["reason"]:
            return row
        row["instant_loss"] = variant.instant_loss
        if variant.kind == ecb.KIND and self.options.chosen_charge.needs_random_recovery:
            row |= self._both_recoveries(variant, row["irc"])
        return row

    def of_base(self, *, as_ecb_row: bool) -> dict[str, Any]:
        """The same figures with no stress."""
        return self._row(Variant(name="base", kind=ecb.KIND if as_ecb_row else "base"))


@public("stress")
def stress(call: Call[StressOptions], portfolio: Source) -> StressResult:
    """The charge under a set of sensitivities, and under those given as ``stresses``."""
    loaded = load_book(call, portfolio)
    variants = _variants(loaded.model, call.options, call.notes)
    with open_simulator(call) as simulator:
        study = StressStudy(call, loaded, simulator)
        table = study.table(variants)
        unstressed = study.of_base(as_ecb_row=call.options.set == "ecb")
    cases = deterministic(loaded.model, charge(study.base.tail)[0])
    return StressResult(call, study.base, table, unstressed, study.names, cases)

"""``stress``: the standard sensitivities and the user's own, and what is measured under each."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints
from irc_sim.commands.call import Source, public
from irc_sim.commands.run.command import load_book, open_simulator, simulate_base
from irc_sim.commands.studies import StressOptions, ecb
from irc_sim.commands.studies.deterministic import deterministic
from irc_sim.commands.studies.stress_result import StressResult
from irc_sim.commands.studies.study import Study, Variant
from irc_sim.errors import InputError, Notes, counted
from irc_sim.io.records.record import Call
from irc_sim.model.market import Market
from irc_sim.model.resolve import Model, part_of, without_migration
from irc_sim.model.stress import aimed_at
from irc_sim.options.models import SimulationOptions, Stress
from irc_sim.portfolio.holdings import Kind
from irc_sim.simulation import engine
from irc_sim.simulation.concentration import mean_losses
from irc_sim.simulation.contributions import contributions, tail_shares
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.paired import serves

LARGEST = 10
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


def variants_of(market: Market, model: Model, options: StressOptions, notes: Notes) -> list[Variant]:
    """The stresses to run."""
    if options.only_own and not options.stresses:
        raise InputError("--only-own needs [[stresses]] tables in the file given with --config.")
    for stress in options.stresses:
        aimed_at(model.portfolio, stress)  # so that a misspelt name does not cost a run
    supplied = model.portfolio.positions.kind == Kind.SUPPLIED
    if supplied.any():
        notes.warn(
            f"Recovery and spread stresses cannot revalue {counted(supplied.sum(), 'position')} whose P&L is supplied"
            " in pnl_ columns."
        )
    own = [Variant(stress.name, "own", stress=stress) for stress in options.stresses]
    if options.only_own:
        return own
    if options.set == "ecb":
        return ecb.variants(market, model, options) + own
    return [Variant(stress.name, "standard", stress=stress) for stress in STANDARD] + own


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
        book = self.base.model.portfolio
        table = contributions(self.base, {"issuer": (book.positions.issuer, len(book.issuers))}, self.options.threads)
        return np.lexsort((book.issuers.name, -table["issuer"]["irc"].to_numpy()))[:LARGEST]

    @property
    def names(self) -> pd.Index:
        """Of the largest issuers."""
        return pd.Index(self.base.model.portfolio.issuers.name[self._largest], name="issuer")

    def _contributions(self, run: Run) -> Floats:
        """Of the largest issuers, which alone are replayed."""
        shares, held = tail_shares(run, len(run.losses))[:, 0], np.isin(self._largest, run.model.leg_issuer)
        found, whole = np.zeros(len(held)), float((shares * run.losses).sum() / shares.sum())
        if whole > 0 and held.any():
            found[held] = mean_losses(run, self._largest[held], shares) * charge(run.tail)[0] / whole
        return found + 0.0

    def _default_only(self, run: Run, options: SimulationOptions, notes: Notes) -> float:
        if options.charge == "drc":
            return charge(run.tail)[0]
        model = without_migration(run.model)
        same = engine.run(model, options, self.simulator.workers, Notes(), run.job.sampler)
        own = (
            same if serves(run, same) else self.simulator.run(f"default only {len(self._known)}", model, options, notes)
        )
        return charge(own.tail)[0]

    def _figures(self, model: Model, options: SimulationOptions, notes: Notes) -> dict[str, Any]:
        found, run = self._measure(model, options, notes)
        return asdict(found) | {
            "default_only": self._default_only(run, options, notes),
            "issuers": self._contributions(run),
        }

    def _resolve(self, variant: Variant, options: SimulationOptions, notes: Notes) -> Model:
        """Issuers that default at once leave the book."""
        model = super()._resolve(variant, options, notes)
        if not variant.stress.default:
            return model
        return part_of(model, ~aimed_at(model.portfolio, variant.stress)[model.portfolio.positions.issuer], options)

    def _instant_loss(self, stress: Stress) -> float:
        """Of the defaults or the downgrades themselves, on today's curves."""
        base = self.base.model
        issuer, pnl = base.portfolio.positions.issuer, base.valuation.pnl
        rows = np.flatnonzero((aimed_at(base.portfolio, stress) & base.law.live)[issuer])
        if stress.default:
            shift = (base.valuation.recovery + stress.recovery_shift).clip(0, 1) - base.valuation.recovery
            return -float((pnl[:, -1] + shift * base.valuation.recovery_exposure)[rows].sum()) + 0.0
        state = (base.law.state[issuer[rows]] + stress.downgrade).clip(0, base.law.ratings - 1)
        return -float(pnl[rows, state].sum()) + 0.0 if stress.downgrade else np.nan

    def _recoveries(self, variant: Variant, irc: float) -> dict[str, float]:
        """A DRC with random recovery and with mean recovery, of which one is known."""
        random = bool(variant.options.get("random_recovery", self.options.random_recovery))
        mean = {"random_recovery": False, "recovery_correlation": 0.25}
        other = replace(variant, options=variant.options | (mean if random else {"random_recovery": True}))
        unknown = not random and np.isnan(self.market.recoveries.sd).any()
        figures = irc, np.nan if unknown else super()._row(other).get("irc", np.nan)
        return dict(zip(("random_recovery", "mean_recovery"), figures if random else figures[::-1], strict=True))

    def _row(self, variant: Variant) -> dict[str, Any]:
        row: dict[str, Any] = super()._row(variant) | {"paragraph": variant.paragraph}
        if row["reason"]:
            return row
        both = self.options.charge == "drc" and variant.kind == ecb.KIND
        return (
            row
            | {"instant_loss": self._instant_loss(variant.stress)}
            | (self._recoveries(variant, row["irc"]) if both else {})
        )

    def of_base(self, *, recoveries: bool) -> dict[str, Any]:
        """The same figures with no stress."""
        return self._row(Variant("base", ecb.KIND if recoveries else "base"))


@public("stress")
def stress(call: Call[StressOptions], portfolio: Source) -> StressResult:
    """The charge under a set of sensitivities, and under those given as ``stresses``."""
    options = call.options
    inputs, model = load_book(call, portfolio)
    variants = variants_of(inputs.market, model, options, call.notes)
    with open_simulator(call) as simulator:
        study = StressStudy(simulate_base(call, model, simulator), inputs.market, options, simulator, call.notes)
        table = study.table(variants)
        unstressed = study.of_base(recoveries=options.set == "ecb")
    return StressResult(call, study, table, unstressed, deterministic(model, engine.charge(study.base.tail)[0]))

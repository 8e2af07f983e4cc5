"""Rerunning a book under other choices, on common random numbers."""

import hashlib
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd
from tqdm import tqdm

from irc_sim.analysis.paired import Change, change, sampler_serves
from irc_sim.errors import InputError, Notes
from irc_sim.options.models import SimulationOptions, Stress
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.simulation import engine
from irc_sim.simulation.blind_spots import overlooks
from irc_sim.simulation.engine import Run, Simulator, charge
from irc_sim.simulation.inputs import Market
from irc_sim.simulation.model import NO_STRESS, Model, resolve


@dataclass(frozen=True, eq=False)
class Variant:
    """A departure from the base run."""

    name: str
    kind: str
    options: dict[str, Any] = field(default_factory=dict)
    market: Market | None = None
    stress: Stress = NO_STRESS
    obstacle: str = ""
    """Why it cannot be built, if that is known beforehand."""
    portfolio: Portfolio | None = None
    paragraph: str = ""
    """Of the guide that asks for it."""
    remark: str = ""


def fingerprint(model: Model) -> bytes:
    """Equal for two models that simulate alike."""
    book = model.book
    digest = hashlib.sha256(repr((book.tick, book.dof, book.factors, book.claims.loading)).encode())
    for part in (model.law.rows, *book.names, *book.legs, *book.loadings, *book.claims[:-1]):
        digest.update(part.tobytes())
    return digest.digest()


def serves(fitted: Run, run: Run) -> bool:
    """Whether a run on another's sampler saw its own tail."""
    return sampler_serves(fitted, run) and not overlooks(run.job.sampler, run.tail, run.model, fitted.model)


class Study:
    """A base run, and variants measured against it."""

    columns: tuple[str, ...] = ("name", "kind", "irc", "change", "low", "high", "reason", "warnings")

    def __init__(
        self, base: Run, market: Market, options: SimulationOptions, simulator: Simulator, notes: Notes
    ) -> None:
        self.base, self.market, self.simulator, self.notes = base, market, simulator, notes
        self.options = options.changed(paths=base.tail.paths, precision=None)
        self._fitted = [base]
        """The latest run with a sampler of its own, for each kind of model. The base stays."""
        self._known: dict[bytes, dict[str, Any]] = {}

    def _measure(self, model: Model, options: SimulationOptions, notes: Notes) -> tuple[Change, Run]:
        """On the draws of a run with the same steps, factors and copula, unless its sampler would serve badly."""
        first = next((run for run in self._fitted if run.job.sampler.serves(model.book)), None)
        label, workers = f"variant {len(self._known) + 1}", self.simulator.workers
        if first is not None:
            run = engine.run(model, options, workers, Notes(), first.job.sampler)
            # Only the base's draws cancel noise. Any other's just save a pilot, so they must be nearly as good.
            as_good = run.tail.effective_tail_size() > 0.7 * first.tail.effective_tail_size() or run.weights is None
            if (first is self.base or as_good) and serves(first, run):
                return change(self.base, run), run
        if first is not self.base:
            run = self.simulator.run(label, model, options, notes)
            self._fitted = [*(one for one in self._fitted if one is not first), run]
            return change(self.base, run), run
        both = first.job.sampler.joined(self.simulator.fit(label, model, options.seed))
        before, after = (engine.run(one, options, workers, notes, both) for one in (first.model, model))
        return change(before, after).from_base(charge(self.base.tail)[0]), after

    def _resolve(self, variant: Variant, options: SimulationOptions, notes: Notes) -> Model:
        portfolio = variant.portfolio or self.base.model.portfolio
        return resolve(variant.market or self.market, portfolio, options, notes, variant.stress)

    def _figures(self, model: Model, options: SimulationOptions, notes: Notes) -> dict[str, Any]:
        """What is kept of a model's run."""
        return asdict(self._measure(model, options, notes)[0])

    def _once(self, model: Model, options: SimulationOptions, notes: Notes) -> dict[str, Any]:
        key = fingerprint(model)
        if key not in self._known:
            self._known[key] = self._figures(model, options, notes)
        return self._known[key]

    def _row(self, variant: Variant) -> dict[str, Any]:
        row: dict[str, Any] = {"name": variant.name, "kind": variant.kind, "reason": variant.obstacle, "warnings": ""}
        if variant.obstacle:
            return row
        notes = Notes()
        try:
            options = self.options.changed(**variant.options)
            model = self._resolve(variant, options, notes)
        except InputError as error:
            return {**row, "reason": str(error)}
        notes = Notes() if variant.paragraph else notes  # a supervisor's variant is no model to warn about
        row |= self._once(model, options, notes)
        own = [text for text in notes.warnings if text not in self.notes.warnings]
        return row | {"warnings": " ".join(filter(None, [variant.remark, *own]))}

    def table(self, variants: Sequence[Variant]) -> pd.DataFrame:
        """A row for each variant. One that cannot be built has its reason and no figures."""
        rows = [
            self._row(variant)
            for variant in tqdm(variants, unit=" variants", delay=1.0, leave=False, disable=None, file=sys.stderr)
        ]
        return pd.DataFrame(rows, columns=list(self.columns))

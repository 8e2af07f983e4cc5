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


def _fingerprint(model: Model) -> bytes:
    digest = hashlib.sha256(repr(model.book.tick).encode())
    for part in (model.law.rows, *model.book.names, *model.book.legs, *model.book.loadings, *model.book.claims[:-1]):
        digest.update(part.tobytes())
    return digest.digest()


class Study:
    """A base run, and variants measured against it."""

    def __init__(
        self, base: Run, market: Market, options: SimulationOptions, simulator: Simulator, notes: Notes
    ) -> None:
        self.base, self.market, self.simulator, self.notes = base, market, simulator, notes
        self.options = options.changed(paths=base.tail.paths, precision=None)
        self._by_steps = {base.job.sampler.steps: base}
        self._known: dict[bytes, Change] = {}

    def _measure(self, model: Model, options: SimulationOptions, notes: Notes) -> Change:
        """On the draws of the first run with as many steps, unless its sampler would serve this model badly."""
        first, label = self._by_steps.get(model.law.steps), f"variant {len(self._known) + 1}"
        if first is None:
            run = self._by_steps[model.law.steps] = self.simulator.run(label, model, options, notes)
            return change(self.base, run)
        sampler, workers = first.job.sampler, self.simulator.workers
        run = engine.run(model, options, workers, Notes(), sampler)
        if sampler_serves(first, run) and not overlooks(sampler, run.tail, model, first.model):
            return change(self.base, run)
        if first is not self.base:
            return change(self.base, self.simulator.run(label, model, options, notes))
        both = sampler.joined(self.simulator.fit(label, model, options.seed))
        before, after = (engine.run(one, options, workers, notes, both) for one in (first.model, model))
        return change(before, after).from_base(charge(self.base.tail)[0])

    def _row(self, variant: Variant) -> dict[str, Any]:
        row: dict[str, Any] = {"name": variant.name, "kind": variant.kind, "reason": variant.obstacle, "warnings": ""}
        if variant.obstacle:
            return row
        notes = Notes()
        try:
            options = self.options.changed(**variant.options)
            model = resolve(variant.market or self.market, self.base.model.portfolio, options, notes, variant.stress)
        except InputError as error:
            return {**row, "reason": str(error)}
        key = _fingerprint(model)
        if key not in self._known:
            self._known[key] = self._measure(model, options, notes)
        return {
            **row,
            **asdict(self._known[key]),
            "warnings": " ".join(text for text in notes.warnings if text not in self.notes.warnings),
        }

    def table(self, variants: Sequence[Variant]) -> pd.DataFrame:
        """A row for each variant. One that cannot be built has its reason and no figures."""
        rows = [
            self._row(variant)
            for variant in tqdm(variants, unit=" variants", delay=1.0, leave=False, disable=None, file=sys.stderr)
        ]
        return pd.DataFrame(rows, columns=["name", "kind", "irc", "change", "low", "high", "reason", "warnings"])

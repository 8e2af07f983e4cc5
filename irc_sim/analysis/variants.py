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
from irc_sim.simulation.engine import Run
from irc_sim.simulation.inputs import Market
from irc_sim.simulation.model import NO_STRESS, Model, resolve
from irc_sim.simulation.workers import Workers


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
    for part in (model.law.rows, *model.book.legs, *model.book.claims[:-1]):
        digest.update(part.tobytes())
    return digest.digest()


class Study:
    """A base run, and variants measured against it."""

    def __init__(self, base: Run, market: Market, options: SimulationOptions, workers: Workers, notes: Notes) -> None:
        self.base, self.market, self.workers, self.notes = base, market, workers, notes
        self.options = options.changed(paths=base.tail.paths, precision=None)
        self._samplers = {base.job.sampler.chains.steps: base.job.sampler}
        self._known: dict[bytes, Change] = {}

    def _measure(self, model: Model, options: SimulationOptions, notes: Notes) -> Change:
        steps = model.book.chains.steps
        shared = self._samplers.get(steps)
        run = engine.run(model, options, self.workers, Notes(), shared)
        if shared is not None and not sampler_serves(self.base, run):
            run = engine.run(model, options, self.workers, notes)
        self._samplers.setdefault(steps, run.job.sampler)
        return change(self.base, run)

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

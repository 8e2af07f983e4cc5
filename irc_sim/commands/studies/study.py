"""Rerunning a book under other choices, on common random numbers."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from tqdm import tqdm

from irc_sim.commands.result import Result
from irc_sim.commands.run.command import LoadedBook, simulate_base
from irc_sim.commands.run.layout import charge_line
from irc_sim.errors import InputError, Notes, counted
from irc_sim.io.records.record import Call
from irc_sim.model.parameters import Parameters
from irc_sim.model.resolve import Model, fingerprint, model_of
from irc_sim.model.stress import apply_stress
from irc_sim.options.models import SimulationOptions, Stress
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money, percent, spaced
from irc_sim.simulation import engine
from irc_sim.simulation.concentration import warn_of_concentration
from irc_sim.simulation.engine import Run, Simulator, charge
from irc_sim.simulation.paired import Change, change, on_same_paths, serves
from irc_sim.simulation.sampling.sampler import Sampler

_SHOWN = 40
_NAMES = {"irc": "charge", "low": "95% low", "high": "95% high"}


_NEARLY_AS_GOOD = 0.7
"""As a share of the effective paths in the tail."""


def _unchanged(parameters: Parameters, notes: Notes) -> Parameters:
    return parameters


@dataclass(frozen=True, eq=False, kw_only=True)
class Variant:
    """A departure from the base run: a stress, a row of the ECB's list, or another way of building the matrices."""

    name: str
    kind: str
    change: Callable[[Parameters, Notes], Parameters] = _unchanged
    """From the base's parameters to its own."""
    obstacle: str = ""
    """Why it cannot be built, if that is known beforehand."""
    paragraph: str = ""
    """Of the guide that asks for it."""
    remark: str = ""
    instant_loss: float = math.nan
    """Of the defaults or downgrades that it starts from, if it has any."""


def of_stress(stress: Stress, kind: str) -> Variant:
    """The variant that applies a stress."""
    return Variant(name=stress.name, kind=kind, change=lambda parameters, notes: apply_stress(stress, parameters))


class Study:
    """A base run, and variants measured against it."""

    columns: tuple[str, ...] = ("name", "kind", "irc", "change", "low", "high", "reason", "warnings")

    def __init__(self, call: Call[Any], loaded: LoadedBook, simulator: Simulator) -> None:
        self.base = simulate_base(call, loaded, simulator)
        warn_of_concentration(self.base, call.notes)
        self.simulator = simulator
        self.notes = call.notes
        self.options: SimulationOptions = call.options.changed(paths=self.base.tail.paths, precision=None)
        self._fitted: list[Run] = []
        """The latest run with a sampler of its own, for each choice of steps, factors and copula but the base's."""
        self._known: dict[bytes, dict[str, Any]] = {}
        """The figures of each model that has been run, by its fingerprint."""

    def _on_base_paths(self, label: str, model: Model, notes: Notes) -> tuple[Change, Run]:
        """A model with the base's steps, factors and copula, measured on common random numbers."""
        workers = self.simulator.workers

        def run_variant(base: Run, notes: Notes) -> Run:
            return engine.run(model, self.options, workers, notes, base.job.sampler)

        def wider_sampler() -> Sampler:
            return self.base.job.sampler.joined(self.simulator.fit(label, model, self.options.seed))

        before, after = on_same_paths(self.base, run_variant, wider_sampler, self.options, workers, notes)
        if before is self.base:
            return change(before, after), after
        return change(before, after).from_base(charge(self.base.tail)[0]), after

    def _on_other_paths(self, label: str, model: Model, notes: Notes) -> Run:
        """A model that cannot run on the base's draws.

        An earlier variant's sampler cancels no noise, and only saves a pilot. So it must be nearly as good.
        """
        earlier = next((run for run in self._fitted if run.job.sampler.can_draw_for(model.book)), None)
        if earlier is not None:
            run = engine.run(model, self.options, self.simulator.workers, Notes(), earlier.job.sampler)
            as_good = run.tail.effective_tail_size() > _NEARLY_AS_GOOD * earlier.tail.effective_tail_size()
            if (as_good or run.weights is None) and serves(earlier, run):
                return run
            self._fitted.remove(earlier)
        self._fitted.append(self.simulator.run(label, model, self.options, notes))
        return self._fitted[-1]

    def _measure(self, model: Model, notes: Notes) -> tuple[Change, Run]:
        """A model's run, and its change from the base. Records hold any sampler that it needs under this label."""
        label = f"variant {len(self._known) + 1}"
        if self.base.job.sampler.can_draw_for(model.book):
            return self._on_base_paths(label, model, notes)
        run = self._on_other_paths(label, model, notes)
        return change(self.base, run), run

    def _figures(self, model: Model, notes: Notes) -> dict[str, Any]:
        """What is kept of a model's run."""
        return asdict(self._measure(model, notes)[0])

    def _row(self, variant: Variant) -> dict[str, Any]:
        row: dict[str, Any] = {"name": variant.name, "kind": variant.kind, "reason": variant.obstacle, "warnings": ""}
        if variant.obstacle:
            return row
        notes = Notes()
        try:
            model = model_of(variant.change(self.base.model.parameters, notes), notes)
        except InputError as error:
            return row | {"reason": str(error)}
        if variant.paragraph:  # a supervisor's variant is no model to warn about
            notes = Notes()
        key = fingerprint(model)
        if key not in self._known:
            self._known[key] = self._figures(model, notes)
        new_warnings = [text for text in notes.warnings if text not in self.notes.warnings]
        return row | self._known[key] | {"warnings": " ".join(filter(None, [variant.remark, *new_warnings]))}

    def table(self, variants: Sequence[Variant]) -> pd.DataFrame:
        """A row for each variant. One that cannot be built has its reason and no figures."""
        progress = tqdm(variants, unit=" variants", delay=1.0, leave=False, disable=None, file=sys.stderr)
        return pd.DataFrame([self._row(variant) for variant in progress], columns=list(self.columns))


class Shown(NamedTuple):
    """A base run and its variants."""

    base: Run
    options: SimulationOptions
    variants: pd.DataFrame
    range: tuple[float, float]


def study_document(title: str, noun: str, study: Shown, columns: list[str]) -> Document:
    """The largest changes, with some columns of the variants."""
    irc = charge(study.base.tail)[0]
    variants = study.variants
    built = variants[variants["reason"] == ""]
    amount = money(irc)
    signed = money(irc, signed=True)
    table = built.assign(relative=built["change"] / (irc or float("nan")))
    table = table.loc[table["change"].abs().nlargest(_SHOWN).index.sort_values()]
    shown = table[["name", *columns]].rename(columns={"name": noun, **_NAMES}).rename(columns=spaced)
    formats = {"relative": percent(1), **dict.fromkeys(("change", "95% low", "95% high"), signed)}
    note = ""
    if len(built) > _SHOWN:
        note = f"The {_SHOWN} largest of {len(built)} changes. With --out, variants.csv has them all."
    parts: list[Section | Chart] = []
    if len(table):
        parts.append(Chart("tornado", "What moves the charge", partial(plots.tornado, table=built)))
    parts.append(Section("Changes, on common random numbers", shown, amount, formats=formats, note=note))
    unbuilt = variants[variants["reason"] != ""].groupby("reason", sort=False)["name"]
    remarks = [
        f"Not built: {'; '.join(names[:8])}{' and others' if len(names) > 8 else ''}. {reason}"
        for reason, names in unbuilt
    ]
    remarks += [
        f"{name}: {text}"
        for name, kind, text in built[["name", "kind", "warnings"]].to_numpy()
        if text and kind != "combination"
    ]
    headline = [
        charge_line(study.base, study.options),
        (
            f"Range over {counted(len(built), noun)}",
            f"{amount(study.range[0])} to {amount(study.range[1])}",
        ),
    ]
    model = study.base.model
    dated = f", as of {model.parameters.options.as_of}" if model.parameters.options.as_of else ""
    return Document(f"{title}: {model.portfolio.source}{dated}", headline, parts, remarks=remarks, opening=2)


class StudyResult(Result):
    """A base run's charge, and those of its variants."""

    def __init__(self, call: Call[Any], base: Run, variants: pd.DataFrame) -> None:
        super().__init__(call)
        self._base = base
        self.irc, low, high = charge(base.tail)
        """The base run's charge."""
        self.irc_ci95 = (low, high)
        self.variants = variants
        """Each variant's charge, its change with a 95% interval, or the reason that it was not built."""
        self._built = variants[variants["reason"] == ""]
        self.range = (min([self.irc, *self._built["irc"]]), max([self.irc, *self._built["irc"]]))

    def _shown(self) -> Shown:
        return Shown(self._base, self._call.options, self.variants, self.range)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"variants": self.variants}

    def _figures(self) -> dict[str, Any]:
        variants = [
            {
                **{key: row[key] for key in ("name", "kind", "irc", "change")},
                "change_ci95": None if row["reason"] else (row["low"], row["high"]),
                "reason": row["reason"] or None,
                "warnings": row["warnings"] or None,
            }
            for row in self.variants.to_dict("records")
        ]
        return {
            "irc": self.irc,
            "irc_ci95": self.irc_ci95,
            "paths": self._base.tail.paths,
            "range": self.range,
            "variants": variants,
        }

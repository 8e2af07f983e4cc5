"""``attribute``: why the charge moved between two stored runs, with its result and its report."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from irc_sim.commands.attribution import AttributeOptions
from irc_sim.commands.attribution import measure as attribution
from irc_sim.commands.attribution.causes import READING, Setting
from irc_sim.commands.attribution.measure import Attribution, Stored
from irc_sim.commands.call import public
from irc_sim.commands.records.opening import open_record, repeat, scope_of, shared_charge
from irc_sim.commands.result import Result
from irc_sim.errors import InputError, Notes, printable, some
from irc_sim.io.inputs.portfolio import read_inputs
from irc_sim.io.records.record import Call, Record, stored_charge
from irc_sim.options.base import flag
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money
from irc_sim.simulation.workers import Threads

_ENDS = {"low": "95% low", "high": "95% high"}
_CAUSES_SHOWN = 3


def attribution_document(found: Attribution) -> Document:
    """The waterfall, the causes, their steps in order, and the issuers behind the largest."""
    old, new, causes, model = found.old, found.new, found.causes, found.model_part
    amount, signed = (money(max(old.irc, new.irc), signed=one) for one in (False, True))

    def line(run: Stored) -> str:
        dated = f", as of {run.setting.options.as_of}" if run.setting.options.as_of else ""
        return f"{amount(run.irc)}  ({run.name}{dated})"

    verdict, (fall, rise) = "material" if model["material"] else "not material", model["thresholds"]
    headline = [
        (
            f"Change in the {new.setting.options.charge.upper()}",
            f"{signed(new.irc - old.irc)} {new.setting.portfolio.currency}".strip(),
        ),
        ("Old", line(old)),
        ("New", line(new)),
        (
            "The model's part",
            f"{signed(model['change'])}, or {model['share']:+z.1%}: {verdict}  (from {rise:+.0%} or {fall:+.0%})",
        ),
    ]
    sizes = causes["change"].drop("simulation").abs()
    largest = sizes[sizes > 0].nlargest(_CAUSES_SHOWN).index
    issuers = found.issuers.set_index("cause")
    parts: list[Section | Chart] = [
        Chart(
            "waterfall",
            "From the old charge to the new",
            partial(plots.waterfall, before=old.irc, causes=causes),
            "The lines are 95% intervals.",
        ),
        Section(
            "By cause",
            causes.rename(columns=_ENDS),
            signed,
            note="The model's part is matrices, correlations and method.",
        ),
        Section(
            "The steps, in the order taken",
            found.steps.rename(columns=_ENDS | {"detail": "what changed"}),
            signed,
            note="Each is measured after those above it. Another order would split the change otherwise.",
        ),
        Section(
            "The issuers behind the largest causes",
            issuers.loc[[cause for cause in largest if cause in issuers.index]],
            signed,
            note="The change in each one's contribution to the charge.",
        ),
    ]
    return Document("Why the charge moved", headline, parts, opening=2)


class AttributionResult(Result):
    """The change between two stored charges, by causes that add up to it."""

    def __init__(self, call: Call[Any], found: Attribution) -> None:
        super().__init__(call)
        self._found, self.old_irc, self.new_irc = found, found.old.irc, found.new.irc
        self.change = found.new.irc - found.old.irc
        self.causes, self.steps = found.causes, found.steps
        """Each one's change and 95% interval. The steps are in the order in which they were taken."""
        self.issuers = found.issuers
        """For each cause, the issuers whose contributions it moved most."""
        self.material = found.model_part["material"]
        """Whether matrices, correlations and method together moved the charge by enough to need approval."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"causes": self.causes, "steps": self.steps, "issuers": self.issuers}

    def _figures(self) -> dict[str, Any]:
        def figures(row: Any) -> dict[str, Any]:
            return {"change": row["change"], "change_ci95": (row["low"], row["high"])}

        def behind(cause: str) -> dict[str, float]:
            return dict(self.issuers[self.issuers["cause"] == cause][["issuer", "change"]].to_numpy().tolist())

        setting = self._found.new.setting
        return {
            **{name: getattr(self, name) for name in ("change", "old_irc", "new_irc")},
            "charge": setting.options.charge,
            "currency": setting.portfolio.currency or None,
            "causes": {cause: figures(row) | {"issuers": behind(cause)} for cause, row in self.causes.iterrows()},
            "steps": [row[["cause", "step", "detail"]].to_dict() | figures(row) for _, row in self.steps.iterrows()],
            "model": self._found.model_part,
        }

    def _document(self) -> Document:
        return attribution_document(self._found)


def _stored(record: Record) -> attribution.Stored:
    name = printable(record.folder)
    if record.command != "run":
        raise InputError(
            f"{name} is a result of {printable(record.command)}. Name a folder that `irc-sim run --out` wrote."
        )
    irc, (call, arguments), results = stored_charge(record), repeat(record), record.results
    inputs, options = read_inputs(call.reader, arguments["portfolio"], call.options), call.options
    try:
        (low, high), paths, expected = (
            map(float, results["irc_ci95"]),
            int(results["paths"]),
            float(results["expected_loss"]),
        )
        if not (low <= irc <= high and paths > 0 and results["charge"] == options.charge):
            raise ValueError
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: the record's results are damaged. Restore it, or run it again.") from None
    setting, sampler = Setting(inputs.market, inputs.portfolio, options), call.samplers.get("base")
    return attribution.Stored(
        name, setting, irc, (low, high), paths, sampler, record.version, options.path_pnl is not None, expected
    )


def _read_as_old(record: Record, old: Setting, new: Setting, notes: Notes) -> Setting | None:
    """The new run's files under the old run's rules for reading them, so that a change of those counts as method."""
    rules = {name: getattr(old.options, name) for name in READING.options}
    if not (changed := [flag(name) for name, rule in rules.items() if getattr(new.options, name) != rule]):
        return None
    call, arguments = repeat(record)
    try:
        inputs = read_inputs(call.reader, arguments["portfolio"], call.options.changed(**rules))
    except InputError:
        notes.warn(
            f"The new run's files cannot be read without its {some(changed)}, so that change is not in the model's"
            " part. It counts under the input that it changes."
        )
        return None
    return Setting(inputs.market, inputs.portfolio, new.options)


@public("attribute")
def attribute(
    call: Call[AttributeOptions], old: str | os.PathLike[str] | Record, new: str | os.PathLike[str] | Record
) -> AttributionResult:
    """The change in the charge between two stored runs, by cause."""
    records, options = [open_record(call, place) for place in (old, new)], call.options
    call = replace(call, arguments={"old": records[0].folder, "new": records[1].folder})
    before, after = runs = [_stored(record) for record in records]
    shared_charge({run.name: (run.setting.options.charge, run.setting.portfolio.currency) for run in runs})
    dates = before.setting.options.as_of, after.setting.options.as_of
    if dates[0] and dates[1] and dates[1] < dates[0]:
        call.notes.warn(f"The new run, of {dates[1]}, is dated before the old one, of {dates[0]}. Check their order.")
    if scope_of(records[0]) != scope_of(records[1]):
        call.notes.warn(
            f"The old run is of {scope_of(records[0])}, and the new of {scope_of(records[1])}. That counts as trades."
        )
    after = after._replace(read_as_old=_read_as_old(records[1], before.setting, after.setting, call.notes))
    found = attribution.attribute(before, after, options.paths, options.threads, Threads(options.threads), call.notes)
    return AttributionResult(call, found)

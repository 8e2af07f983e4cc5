"""``attribute``: why the charge moved between two stored runs, with its result and its report."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from irc_sim.commands.attribution import AttributeOptions
from irc_sim.commands.attribution.causes import READING, Setting
from irc_sim.commands.attribution.exact import attribute_exactly
from irc_sim.commands.attribution.measure import attribute_change
from irc_sim.commands.attribution.steps import Attribution, StoredRun
from irc_sim.commands.call import public
from irc_sim.commands.records.opening import book_options, open_record, repeat, scope_of, shared_charge
from irc_sim.commands.result import Result, contribution_tables
from irc_sim.errors import InputError, Notes, printable, some
from irc_sim.io.inputs.portfolio import Inputs, read_inputs
from irc_sim.io.records.record import Call, Record, charge_name, stored_charge
from irc_sim.options.base import flag
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money
from irc_sim.simulation.workers import Threads

_INTERVAL_HEADINGS = {"low": "95% low", "high": "95% high"}
_GROUPS_SHOWN = 40
_CAUSES_SHOWN = 3
"""The report names the issuers behind this many of the largest causes."""


class AttributionResult(Result):
    """The change between two stored charges, by causes that add up to it."""

    def __init__(self, call: Call[Any], attribution: Attribution) -> None:
        super().__init__(call)
        self._attribution = attribution
        self.old_irc = attribution.old.irc
        self.new_irc = attribution.new.irc
        self.change = self.new_irc - self.old_irc
        self.causes = attribution.causes
        """Each cause's change and 95% interval."""
        self.steps = attribution.steps
        """Each step's change and 95% interval, in the order in which they were taken."""
        self.issuers = attribution.shares.most_moved_issuers()
        """For each cause, the issuers whose contributions it moved most."""
        self.by = attribution.shares.by_group(self.causes["change"])
        """For each column of ``by=``, the change in each group's contribution, in all and by cause."""
        self.material = attribution.model_part["material"]
        """Whether matrices, correlations and method together moved the charge by enough to need approval."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        by = contribution_tables(self.by, "change_by_")
        return {"causes": self.causes, "steps": self.steps, "issuers": self.issuers, **by}

    def _figures(self) -> dict[str, Any]:
        def figures(row: Any) -> dict[str, Any]:
            return {"change": row["change"], "change_ci95": (row["low"], row["high"])}

        def behind(cause: str) -> dict[str, float]:
            return dict(self.issuers[self.issuers["cause"] == cause][["issuer", "change"]].to_numpy().tolist())

        setting = self._attribution.new.setting
        return {
            "change": self.change,
            "old_irc": self.old_irc,
            "new_irc": self.new_irc,
            "charge": setting.options.charge,
            "currency": setting.portfolio.currency or None,
            "causes": {cause: figures(row) | {"issuers": behind(cause)} for cause, row in self.causes.iterrows()},
            "steps": [row[["cause", "step", "detail"]].to_dict() | figures(row) for _, row in self.steps.iterrows()],
            "model": self._attribution.model_part,
            "by": {column: table.to_dict("index") for column, table in self.by.items()},
        }

    def _document(self) -> Document:
        return _attribution_document(self._attribution, self.issuers, self.by)


@public("attribute")
def attribute(
    call: Call[AttributeOptions], old: str | os.PathLike[str] | Record, new: str | os.PathLike[str] | Record
) -> AttributionResult:
    """The change in the charge between two stored runs, by cause."""
    old_record = open_record(call, old)
    new_record = open_record(call, new)
    return attribute_runs(call, stored_run(old_record), stored_run(new_record))


def attribute_runs(call: Call[AttributeOptions], old_run: StoredRun, new_run: StoredRun) -> AttributionResult:
    """The same, for two records whose inputs are read."""
    options = call.options
    old_record = old_run.record
    new_record = new_run.record
    call = replace(call, arguments={"old": old_record.folder, "new": new_record.folder})
    shared_charge(
        {run.name: (run.setting.options.charge, run.setting.portfolio.currency) for run in (old_run, new_run)}
    )
    old_date = old_run.setting.options.as_of
    new_date = new_run.setting.options.as_of
    if old_date and new_date and new_date < old_date:
        call.notes.warn(f"The new run, of {new_date}, is dated before the old one, of {old_date}. Check their order.")
    if scope_of(old_record) != scope_of(new_record):
        call.notes.warn(
            f"The old run is of {scope_of(old_record)}, and the new of {scope_of(new_record)}. That counts as trades."
        )
    new_run = new_run._replace(read_as_old=_read_as_old(new_record, old_run.setting, new_run.setting, call.notes))
    if not new_run.setting.options.chosen_charge.simulated:
        return AttributionResult(call, attribute_exactly(old_run, new_run, options.by, call.notes))
    workers = Threads(options.threads)
    attribution = attribute_change(old_run, new_run, options, workers, call.notes)
    return AttributionResult(call, attribution)


def stored_run(record: Record, inputs: Inputs | None = None) -> StoredRun:
    """A record's figures, with its inputs. They are read again, unless they are given."""
    name = printable(record.folder)
    if charge_name(record) is None:
        raise InputError(
            f"{name} is a result of {printable(record.command)}. Name a folder that `irc-sim run --out` or"
            " `irc-sim standardised --out` wrote."
        )
    irc = stored_charge(record)
    call, arguments = repeat(record)
    options = book_options(call)
    inputs = inputs or read_inputs(call.reader, arguments["portfolio"], options)
    setting = Setting(inputs.market, inputs.portfolio, options)
    if not options.chosen_charge.simulated:
        return StoredRun(record=record, setting=setting, irc=irc, interval=(irc, irc))
    results = record.results
    try:
        low, high = map(float, results["irc_ci95"])
        paths = int(results["paths"])
        expected_loss = float(results["expected_loss"])
        if not (low <= irc <= high and paths > 0 and results["charge"] == options.charge):
            raise ValueError
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: the record's results are damaged. Restore it, or run it again.") from None
    return StoredRun(
        record=record,
        setting=setting,
        irc=irc,
        interval=(low, high),
        paths=paths,
        sampler=call.samplers.get("base"),
        path_pnl=options.path_pnl is not None,
        expected_loss=expected_loss,
    )


def _read_as_old(record: Record, old: Setting, new: Setting, notes: Notes) -> Setting | None:
    """The new run's files under the old run's rules for reading them, so that a change of those counts as method.

    It is None if the rules are the same, or if the files cannot be read under the old ones.
    """
    rules = {name: getattr(old.options, name) for name in READING.options}
    changed = [flag(name) for name, rule in rules.items() if getattr(new.options, name) != rule]
    if not changed:
        return None
    call, arguments = repeat(record)
    try:
        inputs = read_inputs(call.reader, arguments["portfolio"], book_options(call).changed(**rules))
    except InputError:
        notes.warn(
            f"The new run's files cannot be read without its {some(changed)}, so that change is not in the model's"
            " part. It counts under the input that it changes."
        )
        return None
    return Setting(inputs.market, inputs.portfolio, new.options)


def _attribution_document(attribution: Attribution, most_moved: pd.DataFrame, by: dict[str, pd.DataFrame]) -> Document:
    """The report: the waterfall, the causes, their steps in order, and the issuers behind the largest."""
    old = attribution.old
    new = attribution.new
    causes = attribution.causes
    amount = money(max(old.irc, new.irc))
    signed = money(max(old.irc, new.irc), signed=True)

    def described(run: StoredRun) -> str:
        dated = f", as of {run.setting.options.as_of}" if run.setting.options.as_of else ""
        return f"{amount(run.irc)}  ({run.name}{dated})"

    headline = [
        (
            f"Change in the {new.setting.options.chosen_charge.label}",
            f"{signed(new.irc - old.irc)} {new.setting.portfolio.currency}".strip(),
        ),
        ("Old", described(old)),
        ("New", described(new)),
    ]
    model_part = attribution.model_part
    if model_part["thresholds"] is not None:
        fall, rise = model_part["thresholds"]
        verdict = f"{'material' if model_part['material'] else 'not material'}  (from {rise:+.0%} or {fall:+.0%})"
        headline.append(
            ("The model's part", f"{signed(model_part['change'])}, or {model_part['share']:+z.1%}: {verdict}")
        )
    sizes = causes["change"].drop("simulation").abs()
    largest = sizes[sizes > 0].nlargest(_CAUSES_SHOWN).index
    issuers = most_moved.set_index("cause")
    parts: list[Section | Chart] = [
        Chart(
            "waterfall",
            "From the old charge to the new",
            partial(plots.waterfall, before=old.irc, causes=causes),
            "The lines are 95% intervals.",
        ),
        Section(
            "By cause",
            causes.rename(columns=_INTERVAL_HEADINGS),
            signed,
            note="The model's part is matrices, correlations and method.",
        ),
        *(
            Section(
                f"By {column}",
                table.loc[:, table.any() | (table.columns == "change")].head(_GROUPS_SHOWN),
                signed,
                note="The change in each one's contribution to the charge.",
            )
            for column, table in by.items()
        ),
        Section(
            "The steps, in the order taken",
            attribution.steps.rename(columns=_INTERVAL_HEADINGS | {"detail": "what changed"}),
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
    return Document("Why the charge moved", headline, parts, opening=2 + len(by))

"""The calls of ``run`` and ``standardised`` that a week stands for, each read and checked before any is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from irc_sim.charges import CHARGES, Charge
from irc_sim.commands import COMMANDS
from irc_sim.commands.call import Source, begin
from irc_sim.commands.config import OUTPUT_KEYS, read_config
from irc_sim.commands.run.command import PreparedRun, finish_run, prepare_run
from irc_sim.commands.run.extras import check_groups
from irc_sim.commands.run.result import RunResult
from irc_sim.commands.standardised.command import StandardisedResult, compute_standardised, made_from
from irc_sim.commands.weekly import WeeklyOptions
from irc_sim.errors import InputError, Notes
from irc_sim.io.cells.reader import Reader
from irc_sim.io.inputs.portfolio import Inputs
from irc_sim.io.records.record import Call
from irc_sim.options.base import check
from irc_sim.options.models import ReadOptions
from irc_sim.options.reading import is_aimed_at

DESK = "desk"
ChargeResult = RunResult | StandardisedResult
_AIMED = ("column", "fill", "replace", "ignore", "header_row")
_OF_THE_DRC = ("pd_floor", "equity_horizon")


@dataclass(frozen=True, eq=False)
class PreparedCharge:
    """A charge whose inputs are read, and that has yet to be simulated."""

    charge: Charge
    call: Call[Any]
    inputs: Inputs
    work: PreparedRun | StandardisedResult
    """The standardised charge simulates nothing, and is done already."""

    def check_desks_alone(self) -> None:
        """Refuse a book or options that cannot give each desk's charge alone."""
        if self.call.options.standalone not in (None, DESK):
            raise InputError("a desk's limit needs its charge alone, so --standalone can only be desk. Leave it out.")
        if isinstance(self.work, PreparedRun):
            check_groups(self.work.loaded.model, DESK)
        elif self.work.standalone is None:
            raise InputError("the standardised charge of each desk alone is not known. Give --standalone desk.")

    def finish(self, *, desks_alone: bool) -> ChargeResult:
        """Simulate it."""
        if isinstance(self.work, StandardisedResult):
            return self.work
        options = self.call.options.changed(standalone=DESK) if desks_alone else self.call.options
        return finish_run(replace(self.call, options=options), self.work)


def _aimed_at_limits(options: ReadOptions, *, wanted: bool) -> dict[str, Any]:
    """The reading options that may be aimed at a table: their entries for the limits, or all their others."""
    kept: dict[str, Any] = {}
    for name, value in options.given().items():
        if name in _AIMED:
            keys = [key for key in value if is_aimed_at("limits", key) == wanted]
            kept[name] = keys if name == "ignore" else {key: value[key] for key in keys}
    return kept


def own_reader(call: Call[WeeklyOptions]) -> Reader:
    """The reader of the limits, which is the one table that the week reads itself."""
    options = call.options
    shared = {name: getattr(options, name) for name in ("decimal", "encoding")}
    return replace(call.reader, options=check(ReadOptions, shared | _aimed_at_limits(options, wanted=True)))


def _options_of(charge: Charge, command: str, call: Call[WeeklyOptions]) -> dict[str, Any]:
    """What the command would take from the config; then the week's table, the charge's own, and the week's flags."""
    fields = COMMANDS[command].load_options().model_fields
    config = call.given.get("config")
    options = {} if config is None else read_config(config, command, caller="weekly")
    own: Mapping[str, Any] = getattr(call.options, charge.name, {})
    options |= {name.replace("-", "_"): value for name, value in own.items()}
    options |= {name: value for name, value in call.given.items() if name in fields}
    for name in (*OUTPUT_KEYS, "scenarios", *(_OF_THE_DRC if charge.migrates else ())):
        options.pop(name, None)
    return options | ({"charge": charge.name} if charge.simulated else {})


def _prepared(charge: Charge, call: Call[Any], portfolio: Source) -> PreparedCharge:
    if charge.simulated:
        run = prepare_run(call, portfolio)
        return PreparedCharge(charge, call, run.loaded.inputs, run)
    result = compute_standardised(call, portfolio)
    _, inputs = made_from(result)
    return PreparedCharge(charge, call, inputs, result)


def prepare_charges(call: Call[WeeklyOptions], portfolio: Source) -> list[PreparedCharge]:
    """Each file is read from the disk and parsed once, so that all the charges are of the same book."""
    files: dict[str, bytes] = {}
    parsed: dict[tuple[object, ...], Any] = {}
    prepared = []
    for name in call.options.charges.split(","):
        charge = CHARGES[name]
        command = "run" if charge.simulated else "standardised"
        try:
            own = begin(command, {"portfolio": portfolio}, _options_of(charge, command, call), {}, Notes())
            options = own.options.changed(**_aimed_at_limits(own.options, wanted=False))
            reader = replace(own.reader, options=options, frames=call.reader.frames, parsed=parsed, known_files=files)
            prepared.append(_prepared(charge, replace(own, options=options, reader=reader), portfolio))
        except InputError as error:
            raise InputError(f"for the {charge.label}, {error.fault}", flags=error.flags) from None
        files |= reader.files
        call.reader.paths |= reader.paths
    parsed.clear()
    return prepared

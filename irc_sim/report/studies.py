"""The reports that set other runs against a base run."""

from functools import partial
from typing import NamedTuple

import pandas as pd

from irc_sim.analysis.compare import DATA
from irc_sim.analysis.paired import Change
from irc_sim.errors import counted
from irc_sim.options.models import SimulationOptions
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money, percent, spaced
from irc_sim.report.run import charge_line
from irc_sim.simulation.engine import Run, charge

_SHOWN = 40
_NAMES = {"irc": "charge", "low": "95% low", "high": "95% high"}


class Shown(NamedTuple):
    """A base run and its variants."""

    base: Run
    options: SimulationOptions
    variants: pd.DataFrame
    range: tuple[float, float]


def study_document(title: str, noun: str, study: Shown, columns: list[str]) -> Document:
    """The largest changes, with some columns of the variants."""
    irc, variants = charge(study.base.tail)[0], study.variants
    built, amount, signed = variants[variants["reason"] == ""], money(irc), money(irc, signed=True)
    table = built.assign(relative=built["change"] / (irc or float("nan")))
    table = table.loc[table["change"].abs().nlargest(_SHOWN).index.sort_values()]
    shown = table[["name", *columns]].rename(columns={"name": noun, **_NAMES}).rename(columns=spaced)
    formats = {"relative": percent(1), **dict.fromkeys(("change", "95% low", "95% high"), signed)}
    note = f"The {_SHOWN} largest of {len(built)} changes. With --out, variants.csv has them all." * (
        len(built) > _SHOWN
    )
    parts: list[Section | Chart] = [
        *[Chart("tornado", "What moves the charge", partial(plots.tornado, table=built))] * bool(len(table)),
        Section("Changes, on common random numbers", shown, amount, formats, note),
    ]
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
    return Document(f"{title}: {study.base.model.portfolio.source}", headline, parts, remarks, 2)


def compare_document(
    study: Shown,
    uncertainty: dict[str, float | None],
    matters_most: str | None,
    sampling_band: tuple[float, float] | None,
) -> Document:
    """With the range from each kind of choice."""
    document = study_document("Compare", "variant", study, ["kind", "irc", "change", "relative", "low", "high"])
    amount = money(charge(study.base.tail)[0])
    for kind, width in uncertainty.items():
        untried = "not measured" + (": give --alternative, or a matrix of counts" if kind == DATA else "")
        document.headline.append(
            (
                f"Range from the {kind}",
                untried if width is None else amount(width) + ("  (matters most)" if kind == matters_most else ""),
            )
        )
    if sampling_band:
        document.headline.append(
            (
                "The matrix's sampling error",
                f"{amount(sampling_band[0])} to {amount(sampling_band[1])}  (95% band)",
            )
        )
    return document


def what_if_document(source: str, trades: int, before: float, found: Change, expected_loss_change: float) -> Document:
    """The change, and the charge on either side of it."""
    amount, signed = money(before or found.irc), money(before or found.irc, signed=True)
    headline = [
        (
            "Change in the charge",
            f"{signed(found.change)}  (95% interval {signed(found.low)} to {signed(found.high)})",
        ),
        ("Before", amount(before)),
        ("After", amount(found.irc)),
        ("Change in expected loss", signed(expected_loss_change)),
    ]
    return Document(f"What if: {counted(trades, 'trade')} on {source}", headline)

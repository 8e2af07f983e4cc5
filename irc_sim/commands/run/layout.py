"""A run's report."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from irc_sim.commands.matrices.tpm import heat_map
from irc_sim.commands.run import RunOptions
from irc_sim.commands.run.extras import Inventory, Mismatch, Reruns, book_charge, conditional_expected_loss
from irc_sim.commands.standardised.charge import Standardised
from irc_sim.commands.standardised.layout import RULES
from irc_sim.errors import counted
from irc_sim.options.models import BookOptions
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Format, Section, money, percent, spaced
from irc_sim.simulation.engine import Run, charge
from irc_sim.simulation.tail import Z95

_GROUPS_SHOWN = 25
_NAMES_SHOWN = 10


class Extras(NamedTuple):
    """What a run's options asked for beside its charge."""

    reruns: Reruns | None
    mismatch: Mismatch | None
    standardised: Standardised | None
    standalone: pd.DataFrame | None


class Proxies(NamedTuple):
    """The issuers that a calibration did not fit."""

    issuers: int
    share: float
    """Of the charge."""


class RunTables(NamedTuple):
    """The tables that the report draws on."""

    contributions: dict[str, pd.DataFrame]
    distribution: pd.DataFrame
    convergence: pd.DataFrame
    inventory: Inventory
    standalone: pd.DataFrame | None
    proxies: Proxies | None
    """None without a calibration."""
    explained: tuple[int, pd.DataFrame] | None


def charge_line(run: Run, options: BookOptions) -> tuple[str, str]:
    """The headline of any result that has a base run."""
    irc, low, high = charge(run.tail)
    amount = money(irc)
    unit = f" {options.currency}" if options.currency else ""
    return (
        f"{options.chosen_charge.label}, 99.9% over one year",
        f"{amount(irc)}{unit}  (95% interval {amount(low)} to {amount(high)})",
    )


def _amount(run: Run) -> Format:
    return money(charge(run.tail)[0] or run.tail.shortfall()[0])


def _headline(run: Run, options: RunOptions, extras: Extras, proxies: Proxies | None) -> list[tuple[str, str]]:
    amount = _amount(run)
    tail = run.tail
    portfolio = run.model.portfolio
    step, annual = run.model.law.mean_correlations(run.model.law.live)
    shortfall, error = tail.shortfall()
    exact = "  (exact)" if run.outside is None else ""
    if run.job.book.options is not None:
        convexity, convexity_error = run.convexity
        exact = (
            f"  (of which {amount(convexity)} ± {amount(Z95 * convexity_error)} is index options' simulated convexity)"
        )

    def with_interval(value: float, interval: tuple[float, float]) -> str:
        return f"{amount(value)}  ({amount(interval[0])} to {amount(interval[1])})"

    weighted = f", with importance sampling: worth about {1000 * tail.effective_tail_size():,.0f} plain paths"
    lines = [
        charge_line(run, options),
        ("Expected shortfall", with_interval(shortfall, (shortfall - Z95 * error, shortfall + Z95 * error))),
        ("Expected loss", amount(run.expected_loss) + exact),
        *(
            (f"{100 * float(level):g}% loss", with_interval(tail.quantile(level), tail.interval(level)))
            for level in ("0.99", "0.9995")
        ),
        (
            "Analytic estimate",
            f"{amount(conditional_expected_loss(run.model))}  (defaults only, no concentration, no maturities)",
        ),
        ("Book", f"{counted(portfolio.count, 'position')} on {counted(len(portfolio.issuers), 'issuer')}"),
        ("Paths", f"{tail.paths:,} in {run.seconds:.2f} s{weighted if tail.weighted else ''}"),
    ]
    if (left_out := portfolio.unmodelled) is not None:
        size = f"{amount(left_out.long)} long and {amount(-left_out.short)} short"
        lines.insert(-1, ("Securitised, and left out", f"{counted(left_out.positions, 'position')}: {size}"))
    if run.job.book.chains.steps > 1 and not np.isnan(annual):
        lines.insert(-2, ("Mean correlation", f"{step:.1%} in each step, which acts as {annual:.1%} over the year"))
    if (mismatch := extras.mismatch) is not None:
        cost = f"the maturity mismatch of {counted(mismatch.hedges, 'hedge')} costs"
        text = f"{amount(mismatch.irc)}, so {cost} {with_interval(mismatch.cost, mismatch.cost_ci95)}"
        lines.insert(1, ("With hedges running all year", text))
    if extras.standardised is not None:
        lines.insert(1, (f"Standardised, {RULES[options.rules]} weights", amount(extras.standardised.charge)))
    if proxies is not None:
        on_proxies = f"{proxies.share:z.1%} of the charge, from {counted(proxies.issuers, 'issuer')}"
        lines[1:1] = [
            ("The calibration's error", "not in that interval: `compare --calibration` gives it"),
            ("On proxy loadings", on_proxies if proxies.issuers else "no issuer"),
        ]
    if (reruns := extras.reruns) is not None:
        lines.append(
            (
                f"{len(reruns.seeds)} seeds",
                (
                    f"spread {amount(reruns.spread)} against a stated error of {amount(reruns.stated_error)} (p ="
                    f" {reruns.p_value:.2f})"
                ),
            )
        )
    return lines


def _inventory_sections(inventory: Inventory) -> list[Section]:
    """Each table ends with the whole book's row, so one that is cut short says what it leaves out."""
    amount = money(inventory.rating.abs().max(axis=None))
    sections: list[Section] = []
    for title, table, most in (
        ("Jump-to-default by rating", inventory.rating, len(inventory.rating)),
        ("Jump-to-default by sector", inventory.sector, _GROUPS_SHOWN),
        ("The largest exposures", inventory.issuer, 10),
    ):
        rest = {f"{len(table) - most:,} others": table.iloc[most:].sum()} if len(table) > most else {}
        sums = pd.DataFrame({**rest, "Whole book": table.sum()}).T
        note = "" if sections else "A position is long if its issuer's default today is a loss, at the mean recovery."
        rows = pd.concat([table.head(most), sums]).rename_axis(table.index.name)
        sections.append(Section(title, rows, amount, note=note, brief=False))
    return sections


def _standalone_parts(run: Run, options: RunOptions, table: pd.DataFrame | None) -> list[Section | Chart]:
    if table is None:
        return []
    amount = _amount(run)
    total = table["irc"].sum()
    irc = book_charge(run)
    whole = "the book's" if run.book_alone is None else "the book's without the path P&L"
    note = (
        f"The {counted(len(table), 'charge')} add up to {amount(total)}, and {whole} is {amount(irc)}."
        f" Diversification saves {amount(total - irc)}{f', or {1 - irc / total:.0%}' if total else ''}."
    )
    shown = table.head(_GROUPS_SHOWN)
    title = f"Each {options.standalone} alone"
    names = {"irc": "alone", "low": "95% low", "high": "95% high"}
    return [
        Chart("standalone", f"{title}, and in the book", partial(plots.standalone, table=shown)),
        Section(title, shown.rename(columns=names), amount, note=note),
    ]


def _contribution_section(run: Run, options: RunOptions, by: str, table: pd.DataFrame) -> Section:
    name = options.chosen_charge.label
    most = _NAMES_SHOWN if by in ("issuer", "position") else _GROUPS_SHOWN
    columns = {
        "irc": name,
        "irc_se": "std error",
        "irc_default": "default",
        "irc_migration": "migration",
        "expected_shortfall": "shortfall",
    }
    title = f"The {most} largest contributions by {by}" if len(table) > most else f"Contributions by {by}"
    shown = table.rename(columns=columns)[[*(["issuer"] if by == "position" else []), *columns.values()]].head(most)
    return Section(title, shown, _amount(run), brief=by == "issuer" or by in options.by)


def run_document(run: Run, options: RunOptions, shown: RunTables, extras: Extras) -> Document:
    """Whose the charge is, then the tail and the book. The method comes last, and is folded away."""
    model = run.model
    tail = partial(
        plots.loss_tail,
        distribution=shown.distribution,
        irc=run.tail.quantile(),
        interval=run.tail.interval(),
        shortfall=run.tail.shortfall()[0],
    )
    sections = {by: _contribution_section(run, options, by, table) for by, table in shown.contributions.items()}
    largest = partial(plots.contributors, table=shown.contributions["issuer"].head(_NAMES_SHOWN))
    parts: list[Section | Chart] = [Chart("contributors", "The largest contributors", largest)]
    if "desk" in sections:
        parts.append(sections.pop("desk"))
    leading = len(parts)
    parts += [
        *_standalone_parts(run, options, shown.standalone),
        *sections.values(),
        Chart("loss_tail", "The tail of the loss distribution", tail),
        *_inventory_sections(shown.inventory),
    ]
    if shown.explained is not None:
        path, moves = shown.explained
        amount = _amount(run)
        largest = moves.loc[moves["loss"].abs().nlargest(20).index.sort_values()].rename(
            columns={"liquidity_horizon": "horizon"}
        )
        note = f"The largest of {counted(len(moves), 'move')}, which together lose {amount(moves['loss'].sum())}."
        parts.append(Section(f"Path {path}", largest, amount, note=note))
    opening = len(parts)
    method: list[Section | Chart] = [
        Chart("convergence", "Convergence", partial(plots.convergence, trace=shown.convergence))
    ]
    if model.book.chains.steps > 1:
        note = "Independent steps give fewer joint defaults than one jump."
        if not model.law.annual[model.law.live].all():
            note += " If your correlations come from annual data, use --correlation-basis annual."
        method.append(
            Section(
                "Correlation over the year",
                model.law.dilution.rename(columns=spaced),
                percent(1),
                note=note,
                brief=False,
            )
        )
    method += [
        heat_map(f"matrix_{i + 1}", name, built)
        for i, (name, built) in enumerate(zip(model.law.matrices.names, model.law.built, strict=True))
        if built.steps > 1
    ]
    dated = f", as of {options.as_of}" if options.as_of else ""
    return Document(
        f"{options.chosen_charge.title} of {model.portfolio.source}{dated}",
        _headline(run, options, extras, shown.proxies),
        [*parts, *(replace(part, folded=True) for part in method)],
        opening=opening,
        leading=leading,
    )

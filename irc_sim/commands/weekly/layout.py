"""The week as people read it: a summary for the terminal, and the page."""

import datetime as dt
import json
import math
import os
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd

from irc_sim.charges import CHARGES
from irc_sim.commands.attribution.shares import UNSPLIT
from irc_sim.commands.records.capital import WEEKS
from irc_sim.commands.weekly.breakdown import Breakdown, Node
from irc_sim.commands.weekly.history import capital_folder, change_folder
from irc_sim.commands.weekly.week import CheckedLimit, Week, WeekCharge
from irc_sim.errors import Notes, counted, printable, some
from irc_sim.io.records.folder import REPORT_FILE
from irc_sim.report import page
from irc_sim.report.document import UNFIT, Document, Section
from irc_sim.report.plain import rounded, signed_percent, without_flags

CAUSE_TITLES = {
    "trades": "Trades and ageing",
    "ratings": "Ratings and defaults",
    "market": "Prices, curves and exchange rates",
    "matrices": "Matrices and PDs",
    "correlations": "Correlations",
    "method": "Method",
    "simulation": "Simulation noise",
}
_DESKS_SHOWN = 20
_NEARLY_USED = 0.9
_LEAST_MOVER = 0.05
"""An issuer is named if it moved by this share of what the first did."""
_TREND_SIZE = (300, 64)
"""The width and the height of a trend's drawing."""
_TREND_INSET = 6


def notes_by_charge(week: Week, kind: str) -> list[str]:
    """The week's ``warnings`` or ``cautions``, each once. One that not every charge has names those that do."""
    labels: dict[str, list[str]] = {}
    for one in week.charges:
        of_change = one.change.warnings if one.change is not None and kind == "warnings" else []
        for text in dict.fromkeys([*getattr(one.result, kind), *of_change]):
            labels.setdefault(text, []).append(one.charge.label)
    said_already = [text for text, own in labels.items() if len(own) == len(week.charges) or f"he {own[0]} " in text]
    return [text if text in said_already else f"{' and '.join(own)}: {text}" for text, own in labels.items()]


def _day(date: dt.date) -> str:
    return f"{date.day} {date:%B %Y}"


def _largest(table: pd.DataFrame) -> float:
    return float(np.abs(np.nan_to_num(table.to_numpy(float))).max(initial=0.0))


def _change_text(one: WeekCharge) -> str:
    if one.change is None:
        return ""
    share = f" ({signed_percent(one.change.change / one.change.old_irc)})" if one.change.old_irc else ""
    return rounded(one.change.change, signed=True, like=max(one.figure.amount, one.change.old_irc)) + share


def _limit_name(checked: CheckedLimit) -> str:
    label = CHARGES[checked.limit.charge].label
    return label if checked.limit.desk is None else f"{label} of {printable(checked.limit.desk)} alone"


def _breach_text(checked: CheckedLimit, currency: str) -> str:
    figure = checked.figure
    doubt = ", which is within the simulation's error" if checked.in_doubt else ""
    return (
        f"{_limit_name(checked)} is {rounded(figure.amount, figure.margin, currency)}, over its limit of"
        f" {rounded(checked.limit.limit)} by {rounded(figure.amount - checked.limit.limit)}{doubt}"
    )


def _limits_verdict(week: Week) -> str:
    if not week.limits:
        return "No limits were checked."
    if breaches := sum(checked.breached for checked in week.limits):
        return f"{breaches:,} of {counted(len(week.limits), 'limit')} {'is' if breaches == 1 else 'are'} breached."
    verdict = f"No limit is breached, of {len(week.limits):,} checked."
    if in_doubt := [_limit_name(checked) for checked in week.limits if checked.in_doubt]:
        verdict += f" Within the simulation's error of its limit: {some(in_doubt, 3)}."
    near = [own for own in week.limits if own.figure.amount > _NEARLY_USED * own.limit.limit and not own.in_doubt]
    if near:
        verdict += f" Over {_NEARLY_USED:.0%} of its limit: {some(map(_limit_name, near), 3)}."
    return verdict


def week_document(week: Week, tables: dict[str, pd.DataFrame]) -> Document:
    """The charges and the breaches, then why they moved and whose they are."""
    headline = []
    for one in week.charges:
        change = "" if one.change is None else f", {_change_text(one)} since {one.previous_date}"
        figure = rounded(one.figure.amount, one.figure.margin, week.currency)
        headline.append((one.charge.label, f"{figure}{change}; capital {rounded(one.capital.capital)}"))
    headline.append(("Limits", _limits_verdict(week)))
    headline += [("Breach", _breach_text(checked, week.currency)) for checked in week.limits if checked.breached]

    desks = tables["desks"].head(_DESKS_SHOWN)
    parts = [Section("Contributions by desk", desks, partial(rounded, like=_largest(desks)))]
    if "causes" in tables:
        causes = tables["causes"]
        signed = partial(rounded, signed=True, like=_largest(causes))
        parts.insert(0, Section("Why they moved", causes[causes.any(axis=1)].rename(index=CAUSE_TITLES), signed))
    title = f"The week of {week.date}, for {week.source}{printable(week.part)}"
    return Document(title, headline, list(parts), cautions_after=len(headline))


class Trend(NamedTuple):
    """A charge's last weeks, as places in a drawing."""

    size: tuple[int, int]
    points: list[tuple[float, float, str]]
    """Each with what it says when pointed at."""
    limit_height: float | None
    caption: str


def _trend(one: WeekCharge, date: dt.date, limit: float | None) -> Trend:
    """The scale is that of the figures, so a limit is drawn only if it is near them."""
    series = one.capital.series
    series = series[series["date"] >= date - dt.timedelta(weeks=WEEKS)]
    width, height = _TREND_SIZE
    lowest = series["irc"].min()
    highest = series["irc"].max()
    reach = max(highest - lowest, 0.1 * highest) or 1.0
    if limit is not None and not lowest - reach <= limit <= highest + reach:
        limit = None
    shown = [lowest, highest, *([] if limit is None else [limit])]
    middle = (min(shown) + max(shown)) / 2
    span = max(max(shown) - min(shown), reach)
    days = max((date - series["date"].iloc[0]).days, 1)

    def level(amount: float) -> float:
        above_middle = (amount - middle) / span * (height - 2 * _TREND_INSET)
        return round(float(height / 2 - above_middle), 1)

    def across(day: dt.date) -> float:
        before_end = (date - day).days / days * (width - 2 * _TREND_INSET)
        return round(width - _TREND_INSET - before_end, 1)

    points = [(across(day), level(amount), f"{_day(day)}: {rounded(amount)}") for day, amount in series.to_numpy()]
    first = series["date"].iloc[0]
    caption = f"Since {first.day} {first:%b}: low {rounded(lowest)}, high {rounded(highest)}"
    return Trend(_TREND_SIZE, points, None if limit is None else level(limit), caption)


def _link(target: Path, start: Path) -> str:
    try:
        return quote(Path(os.path.relpath(target, start)).as_posix())
    except ValueError:  # on another drive
        return target.absolute().as_uri()


def _card(week: Week, one: WeekCharge, start: Path) -> dict[str, Any]:
    name = one.charge.name
    limit = next((own for own in week.limits if own.limit.charge == name and own.limit.desk is None), None)
    weeks = int(one.capital.weeks["irc"].count())
    reports = {"charge": name, "change": change_folder(name), "capital": capital_folder(name)}
    return {
        "label": one.charge.label,
        "title": one.charge.title,
        "figure": rounded(one.figure.amount, one.figure.margin, week.currency),
        "amount": rounded(one.figure.amount),
        "change": _change_text(one),
        "rose": one.change is not None and one.change.change > 0,
        "previous": None if one.change is None else rounded(one.change.old_irc),
        "previous_day": None if one.previous_date is None else f"{one.previous_date.day} {one.previous_date:%b}",
        "previous_link": None if one.previous_report is None else _link(one.previous_report, start),
        "trend": _trend(one, week.date, None if limit is None else limit.limit.limit),
        "capital": rounded(one.capital.capital, currency=week.currency),
        "average": rounded(one.capital.average),
        "average_of": counted(weeks, "week"),
        "limit": None if limit is None else _limit_row(limit),
        "links": {kind: _link(week.folder / place / REPORT_FILE, start) for kind, place in reports.items()},
    }


def _limit_row(checked: CheckedLimit) -> dict[str, Any]:
    figure = checked.figure
    return {
        "name": _limit_name(checked),
        "charge": checked.limit.charge,
        "amount": rounded(figure.amount, figure.margin),
        "limit": rounded(checked.limit.limit),
        "use": f"{figure.amount / checked.limit.limit:.0%}" if checked.limit.limit else "",
        "breached": checked.breached,
        "in_doubt": checked.in_doubt,
    }


def _cause_rows(week: Week) -> list[tuple[str, list[str]]]:
    """The causes that moved any charge, and last the whole change."""
    changes = [one.change for one in week.charges]
    like = max((_largest(change.causes) for change in changes if change is not None), default=0.0)

    def text(causes: pd.DataFrame, cause: str) -> str:
        moved, low, high = causes.loc[cause, ["change", "low", "high"]]
        return rounded(moved, (high - low) / 2 if moved else 0.0, signed=True, like=like)

    rows = [
        (title, ["" if change is None else text(change.causes, cause) for change in changes])
        for cause, title in CAUSE_TITLES.items()
        if any(change is not None and change.causes.loc[cause, "change"] for change in changes)
    ]
    whole = ["" if change is None else rounded(change.change, signed=True, like=like) for change in changes]
    return [*rows, ("The whole change", whole)] if any(whole) else []


def _movers(week: Week) -> list[str]:
    """For each charge that moved, a sentence on its largest cause and the issuers behind that."""
    sentences = []
    for one in week.charges:
        if one.change is None or not (sizes := one.change.causes["change"].drop("simulation").abs()).any():
            continue
        cause = sizes.idxmax()
        issuers = one.change.issuers[one.change.issuers["cause"] == cause].set_index("issuer")["change"].head(3)
        issuers = issuers[issuers.abs() >= _LEAST_MOVER * issuers.abs().max()]
        signed = partial(rounded, signed=True, like=max([sizes.max(), *issuers.abs()]))
        names = ", ".join(f"{printable(name)} ({signed(moved)})" for name, moved in issuers.items())
        led = f" It moved these contributions most: {names}." if names else ""
        material = " The change of the model is large enough to be material." if one.change.material else ""
        title = CAUSE_TITLES[cause]
        sentences.append(f"{one.charge.label}: the largest cause is {title[0].lower()}{title[1:]}.{led}{material}")
    return sentences


def _desk_change_rows(week: Week) -> list[tuple[str, list[str]]]:
    """The desks that moved most, and then the others together."""
    changes = {one.charge.name: one.change_by_desk for one in week.charges}
    table = pd.DataFrame({name: own for name, own in changes.items() if own is not None}, columns=list(changes))
    table = table.loc[table.astype(float).abs().sum(axis=1).sort_values(ascending=False, kind="stable").index]
    unsplit = table[table.index == UNSPLIT].rename(index={UNSPLIT: "Not split, such as noise"})
    table = table[table.index != UNSPLIT]
    if len(rest := table.iloc[_DESKS_SHOWN:]) > 1:
        others = rest.sum(min_count=1).to_frame(counted(len(rest), "other desk")).T
        table = pd.concat([table.head(_DESKS_SHOWN), others])
    return _text_rows(pd.concat([table, unsplit]), signed=True)


def _text_rows(table: pd.DataFrame, *, signed: bool = False) -> list[tuple[str, list[str]]]:
    """Each row's name and its amounts, in one unit. An amount that does not exist is blank."""
    like = _largest(table)
    return [
        (printable(name), ["" if pd.isna(amount) else rounded(amount, signed=signed, like=like) for amount in row])
        for name, *row in table.itertuples()
    ]


def _tree_row(node: Node) -> list[object]:
    """As the page's script takes it: a name, a detail, holdings, amounts, their texts, children, and if it is a sum."""
    detail = ""
    if node.terms is not None:
        instrument, notional, years = node.terms
        size = "" if math.isnan(notional) else f"notional {rounded(notional)}"
        detail = ", ".join(
            filter(None, [printable(instrument), size, f"{years:.1f} years" if math.isfinite(years) else ""])
        )
    amounts = [None if amount is None else float(f"{amount:.6g}") for amount in node.amounts]
    texts = ["" if amount is None else rounded(amount) for amount in node.amounts]
    children = [_tree_row(child) for child in node.children]
    return [printable(node.name), detail, int(node.holdings), amounts, texts, children, int(node.is_rest)]


def week_page(week: Week, tree: Breakdown, names: pd.DataFrame, notes: Notes, start: Path, made: str) -> str:
    """The page. Its links start from the folder ``start``."""
    cards = {one.charge.name: _card(week, one, start) for one in week.charges}
    desks = [_tree_row(desk) for desk in tree.desks]
    limits = sorted(week.limits, key=lambda checked: not checked.breached)
    missed = [f"no figure was stored in the week of {_day(monday)}" for monday in week.missed_weeks]
    if len(missed) > 2:
        missed = [f"no figure was stored in {len(missed)} weeks: those of {some(map(_day, week.missed_weeks), WEEKS)}"]
    return page.render_with_script(
        "weekly",
        day=_day(week.date),
        source=printable(Path(week.source).name + week.part),
        currency=week.currency,
        cards=cards,
        verdict=_limits_verdict(week),
        breaches=[_breach_text(checked, week.currency) for checked in limits if checked.breached],
        limits=[_limit_row(checked) for checked in limits],
        unfit=UNFIT,
        cautions=[*missed, *dict.fromkeys(map(without_flags, notes.cautions))],
        warnings=list(dict.fromkeys(map(without_flags, notes.warnings))),
        causes=_cause_rows(week),
        movers=_movers(week),
        desk_changes=_desk_change_rows(week),
        desks=desks,
        tree=json.dumps(desks, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c"),
        summarised=tree.summarised,
        names=list(zip(_text_rows(names.drop(columns="rating")), names["rating"], strict=True)),
        made=made,
    )

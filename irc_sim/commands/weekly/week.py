"""What one week found."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from irc_sim.charges import Charge
from irc_sim.commands.attribution.command import AttributionResult
from irc_sim.commands.records.capital import CapitalResult, monday_of
from irc_sim.commands.run.result import RunResult
from irc_sim.commands.weekly.calls import DESK, ChargeResult
from irc_sim.io.inputs.charge_limits import Limit
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.ratings import identity


class Figure(NamedTuple):
    """A charge with its 95% interval, which has no width if the charge is exact."""

    amount: float
    low: float
    high: float

    @property
    def margin(self) -> float:
        """Half the interval's width."""
        return (self.high - self.low) / 2


@dataclass(frozen=True, eq=False)
class WeekCharge:
    """One charge in one week, as the three commands give it."""

    charge: Charge
    portfolio: Portfolio
    result: ChargeResult
    capital: CapitalResult
    change: AttributionResult | None
    """None if the history has no earlier date."""
    previous_date: dt.date | None
    previous_report: Path | None

    @property
    def figure(self) -> Figure:
        """Of the whole book."""
        if isinstance(self.result, RunResult):
            return Figure(self.result.irc, *self.result.irc_ci95)
        return Figure(self.result.charge, self.result.charge, self.result.charge)

    def desk_alone(self, desk: str) -> Figure:
        """A desk's own charge. It is zero if this charge takes none of the desk's positions."""
        table = self.result.standalone
        for name, row in () if table is None else table.iterrows():
            if identity(name) == identity(desk):
                return Figure(*row[["irc", "low", "high"] if self.charge.simulated else ["charge"] * 3])
        return Figure(0.0, 0.0, 0.0)

    def contributions(self, by: str) -> pd.Series:
        """To the charge."""
        return self.result.contributions(by)["irc" if self.charge.simulated else "charge"]

    @property
    def change_by_desk(self) -> pd.Series | None:
        """The change in each desk's contribution, if there are desks and an earlier date."""
        return None if self.change is None or DESK not in self.change.by else self.change.by[DESK]["change"]

    @property
    def missed_weeks(self) -> list[dt.date]:
        """The Monday of each week with no figure, since the history began: among the last twelve, or since the last."""
        held = set(map(monday_of, self.capital.series["date"]))
        start = max(min(held), min(self.capital.weeks["week"].iloc[0], monday_of(self.previous_date or max(held))))
        mondays = (start + dt.timedelta(weeks=later) for later in range((max(held) - start).days // 7))
        return [monday for monday in mondays if monday not in held]


class CheckedLimit(NamedTuple):
    """A limit, with the charge that it is set against. A desk's is that of the desk alone."""

    limit: Limit
    figure: Figure

    @property
    def breached(self) -> bool:
        """Whether the charge is over the limit."""
        return self.figure.amount > self.limit.limit

    @property
    def in_doubt(self) -> bool:
        """Whether the simulation's error could put the charge on the other side of the limit."""
        return self.figure.low <= self.limit.limit < self.figure.high


@dataclass(frozen=True, eq=False)
class Week:
    """The charges of one date, and their limits."""

    date: dt.date
    folder: Path
    where: Mapping[str, Sequence[object]]
    """The values that choose the part of the book that is kept. There are none if it is whole."""
    charges: list[WeekCharge]
    limits: list[CheckedLimit]

    @property
    def currency(self) -> str:
        """Blank if the book names none."""
        return next(filter(None, (one.portfolio.currency for one in self.charges)), "")

    @property
    def source(self) -> str:
        """The book's file."""
        return self.charges[0].portfolio.source

    @property
    def part(self) -> str:
        """The words to follow the book's name, if only a part of it is kept."""
        kept = [f"{column} is {' or '.join(map(str, values))}" for column, values in self.where.items()]
        return f", only where {' and '.join(kept)}" if kept else ""

    @property
    def missed_weeks(self) -> list[dt.date]:
        """Those that any charge missed."""
        return sorted({monday for one in self.charges for monday in one.missed_weeks})

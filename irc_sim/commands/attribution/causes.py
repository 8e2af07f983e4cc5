"""The way from one run's inputs to another's, one kind of change at a time."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import Ints, Mask
from irc_sim.commands.attribution.matching import match
from irc_sim.errors import InputError, Notes
from irc_sim.model.market import Market
from irc_sim.options.base import usage
from irc_sim.options.models import BookOptions, SimulationOptions
from irc_sim.portfolio.holdings import Issuers, Portfolio, Positions, joined, stacked, take
from irc_sim.portfolio.recovery import recoveries
from irc_sim.ratings import identity

CAUSES = ("trades", "ratings", "market", "matrices", "correlations", "method", "simulation")
MODEL_CAUSES = CAUSES[3:6]


class Step(NamedTuple):
    """The fields of the positions, the issuers, the market and the options that one step takes from the new run."""

    cause: str
    name: str
    positions: str = ""
    issuers: str = ""
    market: str = ""

    @property
    def options(self) -> list[str]:
        """The options that name this as their step."""
        return [name for name, field in BookOptions.model_fields.items() if usage(field).attribution_step == self.name]


CLOSED, NEW = Step("trades", "closed"), Step("trades", "new")
RESIZED, RATINGS = Step("trades", "resized", "notional weight"), Step("ratings", "ratings", issuers="rating unrated")
PDS = Step("matrices", "matrices and PDs", "", "sector pd_floor", "matrices pds stand_ins")
READING = Step("method", "reading options")
"""Last of all. Until then, the new run's files are read as the old run read its own."""
STEPS = (
    CLOSED,
    Step("trades", "aged", "maturity maturity_date call"),
    RESIZED,
    NEW,
    RATINGS,
    Step("market", "curves", market="curves"),
    Step("market", "prices", "price spread unit_value"),
    Step("market", "exchange rates", "exchange_rate"),
    PDS,
    Step(
        "correlations",
        "correlations",
        issuers="correlation basis loadings region industry legal_group",
        market="factors",
    ),
    Step("method", "recoveries", "recovery", market="recoveries"),
    Step("method", "liquidity horizons", "horizon"),
    Step("method", "options"),
)
"""In order. The other options only say how to read the files, or how to simulate."""


class Setting(NamedTuple):
    """All that a model is resolved from."""

    market: Market
    portfolio: Portfolio
    options: SimulationOptions


def _alike(old: Any, new: Any) -> bool:
    """Whether two inputs hold the same, whatever their files are called."""
    if is_dataclass(old) and type(old) is type(new):
        names = [one.name for one in fields(old) if one.name not in ("source", "name")]
        return all(_alike(getattr(old, name), getattr(new, name)) for name in names)
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return old.keys() == new.keys() and all(_alike(old[key], new[key]) for key in old)
    if isinstance(old, list | tuple) and isinstance(new, list | tuple):
        return len(old) == len(new) and all(map(_alike, old, new))
    if isinstance(old, np.ndarray) or isinstance(new, np.ndarray):
        return np.shape(old) == np.shape(new) and not _differ(old, new).any()
    return bool(old == new)


def _differ(old: Any, new: Any) -> Mask:
    if isinstance(old, Mapping):
        return np.asarray(np.any([_differ(old[key], new[key]) for key in old], axis=0))
    if old.dtype.kind == "f":
        return np.asarray(~np.isclose(old, new, rtol=1e-13, atol=0, equal_nan=True))
    return np.asarray((old != new) & ~(pd.isna(old) & pd.isna(new)))


def _with_recoveries(setting: Setting) -> Portfolio:
    """With every recovery stated, since a seniority is a row of one run's table."""
    book = setting.portfolio
    recovery, unranked = recoveries(book, setting.market.recoveries, Notes()), np.full(len(book.positions), -1)
    return replace(book, positions=replace(book.positions, recovery=recovery, seniority=unranked))


@dataclass(frozen=True, eq=False)
class Path:
    """Both runs' positions and issuers, side by side. One that is in a single run has the same entry on both sides."""

    old: Setting
    new: Setting
    positions: tuple[Positions, Positions]
    issuers: tuple[Issuers, Issuers]
    closed: Mask
    opened: Mask

    @classmethod
    def between(cls, old: Setting, new: Setting) -> "Path":
        """Match the two books."""
        dates = old.options.as_of, new.options.as_of
        elapsed = (dates[1] - dates[0]).days / 365 if dates[0] and dates[1] else 0.1
        seniorities = tuple(one.market.recoveries.seniorities for one in (old, new))
        earlier, count = match(old.portfolio, new.portfolio, seniorities, elapsed), len(old.portfolio.positions)
        both = joined(_with_recoveries(old), _with_recoveries(new)).positions
        first = np.append(np.arange(count), count + np.flatnonzero(earlier < 0))
        last = first.copy()
        last[earlier[earlier >= 0]] = count + np.flatnonzero(earlier >= 0)
        issuers = stacked([old.portfolio.issuers, new.portfolio.issuers])
        code = pd.factorize(np.array([name.casefold() for name in issuers.name], dtype=object))[0]
        rows = np.unique(code, return_index=True)[1], len(code) - 1 - np.unique(code[::-1], return_index=True)[1]
        sides = (take(both, first), take(both, last)), (take(issuers, rows[0]), take(issuers, rows[1]))
        return cls(old, new, *sides, last < count, first >= count)

    def _follows_rating(self, step: Step, otherwise: Step) -> Mask:
        """The issuers whose own PD or P&L a step takes: with the rating if that changed, and else in the other step."""
        rerated = _differ(*(side.rating for side in self.issuers))
        return np.asarray((rerated & (step == RATINGS)) | (~rerated & (step == otherwise)))

    def _takes_own_pnl(self, step: Step) -> Mask:
        return np.asarray(self._follows_rating(step, RESIZED)[self.positions[0].issuer])

    def touched(self, step: Step) -> Ints:
        """The issuers whose own entries a step changes."""
        rows = (self.closed & (step == CLOSED)) | (self.opened & (step == NEW))
        rows |= self._takes_own_pnl(step) & _differ(*(side.supplied for side in self.positions))
        for name in step.positions.split():
            rows |= _differ(*(getattr(side, name) for side in self.positions))
        issuers = np.bincount(self.positions[0].issuer, rows, len(self.issuers[0])) > 0
        issuers |= self._follows_rating(step, PDS) & _differ(*(side.pd for side in self.issuers))
        for name in step.issuers.split():
            issuers |= _differ(*(getattr(side, name) for side in self.issuers))
        return np.flatnonzero(issuers)

    def changed_options(self, step: Step) -> list[str]:
        """Those of a step that differ."""
        return [name for name in step.options if getattr(self.old.options, name) != getattr(self.new.options, name)]

    def is_general(self, step: Step) -> bool:
        """Whether a step changes something that every issuer may feel."""
        parts = (
            (getattr(self.old.market, name), getattr(self.new.market, name))
            for name in step.market.split()
            if name != "stand_ins"
        )
        return bool(self.changed_options(step)) or not all(_alike(*pair) for pair in parts)

    def after(self, steps: Collection[Step]) -> Setting:
        """The old run's inputs, with some steps taken."""

        def taken(kind: str, source: Any) -> dict[str, Any]:
            return {name: getattr(source, name) for step in steps for name in getattr(step, kind).split()}

        own_pnl = np.any([self._takes_own_pnl(step) for step in (CLOSED, *steps)], axis=0)
        old, new = self.positions
        supplied = {state: np.where(own_pnl, new.supplied[state], pnl) for state, pnl in old.supplied.items()}
        rows = np.flatnonzero(~(self.closed & (CLOSED in steps)) & ~(self.opened & (NEW not in steps)))
        positions = take(replace(old, supplied=supplied, **taken("positions", new)), rows)
        held, issuer = np.unique(positions.issuer, return_inverse=True)
        own_pd = np.any([self._follows_rating(step, PDS) for step in (CLOSED, *steps)], axis=0)
        pds = np.where(own_pd, self.issuers[1].pd, self.issuers[0].pd)
        issuers = take(replace(self.issuers[0], pd=pds, **taken("issuers", self.issuers[1])), held)
        issuers = replace(
            issuers, loadings={name: one for name, one in issuers.loadings.items() if np.nan_to_num(one).any()}
        )
        market = replace(self.old.market, **taken("market", self.new.market))
        _check_factors(issuers, market)
        book = Portfolio(
            self.new.portfolio.source,
            issuers,
            replace(positions, issuer=issuer),
            lambda _: None,
            self.new.portfolio.currency,
        )
        options = {name: getattr(self.new.options, name) for step in steps for name in step.options}
        return Setting(market, book, self.old.options.changed(**options))


def _check_factors(issuers: Issuers, market: Market) -> None:
    """The readers see to this for a book and its own factors."""
    if market.factors is None:
        return
    unloaded = ~np.any([np.zeros(len(issuers)), *map(np.nan_to_num, issuers.loadings.values())], axis=0)
    named = {*issuers.loadings, *issuers.region[unloaded], *issuers.industry[unloaded]}
    if set(map(identity, named)) - set(map(identity, market.factors.names)) - {""}:
        raise InputError("an issuer is tied to a factor that only the other run has.")

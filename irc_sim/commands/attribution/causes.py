"""How one run's inputs are turned into another's, by substituting one group of them at a time.

Each `Substitution` is one row of the report, which calls it a *step*, and belongs to one of the seven `CAUSES`.
`InputPair` holds both runs' inputs side by side, and builds the mixture of the two that any substitutions give.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import Ints, Mask, Texts
from irc_sim.commands.attribution.matching import match
from irc_sim.commands.standardised import StandardisedBook
from irc_sim.errors import InputError, Notes
from irc_sim.model.market import Market
from irc_sim.options.base import usage
from irc_sim.portfolio.exposures import Exposures
from irc_sim.portfolio.holdings import Issuers, Portfolio, Positions, joined, stacked, take
from irc_sim.portfolio.recovery import recoveries
from irc_sim.portfolio.selection import column_of
from irc_sim.ratings import identity

MODEL_CAUSES = ("matrices", "correlations", "method")
"""The causes that are changes of the model, and so may need a supervisor's approval."""
CAUSES = ("trades", "ratings", "market", *MODEL_CAUSES, "simulation")
_UNDATED_YEARS = 0.1
"""The time taken to lie between two runs if either has no date: a little over a month."""
_ROUNDING = 1e-13
"""Two inputs this close, relative to their size, are one number that was worked out in two ways."""
_FEWEST_RECALIBRATED = 3
"""One or two issuers whose PDs move have been rated anew, however small their book or their grade."""


class Substitution(NamedTuple):
    """A group of inputs that are taken from the new run together."""

    cause: str
    name: str
    positions: tuple[str, ...] = ()
    """The fields of `Positions` that it takes, or of `Exposures` if the book has those."""
    issuers: tuple[str, ...] = ()
    """The fields of `Issuers` that it takes."""
    market: tuple[str, ...] = ()
    """The fields of `Market` that it takes."""

    @property
    def options(self) -> list[str]:
        """The options that it takes: those whose ``attribution_step`` is its name."""
        options = StandardisedBook.model_fields  # those of any book, and the rules
        return [name for name, one in options.items() if usage(one).attribution_step == self.name]


CLOSED = Substitution("trades", "closed")
NEW = Substitution("trades", "new")
RESIZED = Substitution("trades", "resized", positions=("notional", "weight"))
RATINGS = Substitution(
    "ratings", "ratings", positions=("rating", "default_weight", "zero_weight"), issuers=("rating", "unrated")
)
PRICES = Substitution(
    "market", "prices", positions=("price", "spread", "unit_value", "underlying_price", "volatility", "premium")
)
PDS = Substitution(
    "matrices", "matrices and PDs", issuers=("sector", "pd_floor"), market=("matrices", "pds", "stand_ins")
)
_DATES = ("maturity", "maturity_date", "underlying_maturity", "underlying_date", "call")
_BEFORE_AMENDED = (CLOSED, Substitution("trades", "aged", positions=_DATES), RESIZED)
_AFTER_AMENDED = (
    NEW,
    RATINGS,
    Substitution("market", "curves", market=("curves",)),
    PRICES,
    Substitution("market", "exchange rates", positions=("exchange_rate",)),
    PDS,
    Substitution(
        "correlations",
        "correlations",
        issuers=("correlation", "basis", "loadings", "region", "industry", "legal_group"),
        market=("factors",),
    ),
    Substitution("method", "recoveries", positions=("recovery",), market=("recoveries",)),
    Substitution("method", "liquidity horizons", positions=("horizon",)),
    Substitution("method", "options"),
)
_NEVER_SUBSTITUTED = (
    *("line", "issuer", "index", "kind", "currency", "seniority", "coupon", "frequency"),  # they say which it is
    "supplied",  # `InputPair` takes it, with the rating or with the size
    "jtd",  # and this, with the price or with the size
)
"""Fields of `Positions`."""


def _unlisted_fields() -> tuple[str, ...]:
    """The fields of `Positions` that nothing above accounts for."""
    listed = {name for each in (*_BEFORE_AMENDED, *_AFTER_AMENDED) for name in each.positions}
    return tuple(one.name for one in fields(Exposures) if one.name not in {*listed, *_NEVER_SUBSTITUTED})


AMENDED = Substitution("trades", "amended", positions=_unlisted_fields())
"""A position's other terms. It takes any new field, whose change would otherwise pass for simulation noise."""
SUBSTITUTIONS = (*_BEFORE_AMENDED, AMENDED, *_AFTER_AMENDED)
"""In the order in which they are made. An option that none takes only says how to read the files, or to simulate."""
READING = Substitution("method", "reading options")
"""Made last of all. Until then, the new run's files are read as the old run read its own."""


class Setting(NamedTuple):
    """All that a model is resolved from."""

    market: Market
    portfolio: Portfolio
    options: Any
    """Those of a run, or of the standardised charge's book."""


@dataclass(frozen=True, eq=False)
class InputPair:
    """Two runs' inputs, with their positions and issuers aligned row by row.

    A position or an issuer that only one run has is given the same entry on both sides.
    """

    old: Setting
    new: Setting
    old_positions: Positions
    new_positions: Positions
    old_issuers: Issuers
    new_issuers: Issuers
    closed: Mask
    """The positions that only the old run has."""
    opened: Mask
    """The positions that only the new run has."""
    in_both: Mask
    """The issuers that both runs have."""
    new_rows: Ints
    """Each position's place among the old run's and then the new run's. It is the new one's, if there is one."""
    _labels: dict[str, Texts] = field(default_factory=dict)

    @classmethod
    def between(cls, old: Setting, new: Setting) -> "InputPair":
        """The pair of two runs' inputs. The old run's positions come first, and then those that were opened."""
        positions = joined(_with_stated_recoveries(old), _with_stated_recoveries(new)).positions
        old_count = len(old.portfolio.positions)
        old_rows, new_rows = _aligned_position_rows(old, new)
        issuers = stacked([old.portfolio.issuers, new.portfolio.issuers])
        first_rows, last_rows = _first_and_last_rows(issuers)
        return cls(
            old=old,
            new=new,
            old_positions=take(positions, old_rows),
            new_positions=take(positions, new_rows),
            old_issuers=take(issuers, first_rows),
            new_issuers=take(issuers, last_rows),
            closed=new_rows < old_count,
            opened=old_rows >= old_count,
            in_both=first_rows != last_rows,
            new_rows=new_rows,
        )

    def labels(self, column: str) -> Texts:
        """Each position's text in a column: as the new run has it, or for one that was closed as the old run had."""
        if column not in self._labels:
            texts = [texts_in(setting.portfolio, column) for setting in (self.old, self.new)]
            self._labels[column] = np.concatenate(texts)[self.new_rows]
        return self._labels[column]

    def changed_issuers(self, substitution: Substitution) -> Ints:
        """The rows of the issuers whose own entries, or whose positions, a substitution changes."""
        positions = self._takes_new_pnl([substitution])
        positions &= _differ(self.old_positions.supplied, self.new_positions.supplied)
        if isinstance(self.old_positions, Exposures):  # no model reads the jtd
            positions |= self._takes_new_jtd([substitution]) & _differ(self.old_positions.jtd, self.new_positions.jtd)
        if substitution == CLOSED:
            positions |= self.closed
        if substitution == NEW:
            positions |= self.opened
        for name in self._fields(substitution):
            positions |= _differ(getattr(self.old_positions, name), getattr(self.new_positions, name))

        issuers = np.bincount(self.old_positions.issuer, positions, len(self.old_issuers)) > 0
        issuers |= self._takes_new_pd([substitution]) & _differ(self.old_issuers.pd, self.new_issuers.pd)
        for name in substitution.issuers:
            issuers |= _differ(getattr(self.old_issuers, name), getattr(self.new_issuers, name))
        return np.flatnonzero(issuers)

    def changed_options(self, substitution: Substitution) -> list[str]:
        """The options of a substitution on which the two runs differ."""
        old = self.old.options
        new = self.new.options
        return [name for name in substitution.options if getattr(old, name) != getattr(new, name)]

    def is_general(self, substitution: Substitution) -> bool:
        """Whether a substitution changes an option or market data, which every issuer may feel."""
        if self.changed_options(substitution):
            return True
        compared = [name for name in substitution.market if name != "stand_ins"]
        return not all(_alike(getattr(self.old.market, name), getattr(self.new.market, name)) for name in compared)

    def changes_anything(self, substitution: Substitution) -> bool:
        """Whether the two runs differ in any input of a substitution."""
        return len(self.changed_issuers(substitution)) > 0 or self.is_general(substitution)

    def after(self, made: Collection[Substitution]) -> Setting:
        """The old run's inputs, once some substitutions are made. Raises `InputError` if they do not fit together."""
        positions, rows = self._positions_after(made)
        held, issuer = np.unique(positions.issuer, return_inverse=True)
        issuers = self._issuers_after(made, held)
        market = replace(self.old.market, **_values(self.new.market, (each.market for each in made)))
        _check_factors(issuers, market)
        portfolio = Portfolio(
            source=self.new.portfolio.source,
            issuers=issuers,
            positions=replace(positions, issuer=issuer),
            label=lambda column: self.labels(column)[rows],
            currency=self.new.portfolio.currency,
        )
        options = self.old.options.changed(**_values(self.new.options, (each.options for each in made)))
        return Setting(market, portfolio, options)

    def _positions_after(self, made: Collection[Substitution]) -> tuple[Positions, Ints]:
        """The positions that are held once some substitutions are made, and their rows."""
        old = self.old_positions
        new = self.new_positions
        takes_new_pnl = self._takes_new_pnl(made)
        supplied = {state: np.where(takes_new_pnl, new.supplied[state], pnl) for state, pnl in old.supplied.items()}
        jtd = np.where(self._takes_new_jtd(made), new.jtd, old.jtd)
        positions = replace(old, supplied=supplied, jtd=jtd, **_values(new, map(self._fields, made)))
        if RATINGS not in made:
            positions = _not_yet_overdue(positions, old, self._rerated()[old.issuer])
        held = np.ones(len(positions), bool)
        if CLOSED in made:
            held &= ~self.closed
        if NEW not in made:
            held &= ~self.opened
        rows = np.flatnonzero(held)
        return take(positions, rows), rows

    def _issuers_after(self, made: Collection[Substitution], held: Ints) -> Issuers:
        """The issuers in the rows ``held`` once some substitutions are made, with only the loadings that they use."""
        old = self.old_issuers
        new = self.new_issuers
        pds = np.where(self._takes_new_pd(made), new.pd, old.pd)
        issuers = take(replace(old, pd=pds, **_values(new, (each.issuers for each in made))), held)
        used = {factor: loading for factor, loading in issuers.loadings.items() if np.nan_to_num(loading).any()}
        return replace(issuers, loadings=used)

    @cached_property
    def recalibrated(self) -> Mask:
        """The issuers whose own PDs moved because the model that gives them did, as far as the inputs show.

        Their ratings stood still, and either the PDs of most such issuers moved, or those of a whole grade did: all
        the issuers that shared one PD now share another.
        """
        old = self.old_issuers.pd
        new = self.new_issuers.pd
        compared = self.in_both & ~self._rerated() & ~(np.isnan(old) & np.isnan(new))
        moved = compared & _differ(old, new)
        if moved.sum() >= _FEWEST_RECALIBRATED and 2 * moved.sum() > compared.sum():
            return np.asarray(moved)
        grades = pd.Series(new[compared]).groupby(old[compared], dropna=False)
        is_large = grades.transform("size") >= _FEWEST_RECALIBRATED
        stays_whole = grades.transform("nunique", dropna=False) == 1
        moved[compared] &= (is_large & stays_whole).to_numpy()
        return np.asarray(moved)

    def _takes_new_pd(self, made: Collection[Substitution]) -> Mask:
        """For each issuer, whether some substitutions take its own PD from the new run. It is its rating, as a rule."""
        return np.where(self.recalibrated, PDS in made, RATINGS in made)

    def _takes_new_pnl(self, made: Collection[Substitution]) -> Mask:
        """For each position, whether some substitutions take its supplied P&L from the new run.

        That P&L is measured from today's rating, so it moves with a rating that changed. Otherwise it is a new size.
        """
        return np.where(self._rerated()[self.old_positions.issuer], RATINGS in made, RESIZED in made)

    def _takes_new_jtd(self, made: Collection[Substitution]) -> Mask:
        """For each position, whether some substitutions take its stated jump from the new run.

        Beside a notional that stood still, a new jump is a new price. Otherwise it is a new size.
        """
        return np.where(self.old_positions.notional == self.new_positions.notional, PRICES in made, RESIZED in made)

    def _fields(self, substitution: Substitution) -> list[str]:
        """Those of a substitution that these positions have."""
        return [name for name in substitution.positions if hasattr(self.old_positions, name)]

    def _rerated(self) -> Mask:
        """For each issuer, whether its rating changed."""
        return _differ(self.old_issuers.rating, self.new_issuers.rating)


def texts_in(portfolio: Portfolio, column: str) -> Texts:
    """What each position has in a column. A book that lacks the column has blanks."""
    try:
        return column_of(portfolio, column).texts
    except InputError:
        return np.full(len(portfolio.positions), "", dtype=object)


def _not_yet_overdue(positions: Positions, old: Positions, rerated: Mask) -> Positions:
    """Unpaid debt has no end only once its issuer is in default. Until then it keeps the years that it had."""
    overdue = rerated & np.isinf(positions.maturity) & np.isfinite(old.maturity)
    return replace(
        positions,
        maturity=np.where(overdue, old.maturity, positions.maturity),
        maturity_date=np.where(overdue, np.datetime64("NaT", "D"), positions.maturity_date),
    )


def _with_stated_recoveries(setting: Setting) -> Portfolio:
    """A run's portfolio with every recovery as a number, since a seniority is a row of that run's table alone."""
    portfolio = setting.portfolio
    recovery = recoveries(portfolio, setting.market.recoveries, Notes())
    no_seniority = np.full(len(portfolio.positions), -1)
    return replace(portfolio, positions=replace(portfolio.positions, recovery=recovery, seniority=no_seniority))


def _aligned_position_rows(old: Setting, new: Setting) -> tuple[Ints, Ints]:
    """The rows of each position's old and new entries, in a table of the old run's positions and then the new's."""
    elapsed = _UNDATED_YEARS
    if old.options.as_of and new.options.as_of:
        elapsed = (new.options.as_of - old.options.as_of).days / 365
    seniorities = (old.market.recoveries.seniorities, new.market.recoveries.seniorities)
    predecessor = match(old.portfolio, new.portfolio, seniorities, elapsed)
    matched = predecessor >= 0
    old_count = len(old.portfolio.positions)
    old_rows = np.append(np.arange(old_count), old_count + np.flatnonzero(~matched))
    new_rows = old_rows.copy()
    new_rows[predecessor[matched]] = old_count + np.flatnonzero(matched)
    return old_rows, new_rows


def _first_and_last_rows(issuers: Issuers) -> tuple[Ints, Ints]:
    """The first and the last row of each name, whatever its case, in the order in which the names first appear."""
    code = pd.factorize(np.array([name.casefold() for name in issuers.name], dtype=object))[0]
    first = np.unique(code, return_index=True)[1]
    from_end = np.unique(code[::-1], return_index=True)[1]
    return first, len(code) - 1 - from_end


def _values(source: Any, groups: Iterable[Iterable[str]]) -> dict[str, Any]:
    """The attributes of ``source`` that some groups of names list, by name."""
    return {name: getattr(source, name) for names in groups for name in names}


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
    """Where two arrays differ, or any two arrays of two mappings. Two missing values are equal."""
    if isinstance(old, Mapping):
        return np.asarray(np.any([_differ(old[key], new[key]) for key in old], axis=0))
    if old.dtype.kind == "f":
        return np.asarray(~np.isclose(old, new, rtol=_ROUNDING, atol=0, equal_nan=True))
    return np.asarray((old != new) & ~(pd.isna(old) & pd.isna(new)))


def _check_factors(issuers: Issuers, market: Market) -> None:
    """The readers see to this for a book and its own factors."""
    if market.factors is None:
        return
    unloaded = ~np.any([np.zeros(len(issuers)), *map(np.nan_to_num, issuers.loadings.values())], axis=0)
    named = {*issuers.loadings, *issuers.region[unloaded], *issuers.industry[unloaded]}
    if set(map(identity, named)) - set(map(identity, market.factors.names)) - {""}:
        raise InputError("an issuer is tied to a factor that only the other run has.")

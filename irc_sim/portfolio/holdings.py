"""A checked portfolio, as columns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from irc_sim.arrays import Dates, Floats, Ints, Mask, Texts, picked
from irc_sim.errors import InputError, printable, some
from irc_sim.ratings import Scale, identity, rating_key
from irc_sim.tpm.pd_table import sector_key


class Rank(IntEnum):
    """Seniority, highest first."""

    COVERED = 0
    SECURED = 1
    SENIOR = 2
    NON_PREFERRED = 3
    SUBORDINATED = 4
    JUNIOR = 5
    EQUITY = 6


class Amortisation(IntEnum):
    """How debt is repaid: at maturity, in equal parts, or in parts that make its payments level."""

    BULLET = 0
    LINEAR = 1
    ANNUITY = 2


@dataclass(frozen=True, eq=False)
class Issuers:
    """One entry for each issuer. Absent text is blank, and an absent number is NaN."""

    name: Texts
    rating: Texts
    sector: Texts
    region: Texts
    industry: Texts
    legal_group: Texts
    correlation: Floats
    basis: Texts
    """Of that correlation: ``annual`` or ``step``."""
    loadings: Mapping[str, Floats]
    pd: Floats
    """Its own, for the DRC. An issuer that has one may have no rating."""
    pd_floor: Floats
    unrated: Mask
    """Whether it has no rating of its own, whatever stands in for one."""

    def __len__(self) -> int:
        return len(self.name)

    def traits(self, issuer: int) -> dict[str, object]:
        """All that the model knows of one issuer, in a form that compares equal however it was spelt."""
        return {
            "rating": rating_key(self.rating[issuer]),
            "sector": sector_key(self.sector[issuer]),
            **{name: identity(getattr(self, name)[issuer]) for name in ("region", "industry", "legal_group", "basis")},
            **{name: np.nan_to_num(getattr(self, name)[issuer], nan=-1) for name in ("correlation", "pd", "pd_floor")},
            "loading": {
                name: values[issuer] for name, values in self.loadings.items() if np.nan_to_num(values[issuer])
            },
        }

    def states(self, scale: Scale) -> Ints:
        """Each issuer's state on a scale; -1 where it has no rating."""
        return states_of(self.rating, scale)


def states_of(ratings: Texts, scale: Scale) -> Ints:
    """The state of each of some ratings on a scale; -1 for a blank."""
    codes, distinct = pd.factorize(ratings)
    found = [scale.find(rating) if rating else -1 for rating in distinct]
    if None in found:
        lost = [rating for rating, state in zip(distinct, found, strict=True) if state is None]
        raise InputError(f"the matrix's states ({some(scale.states, 30)}) have no place for the ratings {some(lost)}.")
    return np.asarray(np.array(found, dtype=np.int64)[codes])


@dataclass(frozen=True, eq=False)
class Positions:
    """One entry for each position, or for each member of a position in an index. An absent number is NaN."""

    line: Ints
    """An index's members share it, and stand together."""
    issuer: Ints
    kind: Ints
    """A row of the table of instruments."""
    equity: Mask
    """Whether it is equity. One whose P&L is supplied may be, if its row says so."""
    notional: Floats
    maturity: Floats
    """The years until it ends, which for a derivative is the contract's expiry.

    It is infinite if there is none, and for debt in default that is past its own.
    """
    maturity_date: Dates
    """NaT unless it was given as a date. A perpetual has that of its call, from which its coupons count."""
    underlying_maturity: Floats
    """Of the bond or the CDS that a derivative is written on. It is NaN for any other position."""
    underlying_date: Dates
    call: Floats
    """Years to a bond's first call: zero if that has passed."""
    coupon: Floats
    frequency: Floats
    price: Floats
    """Clean, for a face of 100."""
    spread: Floats
    unit_value: Floats
    """The market value of the line, over its notional. A derivative has none: see `premium`."""
    amortisation: Ints
    """An `Amortisation`."""
    right: Ints
    """1 for a call or a payer, -1 for a put or a receiver, and 0 for anything but an option."""
    american: Mask
    strike: Floats
    """A share's price, a bond's clean price for a face of 1, or a spread."""
    underlying_price: Floats
    """Today's price of a share, in the unit of its strike. It is 1 if the strike is a share of that price."""
    volatility: Floats
    premium: Floats
    """The market value of an option's line, over its notional. Its price and its spread are its underlying's."""
    recovery: Floats
    seniority: Ints
    """A row of the recovery table, or -1."""
    horizon: Ints
    """In months, at most 12."""
    currency: Texts
    exchange_rate: Floats
    supplied: Mapping[str, Floats]
    """The user's own P&L, by the state that its column names."""
    jtd: Floats
    """The user's own gross jump-to-default, which only the standardised charge takes."""
    index: Texts
    """The index of which it is a member; blank for a position held directly."""
    weight: Floats
    """Its share of its line."""

    def __len__(self) -> int:
        return len(self.issuer)

    def marked(self) -> Mask:
        """Those whose value today is given, or for a derivative its underlying's."""
        return np.asarray(~(np.isnan(self.price) & np.isnan(self.spread) & np.isnan(self.unit_value)))


class Unmodelled(NamedTuple):
    """A book's securitisations and correlation trading positions, which a modelled charge leaves out."""

    positions: int
    long: float
    short: float
    """Their market values, in the reporting currency."""


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Positions and their issuers."""

    source: str
    issuers: Issuers
    positions: Positions
    label: Callable[[str], Texts | None]
    """Each position's text in any column of the user's files, or None if there is no such column."""
    currency: str = ""
    """The reporting currency, or else the only one that the positions name."""
    cash: Mapping[int, float] = field(default_factory=dict)
    """The amounts of the rows that hold cash, by line. They have no credit risk, and are not among the positions."""
    unmodelled: Unmodelled | None = None

    @property
    def count(self) -> int:
        """The rows of the user's table: an index counts once, and so does cash."""
        return int(np.count_nonzero(np.diff(self.positions.line))) + 1 + len(self.cash)

    def lines(self, rows: Ints | Mask, most: int = 20) -> str:
        """Where some positions stand, to open a message."""
        return f"{self.source}, line {some(np.unique(self.positions.line[rows]), most)}"

    def reversed(self, rows: Ints) -> "Portfolio":
        """The trades that would close some positions."""
        held, issuer = np.unique(self.positions.issuer[rows], return_inverse=True)
        positions = take(self.positions, rows)
        supplied = {state: -pnl for state, pnl in positions.supplied.items()}
        positions = replace(
            positions, issuer=issuer, notional=-positions.notional, supplied=supplied, jtd=-positions.jtd
        )
        return Portfolio(self.source, take(self.issuers, held), positions, lambda _: None, self.currency)

    def names(self) -> Texts:
        """What each position's line holds: an issuer, or an index."""
        return np.where(self.positions.index == "", self.labels("issuer"), self.positions.index)

    def held_by(self, names: Iterable[str]) -> Mask:
        """The positions in some issuers."""
        keys = set(map(identity, names))
        if not keys:
            return np.zeros(len(self.positions), bool)
        return np.asarray(
            np.array([name.casefold() in keys for name in self.issuers.name], bool)[self.positions.issuer]
        )

    def issuers_among(self, chosen: Mask) -> str:
        """The issuers of some positions, for a sentence."""
        return some(sorted(self.issuers.name[np.unique(self.positions.issuer[chosen])]))

    def labels(self, column: str) -> Texts:
        """Each position's text in a column, where an issuer's traits count as columns of its positions."""
        if column in ("issuer", "rating", "sector", "legal_group"):
            return np.asarray(getattr(self.issuers, "name" if column == "issuer" else column)[self.positions.issuer])
        texts = self.positions.index if column == "index" and (self.positions.index != "").any() else self.label(column)
        if texts is None:
            remedy = "`irc-sim check` lists its columns."
            if column == "desk":
                remedy += " If another header holds the desks, give --column desk=HEADER."
            raise InputError(f"{self.source} has no column '{printable(column)}'. {remedy}")
        return texts


Columns = TypeVar("Columns", Issuers, Positions)


def take(columns: Columns, rows: Ints) -> Columns:
    """Some entries of every column."""

    def part(column: Any) -> Any:
        if isinstance(column, Mapping):
            return {key: part(one) for key, one in column.items()}
        return picked(column, rows)

    return type(columns)(*(part(getattr(columns, one.name)) for one in fields(columns)))


def stacked(parts: Sequence[Columns]) -> Columns:
    """One after another."""

    def stack(columns: list[Any]) -> Any:
        if not isinstance(columns[0], Mapping):
            return np.concatenate(columns)
        keys = dict.fromkeys(key for one in columns for key in one)
        return {
            key: stack([one.get(key, np.full(len(part), np.nan)) for one, part in zip(columns, parts, strict=True)])
            for key in keys
        }

    return type(parts[0])(*(stack([getattr(part, one.name) for part in parts]) for one in fields(parts[0])))


def joined(*portfolios: Portfolio) -> Portfolio:
    """Several portfolios as one, with their lines numbered on. An issuer keeps the traits that it has first."""
    issuers = stacked([portfolio.issuers for portfolio in portfolios])
    code = pd.factorize(np.array([name.casefold() for name in issuers.name], dtype=object))[0]
    spellings: dict[object, str] = {}
    parts = []
    last_line = 0
    earlier_issuers = 0
    for portfolio in portfolios:
        positions = portfolio.positions
        supplied = {spellings.setdefault(rating_key(state), state): pnl for state, pnl in positions.supplied.items()}
        issuer = code[earlier_issuers + positions.issuer]
        parts.append(replace(positions, issuer=issuer, line=positions.line + last_line, supplied=supplied))
        last_line = int(parts[-1].line.max(initial=last_line))
        earlier_issuers += len(portfolio.issuers)
    first = np.unique(code, return_index=True)[1]
    return Portfolio(portfolios[0].source, take(issuers, first), stacked(parts), lambda _: None, portfolios[0].currency)

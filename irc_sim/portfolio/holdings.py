"""A checked portfolio, as columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Texts
from irc_sim.errors import InputError, printable, some
from irc_sim.ratings import Scale, identity, notch
from irc_sim.tpm.pd_table import sector_key


class Kind(IntEnum):
    """How a position is valued."""

    BOND = 0
    CDS = 1
    EQUITY = 2
    SUPPLIED = 3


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
    loadings: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.name)

    def traits(self, issuer: int) -> dict[str, object]:
        """All that the model knows of one issuer, in a form that compares equal however it was spelt."""
        rating = self.rating[issuer]
        return {
            "rating": identity(rating) if notch(rating) is None else notch(rating),
            "sector": sector_key(self.sector[issuer]),
            **{name: identity(getattr(self, name)[issuer]) for name in ("region", "industry", "legal_group")},
            "correlation": np.nan_to_num(self.correlation[issuer], nan=-1),
            "loading": {
                name: values[issuer] for name, values in self.loadings.items() if np.nan_to_num(values[issuer])
            },
        }

    def states(self, scale: Scale) -> Ints:
        """Each issuer's state on a scale."""
        codes, ratings = pd.factorize(self.rating)
        found = [scale.find(rating) for rating in ratings]
        if None in found:
            lost = [rating for rating, state in zip(ratings, found, strict=True) if state is None]
            raise InputError(
                f"the matrix's states ({some(scale.states, 30)}) have no place for the ratings {some(lost)}."
            )
        return np.asarray(np.array(found, dtype=np.int64)[codes])


@dataclass(frozen=True, eq=False)
class Positions:
    """One entry for each position. An absent number is NaN."""

    line: Ints
    issuer: Ints
    kind: Ints
    notional: Floats
    maturity: Floats
    """In years; infinite if there is none."""
    coupon: Floats
    frequency: Floats
    price: Floats
    """Clean, for a face of 100."""
    recovery: Floats
    seniority: Ints
    """A row of the recovery table, or -1."""
    horizon: Ints
    """In months, at most 12."""
    exchange_rate: Floats
    supplied: Mapping[str, Floats]
    """The user's own P&L, by the state that its column names."""

    def __len__(self) -> int:
        return len(self.issuer)


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Positions and their issuers."""

    source: str
    issuers: Issuers
    positions: Positions
    label: Callable[[str], Texts | None]
    """Each position's text in any column of the user's files, or None if there is no such column."""

    def reversed(self, rows: Ints) -> "Portfolio":
        """The trades that would close some positions."""
        held, issuer = np.unique(self.positions.issuer[rows], return_inverse=True)
        positions = _take(self.positions, rows)
        supplied = {state: -pnl for state, pnl in positions.supplied.items()}
        positions = replace(positions, issuer=issuer, notional=-positions.notional, supplied=supplied)
        return Portfolio(self.source, _take(self.issuers, held), positions, lambda _: None)

    def labels(self, column: str) -> Texts:
        """Each position's text in a column, where an issuer's traits count as columns of its positions."""
        if column in ("issuer", "rating", "sector", "legal_group"):
            return np.asarray(getattr(self.issuers, "name" if column == "issuer" else column)[self.positions.issuer])
        texts = self.label(column)
        if texts is None:
            raise InputError(f"{self.source} has no column '{printable(column)}'. `irc-sim check` lists its columns.")
        return texts


Columns = TypeVar("Columns", Issuers, Positions)


def _take(columns: Columns, rows: Ints) -> Columns:
    def part(column: Any) -> Any:
        return {key: part(one) for key, one in column.items()} if isinstance(column, Mapping) else column[rows]

    return type(columns)(*(part(getattr(columns, field.name)) for field in fields(columns)))

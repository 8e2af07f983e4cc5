"""Whose a change is: how each step of an attribution moves the contributions of issuers, desks and other groups."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Texts, each
from irc_sim.commands.attribution.causes import CAUSES, InputPair, Substitution, texts_in
from irc_sim.errors import InputError, printable
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.portfolio.selection import MEANINGS
from irc_sim.ratings import identity

UNSPLIT = "(not split)"
"""The group for what no step explains, such as the noise of a simulation."""
_ISSUERS_NAMED = 5
"""For each cause."""
_ROUNDING = 1e-12
_ISSUER = "(issuer)"
_FORMER = "(former) "
"""Before a column's name, it stands for that column as the old run had it."""

Groupings = dict[str, tuple[Ints, pd.Index]]
"""By the grouping's name: each position's group, and a key for each group that holds across runs."""
Contributions = dict[str, pd.Series]
"""By the grouping's name, and then by those keys. A book with no positions has none."""


def grouped(amounts: Floats, groupings: Groupings) -> Contributions:
    """Some amounts, one for each position, summed under each grouping."""
    return {
        by: pd.Series(np.bincount(group, amounts, len(keys)), keys, float) for by, (group, keys) in groupings.items()
    }


def _difference(after: Contributions, before: Contributions, grouping: str) -> pd.Series:
    nothing = pd.Series(dtype=float)
    return after.get(grouping, nothing).sub(before.get(grouping, nothing), fill_value=0.0)


class Shares:
    """Adds up the changes in contributions, by cause.

    Throughout, a position is in the group that the new run gives it. One that has changed its group takes its old
    contribution along at the start, which counts as a trade.
    """

    def __init__(self, inputs: InputPair, columns: Sequence[str]) -> None:
        self._inputs = inputs
        self._columns = list(dict.fromkeys(columns))
        self._changes: dict[str, dict[str, pd.Series]] = defaultdict(dict)
        """By grouping, and then by cause."""
        self._names: dict[str, dict[object, str]] = defaultdict(dict)
        """For each column, how each group's key is spelt."""
        for column in self._columns:
            portfolios = (inputs.old.portfolio, inputs.new.portfolio)
            if all(one.label(column) is None and not texts_in(one, column).any() for one in portfolios):
                raise InputError(
                    f"--by {printable(column)}: neither run's portfolio has that column. Name one that does."
                )

    def _groups(self, column: str, texts: Texts) -> tuple[Ints, pd.Index]:
        meaning = MEANINGS.get(column, identity)
        names = self._names[column]
        for text in sorted(pd.unique(texts)):
            names.setdefault(meaning(text), text or "(blank)")
        group, spelt = pd.factorize(each(texts, lambda text: names[meaning(text)]))
        return group, pd.Index(spelt)

    def _texts(self, portfolio: Portfolio, column: str) -> Texts:
        if portfolio.label is self._inputs.old.portfolio.label:
            return self._inputs.labels(column)[: len(portfolio.positions)]
        return texts_in(portfolio, column)

    def groupings(self, portfolio: Portfolio) -> Groupings:
        """Those of the old run's portfolio, the new run's, or any between them."""
        issuers = portfolio.positions.issuer, pd.Index([name.casefold() for name in portfolio.issuers.name], object)
        return {_ISSUER: issuers} | {
            column: self._groups(column, self._texts(portfolio, column)) for column in self._columns
        }

    def first_groupings(self, old: Portfolio) -> Groupings:
        """Those of the old run's portfolio, with its own groups beside them."""
        return self.groupings(old) | {
            _FORMER + column: self._groups(column, texts_in(old, column)) for column in self._columns
        }

    def has_transfers(self) -> bool:
        """Whether any position has changed its group."""
        old = self._inputs.old.portfolio
        return any((texts_in(old, column) != self._texts(old, column)).any() for column in self._columns)

    def _add(self, grouping: str, cause: str, moved: pd.Series) -> None:
        by_cause = self._changes[grouping]
        by_cause[cause] = moved.add(by_cause.get(cause, 0.0 * moved), fill_value=0.0)

    def add_transfers(self, first: Contributions) -> None:
        """Count the positions that changed their group, given the old run's contributions under `first_groupings`."""
        for column in self._columns:
            self._add(column, "trades", _difference(first, {column: first[_FORMER + column]}, column))

    def add(
        self, substitutions: list[Substitution], before: Contributions, after: Contributions, names: list[str]
    ) -> None:
        """Count a step towards its cause. ``names`` are the issuers that it changed."""
        cause = substitutions[0].cause
        of_issuers = _difference(after, before, _ISSUER)
        if not any(map(self._inputs.is_general, substitutions)):
            # The other issuers' contributions move too, but only in answer to those that were changed.
            of_issuers = of_issuers[of_issuers.index.isin(names)]
        self._add(_ISSUER, cause, of_issuers)
        for column in self._columns:
            self._add(column, cause, _difference(after, before, column))

    def most_moved_issuers(self) -> pd.DataFrame:
        """For each cause, the few issuers whose contributions it moved most, as the new run spells them."""
        spelling = {name.casefold(): name for name in self._inputs.new_issuers.name}
        rows = []
        for cause, moved in self._changes[_ISSUER].items():
            largest = moved[moved != 0].abs().sort_index().nlargest(_ISSUERS_NAMED)
            rows += [(cause, spelling[name], moved[name]) for name in largest.index]
        return pd.DataFrame(rows, columns=["cause", "issuer", "change"])

    def by_group(self, causes: pd.Series) -> dict[str, pd.DataFrame]:
        """For each column, each group's change in all and by cause, the largest first. They add up to ``causes``."""
        tables = {}
        for column in self._columns:
            table = pd.DataFrame(self._changes[column], columns=list(CAUSES), dtype=float).fillna(0.0)
            table = table.iloc[np.argsort(-table.sum(axis=1).abs().to_numpy(), kind="stable")]
            rest = causes - table.sum()
            rest[rest.abs() <= _ROUNDING * table.abs().sum()] = 0.0
            if rest.any():
                table.loc[UNSPLIT] = rest
            table.insert(0, "change", table.sum(axis=1))
            tables[column] = table.rename_axis(f"{column} (group)" if column in table else column)
        return tables

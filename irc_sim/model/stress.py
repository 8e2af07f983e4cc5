"""The issuers that a stress aims at."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from irc_sim.arrays import Mask
from irc_sim.errors import InputError, printable, some
from irc_sim.options.models import Stress
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.ratings import identity, notch
from irc_sim.tpm.pd_table import sector_key

_KEYS: dict[str, Callable[[str], object]] = {
    "sector": lambda text: sector_key(text) or "corporate",
    "rating": lambda text: identity(text) if notch(text) is None else notch(text),
}


def _matching(portfolio: Portfolio, column: str, values: Sequence[str], stress: str) -> Mask:
    name = "region" if identity(column) == "country" and portfolio.label(column) is None else identity(column)
    try:
        codes, texts = pd.factorize(portfolio.labels(name))
    except InputError:
        raise InputError(
            printable(
                f"the stress '{stress}': {portfolio.source} has no column '{column}'. `irc-sim check` lists them."
            )
        ) from None
    key = _KEYS.get(name, identity)
    held, wanted = [key(text) for text in texts], set(map(key, values))
    if absent := [value for value in values if key(value) not in held]:
        raise InputError(
            printable(f"the stress '{stress}': no position has the {column} {some(absent)}.")
            + f" The book has {some((text or '(blank)' for text in sorted(texts)), 20)}."
        )
    return np.asarray(np.array([one in wanted for one in held])[codes])


def aimed_at(portfolio: Portfolio, stress: Stress) -> Mask:
    """The issuers of the positions that match its ``where`` in every column: all of them, if it has none."""
    if not stress.where:
        return np.ones(len(portfolio.issuers), bool)
    rows = np.all([_matching(portfolio, *one, stress.name) for one in stress.where.items()], axis=0)
    if not rows.any():
        raise InputError(printable(f"the stress '{stress.name}': no position matches in all of {some(stress.where)}."))
    return np.bincount(portfolio.positions.issuer[rows], minlength=len(portfolio.issuers)) > 0

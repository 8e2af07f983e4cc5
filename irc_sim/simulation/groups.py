"""Legal groups. Members always share their own draws, but part where their ties to the factors differ."""

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.errors import Notes, counted, some
from irc_sim.portfolio.holdings import Issuers


def leaders(issuers: Issuers, correlation: Floats, live: Mask) -> Ints:
    """For each issuer, the one whose asset value its group takes: the parent, or else the most correlated member."""
    each = np.arange(len(issuers))
    if not (issuers.legal_group != "").any():
        return each
    names = np.array([name.casefold() for name in issuers.name], dtype=object)
    keys = np.where(
        issuers.legal_group == "", names, np.array([group.casefold() for group in issuers.legal_group], dtype=object)
    )
    group = pd.factorize(keys)[0]
    order = np.lexsort((names, -correlation, names != keys, ~live, group))
    return np.asarray(np.where(live, order[np.searchsorted(group[order], group)], each))


def tie_groups(issuers: Issuers, correlation: Floats, direction: Ints, live: Mask, notes: Notes, *, join: bool) -> Ints:
    """The issuer whose correlation and loadings each takes. Unless groups are joined, that is itself."""
    lead = leaders(issuers, correlation, live)
    apart = (correlation != correlation[lead]) | (direction != direction[lead])
    groups = some(
        sorted(set(np.where(issuers.legal_group == "", issuers.legal_group[lead], issuers.legal_group)[apart]))
    )
    if apart.any() and join:
        notes.assume(
            f"Each legal group has one asset value. {counted(apart.sum(), 'issuer')} take the correlation and"
            f" loadings of"
            f" their parent, or else of their group's most correlated member, in {groups}."
        )
    elif apart.any():
        notes.warn(
            f"The members of these legal groups differ in their correlation or loadings, so one can default without"
            f" another"
            f" of its rating: {groups}. To give each group one asset value, give --join-groups."
        )
    return lead if join else np.arange(len(issuers))
